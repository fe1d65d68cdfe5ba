"""Fits a vehicle's two channels to its poses, by the error of a simulation from the inputs alone.

The pose is never differentiated, so its noise averages out. What enters linearly (the gain, the starting
pose, a trim) is solved for inside the search over the lag, the delay, the dead band and the acceleration.
"""

import math
from collections.abc import Callable
from dataclasses import dataclass, replace

import numpy as np
from scipy.optimize import least_squares

from coopreg.agents.core.vehicle.drive import Channel
from coopreg.design.arrays import Array

LONGEST_DELAY, LONGEST_LAG = 1.0, 3.0  # seconds
_STARTS = ((0.05, 0.02), (0.2, 0.1), (0.1, 0.4), (0.7, 0.1))  # lags and delays to search from
_RISES = (0.1, 0.2, 0.35, 0.6, 1.0, 1.7)  # seconds to the largest response, under a limit on the acceleration
_EVIDENCE = 12.0  # chi squared that one more parameter must explain: chance does so once in 2,000 fits
_FINEST = 1e-3  # of the motion: smaller residuals are as good as none, since no model is exact
_NUDGE = 0.02  # the share by which a parameter is changed, to find its effect
_MOST_ALIKE = 0.98  # the correlation of neighbouring residuals, at which a hundred count as one
_LEVELS = 6  # so many of the smallest amplitudes are tried as the end of a dead band


@dataclass(frozen=True)
class Shape:
    """What of a channel does not enter linearly. `slew` is its acceleration for a gain of 1."""

    lag: float
    delay: float
    offset: float = 0.0
    least: float = 0.0
    slew: float = math.inf
    steering: float = 0.0  # a car's steering gain, which stands inside a tangent


@dataclass(frozen=True)
class Fit:
    shape: Shape
    weights: Array  # of the regressors; the first is the gain
    residual: Array
    gain_error: float  # standard errors: as a share, and of the lag and the delay together in seconds
    time_error: float
    quickest: float  # the largest change of the response per second, for a gain of 1

    def channel(self, gain: float) -> Channel:
        shape = self.shape
        return Channel(gain, shape.lag, shape.offset, shape.least, abs(gain) * self.quickest)


class Inputs:
    """One input, held from each of the `times`. Before the first it was as it is then."""

    def __init__(self, times: Array, values: Array) -> None:
        self.times, self.values, self.steps = times, values, np.diff(times)
        self.largest = float(np.abs(values).max())
        self._last: tuple[Shape | None, Array] = (None, self.steps)

    def response(self, shape: Shape) -> Array:
        """Its mean over each step, for a gain of 1 and no delay."""
        if (undelayed := replace(shape, delay=0.0)) != self._last[0]:
            self._last = (undelayed, self._simulate(shape))
        return self._last[1]

    def _simulate(self, shape: Shape) -> Array:
        u = self.values[:-1]
        steady = np.sign(u) * np.maximum(np.abs(u) - shape.offset, 0) * (np.abs(u) >= shape.least)
        taken = -np.expm1(-self.steps / shape.lag)
        value, means = float(steady[0]), []
        for goal, dt, share in zip(steady.tolist(), self.steps.tolist(), taken.tolist(), strict=True):
            change, most = (goal - value) * share, shape.slew * dt
            if -most <= change <= most:
                means.append(goal - change * shape.lag / dt)
            else:
                change = math.copysign(most, change)
                means.append(value + change / 2)
            value += change
        return np.array(means)

    def summed(self, rates: Array, at: Array) -> Array:
        """The integral of these rates, one for each step, at other times."""
        total = np.concatenate([[0.0], np.cumsum(rates * self.steps)])
        return np.asarray(np.interp(at, self.times, total) + rates[0] * np.minimum(at - self.times[0], 0))

    def levels(self) -> list[float]:
        """The amplitudes that were held for a while, from the smallest up."""
        size = np.abs(self.values)
        return sorted(set(size[1:][(size[1:] == size[:-1]) & (size[1:] > 0)].tolist()))


