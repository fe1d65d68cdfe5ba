from dataclasses import replace

import cvxpy as cp
import numpy as np
import pytest

from coopreg.design import paper
from coopreg.design.errors import BadData, NotInformative
from support.paper_plants import FIRST, ROTATION, THIRD, V0, random_plant, rich_source

PRINTED = [
    (FIRST, 0.16, np.array([[-2.8176, -3.2005]]), np.array([[42.7, 8.9]])),
    (THIRD, 0.04, np.array([[-1.0942, -1.0951]]), np.array([[2.0246, -49.0265]])),
]


def plants_that_fit(plant, data, c, count):
    """Plants on the edge of W W' <= c I, worked out without the library."""
    rng = np.random.default_rng(0)
    Psi, Z = np.vstack([data.X, data.U]), data.X @ data.D11 - plant.E @ data.V
    centre = Z @ np.linalg.pinv(Psi)
    residual, n = Z - centre @ Psi, len(Z)
    left = np.linalg.cholesky(c * np.eye(n) - residual @ residual.T)
    right = np.linalg.inv(np.linalg.cholesky(Psi @ Psi.T))
    for _ in range(count):
        G = centre + left @ np.linalg.svd(rng.normal(size=centre.shape), full_matrices=False)[2] @ right
        assert np.linalg.norm(Z - G @ Psi, 2) ** 2 <= c * (1 + 1e-6)
        yield replace(plant, A=G[:, :n], B=G[:, n:])


def steady_error(plant, K1, K2):
    """The peak over a period of the rotation, along which |v| stays |V0|."""
    return np.linalg.norm(plant.error_map(K1, K2, ROTATION), 2) * np.linalg.norm(V0)


def printed_margin(plant, data, c):
    """The largest beta in the inequality of Theorem 6 as the paper prints it, for P of trace 1."""
    Z = data.X @ data.D11 - plant.E @ data.V
    stack = np.block([[np.eye(2), Z], [np.zeros((3, 2)), -np.vstack([data.X, data.U])]])
    N = stack @ np.diag([c] * 2 + [-1] * Z.shape[1]) @ stack.T
    P, J, alpha, beta = (
        cp.Variable((2, 2), PSD=True),
        cp.Variable((1, 2)),
        cp.Variable(nonneg=True),
        cp.Variable(),
    )
    PJ = cp.vstack([P, J])
    L = cp.bmat([[-beta * np.eye(2), -PJ.T], [-PJ, np.zeros((3, 3))]])
    return cp.Problem(cp.Maximize(beta), [L - alpha * N >> 0, cp.trace(P) == 1, alpha <= 1e4]).solve(
        cp.CLARABEL
    )


@pytest.mark.parametrize("plant", [FIRST, THIRD])
@pytest.mark.parametrize("c", [0.01, 0.04, 0.16, 1.0])
def test_theorem_6_agrees_with_its_printed_inequality(plant, c):
    data = plant.data(ROTATION)
    if printed_margin(plant, data, c) > 0:
        K1 = paper.robust_gain(data, c, plant.E).K1
        assert all(other.growth(K1) < 0 for other in plants_that_fit(plant, data, c, 100))
    else:
        with pytest.raises(NotInformative, match="no one gain"):
            paper.robust_gain(data, c, plant.E)


@pytest.mark.parametrize(("case", "bound", "error"), [(PRINTED[0], 1.46, 8.6), (PRINTED[1], 1.27, 25.0)])
def test_the_noisy_example_and_its_errata(case, bound, error):
    plant, c, K1, K2 = case
    data = plant.data(ROTATION)
    regulator = paper.approximate_regulator(data, c, ROTATION, plant.F, plant.E)
    assert paper.residual_bound(data, c, regulator.M, ROTATION, plant.E) == pytest.approx(bound, abs=0.005)
    assert steady_error(plant, K1, regulator.K2(K1)) < 1e-6
    assert steady_error(plant, K1, K2) == pytest.approx(error, abs=0.05)
    # The printed K1 stabilises the true plant, but not every plant within the printed c.
    assert plant.growth(K1) < 0 < max(other.growth(K1) for other in plants_that_fit(plant, data, c, 300))
    with pytest.raises(NotInformative, match="does not stabilise"):
        paper.ultimate_bound(data, c, K1, K2, ROTATION, plant.F, V0, plant.E)
    controller = paper.design_controller(data, ROTATION, plant.F, plant.E, N=4, eps1=2, eps2=4, c=c)
    assert all(other.growth(controller.K1) < -0.1 for other in plants_that_fit(plant, data, c, 100))


