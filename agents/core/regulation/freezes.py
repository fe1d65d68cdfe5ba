"""Finds a signal that stands still, and not because friction holds the plant or its sensor is coarse."""

from operator import mul, sub

import numpy as np

from coopreg.agents.core.regulation.channel import Channel
from coopreg.agents.core.regulation.model import ClosedLoop

# The most that an input must swing to overcome friction, in halves of the range that moved the plant in its log.
STICTION = 3.0


class FreezeTest:
    """Times are in samples."""

    def __init__(self, loop: ClosedLoop, channels: list[Channel]) -> None:
        self._ticks, self._outputs, self._channels = loop.ticks, loop.outputs, channels
        self._answer = loop.delay + max(loop.ticks / 3, 4)  # within which a plant answers a push
        responses = loop.shown
        # How far a unit input moves each signal, and so how far the log's inputs would.
        authority = np.take_along_axis(responses, np.abs(responses).argmax(axis=1)[:, None], axis=1)[:, 0]
        self._authority = authority.tolist()
        # A slow estimator leaves the same small error in sample after sample, so their sum overstates the move.
        taken = np.abs(np.diag(loop.plant.C @ loop.plant.L))
        self._moved = (2 * taken.clip(0, 0.5) if loop.gains.estimator else np.ones(len(taken))).tolist()
        self._usual = np.abs(authority).dot(loop.scales.input).tolist()

    def begin(self, u: list[float]) -> None:
        """Forget the past."""
        self._stopped_at = [u] * len(self._channels)  # the input when each signal last changed
        self._pushed_at = [0] * len(self._channels)  # and its `still` when that input was last much the same

    def standing(self, u: list[float], saturated: int) -> int | None:
        """A signal that should have moved. The block ended with the input `u`, at its limit for `saturated` samples."""
        for i, channel in enumerate(self._channels):
            if not channel.still:
                self._stopped_at[i], self._pushed_at[i] = u, 0
            elif channel.still >= 4 and self._stuck_too_long(i, u, saturated):
                return i
            if self._left_behind(channel):
                return i
        return None

    def _left_behind(self, channel: Channel) -> bool:
        """Any signal is quiet for a moment where it turns round, which need not be where the plan does."""
        # A loop that follows poorly has much slack, but does not repeat one value through a whole swing.
        whole = channel.still >= 4 * self._ticks and channel.left_behind > 1.5 * channel.amplitude
        if channel.left_behind <= (2 if whole else 4) * channel.slack:
            return False
        far = channel.left_behind > max(10 * channel.resolution, channel.amplitude / 2, channel.gap / 2)
        return far and (channel.still >= max(self._ticks / 2, 6) or channel.quiet >= max(2 * self._ticks, 20))

    def _stuck_too_long(self, i: int, u: list[float], saturated: int) -> bool:
        channel, ticks, usual = self._channels[i], self._ticks, self._usual[i]
        if channel.was_noisy and channel.still >= max(ticks, 12):
            return True
        push: float = abs(sum(map(mul, self._authority[i], map(sub, u, self._stopped_at[i]))))
        if push <= usual / 2:
            self._pushed_at[i] = channel.still
            channel.expect_nothing()
        expected = abs(channel.expected) * self._moved[i]
        if channel.still - self._pushed_at[i] < self._answer or expected < 4 * channel.resolution:
            return False
        # A coarse speed may read zero while the input takes up a load, so an output must stand still too.
        if not any(2 * y.still >= channel.still for y in self._channels[self._outputs]):
            return False
        room = min(channel.value - channel.ends[0], channel.ends[1] - channel.value)
        return push > STICTION * usual or (push > usual and (push > room or saturated >= ticks))
