"""The paper's other bounds on min Re eig(H) and on mu. Theorem 3's own is in `coopreg.design.coupling`."""

import math
from typing import Literal

import numpy as np
from numpy.typing import ArrayLike

from coopreg.design.coupling import check_graph_bounds, paper_bound
from coopreg.design.errors import BadData
from coopreg.design.paper.data import square


def mu_threshold(S: ArrayLike, bound: float) -> float:
    """Theorem 3: any larger mu makes the observers converge, if min Re eig(H) >= bound. May be infinite.

    S is (q, q), per second, and `bound` is in units of weight. Raises BadData for another shape or a
    negative bound.
    """
    if not 0 <= bound < math.inf:
        raise BadData(f"the bound is {bound}. Give a finite lower bound on min Re eig(H).")
    growth = float(np.linalg.eigvals(square("S", S)).real.max())
    if growth <= 0:
        return 0.0
    return growth / bound if bound else math.inf


def comparison_bound(N: int, smallest: float, largest: float) -> float:
    """Example 1: the bound on min Re eig(H) of Li, Chen, Su and Li, for N >= 2.

    With the smallest and largest edge weights it is 1 / pi_N. With eps1 and eps2 it is 1 / varpi_N.

    The result is in units of weight. Raises BadData unless N >= 2 and 0 < smallest <= largest.
    """
    check_graph_bounds(N, smallest, largest)
    if N < 2:
        raise BadData("the comparison bound needs at least 2 followers.")
    ratio, term, total = largest / smallest, 1.0, 0.0
    for k in range(N - 2):
        total += 2 * term
        term *= (N - 1 - k) * 4 * ratio
        if term == math.inf:
            break
    return smallest / (total + term * (2 + ratio))


def family_bound(graph: Literal["complete", "path", "star"], N: int) -> float:
    """A bound on min Re eig(H) for followers on a known undirected graph with unit weights.

    Any of them, one at least, may hear the leader.

    Raises BadData for an unknown graph, or fewer than one follower.
    """
    check_graph_bounds(N, 1, 1)
    match graph:
        case "complete":
            return math.exp(-(N - 1) * math.log1p(1 / N)) / N
        case "path":
            # delta_N is the Fibonacci number F(2 N).
            power = ((3 - math.sqrt(5)) / 2) ** N
            return math.sqrt(5) * power / (1 - power**2)
        case "star":
            return 0.5 ** (N - 2) / (N + 1)
    raise BadData(f"the graph {graph!r} is unknown. Choose 'complete', 'path' or 'star'.")


def mu_threshold_all_hear_leader(S: ArrayLike, weight: float) -> float:
    """The threshold of mu when every follower hears the leader with at least this weight.

    S is (q, q), per second. Raises BadData for another shape, or a weight that is not positive.
    """
    if not 0 < weight < math.inf:
        raise BadData(f"the weight is {weight}. Give a finite positive number.")
    leader = square("S", S)
    diagonal = np.diag(leader)
    return max(float((diagonal + np.abs(leader).sum(axis=1) - np.abs(diagonal)).max()), 0.0) / weight


def mu_threshold_unknown_leader(q: int, epsilon: float, N: int, eps1: float, eps2: float) -> float:
    """Proposition 1: the threshold of mu for any q x q matrix S with entries of at most epsilon in size.

    epsilon is in 1/s. Raises BadData unless N is a whole number from 1 and 0 < eps1 <= eps2. So it does for
    q < 1 or a negative epsilon.
    """
    if q < 1 or not 0 <= epsilon < math.inf:
        raise BadData(f"q is {q} and epsilon is {epsilon}. Give q >= 1 and a finite epsilon >= 0.")
    return mu_threshold([[q * epsilon]], paper_bound(N, eps1, eps2))
