"""The shell that the report, the sweep and the live page share: one file, with the charting library in it."""

import base64
import hashlib
import importlib.util
from functools import cache
from html import escape
from pathlib import Path
from typing import Any

import msgspec
import numpy as np

from coopreg.console.report.markup import Html, join, note, tag
from coopreg.design.arrays import Array
from coopreg.runtime.errors import BadInput

Trace = dict[str, Any]

_HERE = Path(__file__).parent
# Apart for the common kinds of colour blindness, and dark enough for print.
COLOURS = ["#0072b2", "#d55e00", "#009e73", "#cc79a7", "#e69f00", "#56b4e9", "#7b3294", "#8c510a"]
GREY, SOFT, INK, RED = "#b4bac2", "#58616d", "#1c2430", "#c62828"


def page(title: str, *body: Html, script: Path | None = None) -> bytes:
    """The browser is told to run no script but ours, and to fetch from nowhere but the page's own server."""
    scripts = [
        _plotly(),
        *(path.read_text("utf-8") for path in (_HERE / "above.js", _HERE / "charts.js", script) if path),
    ]
    hashes = " ".join(f"'sha256-{_base64(hashlib.sha256(s.encode()).digest())}'" for s in scripts)
    policy = (
        f"default-src 'none'; script-src {hashes}; style-src 'unsafe-inline'; img-src data: blob:; "
        "connect-src 'self'; base-uri 'none'; form-action 'none'"
    )
    return (
        '<!doctype html>\n<html lang="en"><head><meta charset="utf-8">'
        f'<meta http-equiv="Content-Security-Policy" content="{policy}">'
        '<meta name="viewport" content="width=device-width, initial-scale=1"><link rel="icon" href="data:,">'
        f"{tag('title', title)}<style>{(_HERE / 'style.css').read_text('utf-8')}</style></head>\n"
        f"<body><main>{join(body)}</main>\n{''.join(f'<script>{s}</script>' for s in scripts)}</body></html>\n"
    ).encode(errors="replace")


def figure(name: str, title: str, caption: str, traces: list[Trace], layout: dict[str, Any]) -> Html:
    """charts.js draws it. `name` is the figure's id, and the name of the file that it is saved to."""
    document = msgspec.json.encode({"data": traces, "layout": layout}, enc_hook=_packed).decode()
    buttons = (tag("button", kind.upper(), data_save=kind, title="Save this plot") for kind in ("svg", "png"))
    return tag(
        "figure",
        tag("header", tag("h3", title), *buttons),
        note(caption),
        tag("div", tag("div", class_="chart", style=f"height: {layout['height']}px"), class_="frame"),
        tag("script", Html(document.replace("<", "\\u003c")), type="application/json"),
        id=name,
    )


def label(text: str) -> str:
    """Plotly reads tags and entities in every label, so users' words are escaped for it too."""
    return escape(text.encode(errors="replace").decode(), quote=False)


def _packed(values: Array) -> dict[str, str]:
    return {"dtype": "f8", "bdata": _base64(np.asarray(values, "<f8").tobytes())}


def _base64(data: bytes) -> str:
    return base64.b64encode(data).decode()


@cache
def _plotly() -> str:
    """Only the package's script is needed, so it is found without being imported."""
    spec = importlib.util.find_spec("plotly")
    if spec is None or spec.origin is None:
        raise BadInput("plots need the package 'plotly', which is not installed. Run: pip install plotly")
    return (Path(spec.origin).parent / "package_data" / "plotly.min.js").read_text("utf-8")
