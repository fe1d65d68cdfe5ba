import json

import pytest
from typer.testing import CliRunner

from coopreg.console.cli import app
from support import coopreg

PAPER = "--followers 4 --eps1 2 --eps2 4 --growth 1"


def invoke(flags):
    """Later flags override the paper's."""
    return CliRunner().invoke(app, f"bound {PAPER} {flags}", catch_exceptions=False).stdout


def answer(flags):
    return json.loads(invoke(f"{flags} --json"), parse_constant=pytest.fail)


def test_the_installed_command():
    found = json.loads(coopreg("bound", *PAPER.split(), "--json").stdout)
    assert (found["mu_paper"], found["mu"]) == (128, 7.5)
    refused = coopreg("bound", *PAPER.split(), "--eps1", "5")
    assert (refused.returncode, refused.stdout) == (2, "")
    assert "eps1 <= eps2" in refused.stderr


def test_an_overflow_is_null_beside_its_logarithm():
    found = answer("--followers 4000")
    assert found["mu"] is found["mu_paper"] is None
    assert found["log10_mu"] == pytest.approx(3999 * 0.30103, abs=1e-3)
    assert "mu > 10^1203.8" in invoke("--followers 4000")
    assert answer("--followers 4000 --depth 4")["mu"] == 7.5


def test_a_leader_that_does_not_grow():
    found = answer("--followers 4000 --growth 0 --rate 100 --delay 1s")
    assert found["mu"] == found["mu_paper"] == 0
    assert found["sampled"]["certified"] and found["sampled"]["bearable_delay"] is None


def test_the_sampled_certificate():
    sampled = answer("--rate 100 --mu 129")["sampled"]
    assert sampled["rate"] == pytest.approx(1.8, abs=0.05)
    for factor, certified in ((0.99, True), (1.01, False)):
        flags = f"--rate 100 --mu 129 --delay {sampled['bearable_delay'] * factor}"
        assert answer(flags)["sampled"]["certified"] == certified
        assert ("cautious" not in invoke(flags)) == certified


@pytest.mark.parametrize(
    "flags", ["--followers 0", "--growth nan", "--depth 0", "--delay 1", "--rate 0", "--rate 1 --delay soon"]
)
def test_bad_flags(flags):
    with pytest.raises(ValueError, match="Give"):
        invoke(flags)
