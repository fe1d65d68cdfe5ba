"""A bad network without root: each message's fate is drawn from a seeded model."""

import math
import random
from dataclasses import dataclass

from coopreg.runtime.network.limits import packets_for, silence_before_redial
from coopreg.runtime.network.tcp_model import TcpStream

# One-way delay as a log-normal (median in seconds, sigma). Two draws add up to the round trips
# reported for a Pi Zero W: 6 ms median and 30 ms at p99, or 100 ms and 1.5 s with power saving.
PRESETS = {"wifi": (0.00253, 0.90), "wifi-powersave": (0.0345, 1.44)}
# A slow radio delays a run of messages, not one of them, so a draw holds for this many seconds.
_SPELL = 0.5
# Seconds. An MQTT client pings a silent broker after one keep-alive time, and gives up after another.
_BROKER_PATIENCE = 8.0


@dataclass(frozen=True)
class LinkModel:
    """The faults of one link. Times are in seconds, and shares from 0 to 1."""

    delay: float = 0.0
    jitter: float = 0.0  # the delay varies evenly within plus or minus this
    loss: float = 0.0  # the share of messages lost, with no effect on the others
    burst: float = 1.0  # the mean number lost in a row; 1 makes losses independent
    reorder: float = 0.0  # the share of messages held back until the next has passed
    preset: str | None = None
    packet_loss: float = 0.0  # the share of packets lost each way, which the transport may send again

    @property
    def usual_delay(self) -> float:
        """Seconds, at the median."""
        return self.delay + (PRESETS[self.preset][0] if self.preset else 0.0)

    @property
    def longest_delay(self) -> float:
        """Seconds, apart from a preset's slowest 1 % and the stalls of packet loss."""
        median, sigma = PRESETS[self.preset] if self.preset else (0.0, 0.0)
        return self.delay + self.jitter + median * math.exp(2.33 * sigma)


PERFECT = LinkModel()


class Emulator:
    """One direction of one link, over `transport`, from an agent that ticks every `period` seconds."""

    def __init__(self, model: LinkModel, period: float, seed: str, transport: str = "zmq") -> None:
        self._period, self._transport = period, transport
        self._random = random.Random(seed)
        self._losing = False
        self._spell_ends = -math.inf
        self._spell_delay = 0.0
        self.model = PERFECT
        self._streams: list[TcpStream] = []
        self.set_model(model)

    def set_model(self, model: LinkModel) -> None:
        """From now on. A stall under way ends only if the packet loss or the delay changes."""
        before, self.model = self.model, model
        if (model.packet_loss, model.usual_delay) != (before.packet_loss, before.usual_delay):
            self._streams = self._connections() if model.packet_loss else []

    def leaves(self, sent: float, size: int = 0) -> float | None:
        """When a message of `size` bytes gets past the packet loss, or None if it does not. `delay` follows."""
        if not self.model.packet_loss:
            return sent
        if not (streams := self._streams):
            whole = (1 - self.model.packet_loss) ** packets_for(size)
            return sent if self._random.random() < whole else None
        for stream in streams:
            if (passes := stream.passes_at(sent)) is None:
                return None
            sent = passes
        return sent

    def delay(self, now: float) -> float | None:
        """Seconds that a message sent now takes, or None if it is lost."""
        model, draw = self.model, self._random
        if model.loss and self._lost():
            return None
        delay = model.delay + model.jitter * (2 * draw.random() - 1)
        if model.preset:
            if now >= self._spell_ends:
                median, sigma = PRESETS[model.preset]
                self._spell_delay = draw.lognormvariate(math.log(median), sigma)
                self._spell_ends = now + _SPELL
            delay += self._spell_delay
        if model.reorder and draw.random() < model.reorder:
            delay += 2.5 * self._period
        return delay if delay > 0 else 0.0

    def _connections(self) -> list[TcpStream]:
        loss, delay, draw = self.model.packet_loss, self.model.usual_delay, self._random
        if self._transport == "mqtt":  # one to the broker and one from it, with half of the delay each
            return [TcpStream(loss, delay, _BROKER_PATIENCE, True, draw) for _ in range(2)]
        if self._transport == "zmq":
            return [TcpStream(loss, 2 * delay, silence_before_redial(self._period), False, draw)]
        return []

    def _lost(self) -> bool:
        """A two-state Markov chain whose long-run share of losses is `loss`."""
        loss, burst = self.model.loss, self.model.burst
        chance = loss
        if loss < 1 and burst * (1 - loss) > 1:
            chance = 1 - 1 / burst if self._losing else loss / (burst * (1 - loss))
        self._losing = self._random.random() < chance
        return self._losing
