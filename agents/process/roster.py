"""With whom a running agent exchanges letters: those of its file, and followers that have joined since."""

from collections import deque
from collections.abc import Callable
from functools import partial
from pathlib import Path

import msgspec

from coopreg.agents.node.places import Places
from coopreg.agents.process.requests import Admit
from coopreg.agents.settings.agent_file import AgentFile
from coopreg.agents.settings.network_options import PeerEntry
from coopreg.runtime.errors import BadInput
from coopreg.runtime.log.disk_writer import replace_file
from coopreg.runtime.network.access import AllowList, Peer
from coopreg.runtime.network.transport import Transport


class Meet(Admit, tag="meet"):
    """The operator's request to exchange letters with a follower that joins. It does not admit it to `eta`."""

    address: str
    port: int


class _Joined(msgspec.Struct):
    """The content of NAME.roster.json."""

    format: int
    fleet: str
    peers: dict[str, PeerEntry]


class Roster:
    """`defer` writes off the tick. Raises BadInput if what an earlier process kept in `out` is damaged."""

    def __init__(
        self, file: AgentFile, out: Path, allow_list: AllowList, defer: Callable[[Callable[[], None]], None]
    ) -> None:
        assert file.places is not None
        self._path, self._fleet = out / f"{file.name}.roster.json", file.fleet
        self._allow_list, self._defer = allow_list, defer
        self._joined = self._load()
        self._new: deque[tuple[str, PeerEntry]] = deque()
        for name, peer in (
            {name: file.network.peers[name] for name in file.places.peers} | self._joined
        ).items():
            self._allow(name, peer)

    def meet(self, request: Meet) -> None:
        """From the service thread."""
        peer = self._joined[request.name] = PeerEntry(request.address, request.port, request.key or None)
        self._defer(
            partial(replace_file, self._path, msgspec.json.encode(_Joined(1, self._fleet, self._joined)))
        )
        self._allow(request.name, peer)

    def introduce(self, transport: Transport, places: Places) -> None:
        """From the tick's thread: make known whoever is new."""
        while self._new:
            name, peer = self._new.popleft()
            transport.correspond(name, Peer(peer.address, peer.port, peer.key))
            places.joined.append(name)

    def _allow(self, name: str, peer: PeerEntry) -> None:
        self._allow_list.correspondents[name] = peer.key or ""
        self._new.append((name, peer))

    def _load(self) -> dict[str, PeerEntry]:
        try:
            kept = msgspec.json.decode(self._path.read_bytes(), type=_Joined)
        except FileNotFoundError:
            return {}
        except (OSError, msgspec.DecodeError, UnicodeDecodeError) as error:
            raise BadInput(
                f"{self._path} cannot be read: {error}. It names the followers that joined. Start the fleet again."
            ) from None
        return kept.peers if kept.fleet == self._fleet else {}
