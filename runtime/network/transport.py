"""The interface between an agent and its network."""

from collections.abc import Collection
from typing import Protocol

from coopreg.runtime.network.access import Peer

# A tick takes at most this many frames from one neighbour, so that a flood cannot starve it.
DRAIN_LIMIT = 2000
# Letters that may wait for the tick. The oldest make room.
LETTERS_KEPT = 4096
# What `trouble` says while a first attempt to connect is under way. It is not worth reporting.
CONNECTING = "connecting"


class RoundTrips(Protocol):
    """Called on the transport's own thread as soon as a frame arrives: waiting would bias the clocks."""

    def answer(self, request: bytes) -> bytes | None:
        """The reply to a listener's request, or None if it deserves none."""

    def answered(self, neighbour: str, reply: bytes) -> None:
        """A neighbour's reply to `Transport.ask`."""


class Transport(Protocol):
    """No method blocks, and none raises because a peer or a broker is away: frames are then lost."""

    def introduce(self, name: str, peer: Peer) -> None:
        """Where a neighbour is, if that is not known yet. Called from the tick, before `listen` names it."""

    def listen(self, neighbours: Collection[str]) -> None:
        """From now on, hear exactly these. Called from the tick."""

    def publish(self, frame: bytes) -> None:
        """Send to all who hear this agent. Called from the tick."""

    def drain(self, neighbour: str) -> list[bytes]:
        """What has come from this neighbour since the last call, oldest first. Called from the tick."""

    def ask(self, neighbour: str, request: bytes) -> None:
        """Start a round trip. Called from the service thread."""

    def correspond(self, name: str, peer: Peer) -> None:
        """From now on, exchange letters of the places channel with this agent. Called from the tick."""

    def send(self, name: str, letter: bytes) -> None:
        """To this agent alone. Called from the tick."""

    def collect(self) -> list[tuple[str, bytes]]:
        """The letters since the last call, oldest first, each after its sender. Called from the tick."""

    def trouble(self) -> str | None:
        """Why nothing can be sent or heard just now, for the operator. None when all is well."""

    def close(self) -> None:
        """Called once, after the service thread has stopped."""
