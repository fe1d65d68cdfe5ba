"""The `design` table, which a follower and a design spec share."""

from typing import Literal

import numpy as np

from coopreg.agents.settings.schema import Duration, Matrix, Table, Vector
from coopreg.design.arrays import Array
from coopreg.design.problem import Goal


class DesignOptions(Table):
    """What a user may ask of a design. Each key is the `Goal` field of its name."""

    settle: Duration | None = None
    internal_model: bool | None = None  # None is false, unless a follower finds that it needs one
    state_weights: Vector | None = None
    input_weights: Vector | None = None
    delay: Duration | None = None
    noise_bound: Vector | None = None
    feedback: Literal["state", "output", "auto"] | None = None


def make_goal(
    options: DesignOptions,
    S: Matrix | Array,
    F: Matrix | Array,
    E: Matrix | Array | Literal["unknown"] | None,
    rate: float | None,
    feedback: Literal["auto"] | None = None,
) -> Goal:
    """The goal of these options. `feedback` holds where they name none: a follower passes "auto"."""
    return Goal(
        S=np.array(S, dtype=float),
        F=np.array(F, dtype=float),
        E="unknown" if isinstance(E, str) else _optional(E),
        rate=rate,
        settle=options.settle,
        state_weights=_optional(options.state_weights),
        input_weights=_optional(options.input_weights),
        delay=options.delay,
        noise_bound=_optional(options.noise_bound),
        internal_model=bool(options.internal_model),
        feedback=options.feedback or feedback,
    )


def _optional(values: Vector | Matrix | Array | None) -> Array | None:
    return None if values is None else np.array(values, dtype=float)
