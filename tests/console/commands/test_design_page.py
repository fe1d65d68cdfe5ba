"""The page's curves against a plant that the test simulates itself."""

from dataclasses import replace

import numpy as np
import pytest
from scipy.linalg import expm
from typer.testing import CliRunner

from coopreg.console.cli import app
from coopreg.console.commands.design.simulation import free_run, simulate_log, step_response
from coopreg.console.commands.design.summary import summary
from coopreg.design import Trajectory, load_gains
from coopreg.design.gains import Certificate, Gains, Model
from support.browser import chromium, lines_drawn, visiting  # noqa: F401
from support.pages import HOSTILE, Page

A, B, H = np.array([[0, 1], [-4, -1.0]]), np.array([[0], [3.0]]), 0.02
ANGLE = HOSTILE.replace('"', "")


def advance(x, u, seconds, A=A):
    return (expm(np.block([[A, B], [np.zeros((1, 3))]]) * seconds) @ [*x, u])[:2]


def run(control, steps, A=A, late=0.0):
    """Rows of t, u, x1, x2. Each input acts `late` seconds after its sample."""
    x, last, rows = np.zeros(2), 0.0, []
    for k in range(steps):
        rows.append([k * H, u := control(k, x), *x])
        x, last = advance(advance(x, last, late, A), u, H - late, A), u
    return np.array(rows)


def known_gains(A=A, rate=1 / H, delay=0.0):
    K1 = np.array([[-8.0, -3.0]])
    model = Model(A, B, np.eye(1, 2), np.zeros((1, 1)), np.zeros((2, 1)))
    proof = Certificate("statistical", 1.0, 2.0, tuple(np.linalg.eigvals(A + B @ K1)), None, 2.0, delay)
    return Gains(
        K1, np.array([[8 - A[1, 0] / 3]]), np.zeros(1), np.zeros((1, 1)), -np.eye(1), rate, model, proof
    )


@pytest.fixture(scope="module")
def folder(tmp_path_factory):
    folder, rng = tmp_path_factory.mktemp("page"), np.random.default_rng(0)
    levels = rng.uniform(0, 2, 60)
    log = run(lambda k, x: levels[k // 15], 900)
    log[:, 2:] += 1e-3 * rng.normal(size=(900, 2))
    np.savetxt(folder / "rig.csv", log, "%.6f", ",", header=f"t,volts,{ANGLE},speed", comments="")
    return folder


def design(folder, name, states):
    columns = f'time = "t", inputs = ["volts"], outputs = [3], states = {states}'
    (folder / "spec.toml").write_text(f"S = [[0]]\nF = [[-1]]\nrate = 50\ncolumns = {{ {columns} }}")
    arguments = [
        "design",
        folder / "rig.csv",
        "--spec",
        folder / "spec.toml",
        "--out",
        folder / f"{name}.json",
    ]
    return CliRunner().invoke(app, list(map(str, arguments)), catch_exceptions=False)


@pytest.fixture(scope="module", params=["state", "output"])
def designed(request, folder):
    result = design(folder, request.param, [3, 4] if request.param == "state" else [])
    return result.stdout, load_gains(folder / f"{request.param}.json"), folder / f"{request.param}.html"


def test_the_summary_has_what_an_engineer_looks_at_first(designed):
    text, gains, page = designed
    assert f"feedback   {page.stem}" in text and str(page) in text
    assert f"phase {gains.certificate.margins.phase:.0f} degrees" in text
    assert f"{100 * gains.certificate.fit[0]:.1f} %, simulated on held-out data" in text


def test_the_page_shows_the_true_plant(designed):
    _, gains, path = designed
    page = Page(path)
    measured, simulated = (page.trace("log-y1", name)["y"][:-1] for name in ("measured", "simulated"))
    assert len(measured) == 900 and 0 < np.abs(measured - simulated).max() < 0.01
    model, band = (page.trace("frequency-y1-u1", name) for name in ("model", "error band"))
    s, (low, high) = 1j * model["x"], np.split(band["y"], 2)
    true, excited = 20 * np.log10(np.abs(3 / (s**2 + s + 4))), np.abs(s) < 10
    assert np.abs(true - model["y"])[excited].max() < 0.2
    assert ((low <= true) & (true <= high[::-1]))[excited].mean() > 0.9

    controller = gains.to_control()
    z = np.zeros(controller.nstates)

    def control(k, x):
        signals = {"x[0]": x[0], "x[1]": x[1], "y[0]": x[0], "v[0]": 1.0, "one": 0.0}
        w = [signals[name] for name in controller.input_labels]
        u, z[:] = controller.C @ z + controller.D @ w, controller.A @ z + controller.B @ w
        return u[0]

    y, u = page.figures["step-y"]["data"][1]["y"], page.trace("step-u", "volts")["y"]
    true = run(control, len(y))
    assert y == pytest.approx(true[:, 2], abs=0.02) and y[-1] == pytest.approx(1, abs=0.02)
    assert u == pytest.approx(true[:, 1], abs=0.02 * np.abs(u).max())


def test_a_browser_draws_it_and_names_stay_text(folder, chromium):  # noqa: F811
    design(folder, "drawn", [3, 4])
    with visiting(chromium, (folder / "drawn.html").as_uri()) as page:
        assert [lines_drawn(page, name) for name in ("log-y1", "log-u", "step-y", "step-u")] == [2, 1, 2, 1]
        assert page.locator("#log-y1 h3").inner_text() == f"Output {ANGLE}"
        assert page.locator("main img, main a[href]").count() == 0


def test_only_an_earlier_page_is_replaced(folder):
    (folder / "mine.html").write_text("my notes")
    assert "was not written" in design(folder, "mine", [3, 4]).stderr
    assert (folder / "mine.html").read_text() == "my notes" and load_gains(folder / "mine.json")


def test_the_step_response_holds_the_delay():
    gains = known_gains(delay=0.7 * H)
    step = step_response(gains)
    true = run(lambda k, x: (gains.K1 @ x + 2 * gains.K2[0])[0], len(step.t), late=0.7 * H)
    assert np.column_stack([step.t, step.u, step.y]) == pytest.approx(true[:, :3], abs=1e-9)


def test_the_step_response_in_continuous_time():
    gains = known_gains(rate=None)
    step, closed = step_response(gains), A + B @ gains.K1
    assert step.y[::100, 0] == pytest.approx([2 - 2 * expm(closed * t)[0, 0] for t in step.t[::100]])


def test_an_unstable_model_is_simulated_in_stretches():
    unstable = np.array([[0, 1], [9.0, 0]])
    gains = known_gains(unstable, delay=H / 2)
    log = run(lambda k, x: (gains.K1 @ x)[0] + k // 20 % 2, 1000, unstable, H / 2)
    trajectory = Trajectory(log[:, 0], log[:, 2:], log[:, 1:2], log[:, 2:3])
    assert simulate_log(gains, trajectory, free_run(gains, 20)) == pytest.approx(trajectory.y, abs=1e-3)
    wrong = replace(gains, model=replace(gains.model, B=-B))
    assert np.abs(simulate_log(wrong, trajectory, free_run(wrong, 20)) - trajectory.y).max() > 0.03


@pytest.mark.parametrize(("poles", "text"), [((), "too fast to show"), ((-5 - 157j,), "-5 +- 157j")])
def test_the_poles_are_never_blank(poles, text):
    gains = known_gains()
    assert text in summary(replace(gains, certificate=replace(gains.certificate, poles=poles)))
