"""One set of gains at work: the estimator, the planned approach, the internal model and the monitor."""

import math
from typing import Final

import numpy as np

from coopreg.agents.core.linear_map import LinearMap, largest, plus
from coopreg.agents.core.measurement import Measurement
from coopreg.agents.core.regulation.dropout import Dropout
from coopreg.agents.core.regulation.history import History, Settler
from coopreg.agents.core.regulation.holding import HoldingCheck
from coopreg.agents.core.regulation.law import LONGEST_COAST, Law
from coopreg.agents.core.regulation.model import ClosedLoop, Work, close_loop, in_words
from coopreg.agents.core.regulation.monitor import Monitor
from coopreg.agents.core.regulation.planner import Planner, Shortfall
from coopreg.agents.core.regulation.steady import DERIVATIVES, Steady, steady_state
from coopreg.agents.settings.options import FollowerConfig
from coopreg.design.arrays import Array
from coopreg.design.gains import Gains

_ON_TIME: Final = 0.02  # periods by which a sample may be off before the model is moved to it
_LEAST_STEP: Final = 1e-4  # of the log's inputs: a smaller jump of the target needs no new plan
_LARGE_STEP = 0.05  # and a larger one always does
_NEGLIGIBLE = 2e-3  # of the same: a plan that needs less is over
_REVIEWS: Final = 8  # of the plant, per time constant of the loop. The plan and the limits get one each.
_FORESEEN: Final = 32  # time constants between looks at the limits, for a reference that can be foreseen


def gains_mismatch(
    gains: Gains, config: FollowerConfig, learned: tuple[Array, Array] | None = None
) -> str | None:
    """Why these gains are not for this follower, or None if they are. `learned` stands for its S and F."""
    made_for = (gains.states, gains.K1.shape[0], len(gains.F))
    if made_for != (sizes := (config.states, config.inputs, config.outputs)):
        return f"they were made for (states, inputs, outputs) = {made_for}, and the plant has {sizes}"
    if gains.rate is None or abs(gains.rate - config.rate) > 1e-9 * config.rate:
        made = "continuous time" if gains.rate is None else f"{gains.rate:g} Hz"
        return f"they were made for {made}, and the rate is {config.rate:g} Hz"
    for name, theirs, rows in zip("SF", (gains.S, gains.F), learned or (config.S, config.F), strict=True):
        if rows is None:  # still to be learned
            continue
        ours = np.array(rows)
        if theirs.shape != ours.shape or np.abs(theirs - ours).max() > 1e-6 * np.abs(ours).max() + 1e-9:
            return f"they were made for {name} = {theirs.tolist()}, and here {name} = {ours.tolist()}"
    return None


def prepare_regulator(
    gains: Gains, config: FollowerConfig, history: History, warnings: list[str]
) -> Work["Regulator"]:
    """All the matrices of a regulator. It will read `history`, and add to `warnings`."""
    loop = yield from close_loop(gains, config)
    steady = yield from steady_state(loop, config.limits.cut_off == "stay")
    regulator = Regulator(loop, steady, config, history, warnings)
    yield from regulator.prepare()
    return regulator


