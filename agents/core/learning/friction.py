"""Tells from an experiment's stages that the plant sticks. The solver runs this, not the tick.

Wider bursts are smaller, and so come down to the plant's friction or dead band. There it moves by what the input has
over that. It seems to need far more, and a little more throws it out of its room.
"""

from itertools import pairwise

import numpy as np

from coopreg.agents.core.jobs import ReviewJob
from coopreg.agents.core.learning.pulses import detrended
from coopreg.agents.core.lifecycle import Stage, Steps
from coopreg.design.arrays import Array


class Friction:
    """Motions are shares of the room, and `aim` is the one that bursts are sized for."""

    def __init__(self, review: ReviewJob, aim: float, linear: bool) -> None:
        self._aim = aim
        self._stages: list[tuple[Stage, float]] = []  # each with its swing
        played = [] if linear or review.envelope.sides.any() else review.played
        for (first, stage), (end, _) in pairwise([*played, (len(review.z), None)]):
            if stage is not None and end - first >= 3 * stage.width:
                swing = np.abs(detrended(review.z[first + stage.width // 2 : end])) / review.envelope.scale
                self._stages.append((stage, float(swing.max())))
        stuck = [after[0] for before, after in pairwise(self._stages) if self._sticks(*before, *after)]
        self.shown = bool(stuck)
        self.breakaway = np.max([stage.amplitude for stage in stuck], axis=0) if stuck else np.zeros(1)
        # The stage to go back to, if the last one hardly moved the plant.
        moving = [stage for stage, _ in self._stages if (stage.amplitude > self.breakaway).any()]
        self.last_responsive = moving[-1] if moving and moving[-1] is not self._stages[-1][0] else None

    def most(self, width: int, steep: bool) -> Array | float:
        """The largest amplitudes for this width, if what is added does as much as it did in larger bursts.

        In a `steep` plant a wider burst does more for its size, so one that does not is near to sticking.
        """
        if not self._stages:
            return np.inf
        last, moved = self._stages[-1]
        left, added = max(self._aim - moved * (width / last.width) ** 2, 0.0), np.inf
        for stage, swing in self._stages[:-1]:
            larger = _ratio(stage, last)
            excess = np.array(stage.amplitude) - self.breakaway
            if larger > 1 and excess.min() > 0 and (self.shown or (steep and swing / larger > moved / 1.5)):
                added = np.minimum(added, excess * left / (swing + 1e-12) * (stage.width / width) ** 2)
        return np.asarray(np.array(last.amplitude) + added)

    def _sticks(self, before: Stage, did: float, stage: Stage, does: float) -> bool:
        larger = _ratio(before, stage)
        return stage.width > before.width and larger > 1 and does < min(0.7 * did / larger, self._aim / 4)


def recentred(steps: list[Steps], review: ReviewJob) -> list[Steps]:
    """Friction leaves a plant aside after each burst. So the widest go the way that last took it towards its start."""
    if not review.played or review.envelope.sides.any():
        return steps
    ends = [review.z[first] for first, _ in review.played] + [review.z[-1]]
    away = review.z[-1] / review.envelope.scale
    went = np.diff(ends, axis=0) / review.envelope.scale @ away
    telling = int(np.abs(went).argmax())
    known = review.played[telling][1].steps
    # One sign for all, or the inputs would go the same way in every stage, and could not be told apart.
    alike = sum(np.sign(_first(old) * _first(new)) for old, new in zip(known, steps, strict=True))
    sign = -1.0 if went[telling] * alike > 0 else 1.0
    return [[(sign * level, n) for level, n in own] for own in steps]


def _first(steps: Steps) -> float:
    return next((level for level, _ in steps if level), 0.0)


def _ratio(one: Stage, other: Stage) -> float:
    return float((np.array(one.amplitude) / np.maximum(other.amplitude, 1e-300)).min())
