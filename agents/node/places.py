"""A node's end of the places channel, with the emulation that its file and events ask for."""

import math
from collections import deque
from collections.abc import Callable
from typing import Final

from coopreg.agents.settings.agent_file import AgentFile
from coopreg.agents.settings.options import LEADER
from coopreg.agents.settings.places_setup import PlaceLinks
from coopreg.runtime.network.link import Listener
from coopreg.runtime.network.places.channel import PlacesChannel
from coopreg.runtime.network.places.correspondent import Report

# Seconds between a follower's letters to the leader: if it waits or holds for them, and if it only stands in.
_WATCHING: Final = 0.1
_STANDING_IN: Final = 2.0


class Places:
    """`need` and `size` are as for `PlacesChannel`. The file must have a `places` table."""

    def __init__(self, file: AgentFile, clock: int, need: Callable[[str], float], size: int = 0) -> None:
        assert file.places is not None
        listener = Listener(file.fleet, file.name, clock, 0, 1 / file.rate, file.seed, file.network.transport)
        self.channel = PlacesChannel(listener, file.places.peers, LEADER, need, size)
        self.joined: deque[str] = deque()  # any thread may add a follower; the next tick writes to it
        self._links: deque[PlaceLinks] = deque()
        self._planned: list[PlaceLinks] = []
        self.emulate(file.places.links)

    @property
    def newest(self) -> dict[str, Report]:
        """Of each follower that has been heard."""
        return self.channel.newest

    def emulate(self, links: list[PlaceLinks]) -> None:
        """These, if they are any and new, in place of what was planned. The first holds at once."""
        if links and links is not self._planned:
            self._planned, self._links = links, deque(links)
            self._next_links()

    def take(self, now: float, wall: float | None, t: float) -> list[Report]:
        """Once a tick, before anything is posted. `t` is the time that events count on. Returns what is new."""
        while self._links and self._links[0].at <= t:
            self._next_links()
        while self.joined:
            self.channel.add(self.joined.popleft())
        return self.channel.take(now, wall)

    def _next_links(self) -> None:
        links = self._links.popleft()
        self.channel.emulate(links.usual.model(), {name: own.model() for name, own in links.senders.items()})


def leaders_places(file: AgentFile, clock: int) -> Places | None:
    """None in a fleet without the channel."""
    if file.places is None or file.leader is None:
        return None
    interval = _WATCHING if file.leader.wait or file.leader.on_fault == "hold" else _STANDING_IN
    return Places(file, clock, lambda name: interval)


def no_need(name: str) -> float:
    """That of a follower who only answers."""
    return math.inf
