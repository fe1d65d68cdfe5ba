"""What a certificate promises, put to the plants and the noise that are hardest for it."""

from dataclasses import replace

import numpy as np
import pytest
from scipy.linalg import expm

from coopreg.design import NotInformative, design_gains
from coopreg.design.checks import checked
from coopreg.design.control.loop import Phase, SampledLoop
from coopreg.design.control.small_gain import is_robustly_stable, margin
from coopreg.design.identification.frame import choose_frame
from coopreg.design.identification.statistical_set import identify
from coopreg.design.identification.worst_case import worst_case_set
from support.rigs import DOUBLE_INTEGRATOR, SADDLE, SPRING, Rig

BOUND = 1e-3
LAG = Rig([[-1]], [[2]], [[1]], c=0.5)


def plant_set(log, goal):
    logs, goal = checked(log, goal)
    plants = identify(logs, goal, choose_frame(logs, goal, 0.01), 0.01)
    return plants if goal.noise_bound is None else worst_case_set(logs, goal, plants)


def distance(plants, rig):
    """Of the true [A B] from the centre, where 1 is the edge of the set."""
    frame, found, k = plants.frame, plants.dynamics, plants.n + plants.m
    error = frame.states @ np.hstack([rig.A @ frame.lift, rig.B @ frame.drive]) - found.centre[:, :k]
    return np.linalg.norm(np.linalg.solve(found.L, error) @ np.linalg.pinv(found.R[:, :k]), 2)


def hostile_errors(log, kind):
    """Errors at the bound that do not average out."""
    signals = np.hstack([log.x, log.y])
    return BOUND * np.sign(
        {
            "bias": np.ones_like(signals),
            "with the state": signals - signals.mean(axis=0),
            "with its rate": np.gradient(signals, axis=0),
            "with the input's sum": np.cumsum(log.u - log.u.mean(), axis=0) * np.ones_like(signals),
        }[kind]
    )


@pytest.mark.parametrize("kind", ["bias", "with the state", "with its rate", "with the input's sum"])
@pytest.mark.parametrize("rig", [LAG, SPRING, DOUBLE_INTEGRATOR], ids=["lag", "spring", "integrators"])
def test_a_worst_case_certificate_holds_under_hostile_noise(rig, kind):
    log, n = rig.log(400), len(rig.A)
    errors = hostile_errors(log, kind)
    log = replace(log, x=log.x + errors[:, :n], y=log.y + errors[:, n:])
    goal = rig.goal(noise_bound=np.full(n + 1, BOUND), v_size=1.0, delay=0.0)
    assert distance(plant_set(log, goal), rig) <= 1
    gains = design_gains(log, goal)
    assert gains.certificate.guarantee == "worst-case"
    assert rig.decay(gains) >= gains.certificate.decay
    error = rig.regulate(gains, 12, noise=lambda k: np.full(n + 1, BOUND), v0=[1, 0])[-650:].max()
    assert error <= gains.certificate.error_bound < 0.5


def test_a_noise_bound_that_the_log_refutes_is_refused():
    with pytest.raises(NotInformative, match="within the stated noise bound"):
        design_gains(SPRING.log(noise=1e-3), SPRING.goal(noise_bound=[1e-5, 1e-5]))


def test_a_noise_bound_that_hides_the_signal_is_refused():
    with pytest.raises(NotInformative, match="too much noise"):
        design_gains(SPRING.log(), SPRING.goal(noise_bound=[0.3, 0.3]))


def test_a_log_too_coarse_for_the_worst_case_is_refused_as_such():
    fast = Rig([[-150]], [[150]], [[1]])
    with pytest.raises(NotInformative, match="sampled too slowly"):
        design_gains(fast.log(), fast.goal(noise_bound=[1e-6]))


def test_the_statistical_set_holds_the_plant_and_is_not_far_larger():
    distances = [
        distance(plant_set(SADDLE.log(noise=5e-3, seed=s), SADDLE.goal()), SADDLE) for s in range(30)
    ]
    assert 0.4 < max(distances) <= 1


def test_the_margin_of_a_continuous_loop_is_one_over_its_h_infinity_norm():
    A, B, C = np.array([[0, 1], [-4, -0.2]]), np.array([[0], [0.1]]), np.array([[1.0, 0]])
    loop = SampledLoop((Phase(A, B, C, 0.3),), 0.3, 2, np.zeros((2, 1)), C)
    peak = max(abs(C @ np.linalg.solve(1j * w * np.eye(2) - A, B)).item() for w in np.linspace(1.9, 2.1, 201))
    assert is_robustly_stable(loop, 0.0, 0.999 / peak)
    assert not is_robustly_stable(loop, 0.0, 1.001 / peak)
    assert 0.94 / peak < margin(loop) <= 1 / peak
    assert not is_robustly_stable(loop, 0.11, 1e-3)


@pytest.mark.parametrize("gain", [0.5, 1.0, 1.8])
def test_the_sampled_proof_never_admits_an_unstable_plant(gain):
    """x' = a x + u with u = -gain x held for a second, where |a| is at most the margin."""
    flow = Phase(np.array([[0, 1.0], [0, 0]]), np.eye(2, 1), np.eye(1, 2), 1.0)
    jump = Phase(np.array([[1, 0], [-gain, 0]]), np.zeros((2, 0)), np.zeros((0, 2)), None)
    loop = SampledLoop((flow, jump), 1.0, 2, np.zeros((2, 1)), np.eye(2))
    sizes = np.linspace(0.01, 2, 60)
    stable = [all(abs(expm([[a, 1], [0, 0]])[0] @ [1, -gain]) < 1 for a in (-size, size)) for size in sizes]
    proved = [is_robustly_stable(loop, 0.0, size) for size in sizes]
    assert all(true for true, claimed in zip(stable, proved, strict=True) if claimed)
    assert any(proved)
    assert not all(stable)
