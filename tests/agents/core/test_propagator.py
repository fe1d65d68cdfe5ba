import numpy as np
import pytest
from scipy.linalg import expm

from coopreg.agents.core.linear_map import LinearMap
from coopreg.agents.core.propagator import Propagator
from coopreg.agents.core.reference import Reference
from coopreg.agents.settings.plant_specs import Move

MATRICES = {
    "rotation": [[0, 1], [-1, 0]],
    "ramp": [[0, 1], [0, 0]],
    "constant": [[0, 0], [0, 0]],
    "growing": [[1, 0], [0, 1]],
    "fast": [[0, 1], [-1e4, 0]],
}


@pytest.mark.parametrize("name", MATRICES)
def test_every_way_to_advance_agrees_with_scipy(name):
    M, z, taus = np.array(MATRICES[name], float), [0.3, -2.0], [0.0, 1e-3, -0.02, 0.7, -3.1, 25.0]
    flow, expected = Propagator(M), np.array([expm(M * tau) @ z for tau in taus])
    np.testing.assert_allclose([flow.advance(z, tau) for tau in taus], expected, rtol=1e-9)
    np.testing.assert_allclose(flow.trace(z, np.array(taus)), expected, rtol=1e-9)
    np.testing.assert_allclose(
        flow.mix([z] * 6, taus, [1, 2, 3, 4, 5, 6]), np.arange(1, 7) @ expected, rtol=1e-9
    )


def test_the_reference_continues_from_each_move():
    reference = Reference(MATRICES["rotation"], [0, 1], [Move(10.0, [0, 3])])
    t = np.array([2.0, 12.0, np.nan])
    np.testing.assert_allclose(reference.along(t)[:, 0], [np.sin(2), 3 * np.sin(2), np.nan])
    np.testing.assert_allclose([reference.at(2.0), reference.at(12.0)], reference.along(t)[:2])


@pytest.mark.parametrize("shape", [(3, 5), (1, 1), (0, 2), (5000, 2)])
def test_a_linear_map_agrees_with_numpy_and_refuses_a_short_vector(shape):
    random = np.random.default_rng(0)
    M, x = random.standard_normal(shape) * (random.random(shape) < 0.7), random.standard_normal(shape[1])
    np.testing.assert_allclose(LinearMap(M).times(x.tolist()), M @ x, rtol=1e-12)
    with pytest.raises(ValueError):
        LinearMap(np.ones((2, shape[1] + 1))).times(x.tolist())
