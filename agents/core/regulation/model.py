"""Gains of either kind and any format as one sampled loop, with the scales by which it is judged."""

import math
from collections.abc import Generator
from dataclasses import dataclass
from typing import TypeAlias, TypeVar

import numpy as np
from numpy.typing import NDArray

from coopreg.agents.core.propagator import Propagator
from coopreg.agents.settings.options import FollowerConfig
from coopreg.design.arrays import Array
from coopreg.design.gains import Estimator, Gains, InternalModel

_T = TypeVar("_T")
# Work that is too long for one tick. It yields after each slice of about 0.1 ms, and returns its result.
Work: TypeAlias = Generator[None, None, _T]
MODEL_ERROR = 2.0  # a plant may move so many times as far as its model


@dataclass(frozen=True)
class Scales:
    """What is large and what is small, in the signals' own units. The measured ones are w = [x; y]."""

    input: Array  # (m,) half the range of the log's inputs
    input_centre: Array  # (m,)
    measured: Array  # (states + p,) half the range of what the log measured
    noise: Array  # (states + p,) standard deviation
    residual: Array  # (states + p,) of the prediction one period ahead
    logged: bool  # False if these are guesses, for the gains do not say what their log showed


@dataclass(frozen=True)
class ClosedLoop:
    """u = K1 xhat + K2 v + u0 + K3 z around `plant`, whose state is n of its own and then delayed inputs.

    State feedback is the estimator that takes x as measured, and no internal model is one without states.
    """

    gains: Gains
    plant: Estimator
    K1: Array
    internal: InternalModel
    period: float
    closed: Array  # the transition of [xhat; z] on the model
    speed: float  # 1/s, typical of the closed loop's slower poles
    growth: float  # 1/s, of the plant's most unstable mode, or 0
    responses: Array  # (k, times, m) the state at some times within 2 / speed of a unit step on each input
    scales: Scales

    @property
    def n(self) -> int:
        """The plant's own states."""
        return len(self.gains.model.A)

    @property
    def shown(self) -> Array:
        """The `responses` as w shows them."""
        return np.tensordot(self.plant.C, self.responses, 1)

    @property
    def pushable(self) -> NDArray[np.bool_]:
        """Of each of w. A blow changes at once what a force changes at a rate: a speed, but no position."""
        rates = np.abs(self.plant.C[:, : self.n] @ self.gains.model.B).dot(self.scales.input)
        return np.asarray(rates / self.speed > 0.2 * np.abs(self.shown).dot(self.scales.input).max(axis=1))

    @property
    def delay(self) -> int:
        """The past inputs that the state holds."""
        return (len(self.plant.Phi) - self.n) // len(self.K1)

    @property
    def outputs(self) -> slice:
        """Where y stands in w."""
        return slice(self.gains.states, None)

    @property
    def ticks(self) -> float:
        """The loop's time constant, in periods."""
        return 1 / (self.speed * self.period)


