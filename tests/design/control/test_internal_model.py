from dataclasses import replace

import numpy as np
import pytest
from scipy.linalg import block_diag

from coopreg.design import design_gains
from coopreg.design.control.internal_model import modes
from support.rigs import DOUBLE_INTEGRATOR, ROTATION, SADDLE, SPRING, Rig

SQUARE = Rig([[-1, 1], [0, 0.3]], [[1, 0.2], [0, 2]], np.eye(2))


@pytest.mark.parametrize(
    ("S", "polynomial"),
    [
        ([[0.0]], [1, 0]),
        (np.eye(2), [1, -1, 0]),
        ([[0, 1], [0, 0]], [1, 0, 0]),
        (block_diag(ROTATION, ROTATION, 3 * ROTATION), [1, 0, 10, 0, 9, 0]),
    ],
)
def test_the_modes_are_the_minimal_polynomial_with_a_constant(S, polynomial):
    np.testing.assert_allclose(np.poly(modes(np.array(S, float), 1, constant=True)[0]), polynomial, atol=1e-9)


@pytest.mark.parametrize("drift", [0.8, 1.2])
@pytest.mark.parametrize("rig", [DOUBLE_INTEGRATOR, SADDLE, SQUARE, replace(SPRING, delay=0.015)])
def test_gain_drift_and_a_load_leave_no_error(rig, drift):
    log, worn = rig.log(noise=1e-3), replace(rig, B=drift * rig.B, c=0.5 * rig.B[:, 0])
    assert worn.steady_error(design_gains(log, rig.goal())) > 0.005
    assert worn.regulate(design_gains(log, rig.goal(internal_model=True)), 9)[-100:].max() < 1e-4


@pytest.mark.parametrize("rig", [SPRING, DOUBLE_INTEGRATOR], ids=["spring", "integrators"])
def test_the_loop_recovers_from_saturation_without_windup(rig):
    gains = design_gains(rig.log(), rig.goal(internal_model=True))
    wound = replace(gains, internal_model=replace(gains.internal_model, L=0 * gains.internal_model.L))
    errors = [rig.regulate(g, 25, limit=lambda t: 0.2 if 3 < t < 13 else 5) for g in (gains, wound)]
    assert errors[0][2200:].max() < 1e-3
    assert errors[0][1300:].sum() < errors[1][1300:].sum() / 3


def test_continuous_gains_place_the_reported_poles():
    gains = design_gains(SPRING.log(), SPRING.goal(internal_model=True, rate=None))
    z = gains.internal_model
    loop = np.block([[SPRING.A + SPRING.B @ gains.K1, SPRING.B @ z.K3], [z.Gamma @ SPRING.C, z.Phi]])
    np.testing.assert_allclose(np.poly(loop), np.poly(gains.certificate.poles), rtol=1e-6)
    assert np.linalg.eigvals(z.Phi - z.L @ z.K3).real.max() < 0


def test_a_zero_at_the_origin_costs_only_the_constant_mode():
    rig = replace(SPRING, C=[[0, 1]])
    gains = design_gains(rig.log(noise=1e-3), rig.goal(internal_model=True))
    assert "constant load" in gains.certificate.warnings[0]
    assert replace(rig, B=0.8 * rig.B).regulate(gains, 12)[-100:].max() < 1e-3