class Regulator:
    """`start` it, then `step` at each new sample. After either, `review` with the input that was applied."""

    def __init__(
        self, loop: ClosedLoop, steady: Steady, config: FollowerConfig, history: History, warnings: list[str]
    ) -> None:
        self._loop, self._steady, self._history, self._warnings = loop, steady, history, warnings
        self._rate: float = config.rate
        self._law, self._settler = Law(loop, steady), Settler(loop)
        at = self._law.layout
        # Where the parts of a tick's product end. Plain numbers slice a list faster.
        self._xhat: int = at.xhat.stop
        self._wanted: int = at.wanted.start
        self._kept: int = at.wanted.stop
        self._feedforward_step: int = at.feedforward_step.start
        self._planner = Planner(loop, steady, config.limits)
        self._block = int(np.clip(round(loop.ticks / _REVIEWS), 2, 50))
        watched = config.limits.monitor
        self._monitor = Monitor(loop, config, history, self._block, warnings) if watched else None
        self._holding = HoldingCheck(loop, steady, config, warnings)
        self._inputs: list[list[float]] = []  # at each review since its last look
        self._approaching = self._jumped = False
        self._path = slice(config.outputs, DERIVATIVES * config.outputs)  # the offset's derivatives
        self._no_v = [0.0] * len(loop.gains.S)
        self._holds = len(steady.S) - len(self._no_v) > DERIVATIVES * config.outputs
        self._shortfall: Shortfall | None = None
        self._said_beyond = False
        self._target: list[float] = [0.0] * len(steady.S)
        self._fixed: list[float] = [1.0, *[0.0] * len(loop.plant.C)]  # the rest of g, [1; bias]

    def prepare(self) -> Work[None]:
        """Everything that is too slow for a tick."""
        for part in (self._law, self._settler, self._planner, self._holding, self._monitor):
            yield
            yield from part.prepare() if part else ()
        steady, plant = self._steady, self._loop.plant
        planned = np.hstack([steady.W, plant.C])
        self._planned, self._settled = LinearMap(planned), LinearMap(steady.W)
        self._take(self._planner.resting)

    def target(self, o: list[float], v: list[float], stays: bool) -> list[float]:
        """The moving part of g, [o; v; v_held]."""
        if self._holds:
            return o + (self._no_v + v if stays else v + self._no_v)
        return o + (self._no_v if stays else v)

    def resting_place(self, y: list[float], v: list[float], applied: list[float]) -> list[float]:
        """Where to stay: at y, unless that takes far more than the plant has been given."""
        there = self.target(y + [0.0] * ((DERIVATIVES - 1) * len(y)), v, True)
        staying, following = np.array(there + self._fixed), np.array(self._target + self._fixed)
        if (shift := self._planner.shift_to_rest(staying, following, applied)) is None:
            return y
        place = plus(y, 1.0, shift.tolist())
        old, new = (", ".join(map(in_words, values)) for values in (y, place))
        self._warnings.append(f"staying at y = {old} would take too much input, so it rests at {new}.")
        return place

    def start(self, now: float, sample: Measurement, target: list[float], applied: list[float]) -> None:
        """Take the plant as it is at the history's newest sample, with its input. The next `step` plans."""
        steady, at = self._steady, self._law.layout
        start = self._settler.start(self._history)
        self._fixed = [1.0, *start.bias.tolist()]
        g = np.array(target + self._fixed)
        kept = np.zeros(at.wanted.stop)
        kept[at.xhat], kept[at.z], kept[at.wanted] = start.xhat, steady.Z.dot(g), applied
        kept[at.bias] = start.bias
        kept[at.gap] = np.concatenate([start.xhat - steady.Pi.dot(g), applied - steady.U.dot(g)])
        self._out: list[float] = kept.tolist()
        self._target, self._time, self._now = target, sample.time, now
        self._least_step, self._count, self._due = _LEAST_STEP, 0, False
        self._outrun = False  # by a path that was too fast for the input
        self._planner.begin()
        self._inputs, self._y = [], sample.y
        if self._monitor is not None:
            self._monitor.begin(start, sample.x + sample.y, steady.W.dot(g), applied)

    def step(
        self, now: float, sample: Measurement, target: list[float], applied: list[float]
    ) -> list[float] | None:
        """The next input, or None if it must `start` again: after a long silence, or a path that outran it."""
        monitor, rate = self._monitor, self._rate
        elapsed = (sample.time - self._time) * rate
        periods = round(elapsed) or 1
        late = elapsed - periods
        if not 0 < periods <= LONGEST_COAST or (self._outrun and not any(target[self._path])):
            return None
        if -_ON_TIME < late < _ON_TIME:
            self._time, late = self._time + periods / rate, 0.0
        else:
            self._time = sample.time
        carried = self._out[: self._kept] + self._target + applied + [1.0]
        if periods > 1:
            carried = self._law.coast(carried, periods - 1)
        w, self._y = sample.x + sample.y, sample.y
        out = self._product(carried + w + target, late)
        if (feedforward_step := largest(out[self._feedforward_step :])) > self._least_step or not self._count:
            # The estimate of v may be restless, and must not cost a new plan at every tick.
            self._least_step, self._jumped = (
                min(2 * feedforward_step + _LEAST_STEP, 4 * self._least_step, _LARGE_STEP),
                True,
            )
            self._choose(self._law.gap(carried + w + target, late), np.array(target + self._fixed))
            out = self._product(carried + w + target, late)
        if monitor is not None:
            innovation = out[self._kept : self._feedforward_step]
            if surprise := monitor.screen(innovation, max(periods, round((now - self._now) * rate))):
                w = plus(w, -1.0, surprise)
                out = self._product(carried + w + target, late)
                innovation = out[self._kept : self._feedforward_step]
            self._due = monitor.add(applied, w, innovation, periods)
        else:
            self._due = self._count % self._block == self._block - 1
        if periods > 1:  # the bias is in this innovation many times over, and must not feed on itself
            out[self._law.layout.bias] = carried[self._law.layout.bias]
        self._out, self._target, self._now, self._count = out, target, now, self._count + 1
        return out[self._wanted : self._kept]

    def test_ratio(self) -> float:
        """The monitor's, since the last `review`. NaN if it is off."""
        return math.nan if self._monitor is None else self._monitor.test_ratio

    def lose_sight(self, applied: list[float]) -> Dropout | None:
        """The measurement has failed, with this input applied. Returns the test of the samples that follow."""
        if self._monitor is None:
            return None
        drift = self._law.drift(self._out[: self._kept] + self._target + applied + [1.0])
        return self._monitor.dropout(self._time, drift, applied)

    def review(self, u: list[float], dither: list[float] | None) -> str | None:
        """What need not delay the input. Returns the monitor's reason to trip, if it has one."""
        monitor = self._monitor
        if dither is not None:
            self._out[self._wanted : self._kept] = plus(self._out[self._wanted : self._kept], 1.0, dither)
        if self._due:
            wanted = self._out[self._wanted : self._kept]
            self._review_plan()
            self._review_limits(u, wanted)
            if not self._holding.warned:
                self._review_holding(u)
            if monitor is not None:
                g, gap = self._target + self._fixed, self._out[self._xhat : 2 * self._xhat]
                planned, steady = self._planned.times(g + gap), self._settled.times(g)
                followable = self._shortfall is None and not self._outrun
                monitor.check(self._time, planned, steady, wanted, u, followable)
        return None if monitor is None else monitor.fault

    def _product(self, signals: list[float], late: float) -> list[float]:
        out = self._on_time.times(signals)
        return plus(out, late, self._per_lateness.times(signals)) if late else out

    def _review_plan(self) -> None:
        self._least_step = max(0.9 * self._least_step, _LEAST_STEP)
        if self._jumped or self._count % (_REVIEWS * self._block) < self._block:
            if not (self._jumped or (self._planner.limited and self._limits_due())):
                return
            g = np.array(self._target + self._fixed)
            if self._jumped and self._monitor is not None:
                self._monitor.expect(self._planner.swing(g))
            self._jumped = False
            self._shortfall = self._planner.beyond_limits(g)
        elif self._approaching and self._count // self._block % _REVIEWS == _REVIEWS // 2:
            # The gap is a period old, which is as good to choose by.
            self._choose(np.array(self._out[self._law.layout.gap]), np.array(self._target + self._fixed))

    def _limits_due(self) -> bool:
        """A constant or an oscillation was foreseen at the last look, and can only have crept since."""
        if self._count // (_REVIEWS * self._block) % _FORESEEN == 0:
            return True
        return self._shortfall is not None or not self._planner.foresees(self._target)

    def _review_limits(self, u: list[float], wanted: list[float]) -> None:
        # Far from where it was learned a model may misjudge the input, so that must have met its limit.
        if (shortfall := self._shortfall) is None or (shortfall.of_input and u == wanted):
            return
        self._outrun |= shortfall.of_input and any(self._target[self._path])
        if not self._said_beyond:
            self._said_beyond = True
            self._warnings.append(shortfall.text)

    def _review_holding(self, u: list[float]) -> None:
        self._inputs.append(u)
        if len(self._inputs) * self._block >= self._holding.ticks:
            self._holding.look(np.array(self._target + self._fixed), self._y, np.mean(self._inputs, axis=0))
            self._inputs = []

    def _choose(self, gap: Array, g: Array) -> None:
        planner = self._planner
        gain_index = planner.choose(gap, g, max(_NEGLIGIBLE, self._least_step))
        self._approaching = gain_index is not None
        if (gain_index := planner.resting if gain_index is None else gain_index) != self._gain_index:
            self._take(gain_index)

    def _take(self, gain_index: int) -> None:
        on_time, per_lateness = self._law.tick(self._planner.ladder.Ks[gain_index])
        self._gain_index, self._on_time, self._per_lateness = (
            gain_index,
            LinearMap(on_time),
            LinearMap(per_lateness),
        )
