"""The states of an agent."""

from enum import IntEnum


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
