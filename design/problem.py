"""What a design starts from: logged trajectories and a goal."""

from dataclasses import dataclass
from typing import Literal

from coopreg.design.arrays import Array


@dataclass(frozen=True)
class Trajectory:
    """One log, a row per sample. Times rise strictly, and may be uneven or have gaps.

    Signals are in any units, and a single one may be a flat array. `hold` is false for a smooth input.
    """

    t: Array  # (samples,), seconds
    x: Array  # (samples, n): what is measured beside y. It may have no columns
    u: Array  # (samples, m); with `hold`, row k acts from t[k] to t[k + 1]
    y: Array  # (samples, p)
    v: Array | None = None  # (samples, q); needed unless E is zero
    hold: bool = True


@dataclass(frozen=True)
class Goal:
    """Drive e = y + F v to zero for the leader v' = S v, with u = K1 x + K2 v + u0, or with an estimate for x.

    S is (q, q) in 1/s, F is (p, q), and E, by which v drives the plant, is (n, q). Output feedback fits E from the
    log unless it is None, weighs y by `state_weights` if no x is measured, and takes the log's rate if there is none.
    """

    S: Array
    F: Array
    E: Array | Literal["unknown"] | None = None  # None is zero
    rate: float | None = None  # Hz at which the gains will run; None gives continuous-time gains
    settle: float | None = None  # seconds: poles left of -4 / settle; None chooses from the data
    state_weights: Array | None = None  # (n,) diagonal of the quadratic cost, in the log's units
    input_weights: Array | None = None  # (m,)
    delay: float | None = None  # seconds from a sample to its input acting; None estimates it
    # (n,) or (n + p,) largest errors of x and then y, for a worst-case guarantee. With (n,), y errs as C x does.
    noise_bound: Array | None = None
    internal_model: bool = False
    basis: Literal["weak", "chebyshev"] = "weak"
    v_size: float | None = None  # the |v| for which the error bound is stated; None takes the log's, or 1
    # "auto" takes state feedback where the log supports it. None is "state" if x has columns, else "output".
    feedback: Literal["state", "output", "auto"] | None = None
