"""What travels on the places channel. Each letter goes to one listener."""

from typing import Annotated, Final

import msgspec

VERSION: Final = 1
# With these, a letter fits one datagram unless its names are very long.
LONGEST_REASON: Final = 160  # bytes
MOST_MISSING: Final = 6
MOST_RELAYED: Final = 2

_Seconds = Annotated[float, msgspec.Meta(ge=0)]


class News(msgspec.Struct, array_like=True, gc=False):
    """How a follower is at one instant."""

    state: Annotated[int, msgspec.Meta(ge=0, le=255)]  # a `State`
    reason: str = ""  # why it is not regulating
    lasting: bool = False  # it has tripped or was refused, and only the operator can release it
    place: list[float] = []  # under `avoid`, once it has been measured


class Relayed(msgspec.Struct, array_like=True, gc=False):
    """The news of a third agent, for a listener that misses it."""

    name: str
    stamp: float  # on that agent's clock
    age: _Seconds  # at the letter's stamp
    news: News


class Letter(msgspec.Struct, array_like=True, gc=False):
    version: int
    fleet: str
    sender: str
    clock: int  # the identity of the clock that `stamp` was read from
    stamp: float
    wall: float | None  # the system clock at `stamp`, in fleets that trust it
    # The clock and stamp of the listener's newest letter, and the seconds since that came. This is an
    # acknowledgement, and a round trip that relates the two clocks.
    echo: tuple[int, float, _Seconds] | None
    wish: _Seconds  # between the letters that the sender wants of the listener
    news: News | None  # the leader has none
    missing: dict[str, float | None]  # whom the sender does not hear, and the stamp of the news that it has
    relayed: list[Relayed]
