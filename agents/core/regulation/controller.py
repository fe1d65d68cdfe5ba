"""What a follower drives its plant with once it has gains: it follows the reference, or stays where it is."""

import itertools
import math

import numpy as np

from coopreg.agents.core.measurement import Measurement
from coopreg.agents.core.regulation.history import LONGEST, SHORTEST, History
from coopreg.agents.core.regulation.model import Work
from coopreg.agents.core.regulation.steady import DERIVATIVES
from coopreg.agents.core.regulator import Regulator, prepare_regulator
from coopreg.agents.settings.options import FollowerConfig
from coopreg.design.gains import Gains

_SLICES_PER_SECOND = 2000  # of preparation: about a fifth of the time


class Controller:
    """Give it every good sample with `note`. Gains that are loaded take over once they are prepared."""

    def __init__(self, config: FollowerConfig, warnings: list[str]) -> None:
        self._config, self._warnings = config, warnings
        self._history = History(LONGEST)
        self._regulator: Regulator | None = None
        self._work: Work[Regulator] | None = None
        self._running = False
        self._no_offset = [0.0] * (DERIVATIVES * config.outputs)
        self._stay_at: list[float] | None = None

    @property
    def ready(self) -> bool:
        """Whether there are gains to run."""
        return self._regulator is not None

    @property
    def preparing(self) -> bool:
        """Whether gains have been loaded that are not running yet."""
        return self._work is not None

    def load(self, gains: Gains) -> None:
        """Begin to prepare these gains. Any that are running go on meanwhile."""
        self._work = prepare_regulator(gains, self._config, self._history, self._warnings)

    def prepare(self, at_once: bool = False) -> str | None:
        """Do one tick's share of the preparation. Returns why the gains cannot run, if so.

        The share is counted and not timed, so that a replay does the same.
        """
        assert self._work is not None
        slices = itertools.count() if at_once else range(math.ceil(_SLICES_PER_SECOND * self._config.period))
        try:
            with np.errstate(all="ignore"):  # a rung that overflows is dropped
                for _ in slices:
                    next(self._work)
        except StopIteration as done:
            self._regulator, self._work, self._running = done.value, None, False
        except np.linalg.LinAlgError as error:
            self._regulator = self._work = None
            return f"they do not work on their own model ({error}). Design them again."
        return None

    def note(self, sample: Measurement, v: list[float], applied: list[float]) -> None:
        """A new sample, and the input that led to it."""
        self._history.add([sample.time, *applied, *sample.x, *sample.y, *v])

    def release(self, forget: bool) -> None:
        """The plant is no longer driven from here, so the next input starts a new approach."""
        self._running, self._stay_at = False, None
        if forget:
            self._history.clear()

    def follow(
        self, now: float, sample: Measurement, v: list[float], o: list[float] | None, applied: list[float]
    ) -> list[float]:
        """The input that makes y follow -F v + o, before limits."""
        self._stay_at = None
        offset = self._no_offset if o is None else o[: len(self._no_offset)]
        return self._input(now, sample, offset, v, False, applied)

    def stay(self, now: float, sample: Measurement, v: list[float], applied: list[float]) -> list[float]:
        """The input that brings y to rest where it was at the first such call, or as near as it can, before limits."""
        if self._stay_at is None:
            assert self._regulator is not None
            y = self._regulator.resting_place(sample.y, v, applied) if self._config.rules > 2 else sample.y
            self._stay_at = y + self._no_offset[len(y) :]
        return self._input(now, sample, self._stay_at, v, True, applied)

    def review(self, u: list[float], dither: list[float] | None) -> str | None:
        """After `follow` or `stay`: `u` was applied, with this dither in it. Returns the monitor's reason to trip."""
        return self._regulator.review(u, dither) if self._running and self._regulator else None

    def _input(
        self,
        now: float,
        sample: Measurement,
        o: list[float],
        v: list[float],
        stays: bool,
        applied: list[float],
    ) -> list[float]:
        regulator = self._regulator
        assert regulator is not None
        target = regulator.target(o, v, stays)
        if self._running and (wanted := regulator.step(now, sample, target, applied)) is not None:
            return wanted
        self._running = len(self._history) >= SHORTEST
        if self._running:
            regulator.start(now, sample, target, applied)
        return applied
