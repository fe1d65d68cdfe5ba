"""`coopreg design` certifies nothing on a doubtful time scale, and says how far to trust what it does certify."""

import json
import re
from pathlib import Path

import numpy as np
import pytest
from scipy.signal import lfilter
from typer.testing import CliRunner

from coopreg.console.cli import app
from coopreg.design import Goal, Trajectory, design_gains, load_gains
from coopreg.design.errors import BadData, NotInformative
from coopreg.design.output_feedback import certificate, synthesis
from coopreg.runtime.errors import BadInput
from support import reference_file
from support.browser import chromium, visiting  # noqa: F401

K = np.arange(400)
STEPS = np.repeat(np.random.default_rng(3).uniform(-1, 1, 20), 20)
FEEDBACKS = pytest.mark.parametrize("states", [[], ["y"]], ids=["output", "state"])


def lag(u, seconds=0.2, noise=0.01):
    """2 / (seconds s + 1) at 50 Hz, from rest."""
    pole = np.exp(-0.02 / seconds)
    y = lfilter([0, 2 * (1 - pole)], [1, -pole], u - u[0]) + 2 * u[0]
    return y + noise * np.random.default_rng(4).normal(size=len(u))


@pytest.fixture
def design(tmp_path, monkeypatch):
    monkeypatch.chdir(tmp_path)

    def design(t=0.02 * K, u=STEPS, y=None, top="rate = 50", time="t", states=(), more="", logs="log.csv"):
        rows = np.c_[t, u, lag(u) if y is None else y]
        np.savetxt("log.csv", rows, "%.12g", ",", header=f"{time},u,y", comments="")
        columns = f'time = "{time}"\ninputs = ["u"]\noutputs = ["y"]\nstates = {list(states)}\n{more}'
        Path("spec.toml").write_text(f"S = [[0]]\nF = [[-1]]\n{top}\n[columns]\n{columns}")
        return CliRunner().invoke(app, f"design {logs} --spec spec.toml")

    return design


@pytest.mark.parametrize(
    ("time", "t", "top", "mend"),
    [
        ("timestamp", 52_000_317 + 20_000 * K, "", 'time_unit = "us"'),
        ("t", 1_200_000_000 + 20_000 * K, "", 'time_unit = "us"'),
        ("t", 2e7 * K, "rate = 50", 'time_unit = "ns"'),
        ("t", 20 * K, "", 'time_unit = "ms"'),
        ("t", 52_000 + 2 * K, "", 'time_unit = "ms"'),
        ("t", 5 * K, "rate = 50", 'time_unit = "ms"'),
        ("k", K, "", "columns.period"),
        ("tick", 3 * K, "rate = 1", "columns.period"),
    ],
)
def test_a_time_scale_in_doubt_certifies_nothing(design, time, t, top, mend):
    error = design(t, time=time, top=top).exception
    assert isinstance(error, BadInput) and mend in str(error) and not list(Path().glob("*.json"))


@pytest.mark.parametrize(("t", "top"), [(4 * K, ""), (10 * K, "rate = 1"), (17e8 + 10 * K, "")])
def test_a_slow_log_in_seconds_is_believed(design, t, top):
    assert design(t, top=top, states=["y"]).exit_code == 0


def test_a_file_per_signal_is_one_log(design):
    for name, values in (("u", STEPS), ("y", lag(STEPS))):
        np.savetxt(f"{name}.csv", np.c_[0.02 * K, values], delimiter=",", header=f"t,{name}")
    assert design(logs="u.csv y.csv", states=["y"]).exit_code == 0
    assert load_gains("u.gains.json").model.A.item() == pytest.approx(-5, rel=0.02)
    error = design(logs="log.csv u.csv").exception
    assert isinstance(error, BadData) and "u.csv: has no column 'y'" in str(error)


@FEEDBACKS
@pytest.mark.parametrize("at", [0.1, 0.5, 0.7])
def test_a_single_step_gives_a_good_fit_or_none(design, states, at):
    u = 1.0 + (at * len(K) <= K)
    result = design(u=u, y=lag(u, 0.5), states=states)
    fit = load_gains("log.gains.json").certificate.fit
    assert min(fit) > 0.5 if fit else "fit cannot be judged" in result.stderr and "cannot be" in result.stdout


def test_a_fit_below_zero_is_a_warning(monkeypatch):
    monkeypatch.setattr(certificate, "held_out_fit", lambda _: ((-0.59,), None))
    gains = design_gains(Trajectory(0.02 * K, [], STEPS, lag(STEPS)), Goal(S=[[0]], F=[[-1]], rate=50))
    assert "worse than its mean" in " ".join(gains.certificate.warnings)


@FEEDBACKS
def test_steps_that_fall_in_gaps_are_named(design, states):
    settled = 2 * STEPS + 0.01 * np.random.default_rng(5).normal(size=len(K))
    error = design(0.02 * K + K // 20, y=settled, states=states).exception
    assert isinstance(error, NotInformative) and "every change of the input u1 falls in a gap" in str(error)


def test_the_settling_time_that_is_offered_is_near_the_shortest_of_any_model(design, monkeypatch):
    """The likeliest model has a slow mode that only the slowest controllers leave alone."""
    best = synthesis._best

    def only_the_last_is_quick(plants, goal):
        slow = goal.settle and goal.settle < 4 and len(plants) == 1
        return None if slow else best(plants, goal)

    identify = synthesis._identify
    monkeypatch.setattr(synthesis, "_identify", lambda *given: identify(*given)[:1] * 2)
    monkeypatch.setattr(synthesis, "_best", only_the_last_is_quick)
    offered = float(re.search(r"but (\S+) s can", str(design(top="rate = 50\nsettle = 0.01").exception))[1])
    assert design(top=f"rate = 50\nsettle = {offered}").exit_code == 0
    assert isinstance(design(top=f"rate = 50\nsettle = {offered / 1.5}").exception, NotInformative)


def test_the_dc_motor_is_offered_a_short_settling_time(design):
    log = reference_file("data/logs/dc-motor-prbs.csv")
    assert re.search(r"but 0\.[12]\d? s can", str(design(top="rate = 50\nsettle = 0.05", logs=log).exception))


def test_a_refusal_says_that_earlier_gains_are_still_there(design):
    assert "earlier" not in design(u=0 * STEPS).stderr
    design(states=["y"])
    kept = Path("log.gains.json").read_bytes()
    for refused in (design(u=0 * STEPS), design(t=20 * K), design(top="setle = 1")):
        assert "log.gains.json and log.gains.html is from an earlier design" in refused.stderr
    told = json.loads(design(u=0 * STEPS, logs="log.csv --json").stdout)
    assert "earlier design" in told["notes"][-1] and Path("log.gains.json").read_bytes() == kept


@pytest.mark.slow
def test_the_pages_colour_follows_trust(design, chromium):  # noqa: F811
    def verdict(u):
        result = design(u=u, y=lag(u, noise=0.02))
        assert load_gains("log.gains.json").certificate.warnings == ()
        with visiting(chromium, Path("log.gains.html").absolute().as_uri()) as page:
            assert "good is a disk of x1.8 or more" in page.locator("dl").inner_text()
            banner = page.locator("#verdict")
            colour = banner.evaluate("banner => getComputedStyle(banner).backgroundColor")
            red, green, _ = map(int, re.findall(r"\d+", colour)[:3])
            return green > red, "assures little" in banner.inner_text(), "assures little" in result.stderr

    assert verdict(STEPS) == (True, False, False)
    # The set point is far from where the log was taken.
    assert verdict(STEPS + 100) == (False, True, True)
