"""A bad network without root: each message's fate is drawn from a seeded model."""

import math
import random
from dataclasses import dataclass

# One-way delay as a log-normal (median in seconds, sigma). Two draws add up to the round trips
# reported for a Pi Zero W: 6 ms median and 30 ms at p99, or 100 ms and 1.5 s with power saving.
PRESETS = {"wifi": (0.00253, 0.90), "wifi-powersave": (0.0345, 1.44)}
# A slow radio delays a run of messages, not one of them, so a draw holds for this many seconds.
_SPELL = 0.5


@dataclass(frozen=True)
class LinkModel:
    delay: float = 0.0
    jitter: float = 0.0  # the delay varies evenly within plus or minus this
    loss: float = 0.0  # the share of messages lost
    burst: float = 1.0  # the mean number lost in a row; 1 makes losses independent
    reorder: float = 0.0  # the share of messages held back until the next has passed
    preset: str | None = None

    @property
    def longest_delay(self) -> float:
        """Seconds, apart from a preset's slowest 1 %."""
        median, sigma = PRESETS[self.preset] if self.preset else (0.0, 0.0)
        return self.delay + self.jitter + median * math.exp(2.33 * sigma)


PERFECT = LinkModel()


class Emulator:
    """One direction of one link. `model` may be replaced at any time."""

    def __init__(self, model: LinkModel, period: float, seed: str) -> None:
        self.model = model
        self._period = period
        self._random = random.Random(seed)
        self._losing = False
        self._spell_ends = -math.inf
        self._spell_delay = 0.0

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
        return max(delay, 0.0)

    def _lost(self) -> bool:
        """A two-state Markov chain whose long-run share of losses is `loss`."""
        loss, burst = self.model.loss, self.model.burst
        chance = loss
        if loss < 1 and burst * (1 - loss) > 1:
            chance = 1 - 1 / burst if self._losing else loss / (burst * (1 - loss))
        self._losing = self._random.random() < chance
        return self._losing
