"""Says why the monitor tripped, as far as the recent signals tell. It decides nothing, and runs only at a trip."""

from typing import Final, NamedTuple

import numpy as np

from coopreg.agents.core.recent_rows import RecentRows
from coopreg.agents.core.regulation.channel import Channel
from coopreg.agents.core.regulation.diagnosis import UNSURE, Finding
from coopreg.agents.core.regulation.history import LONGEST, History
from coopreg.agents.core.regulation.jumps import CONFIRMING
from coopreg.agents.core.regulation.model import MODEL_ERROR, ClosedLoop, in_words, step_responses
from coopreg.design.arrays import Array

_SWINGS: Final = 4  # two cycles leave no doubt of an oscillation
_LEAST_SWING: Final = 0.05  # of the largest
_CLEARLY: Final = 3.0  # times as large


class Oscillation(NamedTuple):
    """Of a signal about its plan."""

    name: str
    swings: int
    amplitude: float  # of the last one
    period: float  # seconds


class Causes:
    """`blocks` has a row [time; w; planned; u] for the end of each recent `block` of samples."""

    def __init__(
        self, loop: ClosedLoop, channels: list[Channel], history: History, blocks: RecentRows, block: int
    ) -> None:
        self._loop, self._channels, self._history = loop, channels, history
        self._blocks, self._block = blocks, block

    def jump(self, i: int, size: float) -> str:
        """Signal `i` has stepped by `size`. A speed that falls to zero may be true."""
        loop, channel = self._loop, self._channels[i]
        w = self._samples(2 * CONFIRMING)[1]
        if not (i < loop.gains.states and loop.pushable[i] and 10 * abs(w[-1, i]) < abs(size)):
            return (
                f"the sensor of {channel.name} jumped by {size:.3g}, or was reversed. "
                "If it is an angle that wraps, declare it in `wrap`"
            )
        before, after = np.ptp(w[:CONFIRMING], axis=0), np.ptp(w[-CONFIRMING:], axis=0)
        moved = (before > [c.resolution for c in self._channels]) & ~loop.pushable
        if moved.any() and (before > _CLEARLY * after)[moved].all():
            return f"the plant is blocked or stalled: it stopped at once, from {channel.name} = {-size:.3g}"
        return (
            f"{channel.name} fell from {-size:.3g} to zero at once: the plant is blocked or stalled, or that sensor "
            f"jumped. {UNSURE}"
        )

    def standstill(self, i: int) -> str:
        """Signal `i` stands still, and should not."""
        channel = self._channels[i]
        name, repeats = channel.name, 2 * channel.still >= max(channel.quiet, 1)
        if channel.still and channel.was_noisy:
            return f"the sensor of {name} is frozen at {channel.value:.10g}: even its noise has stopped"
        seen = f"{name} stands at {in_words(channel.value)} though the input should move it"
        if self._stopped_at_once(i):
            seen += ", and it stopped faster than it can coast"
            if not repeats:
                return f"the plant is blocked or stalled: {seen}"
            return f"{seen}: the plant is blocked or stalled, or the sensor is frozen. {UNSURE}"
        frozen = " the sensor is frozen," * repeats
        return f"{seen}: the plant is blocked or stalled,{frozen} or the actuator does nothing. {UNSURE}"

    def departure(self, reason: str, finding: Finding | None) -> str:
        """The plant has left its plan. `reason` is what the test says, which may be the `finding`'s words."""
        unanswered = finding is not None and finding.dead
        for i, channel in enumerate(self._channels):
            lasted = channel.quiet if unanswered else channel.still * channel.was_noisy
            if (
                lasted >= max(self._loop.ticks / 2, 2 * self._block)
                and abs(channel.off) > 2 * channel.resolution
            ):
                return self.standstill(i)
        if (found := self._oscillating()) is None:
            return reason
        text = (
            f"the loop oscillates: {found.name} swings by {found.amplitude:.3g} about its plan, every "
            f"{found.period:.2g} s. Most likely the plant's gain or delay has grown since it was learned"
        )
        # Near one frequency a delay looks like a reversal. But a true one would have been found sooner.
        if found.swings < _SWINGS * (1 if finding is None else 2):
            return f"{text}. Or {reason.removesuffix(f'. {UNSURE}')}. {UNSURE}"
        if len(self._channels) > 1:  # one of several can be reversed and leave the loop its sign
            return f"{text}, or one of its sensors is reversed. {UNSURE}"
        return text

    def _oscillating(self) -> Oscillation | None:
        """The first output that does."""
        times, values, plans, _ = self._block_ends()
        recent, samples, _ = self._samples(LONGEST)
        watched = recent >= times[0]
        recent, samples = recent[watched], samples[watched]
        for i in range(self._loop.gains.states, len(self._channels)):
            y = self._channels[i]
            fine = _oscillation(y, recent, samples[:, i], np.interp(recent, times, plans[:, i]))
            coarse = _oscillation(y, times, values[:, i], plans[:, i])
            # The blocks reach further back, but may alias it.
            if fine is not None and (coarse is None or coarse.swings <= fine.swings):
                return fine
            if coarse is not None:
                return coarse
        return None

    def _stopped_at_once(self, i: int) -> bool:
        """Single samples time a stop best, but noise may hide it in them, or it may be older than they are."""
        (times, w, _, u), samples = self._block_ends(), self._samples(LONGEST)
        records = [[part[::stride] for part in samples] for stride in (1, 2, 4)]
        return any(self._braked(i, *record) for record in [*records, [times, w, u]])

    def _braked(self, i: int, times: Array, w: Array, u: Array) -> bool:
        """Whether the signal, as it stopped, lost more speed than the loss of its inputs could take from it."""
        loop, resolution = self._loop, self._channels[i].resolution
        away = np.flatnonzero(np.abs(w[:, i] - w[-1, i]) > 2 * resolution)
        if not len(away) or not 0 < (last := int(away[-1])) < len(times) - 2:
            return False
        periods = np.diff(times[last - 1 : last + 3]) / loop.period
        before, _, after = np.abs(np.diff(w[last - 1 : last + 3, i]))
        slowed = (before - 2 * resolution) / periods[0] - after / periods[2]
        responses = np.tensordot(loop.plant.C[i], step_responses(loop.plant, periods.sum() + loop.delay), 1)
        lengths = 2.0 ** np.maximum(np.arange(len(responses)) - 1, 0)[:, None]
        rates = np.abs(np.diff(responses, axis=0, prepend=0) / lengths).max(axis=0)
        # Friction may be as large as the experiment's inputs.
        lost = np.abs(u[max(last - 1 - loop.delay, 0) : last + 2]).max(axis=0) + loop.scales.input
        return bool(slowed > MODEL_ERROR * rates.dot(lost))

    def _samples(self, count: int) -> list[Array]:
        """The newest times, w as it was measured, and u."""
        rows, first = self._history.newest(count), 1 + len(self._loop.K1)
        return [rows[:, 0], rows[:, first : first + len(self._channels)], rows[:, 1:first]]

    def _block_ends(self) -> list[Array]:
        """The times, w, its plan, and u."""
        rows, count = self._blocks.newest(len(self._blocks)), len(self._channels)
        return [rows[:, 0], *np.split(rows[:, 1:], [count, 2 * count], axis=1)]


