from dataclasses import replace

import numpy as np
import pytest
from scipy.special import iv

from coopreg.design import paper
from coopreg.design.errors import BadData, NotInformative
from support.paper_plants import FIRST, G1, GROWING, ROTATION, THIRD, Plant, random_plant, rich_source

BOUNDS = {"N": 4, "eps1": 2, "eps2": 4}


def test_the_differentiation_matrix_is_the_printed_one():
    printed = [
        [0, 0, 0, 0, 0],
        [1, 0, 0, 0, 0],
        [0, 4, 0, 0, 0],
        [3, 0, 6, 0, 0],
        [0, 8, 0, 8, 0],
        [5, 0, 10, 0, 10],
    ]
    assert paper.differentiation_matrix(5)[:, :5].tolist() == printed


@pytest.mark.parametrize("interval", [(-1, 1), (3, 3.5), (-20, 10)])
def test_coefficients_and_derivatives_on_any_interval(interval):
    def f(t):
        return np.array([np.sin(t / 3), np.exp(t / 10)])

    t = np.sort(np.r_[interval, np.random.default_rng(0).uniform(*interval, 30_000)])
    X = paper.coefficients_from_function(f, 30, interval)
    assert paper.coefficients_from_samples(t, f(t).T, 30) == pytest.approx(X, abs=1e-12)
    derivative = paper.coefficients_from_function(
        lambda t: [np.cos(t / 3) / 3, np.exp(t / 10) / 10], 30, interval
    )
    assert X @ paper.differentiation_matrix(30, interval) == pytest.approx(derivative, abs=1e-10)


def test_the_coefficient_table():
    first, third = FIRST.data(GROWING), THIRD.data(GROWING)
    k = np.arange(16)
    assert first.U[0] == pytest.approx(np.where(k, 2, 1) * (-1.0) ** k * iv(k, 1), abs=1e-14)
    # The table cuts some entries off after three digits: 2.396 stands as 2.39.
    assert first.V[0, :3] == pytest.approx([0.633, 0.565, 0.136], abs=1e-3)
    assert first.X[:, :3] == pytest.approx(np.array([[1.53, 1.5, 0.543], [0.867, 1.7, -0.136]]), abs=5e-3)
    assert (first.Y + FIRST.F @ first.V)[0, :3] == pytest.approx([0.9, 0.935, 0.407], abs=2e-3)
    assert third.X[:, :3] == pytest.approx(np.array([[0.983, 2.39, -0.0222], [1.55, 0.995, 0.565]]), rel=5e-3)
    # The printed error of follower 3 takes the first state for its output.
    assert (third.X[0] - third.V[0])[:3] == pytest.approx([0.351, 1.83, -0.158], abs=5e-3)


def test_the_mended_closed_form_of_follower_3():
    def x(t):
        return np.exp(t) + np.sinh(t) / 2 + np.array([1, -1]) * t * np.exp(-t) / 2

    mended = paper.coefficients_from_function(x, 15)
    exact = THIRD.data(GROWING).X
    assert mended == pytest.approx(exact, abs=1e-13)


@pytest.mark.parametrize("degree", [3, 8, 20])
@pytest.mark.parametrize("interval", [(-1, 1), (0, 6)])
def test_lemma_1_bounds_the_truncation(degree, interval):
    X = paper.coefficients_from_function(lambda t: abs(t - 0.3) ** 3, degree, interval)
    true = paper.coefficients_from_function(lambda t: 3 * (t - 0.3) * abs(t - 0.3), degree, interval)
    variation = sum(3 * (end - 0.3) ** 2 for end in interval)
    missed = np.linalg.norm(true - X @ paper.differentiation_matrix(degree, interval))
    assert 0 < missed <= paper.truncation_bound(variation, degree)


def test_lemma_1_is_loose_on_the_papers_data():
    data = FIRST.data(GROWING)
    W = data.X @ data.D11 - FIRST.A @ data.X - FIRST.B @ data.U - data.V
    t = np.linspace(-1, 1, 2001)
    variation = np.trapezoid(np.hypot(2 * np.cosh(t), np.exp(t) / 2 - np.exp(-t)), t)
    assert np.linalg.norm(W, 2) ** 2 < 1e-22
    assert 0.1 < paper.truncation_bound(variation, 15) ** 2 < 0.25


