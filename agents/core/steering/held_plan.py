"""The leader's plan as one follower holds it. Whatever pieces have reached it, this has no step and ends at rest."""

import math

from coopreg.agents.core.steering.braking import stop
from coopreg.agents.core.steering.curve import Curve, Pace, PathModel, joins
from coopreg.agents.core.steering.fading import Fader
from coopreg.agents.core.steering.plan import FOREVER, Piece, Plan, pieces_of
from coopreg.agents.settings.plant_specs import Move


class HeldPlan:
    """Pieces take the place of older ones only where they join them. Where the known ones end, the older plan
    goes on if it joins them there, and otherwise a stop follows. `longest_fade` is in seconds.
    """

    def __init__(self, model: PathModel, period: float, longest_fade: float) -> None:
        self._model, self._period = model, period
        self._fader = Fader(period, longest_fade)
        self._held: Curve | None = None
        self._given: list[Move] = []  # to the observer
        self._whole_until = -math.inf  # the newest revision is held without a gap up to here
        self.due = math.inf  # the leader's time at which a piece begins that could not be joined

    @property
    def known(self) -> bool:
        """Whether it has ever had the piece of the present."""
        return self._held is not None

    def revise(self) -> None:
        """The pieces that come next are of a newer revision."""
        self._whole_until = -math.inf

    def take(self, t: float, announced: Plan, pace: Pace) -> list[Piece]:
        """The pieces that replace those given so far, from the first of them on. Often there are none."""
        self.due, held = math.inf, self._held
        for run in announced.runs(max(t, self._whole_until)):
            start, end = run[0][0], run[-1][1]
            moves = [Move(piece[0], piece[2:]) for piece in run]
            follows = start <= max(t, self._whole_until)
            if not (follows or self._joins(held, moves[0], start)):
                self.due = start
                break
            if end < FOREVER:
                if held is not None and self._joins(held, moves[-1], end):
                    moves += held.onward(end)
                else:
                    moves += stop(self._model, end, self._model.state(moves[-1], end), pace, self._period)
            earlier = [] if held is None else held.before(start)[held.index(t) :]
            held = Curve(self._model, earlier + moves)
            self._whole_until = end if follows else self._whole_until
        if held is None or held is self._held:
            return []
        self._held = held
        return self._news(t, self._fader.follow(t, held, pace))

    def _joins(self, held: Curve | None, move: Move, t: float) -> bool:
        return held is not None and joins(held.at(t), self._model.state(move, t), self._period)

    def _news(self, t: float, curve: Curve) -> list[Piece]:
        old, new = self._given[Curve(self._model, self._given).index(t) :], curve.moves[curve.index(t) :]
        self._given = new
        if old == new:
            return []
        same = next(
            (k for k, (a, b) in enumerate(zip(old, new, strict=False)) if a != b), min(len(old), len(new))
        )
        # The one before it may now end later.
        return pieces_of(new[max(same - 1, 0) :])
