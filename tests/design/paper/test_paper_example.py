import re
import runpy
import sys

import pytest

from support import ROOT


def test_the_example_prints_the_tables_and_draws_the_plots(tmp_path, monkeypatch, capsys):
    pytest.importorskip("matplotlib")
    monkeypatch.setattr(sys, "argv", ["paper_results.py", "--out", str(tmp_path / "errors.png")])
    runpy.run_path(str(ROOT / "examples/paper_results.py"), run_name="__main__")
    text = capsys.readouterr().out
    assert all(
        figure in text for figure in ("1.6261", "0.0113", "0.0074", "0.0020", "mu > 128", "1.46", "1.27")
    )
    *designed, printed = map(float, re.findall(r"^  (?:Exact|Noisy) data.* (\S+)$", text, re.MULTILINE))
    assert len(designed) == 3 and max(designed) < 1e-3 and printed > 8
    assert (tmp_path / "errors.png").read_bytes().startswith(b"\x89PNG")