class Fitter:
    """`regressors` gives, for a shape, the columns whose weighted sum should be `measured`."""

    def __init__(self, inputs: Inputs, measured: Array, regressors: Callable[[Shape], Array]) -> None:
        self._inputs, self._measured, self._regressors = inputs, measured, regressors
        self._shortest = float(np.median(inputs.steps)) / 4
        self._floor = (_FINEST * float(np.abs(measured - measured.mean()).max())) ** 2 + 1e-300

    def best(self, base: Shape, dead_band: bool) -> Fit:
        """With no more parameters than the data speak for."""
        starts = [replace(base, lag=max(lag, 2 * self._shortest), delay=delay) for lag, delay in _STARTS]
        free = ["lag", "delay"]
        fit = self.refine(min(starts, key=lambda shape: self._cost(self._solve(shape)[1])), free)
        fits: dict[tuple[str, ...], Fit] = {(): fit, ("slew",): self._with(fit, "slew", free)}
        for name in ["offset", "least"] * dead_band:
            fits[name,] = self._with(fit, name, free)
            # A limit on the acceleration can mimic a dead band, so each is tried on top of the other.
            fits[name, "slew"] = self._with(fits[name,], "slew", free + [name] * (name == "offset"))
            fits["slew", name] = self._with(fits["slew",], name, [*free, "slew"])
        return fits[min(fits, key=lambda names: self._cost(fits[names].residual) + _EVIDENCE * len(names))]

    def with_delay(self, fit: Fit, delay: float) -> Fit:
        shape = fit.shape
        free = ["lag", *["offset"] * bool(shape.offset)]
        lag = min(max(shape.lag + shape.delay - delay, self._shortest), LONGEST_LAG)
        other = self.refine(replace(shape, lag=lag, delay=delay), free + ["slew"] * math.isfinite(shape.slew))
        return replace(other, gain_error=fit.gain_error, time_error=fit.time_error)

    def refine(self, start: Shape, free: list[str]) -> Fit:
        largest = self._inputs.largest
        ranges = {
            "lag": (self._shortest, LONGEST_LAG),
            "delay": (0.0, LONGEST_DELAY),
            "offset": (0.0, 0.9 * largest),
            "slew": (largest / LONGEST_LAG / 4, largest / self._shortest),
        }
        low, high = np.transpose([ranges[name] for name in free])

        def shape_of(shares: Array) -> Shape:
            return replace(start, **dict(zip(free, (low + shares * (high - low)).tolist(), strict=True)))

        def residual(shares: Array) -> Array:
            return np.asarray(self._solve(shape_of(shares))[1].view(float) / math.sqrt(self._floor))

        first = np.clip(
            (np.array([getattr(start, name) for name in free]) - low) / (high - low), 1e-4, 1 - 1e-4
        )
        found = least_squares(residual, first, bounds=(0, 1), x_scale="jac", ftol=1e-4, max_nfev=25)
        return self._fit(shape_of(found.x))

    def _with(self, fit: Fit, name: str, free: list[str]) -> Fit:
        """One more parameter, searched for from the best of a coarse grid."""
        shape, levels = fit.shape, self._inputs.levels()[: _LEVELS + 1]
        if name == "slew":
            shapes = [
                replace(shape, slew=self._inputs.largest / rise, lag=max(lag, self._shortest), delay=delay)
                for rise in _RISES
                for lag in (shape.lag / 5, shape.lag)
                for delay in (0.0, shape.delay / 2, shape.delay)
            ]
        elif name == "offset":
            shapes = [replace(shape, offset=level) for level in (0.0, *levels[:-1])]
        else:
            shapes = [replace(shape, least=level) for level in levels[1:]] or [shape]
        start = min(shapes, key=lambda shape: self._cost(self._solve(shape)[1]))
        return self.refine(start, free + [name] * (name != "least"))

    def _solve(self, shape: Shape) -> tuple[Array, Array]:
        columns = self._regressors(shape)
        weights = np.linalg.lstsq(columns, self._measured, rcond=1e-9)[0]
        return np.asarray(weights), np.ascontiguousarray(self._measured - columns @ weights)

    def _cost(self, residual: Array) -> float:
        """Less the log likelihood, twice, for noise of unknown size."""
        numbers = residual.view(float)
        return len(numbers) * math.log(float(np.mean(numbers**2)) + self._floor)

    def _fit(self, shape: Shape) -> Fit:
        weights, residual = self._solve(shape)
        columns = self._regressors(shape)

        def slope(name: str, step: float) -> Array:
            moved = self._regressors(replace(shape, **{name: getattr(shape, name) + step}))
            return np.asarray((moved - columns) @ weights / step)

        linear = [*(columns * weights[0]).T]
        later = slope("delay", self._shortest)
        sizes = {name: getattr(shape, name) for name in ("lag", "offset", "slew")}
        others = [slope(name, _NUDGE * size) for name, size in sizes.items() if 0 < size < math.inf]
        gain_error = _standard_error([*linear, later, *others], residual)
        # The lag and the delay trade against each other, and it is their sum that counts.
        time_error = _standard_error([later, *linear], residual)
        response, steps = self._inputs.response(shape), self._inputs.steps
        quickest = float(np.max(np.abs(np.diff(response)) / np.maximum(steps[1:], steps[:-1])))
        return Fit(shape, weights, residual, gain_error, time_error, quickest)


def _standard_error(slopes: list[Array], residual: Array) -> float:
    """Of the first parameter, when all are fitted."""
    first, others = slopes[0], np.column_stack(slopes[1:])
    others = others / (np.linalg.norm(others, axis=0) + 1e-300)
    own = float(np.linalg.norm(first - others @ np.linalg.lstsq(others, first, rcond=1e-9)[0]))
    # A residual that wanders holds fewer independent samples than it has.
    power = float(np.vdot(residual, residual).real) + 1e-300
    alike = min(max(float(np.vdot(residual[1:], residual[:-1]).real) / power, 0.0), _MOST_ALIKE)
    variance = power / len(residual.view(float)) * (1 + alike) / (1 - alike)
    return math.sqrt(variance) / own if own else math.inf
