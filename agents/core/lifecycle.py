"""A follower's states, and the commands that reach it from outside its own loop."""

from enum import IntEnum
from typing import Any

import msgspec
import numpy as np

from coopreg.design.arrays import Array


class State(IntEnum):
    """The numbers stand in logs."""

    WAITING = 0
    SYNCHRONISING = 1
    EXCITING = 2
    DESIGNING = 3
    REGULATING = 4
    SAFE = 5
    STOPPED = 6

    @property
    def label(self) -> str:
        return self.name.lower()


class _Command(msgspec.Struct, tag_field="command", tag=str.lower):
    """Commands are logged, so that a replay can give them again."""


class Ready(_Command):
    """The solver is loaded, so an experiment may begin."""


class Designed(_Command):
    gains: dict[str, Any]


class Refused(_Command):
    reason: str
    uninformative: bool = False


class Advised(_Command):
    """The solver's answer between two stages of an experiment."""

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


class Hear(_Command):
    weights: dict[str, float]


class Trip(_Command):
    reason: str


class Clear(_Command):
    """Release a trip, or try a refused design again."""


class Halt(_Command):
    reason: str


Command = Ready | Designed | Refused | Advised | Relearn | Learned | Hear | Trip | Clear | Halt