def close_loop(gains: Gains, config: FollowerConfig) -> Work[ClosedLoop]:
    """The loop that `gains` make on their own model. Raises LinAlgError if it is unstable."""
    plant = gains.estimator or as_measured(gains, config.period)
    yield
    (k, m), p = plant.Gamma.shape, config.outputs
    K1 = np.pad(gains.K1, ((0, 0), (0, k - gains.K1.shape[1])))
    none = InternalModel(np.zeros((m, 0)), np.zeros((0, 0)), np.zeros((0, p)), np.zeros((0, m)))
    internal = gains.internal_model or none
    closed = np.block(
        [
            [plant.Phi + plant.Gamma @ K1, plant.Gamma @ internal.K3],
            [internal.Gamma @ plant.C[-p:], internal.Phi],
        ]
    )
    n, r = len(gains.model.A), len(internal.Phi)
    decays, own = _decays(closed, n + r), _decays(plant.Phi, n)
    if decays[0] < -1e-6:
        raise np.linalg.LinAlgError("the loop is unstable")
    # The slowest poles may be the internal model's, or hidden by a zero, in a loop that is otherwise fast.
    moved = (decays.sum() - own.sum()) / (n + r)
    per_period = max(decays[0], decays[r] / 2, decays[r + (n - 1) // 2] / 3, moved / 2)
    per_period = float(np.clip(per_period, 1e-6, 0.5))
    yield
    responses = step_responses(plant, 2 / max(per_period, -own[0]))
    scales = _scales(gains, config, plant.C, responses)
    speed, growth = per_period * config.rate, max(-float(own[0]), 0.0) * config.rate
    return ClosedLoop(gains, plant, K1, internal, config.period, closed, speed, growth, responses, scales)


def expm(M: Array, seconds: float) -> Array:
    """The matrix exponential of M times `seconds`."""
    return Propagator(M).matrix(seconds)


def in_words(value: float) -> str:
    """A signal's value. A large one, as a map's coordinate is, keeps its millimetres."""
    return f"{value:.3g}" if abs(value) < 100 else f"{round(value, 3):.12g}"


def positive(sizes: Array) -> Array:
    """Sizes that can be divided by."""
    return np.where(sizes > 0, sizes, 1.0)


def as_measured(gains: Gains, period: float) -> Estimator:
    """The model of state feedback, sampled and delayed, as an estimator that takes x as it is measured."""
    model, delay = gains.model, gains.certificate.delay
    (n, m), p = model.B.shape, len(model.C)
    whole = int(delay / period + 1e-9)
    rest = delay - whole * period if delay - whole * period > 1e-9 * period else 0.0
    slots = whole + bool(rest or model.D.any())
    flow = np.zeros((n + m + len(gains.S) + 1,) * 2)  # of [x; u; v; 1]
    flow[:n] = np.column_stack([model.A, model.B, model.E, np.zeros(n) if model.c is None else model.c])
    flow[n + m : -1, n + m : -1] = gains.S
    Phi, held, E, c = np.split(expm(flow, period)[:n], [n, n + m, -1], axis=1)
    newer = expm(flow[: n + m, : n + m], period - rest)[:n, n:] if rest else held
    k = n + slots * m
    x, u = np.eye(n, k + m), np.eye(m, k + m, k)
    aged = [u, *(np.eye(m, k + m, n + slot * m) for slot in range(slots))]
    oldest = aged[-1] * (slots > whole)
    step = np.vstack([Phi @ x + newer @ aged[whole] + (held - newer) @ oldest, *aged[:-1]])
    return Estimator(
        Phi=step[:, :k],
        Gamma=step[:, k:],
        E=np.eye(k, n) @ E,
        c=np.eye(k, n) @ c[:, 0],
        C=np.vstack([x, model.C @ x + model.D @ oldest])[:, :k],
        w0=np.concatenate([np.zeros(n), np.zeros(p) if model.y0 is None else model.y0]),
        L=np.pad(np.eye(n), ((0, k - n), (0, p))),
    )


def _decays(transition: Array, count: int) -> Array:
    """Of so many of the slowest modes, per period. The rest belong to a delay."""
    sizes = np.sort(np.abs(np.linalg.eigvals(transition)))[::-1][:count]
    return np.asarray(-np.log(np.maximum(sizes, 0.5)))


def step_responses(plant: Estimator, periods: float) -> Array:
    """The state after 1, 2, 4, ... periods of a unit step on each input, as (k, times, m)."""
    responses, power = [plant.Gamma], plant.Phi
    for _ in range(math.ceil(math.log2(periods))):
        responses.append(responses[-1] + power @ responses[-1])
        power = power @ power
    return np.stack(responses, axis=1)


def _scales(gains: Gains, config: FollowerConfig, C: Array, responses: Array) -> Scales:
    if (signals := gains.signals) is not None:
        inputs, measured = (
            np.ptp(ends, axis=1) / 2 for ends in (signals.input_range, signals.measured_range)
        )
        centre = signals.input_range.mean(axis=1)
        residual = signals.residual
        if gains.estimator is None:  # y is predicted from the last x, so it errs as x does too
            residual = np.maximum(residual, np.abs(C[:, : gains.states]) @ residual[: gains.states])
        return Scales(positive(inputs), centre, positive(measured), signals.noise, residual, True)
    options, none = config.experiment, np.zeros(config.inputs)
    inputs = np.abs(none + (options.amplitude or 0.0))
    if not inputs.any():
        # Switched on as a step, gains typically ask for ten or twenty times what their log held.
        inputs = 0.05 * np.linalg.norm(gains.K2, axis=1) * gains.certificate.v_size
        if config.limits.input is not None:
            spans = np.ptp(config.limits.input, axis=1)
            inputs = np.where(np.isfinite(spans), spans / 10, inputs)
    inputs = positive(inputs)
    measured = positive(np.abs(np.tensordot(C, responses, 1) * inputs).max(axis=(1, 2)))
    centre = none + (options.offset or config.limits.safe_input or 0.0)
    return Scales(inputs, centre, measured, 0 * measured, 0 * measured, False)
