"""The running coopreg as a wheel, and the tasks as a program. The same code gives the same bytes.

The wheel is packed from what is imported, not built from a source tree, which an installed copy lacks.
"""

import base64
import csv
import hashlib
import importlib.metadata
import importlib.util
import io
import zipfile
from collections.abc import Collection, Iterator, Mapping
from dataclasses import dataclass
from functools import cache
from pathlib import Path

from packaging.requirements import Requirement

_PACKAGES = ("agents", "console", "deploy", "design", "runtime")
_WHEEL = b"Wheel-Version: 1.0\nGenerator: coopreg\nRoot-Is-Purelib: true\nTag: py3-none-any\n"
_INSTALLER = b"""import sys
if sys.version_info < (3, 11):
    sys.exit("error: coopreg needs Python 3.11 or newer.")
from pathlib import Path
from coopreg_tasks.main import install_bundle
install_bundle(Path(sys.argv[0]).resolve().parent)
"""


@dataclass(frozen=True)
class Wheel:
    """A wheel in memory. `digest` tells one content from another."""

    name: str
    content: bytes
    digest: str


@cache
def own_wheel() -> Wheel:
    """The coopreg that is running, edits included."""
    distribution = importlib.metadata.distribution("coopreg")
    stem = f"coopreg-{distribution.version}"
    files = {name: content for package in _PACKAGES for name, content in _package_files(package)}
    described = {
        "METADATA": distribution.read_text("METADATA") or distribution.read_text("PKG-INFO"),
        "entry_points.txt": distribution.read_text("entry_points.txt"),
        "licenses/LICENSE": distribution.read_text("licenses/LICENSE"),
    }
    files |= {f"{stem}.dist-info/{name}": text.encode() for name, text in described.items() if text}
    files[f"{stem}.dist-info/WHEEL"] = _WHEEL
    record = files[f"{stem}.dist-info/RECORD"] = _record(files, f"{stem}.dist-info/RECORD")
    return Wheel(f"{stem}-py3-none-any.whl", _zip(files), hashlib.sha256(record).hexdigest())


@cache
def task_program() -> bytes:
    """The modules of `tasks`, as a zip file that Python can run."""
    sources = sorted(Path(__file__).with_name("tasks").glob("*.py"))
    return _zip({"__main__.py": _INSTALLER, **{f"coopreg_tasks/{p.name}": p.read_bytes() for p in sources}})


def requirements(extras: Collection[str]) -> list[str]:
    """What coopreg needs with these extras, as pip takes it."""
    needed = []
    for requirement in map(Requirement, importlib.metadata.requires("coopreg") or []):
        marker, requirement.marker = requirement.marker, None
        if marker is None or any(marker.evaluate({"extra": extra}) for extra in ("", *extras)):
            needed.append(str(requirement))
    return sorted(needed)


def _package_files(package: str) -> Iterator[tuple[str, bytes]]:
    spec = importlib.util.find_spec(f"coopreg.{package}")
    assert spec is not None and spec.origin is not None
    root = Path(spec.origin).parent
    for path in sorted(root.rglob("*")):
        parts = path.relative_to(root).parts
        litter = any(part[0] in ".#" or part[-1] == "~" or part == "__pycache__" for part in parts)
        if (
            path.is_file() and not litter and path.suffix not in (".so", ".pyd")
        ):  # a host may have another CPU
            yield "/".join(("coopreg", package, *parts)), path.read_bytes()


def _record(files: Mapping[str, bytes], own_name: str) -> bytes:
    text = io.StringIO()
    writer = csv.writer(text, lineterminator="\n")
    for name, content in files.items():
        digest = base64.urlsafe_b64encode(hashlib.sha256(content).digest()).rstrip(b"=").decode()
        writer.writerow((name, f"sha256={digest}", len(content)))
    writer.writerow((own_name, "", ""))
    return text.getvalue().encode()


def _zip(files: Mapping[str, bytes]) -> bytes:
    packed = io.BytesIO()
    with zipfile.ZipFile(packed, "w") as archive:
        for name, content in files.items():
            entry = zipfile.ZipInfo(name)  # dated 1980
            entry.external_attr = 0o100644 << 16
            archive.writestr(entry, content, zipfile.ZIP_DEFLATED)
    return packed.getvalue()
