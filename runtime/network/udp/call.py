"""The one datagram that is sent outside a session."""

import msgspec


class Call(msgspec.Struct, array_like=True):
    """A listener's wish for a session. Its `name_tag` follows the body, to say whose key opens that."""

    fleet: str
    listener: str
    sender: str
    origin: tuple[str, int]  # the address and port that it was sent from
    wall: float  # the listener's system clock
