"""The commands that reach a follower from outside its own loop."""

from typing import Any

import msgspec
import numpy as np

from coopreg.design.arrays import Array


class _Command(msgspec.Struct, tag_field="command", tag=str.lower):
    """Commands are logged, so that a replay can give them again."""


class Ready(_Command):
    """The solver is loaded, so an experiment may begin."""


class Designed(_Command):
    gains: dict[str, Any]


class Refused(_Command):
    reason: str
    uninformative: bool = False


Steps = list[tuple[float, int]]  # each a level, and the samples that it is held for


class Stage(msgspec.Struct, frozen=True):
    """A stretch of a self-sizing experiment."""

    steps: list[Steps]  # for each input
    amplitude: list[float]  # of its bursts, or of the last stage's if it has none
    width: int  # of the widest burst
    rise: int  # the samples that a step takes
    hold: list[list[float]] | None = None  # feedback on a constant and the bank of lags
    grown: bool = False  # the room or a limit bounds the amplitudes, and not caution
    authority: list[float] | None = None  # the most that the feedback may add to each input
    over: bool = False  # the data suffice
    exact: bool = False  # the data are those of a linear plant without noise


class NextStage(_Command, tag="advised"):
    """The solver's answer when it has no gains, and learning or regulating can go on without them."""

    stage: Stage | None = None
    reason: str = ""  # why there is no stage, or why a design was refused
    last: bool = False  # no job follows, so the solver may go


class Relearn(_Command):
    """Excite on top of the running controller, and design anew."""


class Learned(_Command):
    """The leader's model: the rows of S, then of its output map."""

    model: list[float]

    def matrices(self, order: int) -> tuple[Array, Array]:
        """S, and the F that makes a follower's output track the leader's."""
        rows = np.reshape(self.model, (-1, order))
        return rows[:order], -rows[order:]


class Announced(_Command):
    """Pieces of the leader's plan, each [start, end, *v] on its time. With `revised`, those known so far are void.

    With `whole`, they replace the plan from the first of them on, and it has no gap or end, so eta keeps to it.
    """

    pieces: list[list[float]]
    revised: bool = False
    whole: bool = False
    waiting: bool = False  # the leader waits for its followers


class Shifted(_Command):
    """The follower's offset from the first of these on: each is [start, o, o', ..., o^(5)] on the leader's time."""

    moves: list[list[float]]


class Hear(_Command):
    weights: dict[str, float]


class Contact(_Command):
    """How the places channel fares, under `avoid`."""

    heard: bool  # someone has acknowledged a letter of the last `patience` seconds
    missing: bool  # some follower has stopped writing
    patience: float


class Trip(_Command):
    reason: str


class Clear(_Command):
    """Release a trip, or try a refused design again."""


class Halt(_Command):
    reason: str


Command = (
    Ready
    | Designed
    | Refused
    | NextStage
    | Relearn
    | Learned
    | Announced
    | Shifted
    | Hear
    | Contact
    | Trip
    | Clear
    | Halt
)