@pytest.mark.parametrize("seed", range(6))
def test_every_bound_holds_for_every_plant_that_fits(seed):
    plant = random_plant(seed)
    clean = plant.data(ROTATION, source=rich_source(seed), degree=20)
    X = clean.X + 2e-5 * np.random.default_rng(seed).normal(size=clean.X.shape)
    data = replace(clean, X=X, Y=plant.C @ X + plant.D @ clean.U)
    c = 1.5 * np.linalg.norm(X @ data.D11 - plant.A @ X - plant.B @ data.U - plant.E @ data.V, 2) ** 2
    found = paper.robust_gain(data, c, plant.E, decay=0.3)
    regulator = paper.approximate_regulator(data, c, ROTATION, plant.F, plant.E)
    K1, K2, Pi = found.K1, regulator.K2(found.K1), regulator.Pi
    omega = paper.residual_bound(data, c, regulator.M, ROTATION, plant.E)
    gamma = paper.ultimate_bound(data, c, K1, K2, ROTATION, plant.F, V0, plant.E)
    errors = []
    for other in [plant, *plants_that_fit(plant, data, c, 60)]:
        change = (other.A + other.B @ K1 + 0.3 * np.eye(3)) @ found.P
        assert np.linalg.eigvalsh(change + change.T)[-1] < 0
        assert np.linalg.norm(other.A @ Pi + other.B @ regulator.Gamma + plant.E - Pi @ ROTATION, 2) <= omega
        errors.append(steady_error(other, K1, K2))
    assert gamma / 4 < max(errors) <= gamma


def test_theorem_7_matches_its_printed_problem():
    data, c = FIRST.data(ROTATION), 3.0
    Psi = np.vstack([data.X, data.U])
    M, projector = cp.Variable((16, 2)), np.linalg.pinv(Psi) @ Psi
    misfit = (data.X @ data.D11 - data.V) @ projector @ M + FIRST.E - data.X @ projector @ M @ ROTATION
    cost = cp.sigma_max(misfit) + np.sqrt(c) * cp.sigma_max(projector @ M)
    least = cp.Problem(cp.Minimize(cost), [data.Y @ projector @ M == -FIRST.F]).solve(cp.CLARABEL)
    ours = paper.approximate_regulator(data, c, ROTATION, FIRST.F, FIRST.E).M
    assert paper.residual_bound(data, c, ours, ROTATION, FIRST.E) == pytest.approx(least, rel=1e-5)
    assert np.allclose(data.Y @ ours, -FIRST.F, atol=1e-12)


def test_without_noise_the_ultimate_bound_is_the_true_error():
    plant, _, K1, K2 = PRINTED[0]
    gamma = paper.ultimate_bound(plant.data(ROTATION), 0, K1, K2, ROTATION, plant.F, V0, plant.E)
    assert gamma == pytest.approx(steady_error(plant, K1, K2))


def test_refusals():
    plant, c, K1, K2 = PRINTED[0]
    with pytest.raises(NotInformative, match="They need c >="):
        paper.robust_gain(plant.data(ROTATION, degree=4), 1e-12, plant.E)
    with pytest.raises(BadData, match="no ramp"):
        paper.ultimate_bound(plant.data(ROTATION), 0, K1, K2, [[0, 1], [0, 0]], plant.F, V0, plant.E)
    with pytest.raises(NotInformative, match="has rank 2"):
        paper.approximate_regulator(
            plant.data(ROTATION, source=([[0]], [[0]], [0])), c, ROTATION, plant.F, plant.E
        )
    with pytest.raises(BadData):
        paper.robust_gain(plant.data(ROTATION), -1, plant.E)
