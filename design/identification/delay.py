"""Where the input's delay is sought, when it is refused, and a first guess at it for a fit of the state."""

from collections.abc import Sequence

import numpy as np
from scipy.fft import irfft, rfft

from coopreg.design.arrays import Array
from coopreg.design.checks import MOST_DELAY_PERIODS
from coopreg.design.errors import NotInformative
from coopreg.design.identification.steps import Steps

_USUAL = 40  # periods
_PERIODS_IN_A_DELAY = 20  # that are advised
_CLEARLY = 100  # in -2 log likelihood, of smoothed signals
_SURELY = 600  # the same, for the best of many long delays: each smoothed sample counts some 40 times over


class TooLate(NotInformative):
    """The delay is too long for this kind of feedback, or for the log to establish."""


def too_late(delay: float, period: float, most: int) -> TooLate:
    """For a `delay` of over `most` periods. Both times are in seconds."""
    return TooLate(
        f"the delay is at least {delay:.3g} s, which is {delay / period:.0f} periods, and the limit is {most}. "
        f"Lower the rate to {_PERIODS_IN_A_DELAY / delay:.2g} Hz: a faster loop gains nothing on such a plant."
    )


def delay_unknown(searched: float) -> TooLate:
    """For a delay that fits best at the end of the seconds that could be `searched`."""
    return TooLate(
        f"the delay seems to be {searched:.3g} s or more, and this log cannot show a longer one, so it is not "
        "known. Log for at least ten times the delay, at a rate that puts about "
        f"{_PERIODS_IN_A_DELAY} periods in it."
    )


def long_delays(usual: int, rows: int, most: float = MOST_DELAY_PERIODS) -> list[int]:
    """Delays from `usual` on, to be tried in case a shorter one only seems to fit.

    They reach well past the `most` periods that a design can take, so that it can tell when it must refuse.
    """
    delays, last = [usual], int(min(rows / 4, 2 * most))
    while delays[-1] < last:
        delays.append(min(delays[-1] + max(4, delays[-1] // 12), last))
    return delays


def first_valley(losses: Sequence[float], as_good: float) -> int:
    """Where the first minimum lies that is `as_good` as the least. An input that repeats fits again a cycle later."""
    k = next(k for k, loss in enumerate(losses) if loss <= min(losses) + as_good)
    while k + 1 < len(losses) and losses[k + 1] < losses[k]:
        k += 1
    return k


def smoothed(table: Array, corner: float) -> Array:
    """Each column through a first-order lag, with its corner in radians per step. It wraps round."""
    omega = 2 * np.pi * np.fft.rfftfreq(len(table))
    response = corner / (1 + corner - np.exp(-1j * omega))
    return np.asarray(irfft(rfft(table, axis=0) * response[:, None], len(table), axis=0))


def coarse_delay(equations: Sequence[tuple[Steps, Array, Array]], period: float) -> float:
    """The shift of the input that leaves the least residual, if that is clearly less than with none.

    Raises TooLate if that is the longest that the log could show.
    """
    U = np.vstack([steps.U / steps.h for steps, _, _ in equations])
    target, regressors = (
        np.vstack([each[1] for each in equations]),
        np.vstack([each[2] for each in equations]),
    )
    rows = len(target)
    usual = min(rows // 12, _USUAL)
    if rows < 4 * regressors.shape[1] or not usual:
        return 0.0
    costs = _costs(U, target, regressors, list(range(usual + 1)))
    best = int(np.argmin(costs)) if costs[0] - costs.min() > _CLEARLY else 0
    # A delay that only just fits in the range may be the start of a longer one.
    longer = long_delays(usual, rows)
    short, *later = _costs(U, target, regressors, [best if best < usual else usual // 2, *longer])
    if short - min(later) <= _SURELY:
        return float(best)
    k = first_valley(later, _CLEARLY)
    if k == len(longer) - 1:
        raise delay_unknown(longer[k] * period)
    near = list(range(longer[max(k - 1, 0)], longer[k + 1] + 1))
    return float(near[int(_costs(U, target, regressors, near).argmin())])


def _costs(U: Array, target: Array, regressors: Array, delays: list[int]) -> Array:
    """-2 log likelihood of each delay, on the rows that all of them can use."""
    (rows, n), m, longest = target.shape, U.shape[1], max(delays)
    h = regressors[longest:, -1:]
    others = np.delete(regressors[longest:], slice(n, n + m), axis=1)
    basis = np.linalg.qr(smoothed(others, 0.1))[0]
    shifted = np.hstack([target[longest:]] + [h * U[longest - k : rows - k] for k in delays])
    shifted = smoothed(shifted, 0.1)
    shifted -= basis @ (basis.T @ shifted)
    gram = shifted.T @ shifted
    costs = []
    for k in range(len(delays)):
        u = slice(n + k * m, n + (k + 1) * m)
        explained = (gram[:n, u] @ np.linalg.pinv(gram[u, u]) @ gram[u, :n]).diagonal()
        costs.append(np.log(np.maximum(1 - explained / (gram.diagonal()[:n] + 1e-300), 1e-12)).sum())
    return np.asarray(rows * np.array(costs))