@pytest.mark.parametrize(
    ("plant", "K1", "K2"), [(FIRST, [[-1, -0.5]], [1, -1]), (THIRD, [[-0.5, -2]], [2.5, 0])]
)
def test_the_exact_example(plant, K1, K2):
    data = plant.data(GROWING)
    assert paper.informative_for_stabilisation(data, plant.E)
    assert paper.transmission_rank(data, GROWING, plant.E) == 3
    assert paper.solve_regulator(data, GROWING, plant.F, plant.E).K2(K1)[0] == pytest.approx(K2, abs=1e-9)
    controller = paper.design_controller(data, GROWING, plant.F, plant.E, **BOUNDS)
    assert controller.mu == pytest.approx(128 * 1.1)
    assert (
        np.linalg.eigvals(np.kron(np.eye(4), GROWING) - controller.mu * np.kron(G1, np.eye(2))).real.max() < 0
    )
    assert plant.growth(controller.K1) < -0.1
    assert np.abs(plant.error_map(controller.K1, controller.K2, GROWING)).max() < 1e-9


@pytest.mark.parametrize("seed", range(12))
def test_random_plants_are_stabilised_and_regulated(seed):
    plant = random_plant(seed)
    data = plant.data(ROTATION, source=rich_source(seed), degree=30, interval=(0, 2))
    found = paper.stabilising_gain(data, plant.E, decay=1.5)
    assert plant.growth(found.K1) < -1.5
    # Theorem 2, word for word.
    P, change = data.X @ found.theta, (data.X @ data.D11 - plant.E @ data.V) @ found.theta
    assert np.allclose(P, P.T) and np.linalg.eigvalsh(P)[0] > 0 > np.linalg.eigvalsh(change + change.T)[-1]
    assert np.allclose(found.K1, data.U @ found.theta @ np.linalg.inv(P))
    assert paper.transmission_rank(data, ROTATION, plant.E) == 5
    K2 = paper.solve_regulator(data, ROTATION, plant.F, plant.E).K2(found.K1)
    assert np.abs(plant.error_map(found.K1, K2, ROTATION)).max() < 1e-7


@pytest.mark.parametrize("unit", [1e-6, 1e6])
def test_units_do_not_change_the_gains(unit):
    data, T = FIRST.data(GROWING), np.diag([unit, 1])
    plain = paper.design_controller(data, GROWING, FIRST.F, FIRST.E, **BOUNDS)
    scaled = paper.design_controller(replace(data, X=T @ data.X), GROWING, FIRST.F, T @ FIRST.E, **BOUNDS)
    assert np.allclose(scaled.K1 @ T, plain.K1) and np.allclose(scaled.K2, plain.K2)


def test_data_without_full_rank_can_be_informative():
    """Two inputs that always moved together identify no plant, yet regulate all that fit."""
    plant = replace(FIRST, B=[[1, -1], [0.3, 0.7]], D=[[0, 0]])
    data = plant.data(ROTATION, source=([[-1]], [[1], [1]], [1]))
    assert np.linalg.matrix_rank(np.vstack([data.X, data.U]), tol=1e-9) == 3
    controller = paper.design_controller(data, ROTATION, plant.F, plant.E, **BOUNDS)
    for other in (plant, replace(plant, B=plant.B + np.outer([5, -3], [1, -1]), D=[[2, -2]])):
        assert other.growth(controller.K1) < -0.1
        assert np.abs(other.error_map(controller.K1, controller.K2, ROTATION)).max() < 1e-8


@pytest.mark.parametrize(("pole", "informative"), [(-1, True), (0, False), (1, False)])
def test_without_an_input_only_a_stable_plant_is_informative(pole, informative):
    plant = replace(THIRD, A=[[-2, 1], [0, pole]])
    data = plant.data(ROTATION, x0=[2, 1], source=([[0]], [[0]], [0]), degree=20)
    assert paper.informative_for_stabilisation(data) == informative
    if informative:
        assert not paper.stabilising_gain(data).K1.any()
    with pytest.raises(NotInformative, match="no input that moves the pole"):
        paper.stabilising_gain(data, decay=1.5)
    with pytest.raises(NotInformative, match="rank 2 of 3"):
        paper.solve_regulator(data, ROTATION, plant.F)


