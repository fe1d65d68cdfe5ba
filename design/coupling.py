"""The coupling gain mu from bounds on the graph alone, and what a sampled, late network does to it.

N counts the followers, and eps1 <= |L_ij| <= eps2 holds for every nonzero entry of the graph's
Laplacian, the diagonal included. Followers import this, so it needs the standard library alone.
"""

import math
from collections.abc import Callable
from typing import Literal

from coopreg.design.errors import BadData

# In 1/s. With mu * eps1 at this, an observer has long been copying its neighbours outright at any rate.
_SATURATED = 1e12
_TINY, _HUGE = 1e-300, 1e300
_LARGEST_EXPONENT = 700.0


def paper_bound(N: int, eps1: float, eps2: float) -> float:
    """Theorem 3: min Re eig(H) >= eps1^N / (N (2 eps2)^(N-1)). Underflows to 0 for a large N.

    The result is in units of weight. Raises BadData unless N is a whole number from 1 and 0 < eps1 <= eps2.
    """
    check_graph_bounds(N, eps1, eps2)
    return eps1 / N * (eps1 / eps2 / 2) ** (N - 1)


def tight_bound(N: int, eps1: float, eps2: float) -> float:
    """min Re eig(H) >= eps2 / (r + r^2 + ... + r^N) with r = eps2 / eps1. Underflows to 0 for a large N.

    A bound on the number of hops from the leader to any follower may stand in for N.

    The result is in units of weight. Raises BadData unless N is a whole number from 1 and 0 < eps1 <= eps2.
    """
    check_graph_bounds(N, eps1, eps2)
    if eps1 == eps2:
        return eps1 / N
    power = (eps1 / eps2) ** N
    rest = 1 - power if power < 0.5 else -math.expm1(-N * math.log1p((eps2 - eps1) / eps1))
    return (eps2 - eps1) * power / rest


def choose_mu(
    N: int, eps1: float, eps2: float, growth: float, decay: float, bound: Literal["tight", "paper"] = "tight"
) -> float:
    """The mu at which the continuous observer's error decays at `decay` on every admissible graph.

    `growth` is max Re eig(S), in 1/s like `decay`. The result is capped at 1e12 / eps1, so it is finite.

    Raises BadData unless N is a whole number from 1 and 0 < eps1 <= eps2. So it does for a negative decay
    or an unknown `bound`.

    >>> choose_mu(N=4, eps1=2, eps2=4, growth=0, decay=2)
    15.0
    """
    if bound not in ("tight", "paper"):
        raise BadData(f"the bound {bound!r} is unknown. Choose 'tight' or 'paper'.")
    _check_not_negative(growth=abs(growth), decay=decay)
    lowest = (tight_bound if bound == "tight" else paper_bound)(N, eps1, eps2)
    needed = max(growth, 0.0) + decay
    if needed == 0:
        return 0.0
    return min(needed / lowest if lowest else math.inf, _SATURATED / eps1, _HUGE)


def certified_rate(N: int, eps1: float, eps2: float, mu: float, period: float, age: float) -> float:
    """The rate, in 1/s, at which the sampled observers are proved to agree with the leader.

    It holds on every admissible graph while no message is older than `age` seconds. The error in v decays
    at this rate less max Re eig(S). A period of 0 is continuous time. The proof is cautious: a fleet
    that fails it may well converge.

    `period` is in seconds. Raises BadData unless N is a whole number from 1 and 0 < eps1 <= eps2. So it
    does for a negative mu, period or age.
    """
    check_graph_bounds(N, eps1, eps2)
    _check_not_negative(mu=mu, period=period, age=age)
    return _largest(lambda rate: _certifies(N, eps1, eps2, mu, period, age, rate), min(mu * eps1, _HUGE))


def bearable_delay(N: int, eps1: float, eps2: float, mu: float, period: float, growth: float) -> float:
    """The largest age of a message, in seconds, at which `certified_rate` still exceeds `growth`.

    It is infinite for a leader that does not grow, and 0 where no age is certified.

    `period` is in seconds and `growth` in 1/s. Raises BadData unless N is a whole number from 1 and 0 <
    eps1 <= eps2. So it does for a negative mu or period.
    """
    check_graph_bounds(N, eps1, eps2)
    _check_not_negative(mu=mu, period=period, growth=abs(growth))
    if growth <= 0 or (eps1 == eps2 and mu * eps1 > growth):
        # With equal bounds the graph is a tree. Delay costs no rate there, as no error comes back round.
        return math.inf
    ceiling = min(_LARGEST_EXPONENT / growth, _HUGE)
    return _largest(lambda age: _certifies(N, eps1, eps2, mu, period, age, growth), ceiling)


def check_graph_bounds(N: int, eps1: float, eps2: float) -> None:
    """Raises BadData unless N is a whole number from 1 and 0 < eps1 <= eps2."""
    if not 1 <= N <= 2**53 or int(N) != N:
        raise BadData(f"the number of followers is {N}. Give a whole number from 1 to 2^53.")
    if not 0 < eps1 <= eps2 < math.inf:
        raise BadData(f"eps1 is {eps1:g} and eps2 is {eps2:g}. Give finite numbers with 0 < eps1 <= eps2.")


def _check_not_negative(**values: float) -> None:
    for name, value in values.items():
        if not 0 <= value < math.inf:
            raise BadData(f"{name} is {value:g}. Give a finite number that is not negative.")


def _certifies(N: int, eps1: float, eps2: float, mu: float, period: float, age: float, rate: float) -> bool:
    """Whether w_N < 1 in the recursion of docs/methods/paper.md, run on 1 - w, which keeps its digits."""
    if rate >= mu * eps1 or rate * (period + age) > _LARGEST_EXPONENT:
        return False
    # Each step is quasi-convex in the in-degree d, so its worst case is at an end of [eps1, eps2].
    low, high = (_excess_gain(mu * d, period, age, rate) for d in (eps1, eps2))
    share, slack = eps1 / eps2, 1.0
    for _ in range(int(N)):
        slack = min(slack - low * (1 - slack), share * slack - high * (1 - share * slack))
        if not slack > 0:
            return False
    return True


def _excess_gain(pull: float, period: float, age: float, rate: float) -> float:
    """phi - 1: by how much one hop amplifies an error that decays at `rate`. `pull` is mu d."""
    lateness = math.expm1(rate * age)
    if (pull - rate) * period < _TINY:
        return min((lateness + rate / pull) / max(1 - rate / pull, _TINY), _HUGE)
    g = -math.expm1(-pull * period)
    gain = g * math.exp(rate * period) * lateness + math.expm1(rate * period)
    return min(gain / -math.expm1((rate - pull) * period), _HUGE)


def _largest(holds: Callable[[float], bool], ceiling: float) -> float:
    """Bisect on the exponent, since the answer may have any magnitude. 0 if nothing holds."""
    low, high = _TINY, ceiling
    if high <= low or not holds(low):
        return 0.0
    while high > low * (1 + 1e-12):
        middle = math.sqrt(low) * math.sqrt(high)
        low, high = (middle, high) if holds(middle) else (low, middle)
    return low
