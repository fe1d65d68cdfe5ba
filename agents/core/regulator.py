"""u = K1 x + K2 eta + u0, and the internal model if the gains have one."""

import numpy as np

from coopreg.agents.settings.options import FollowerConfig
from coopreg.design.arrays import Array
from coopreg.design.gains import Gains

_LONGEST_CATCH_UP = 200


def gains_mismatch(
    gains: Gains, config: FollowerConfig, learned: tuple[Array, Array] | None = None
) -> str | None:
    """Why these gains are not for this follower, or None if they are. `learned` stands for its S and F."""
    made_for = (gains.states, gains.K1.shape[0], len(gains.F))
    if made_for != (sizes := (config.states, config.inputs, config.outputs)):
        return f"they were made for (states, inputs, outputs) = {made_for}, and the plant has {sizes}"
    if gains.rate is None or abs(gains.rate - config.rate) > 1e-9 * config.rate:
        made = "continuous time" if gains.rate is None else f"{gains.rate:g} Hz"
        return f"they were made for {made}, and the rate is {config.rate:g} Hz"
    for name, theirs, rows in zip("SF", (gains.S, gains.F), learned or (config.S, config.F), strict=True):
        if rows is None:  # still to be learned
            continue
        ours = np.array(rows)
        if theirs.shape != ours.shape or np.abs(theirs - ours).max() > 1e-6 * np.abs(ours).max() + 1e-9:
            return f"they were made for {name} = {theirs.tolist()}, and here {name} = {ours.tolist()}"
    return None


class Regulator:
    def __init__(self, gains: Gains, rate: float, now: float) -> None:
        self._internal = gains.internal_model
        blocks = [gains.K1, gains.K2, gains.u0[:, None]]
        self._z: list[float] = []
        if self._internal is not None:
            blocks.append(self._internal.K3)
            self._z = [0.0] * len(self._internal.Phi)
            self._update = np.hstack([self._internal.Phi, self._internal.Gamma, self._internal.L])
        self._law = np.hstack(blocks)
        self._rate, self._start, self._periods = rate, now, 0

    def input(self, x: list[float], v: list[float]) -> list[float]:
        u: list[float] = self._law.dot([*x, *v, 1.0, *self._z]).tolist()
        return u

    def integrate(self, now: float, e: list[float], wanted: list[float], applied: list[float]) -> None:
        """Step the internal model once for each period that has passed, so that it keeps its phase."""
        if self._internal is None:
            return
        due = round((now - self._start) * self._rate) + 1
        clipped = [got - asked for got, asked in zip(applied, wanted, strict=True)]
        for _ in range(min(due - self._periods, _LONGEST_CATCH_UP)):
            self._z = self._update.dot([*self._z, *e, *clipped]).tolist()
            clipped = [0.0] * len(clipped)  # it was judged against one z, and would overshoot on the next
        self._periods = due
