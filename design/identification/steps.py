"""The plant's equation integrated over each step of a log, which needs no derivative.

Over one step, dx = A int(x) + B int(u) + E int(v) + c h. The input's integral is exact, with its delay. The
state's is the trapezoid rule's, so a fit yields the bilinear image of the plant, which `to_continuous` undoes.
"""

from collections.abc import Iterator, Sequence
from dataclasses import dataclass, replace
from itertools import pairwise

import numpy as np
from numpy.typing import NDArray
from scipy.interpolate import CubicSpline, PPoly

from coopreg.design.arrays import Array
from coopreg.design.problem import Trajectory

PIECE = 8192  # steps handled at once, so that memory does not grow with the log
# Stamps in whole milliseconds often make a step exactly 1.5 periods, so no limit is a round number.
_USUAL = 1.501  # periods; a longer step is a missed tick or a gap
LONGEST = 12.01
_ROUNDING = 1e-4  # periods
_NODES, _WEIGHTS = (values[8:] for values in np.polynomial.legendre.leggauss(16))


@dataclass(frozen=True)
class Steps:
    """A row per step. Integrals are divided by the period, so they are the size of their signals."""

    h: Array  # in periods
    dx: Array
    X: Array
    U: Array
    V: Array
    dv: Array
    tilt: Array  # int((t - middle) u) / period^2
    lag: Array  # the derivatives of U and of tilt by the delay, side by side
    x: Array  # this and the rest are at the step's start
    y: Array
    u_after: Array
    u_before: Array
    index: NDArray[np.intp]  # rises by one where a step follows on from the row above

    def __getitem__(self, rows: NDArray[np.bool_]) -> "Steps":
        return self if rows.all() else Steps(**{name: values[rows] for name, values in vars(self).items()})


def usual_period(logs: Sequence[Trajectory]) -> float:
    """The median step, in seconds."""
    return float(np.median(np.concatenate([np.diff(log.t) for log in logs])))


def on_grid(log: Trajectory, rate: float | None = None) -> Trajectory:
    """The log with exactly even times, if only the last digits of its own keep them from that.

    The same samples then give the same design to the bit, however their times were printed. Rows may be missing.
    """
    if len(log.t) < 3:
        return log
    elapsed = log.t - log.t[0]
    counts = np.append(0, np.cumsum(np.round(np.diff(log.t) / usual_period([log]))))
    period = elapsed[-1] / counts[-1]
    if np.abs(elapsed - counts * period).max() > min(3e-9 * np.abs(log.t[[0, -1]]).max(), 1e-3 * period):
        return log
    if (np.diff(counts) == 0).any():
        return log
    period = 1 / rate if rate and abs(rate * period - 1) < 3e-8 else float(f"{period:.8g}")
    return replace(log, t=period * (round(log.t[0] / period, 3) + counts))


def pieces(logs: Sequence[Trajectory]) -> Iterator[Trajectory]:
    """The logs in parts of bounded length, as views."""
    for log in logs:
        steps = len(log.t) - 1
        edges = np.linspace(0, steps, -(-steps // PIECE) + 1).astype(int)
        for first, last in pairwise(edges):
            yield select(log, slice(first, last + 1))


def select(log: Trajectory, rows: slice | NDArray[np.bool_]) -> Trajectory:
    """Those rows of the log."""
    v = None if log.v is None else log.v[rows]
    return replace(log, t=log.t[rows], x=log.x[rows], u=log.u[rows], y=log.y[rows], v=v)


def integrate(log: Trajectory, S: Array, period: float, delay: float) -> Steps:
    """The steps whose input is in the log. `delay` is in periods."""
    t = (log.t - log.t[0]) / period
    h = np.diff(t)[:, None]
    level = log.u.mean(axis=0)  # taken out, so that the running integrals stay small
    u = PPoly(log.u[None, :-1] - level, t) if log.hold else CubicSpline(t, log.u - level)
    once = u.antiderivative()
    area = once(t - delay)
    after, before = u(t - delay + _ROUNDING), u(t - delay - _ROUNDING)
    early = u(t - delay - 0.01)  # clear of the rounding in times that should be even
    gained = np.diff(area, axis=0)
    v = np.zeros((len(t), len(S))) if log.v is None else log.v
    dv = np.diff(v, axis=0)
    steps = Steps(
        h=h,
        dx=np.diff(log.x, axis=0),
        X=h * (log.x[1:] + log.x[:-1]) / 2,
        U=gained + h * level,
        V=h * (v[1:] + v[:-1]) / 2 - h**2 / 12 * dv @ S.T * period,
        dv=dv,
        tilt=h * (area[1:] + area[:-1]) / 2 - np.diff(once.antiderivative()(t - delay), axis=0),
        lag=np.hstack([early[:-1] - early[1:], gained - h * (early[:-1] + early[1:]) / 2]),
        x=log.x[:-1],
        y=log.y[:-1],
        u_after=after[:-1] + level,
        u_before=before[:-1] + level,
        index=np.arange(len(h)),
    )
    return steps[t[:-1] > delay + _ROUNDING]


def left_side(steps: Steps, model: Array, known_E: Array) -> Array:
    """What the bilinear model must give: dx, less the known drive and the trapezoid rule's uneven errors.

    `model` is [A B E c] times the period. It enters in the second order alone, so a rough one will do.
    """
    n, m = steps.dx.shape[1], steps.U.shape[1]
    A, B, E = model[:, :n], model[:, n : n + m], model[:, n + m : -1]
    undo = np.linalg.inv(np.eye(n) + A @ A / 12 - np.linalg.matrix_power(A, 4) / 720)
    if np.abs(np.linalg.eigvals(A)).max() > 2:  # the series is no guide for modes that die within a step
        A, undo = np.zeros((n, n)), np.eye(n)
    bend = (steps.h**2 - 1) / 12 * steps.dx @ A.T + steps.tilt @ B.T + steps.h**2 / 12 * steps.dv @ E.T
    bend -= (steps.h**4 - 1) / 720 * steps.dx @ (A @ A @ A).T
    return np.asarray(steps.dx + (bend @ A.T - steps.V @ known_E.T) @ undo.T)


def to_continuous(bilinear: Array) -> Array:
    """The factor that turns a bilinear model into the continuous one: artanh(X) / X for X = A h / 2."""
    X = bilinear[:, : len(bilinear)] / 2
    values, vectors = np.linalg.eig(X)
    beyond = np.abs(values.real) > 0.99
    if beyond.any():  # modes that die within a step, where the integral below has its poles
        excess = np.where(beyond, values - 0.99 * np.sign(values.real), 0)
        X = X - ((vectors * excess) @ np.linalg.pinv(vectors)).real
    terms = np.linalg.inv(np.eye(len(X)) - _NODES[:, None, None] ** 2 * (X @ X))
    return np.tensordot(_WEIGHTS, terms, 1)


def unbroken(steps: Steps, delay: float, residual: Array | None = None) -> NDArray[np.bool_]:
    """Which steps to trust. A long one is a missed tick if its `residual` is like the others', else a gap."""
    h = steps.h[:, 0]
    good = h <= _USUAL
    if good.all():
        return good
    if residual is not None and good.sum() > 10:
        typical = np.sqrt((residual[good] ** 2).mean(axis=0))
        good |= (h <= LONGEST) & (np.abs(residual) <= 4 * typical + 1e-9).all(axis=1)
    ends = np.cumsum(h)
    last_gap = np.maximum.accumulate(np.where(good, -np.inf, ends))
    return np.asarray(good & (ends - h - last_gap > delay + _ROUNDING))
