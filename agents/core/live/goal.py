"""Where a streamed goal is and how fast it moves, from samples that may be noisy, uneven or wild."""

import math
from collections import deque
from statistics import median

import numpy as np

from coopreg.design.arrays import Array

QUICKEST = 25.0  # rad/s: the bandwidth for samples without noise
_SHAKE = 0.1  # of the acceleration limit: the most that noise may cause, as a root mean square
_AHEAD = 0.05  # seconds past its last sample that a goal is ever taken to have moved on
_NOISE_SAMPLES = 40
_MEDIAN_TO_SIGMA = 1.4826
_SIGMAS = 6.0  # noise never makes a larger step
_CATCH_UP = 2.0  # times the speed limit: a goal that moves faster has jumped
_WILD_FOR = 0.3  # seconds that a source must insist on a jump


class GoalFilter:
    """A critically damped alpha-beta filter, as slow as the noise in its samples demands."""

    def __init__(self, speed: float, acceleration: float, timeout: float) -> None:
        self._speed, self._acceleration, self._timeout = speed, acceleration, timeout
        self._time, self._interval = -math.inf, 0.0
        self._position = self._velocity = self._sample = np.zeros(0)
        self._recent: deque[tuple[float, Array]] = deque(maxlen=4)
        self._roughness: deque[float] = deque(maxlen=_NOISE_SAMPLES)
        self._wild_since = math.inf
        self.noise = 0.0  # the samples' standard deviation

    @property
    def known(self) -> bool:
        return self._time > -math.inf

    @property
    def bandwidth(self) -> float:
        """rad/s. White noise through a loop of this bandwidth gives an acceleration that grows with its power 2.5."""
        density = self.noise * math.sqrt(self._interval)
        return min(QUICKEST, (_SHAKE * self._acceleration / density) ** 0.4) if density else QUICKEST

    @property
    def speed_noise(self) -> float:
        """The standard deviation of the velocity that it gives."""
        return float(self.noise * math.sqrt(self._interval) * self.bandwidth**1.5 / 2)

    def silent(self, t: float) -> bool:
        return t - self._time > self._timeout

    def take(self, t: float, goal: Array) -> None:
        """A goal that the operator means, however far it has jumped."""
        self._note(t, goal)
        self._update(t, goal)

    def measure(self, t: float, reading: Array) -> None:
        """A sensor's reading. The median of three drops a wild one, and a jump counts only once it has lasted."""
        self._note(t, reading)
        if len(self._recent) < 3:
            return
        times, readings = zip(*list(self._recent)[-3:], strict=True)
        t, goal = times[1], np.median(readings, axis=0)
        if self.known and self._jumped(goal, self._interval):
            self._wild_since = min(self._wild_since, t)
            if t - self._wild_since < _WILD_FOR:
                return
        self._wild_since = math.inf
        self._update(t, goal)

    def at(self, t: float, late: float = 0.0) -> tuple[Array, Array]:
        """Its position and velocity, between its samples and hardly beyond. They come `late` intervals late."""
        ahead = t - self._time - max((1 + late) * self._interval - _AHEAD / 2, 0.0)
        if ahead > _AHEAD:
            return self._position if self.noise else self._sample, 0 * self._velocity
        # A slow filter without any lag swings wide of every bend. One time constant of lag more than halves that.
        lag = 1 / self.bandwidth - 1 / QUICKEST
        return self._position + (ahead - lag) * self._velocity, self._velocity

    def _update(self, t: float, goal: Array) -> None:
        dt = t - self._time
        if dt > self._timeout or self._jumped(goal, dt):
            self._position, self._velocity = goal, 0 * goal
        elif dt > 0:
            kept = (
                math.exp(-self.bandwidth * dt) if self.bandwidth < QUICKEST else math.exp(-2 * QUICKEST * dt)
            )
            surprise = goal - self._position - dt * self._velocity
            self._position = goal - kept**2 * surprise
            self._velocity = self._velocity + (1 - kept) ** 2 / dt * surprise
        else:
            self._position = goal
        self._time, self._sample = t, goal

    def _jumped(self, goal: Array, dt: float) -> bool:
        """Against the last sample: by more than noise and `dt` seconds of motion explain."""
        step = float(np.abs(goal - self._sample).max())
        return step > _SIGMAS * self.noise + _CATCH_UP * self._speed * max(dt, self._interval)

    def _note(self, t: float, sample: Array) -> None:
        """The third divided difference of four samples is blind to a steady acceleration, so what is left is noise."""
        recent = self._recent
        if recent and not 0 < t - recent[-1][0] <= self._timeout:
            recent.clear()
        recent.append((t, sample))
        if len(recent) > 1:
            self._interval = (t - recent[0][0]) / (len(recent) - 1)
        if len(recent) == recent.maxlen:
            times, samples = zip(*recent, strict=True)
            weights = np.array([1 / math.prod(a - b for b in times if b != a) for a in times])
            self._roughness.append(
                float(np.abs(weights @ (np.array(samples) - sample)).max() / np.linalg.norm(weights))
            )
            self.noise = _MEDIAN_TO_SIGMA * median(self._roughness)
