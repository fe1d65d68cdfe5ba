"""One tick of an agent in real time. It stands apart from the loop, which must stay interpreted to take signals."""

from collections.abc import Callable

from coopreg.agents.node.base import Node
from coopreg.agents.node.places import Places
from coopreg.runtime.network.transport import Transport


class Exchange:
    """From the neighbours' frames through the node to its own frame."""

    def __init__(
        self, node: Node, places: Places | None, transport: Transport, clock: Callable[[], float]
    ) -> None:
        self._channel, self._transport = None if places is None else places.channel, transport
        self._node, self._drain, self._publish, self._clock = node, transport.drain, transport.publish, clock

    def tick(self, late: float, missed: int) -> float:
        """Returns the tick's time."""
        node = self._node
        frames = {name: self._drain(name) for name in node.links}
        if (channel := self._channel) is not None:
            channel.inbox = self._transport.collect()
        now = self._clock()  # after the drain, or a pause here would make fresh messages seem from the future
        self._publish(node.tick(now, frames, late, missed))
        if channel is not None:
            letters, channel.outbox = channel.outbox, []
            for name, letter in letters:
                self._transport.send(name, letter)
        node.log.seal_if_due(now)
        return now
