"""The whole controller from one follower's data: Algorithm 1, and Corollary 1 for an unknown leader."""

from dataclasses import dataclass

import numpy as np
from numpy.typing import ArrayLike

from coopreg.design.arrays import Array
from coopreg.design.coupling import choose_mu
from coopreg.design.errors import BadData
from coopreg.design.paper.data import DataMatrices, Reduced, exosystem
from coopreg.design.paper.exact import solve_regulator, stabilising_gain
from coopreg.design.paper.noisy import approximate_regulator, robust_gain


@dataclass(frozen=True)
class Controller:
    """u = K1 x + K2 eta, with eta' = S eta + mu sum_j a_ij (eta_j - eta).

    K1 is (m, n), K2 (m, q) and S (q, q), in the data's units and per second. mu is in 1/s per unit of
    weight.
    """

    K1: Array
    K2: Array
    mu: float
    S: Array


def design_controller(
    data: DataMatrices,
    S: ArrayLike,
    F: ArrayLike,
    E: ArrayLike | None = None,
    *,
    N: int,
    eps1: float,
    eps2: float,
    decay: float = 0.1,
    c: float | None = None,
) -> Controller:
    """Algorithm 1, or with a noise bound c its counterpart for noisy data.

    Plant and observer both converge at least at `decay`, in 1/s, on every graph within the bounds.

    S is (q, q), F (p, q), and E (n, q) or None for zero. N, eps1 and eps2 bound the graph, and W W' <= c I.
    Raises BadData for a wrong shape or number, NotInformative if the data allow no controller, and
    SolverFailure if the numerics break down.

    >>> data = DataMatrices.from_functions(x=np.sin, u=np.cos, y=np.sin)  # an integrator
    >>> found = design_controller(data, S=[[0]], F=[[-1]], N=2, eps1=1, eps2=1)
    >>> bool(found.K1[0, 0] < -0.1), np.allclose(found.K2, -found.K1)
    (True, True)
    """
    S, F, E = exosystem(data, S, F, E)
    if not decay > 0:
        raise BadData(f"the decay is {decay}. Give a positive rate, since mu must exceed its threshold.")
    mu = choose_mu(N, eps1, eps2, float(np.linalg.eigvals(S).real.max()), decay, "paper")
    if c is None:
        K1, regulator = stabilising_gain(data, E, decay).K1, solve_regulator(data, S, F, E)
    else:
        K1, regulator = robust_gain(data, c, E, decay).K1, approximate_regulator(data, c, S, F, E)
    return Controller(K1, regulator.K2(K1), mu, S)


def learn_leader(leader: DataMatrices) -> tuple[Array, Array]:
    """The leader's S and output map C0 from its own exact data, in which X must have full row rank.

    S is (q, q), per second, and C0 (p, q). Raises BadData if the data have an input, and NotInformative if
    the data are not exact or X lacks rank.
    """
    if len(leader.U):
        raise BadData("a leader has no input. Leave u out of its data.")
    reduced = Reduced(leader, None).require_exact()
    reduced.require_all_states()
    inverse = reduced.basis @ np.linalg.inv(reduced.X) / reduced.x_unit.T
    return reduced.full_Z @ inverse, leader.Y @ inverse


def design_synchronisation(
    data: DataMatrices, leader: DataMatrices, *, N: int, eps1: float, eps2: float, decay: float = 0.1
) -> Controller:
    """Corollary 1: make y follow the output of a leader that is known only by its data.

    It is `design_controller` with the S and F = -C0 of `learn_leader`, and raises what they raise.
    """
    S, C0 = learn_leader(leader)
    if len(C0) != len(data.Y):
        raise BadData(f"the leader has {len(C0)} outputs and the follower {len(data.Y)}. Give both as many.")
    return design_controller(data, S, -C0, N=N, eps1=eps1, eps2=eps2, decay=decay)