def test_an_uncontrollable_unstable_mode_is_refused():
    assert not paper.informative_for_stabilisation(replace(THIRD, A=[[0, 1], [0, 0.5]]).data(ROTATION))


def test_states_that_moved_together_are_refused():
    data = replace(THIRD, A=-2 * np.eye(2), B=[[1], [1]]).data(ROTATION, degree=20)
    with pytest.raises(NotInformative, match="X has rank 1"):
        paper.stabilising_gain(data)


def test_a_zero_at_the_leaders_frequency():
    plant = Plant(
        [[0, 1, 0], [0, 0, 1], [-1, -3, -3]], [[0], [0], [1]], [[1, 0, 1]], [[0]], np.zeros((3, 2)), [[-1, 0]]
    )
    data = plant.data(ROTATION, source=rich_source(0, m=1), degree=30)
    assert paper.transmission_rank(data, ROTATION) == 3
    assert paper.transmission_rank(data, 2 * ROTATION) == 4
    with pytest.raises(NotInformative, match="zero at a mode of S"):
        paper.solve_regulator(data, ROTATION, plant.F)
    # Theorem 4 is only sufficient: with nothing to track, Theorem 5 still has a solution.
    assert not paper.solve_regulator(data, ROTATION, [[0, 0]]).M.any()


def test_inexact_data_are_not_taken_for_exact():
    with pytest.raises(NotInformative, match="misfit"):
        paper.stabilising_gain(FIRST.data(GROWING, degree=5), FIRST.E)
    with pytest.raises(NotInformative, match="Check E"):
        paper.stabilising_gain(FIRST.data(ROTATION))


def test_corollary_1_follows_an_unknown_leader():
    def v(t):
        return [np.sin(2 * t), 3 * np.cos(2 * t), 1]

    S, C0 = np.array([[0, 2 / 3, 0], [-6, 0, 0], [0, 0, 0]]), np.array([[1, 0, 0.5]])
    leader = paper.DataMatrices.from_functions(x=v, y=lambda t: C0 @ v(t), degree=20, interval=(4, 6))
    learned = paper.learn_leader(leader)
    assert np.allclose(learned[0], S) and np.allclose(learned[1], C0)
    controller = paper.design_synchronisation(THIRD.data(ROTATION), leader, **BOUNDS)
    judge = replace(THIRD, E=np.zeros((2, 3)), F=-C0)
    assert judge.growth(controller.K1) < 0
    assert np.abs(judge.error_map(controller.K1, controller.K2, S)).max() < 1e-8


def test_a_leader_that_hides_a_direction_cannot_be_learned():
    leader = paper.DataMatrices.from_functions(x=lambda t: [np.exp(t)] * 2, y=np.exp)
    with pytest.raises(NotInformative, match="rank 1"):
        paper.learn_leader(leader)


@pytest.mark.parametrize(
    "call",
    [
        lambda data: paper.differentiation_matrix(3, (1, 1)),
        lambda data: paper.coefficients_from_samples([0, 1, 2], [1, 2, 3], 5),
        lambda data: paper.coefficients_from_samples([0, 2, 1], [1, 2, 3], 1),
        lambda data: paper.truncation_bound(1, 1),
        lambda data: replace(data, U=data.U[:, :5]),
        lambda data: paper.stabilising_gain(data, np.eye(3)),
        lambda data: paper.stabilising_gain(replace(data, V=data.V[:0]), np.eye(2)),
        lambda data: paper.solve_regulator(data, [[0, 1]], [[1]]),
        lambda data: paper.solve_regulator(data, GROWING, [[np.nan, 0]]),
        lambda data: paper.learn_leader(data),
    ],
)
def test_bad_arguments(call):
    with pytest.raises(BadData):
        call(FIRST.data(GROWING))
