import math

import numpy as np
import pytest
from scipy.integrate import solve_ivp

from coopreg.agents.core.measurement import Measurement
from coopreg.agents.plants.driver_guard import DriverGuard
from coopreg.agents.plants.linear import LinearPlant
from coopreg.agents.plants.opening import plant_opener
from coopreg.agents.settings.plant_specs import Disturbance, LinearSpec, PythonSpec
from coopreg.runtime import BadInput


def lag(**options):
    return LinearPlant(LinearSpec([[-1.0]], [[1.0]], [[2.0]], **options), lambda now: now, "seed")


def test_the_linear_plant_is_exact_between_uneven_samples():
    A, B, E = np.array([[0, 1], [-30, -0.5]]), np.array([0, 2]), np.array([[1, 0], [0.5, 0]])
    source = Disturbance([[0, 1], [-1, 0]], [0, 1])
    spec = LinearSpec(
        A.tolist(), [[0], [2]], [[1, 1]], [[3]], E.tolist(), [1, 0], [0, 0.3], disturbance=source
    )
    plant, draw = LinearPlant(spec, lambda now: now - 100, ""), np.random.default_rng(0)
    x, t = np.array([1.0, 0.0]), 0.0
    plant.read(100.0)
    for u, dt in zip(draw.normal(size=20), draw.uniform(0.001, 0.3, 20), strict=True):
        plant.write([u])
        x = solve_ivp(
            lambda s, x, u=u: A @ x + B * u + E @ [np.sin(s), np.cos(s)] + [0, 0.3],
            (t, t + dt),
            x,
            rtol=1e-11,
            atol=1e-12,
        ).y[:, -1]
        sample = plant.read(100 + (t := t + dt))
        assert [*sample.x, *sample.y] == pytest.approx([*x, x.sum() + 3 * u], abs=1e-8)


def test_it_rests_until_the_leader_starts():
    plant = LinearPlant(LinearSpec([[5.0]], [[1.0]], [[1.0]], x0=[1.0]), lambda now: math.nan, "")
    assert [plant.read(now).x for now in (0.0, 60.0)] == [[1.0], [1.0]]


def test_noise_quantisation_and_saturation():
    noisy = lag(noise=0.01)
    assert np.std([noisy.read(k / 100).x for k in range(2000)]) == pytest.approx(0.01, rel=0.1)
    assert lag(x0=[0.26], quantisation=0.25).read(0.0) == Measurement(0.0, [0.25], [0.5])
    saturated = lag(saturation=[[-1.0, 1.0]])
    saturated.read(0.0)
    saturated.write([50.0])
    assert saturated.read(1.0).x == pytest.approx([1 - math.exp(-1)])


def open_class(folder, source, **options):
    (folder / "serial.py").write_text(source)
    return plant_opener(
        PythonSpec("serial.py:Motor", options, states=1, inputs=1, outputs=1), folder, float, ""
    )()


def test_a_class_may_import_its_neighbours_return_scalars_and_lack_close(tmp_path):
    (tmp_path / "gearbox_table.py").write_text("RATIO = 3")
    source = "from gearbox_table import RATIO\nclass Motor:\n def __init__(s, port): s.x = port * RATIO\n"
    driver = DriverGuard([0.0])
    driver.plant = open_class(
        tmp_path, source + " def read(s): return s.x, s.x\n def write(s, u): s.x = u[0]", port=2
    )
    assert driver.read(5.0) == (Measurement(5.0, [6.0], [6.0]), None)
    assert driver.close() is None


@pytest.mark.parametrize(
    ("source", "message"),
    [
        ("import no_such_driver", r"ModuleNotFoundError.*serial.py, line 1.*Install it"),
        ("class Motors: pass", "Did you mean 'Motors'"),
        ("class Motor:\n def __init__(s, port): pass", "TypeError.*port"),
        ("class Motor:\n def read(s): pass", r"no method write\(\)"),
    ],
)
def test_a_class_that_cannot_be_used_is_bad_input(tmp_path, source, message):
    with pytest.raises(BadInput, match=message):
        open_class(tmp_path, source)