def _oscillation(y: Channel, times: Array, values: Array, plan: Array) -> Oscillation | None:
    """The swings that lead up to now, as far back as they are regular and none of the plan's."""
    off = values - plan
    turns = _turns(off.tolist(), max(2 * y.resolution, _LEAST_SWING * float(np.ptp(off))))
    if len(turns) < 3:
        return None
    lengths = np.diff(times[turns])
    usual = float(lengths[-2])  # the last swing may be under way
    own = np.abs(np.diff(off[turns], 2)) > _CLEARLY * np.abs(np.diff(plan[turns], 2))  # at each turn
    regular = (lengths[:-1] < 2 * usual) & (2 * lengths[:-1] > usual)
    count = int(np.cumprod((own & regular)[::-1]).sum())
    if not count or times[-1] - times[turns[-2]] > 2 * usual:
        return None
    return Oscillation(y.name, count + 1, float(np.ptp(off[turns[-3:]])) / 2, 2 * usual)


def _turns(values: list[float], least: float) -> list[int]:
    """Where the values have a peak or a trough, each more than `least` from the one before."""
    turns, direction = [0], 0.0
    for k, value in enumerate(values):
        step = value - values[turns[-1]]
        if step * direction > 0:
            turns[-1] = k
        elif abs(step) > least:
            turns.append(k)
            direction = step
    return turns[1:]
