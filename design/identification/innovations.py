"""What the centre of a plant set fails to predict in a log, one step ahead.

With r the residual of x[k + 1] = Phi x[k] + Gamma u[k] + ..., the error of the model's Kalman filter obeys
eps[k + 1] = F eps[k] + r[k]. If the model is right, eps is white and owes nothing to the past. Working from r
keeps the log's own times, its delay and its offsets. Time is in periods.
"""

from collections.abc import Iterator, Sequence
from dataclasses import dataclass, replace

import numpy as np
from scipy.linalg import expm, solve_discrete_are

from coopreg.design.arrays import Array
from coopreg.design.identification.friction import signs
from coopreg.design.identification.plant_set import PlantSet
from coopreg.design.identification.statistical_set import Reading, start_reading
from coopreg.design.identification.steps import LONGEST
from coopreg.design.problem import Goal, Trajectory

_FORGETS = 10.0  # the filter forgets its start at least this many times within the log


@dataclass(frozen=True)
class Run:
    """Steps with no long gap between them, in the plants' frame, a row each."""

    t: Array  # seconds, at the step's start, as are x and y
    x: Array
    y: Array
    u: Array  # as it was written
    late: Array  # the input that acted, which is u after the delay
    known: Array  # the constant, and whatever else the model takes as given
    r: Array  # the error in the next x, predicted from this one
    friction_force: Array  # the part of r that is Coulomb friction
    r_y: Array  # the error in y, predicted from x


def sampled(A: Array, period: float) -> tuple[Array, Array]:
    """exp(A period), and its integral over the period."""
    n = len(A)
    flow = expm(np.block([[A, np.eye(n)], [np.zeros((n, 2 * n))]]) * period)
    return flow[:n, :n], flow[:n, n:]


def runs(parts: Sequence[Trajectory], goal: Goal, plants: PlantSet) -> list[Run]:
    """The residuals of the centre of `plants`, which need not have been fitted to these parts."""
    n, h = plants.n, plants.period
    Phi, integral = sampled(plants.dynamics.centre[:, :n], h)
    reading = replace(start_reading(plants.frame, goal, h), delay=plants.delay / h)
    unknown = plants.dynamics.centre - reading.model / h
    bilinear = 2 * np.linalg.solve(Phi + np.eye(n), integral @ unknown) @ np.linalg.pinv(reading.embedding)
    reading = replace(reading, bilinear=bilinear)
    return [run for part in parts for run in _runs(part, reading, plants, goal.E is not None)]


def _runs(part: Trajectory, reading: Reading, plants: PlantSet, driven: bool) -> Iterator[Run]:
    steps, target, regressors = reading.equations(part)
    if not len(target):
        return
    assert reading.bilinear is not None
    Phi, integral = sampled(plants.dynamics.centre[:, : plants.n], plants.period)
    written, one = plants.frame.enter(part).u, np.ones_like(steps.h)
    seen = steps.u_before if plants.reads_first else steps.u_after
    friction = np.zeros((plants.n, 0)) if plants.friction is None else integral @ plants.friction
    whole = Run(
        t=part.t[steps.index],
        x=steps.x,
        y=steps.y,
        u=written[steps.index] if part.hold else (written[steps.index] + written[steps.index + 1]) / 2,
        late=steps.U / steps.h,
        known=np.hstack([one, steps.V / steps.h]) if driven else one,
        r=(target - regressors @ reading.bilinear.T) @ (Phi + np.eye(len(Phi))).T / 2,
        friction_force=signs(plants.coulomb, steps) @ friction.T,
        r_y=steps.y - np.hstack([steps.x, seen, steps.V, one]) @ plants.output.centre.T,
    )
    cuts = np.flatnonzero(np.diff(whole.t) > LONGEST * plants.period) + 1
    yield from map(Run, *(np.split(values, cuts) for values in vars(whole).values()))


def joined(some: Sequence[Run]) -> Run:
    """The runs end to end, as if they followed on from each other."""
    return Run(*map(np.concatenate, zip(*(vars(run).values() for run in some), strict=True)))


def error_dynamics(plants: PlantSet, rows: int) -> Array:
    """F, which is stable whatever the plant is."""
    n = plants.n
    Phi = sampled(plants.dynamics.centre[:, :n], plants.period)[0]
    sensor = plants.noise[:n] @ plants.noise[:n].T + 1e-24 * np.eye(n)
    process = min(_FORGETS / rows, 0.3) ** 2 * sensor
    if plants.disturbance is not None:
        process = process + plants.disturbance @ plants.disturbance.T
    size = np.trace(sensor + process)
    sensor, process = (each / size + 1e-12 * np.eye(n) for each in (sensor, process))
    try:
        P = solve_discrete_are(Phi.T, np.eye(n), process, sensor)
    except (np.linalg.LinAlgError, ValueError):
        return np.zeros((n, n))
    F = Phi @ sensor @ np.linalg.inv(P + sensor)
    return np.asarray(F) if np.abs(np.linalg.eigvals(F)).max() < 1 else np.zeros((n, n))


def propagated(F: Array, drive: Array) -> Array:
    """s[k] = F s[k - 1] + drive[k] from rest, along the first axis and with s along the last, by doubling."""
    s, leap, length = drive.copy(), F.T, 1
    while length < len(s) and np.abs(leap).max() > 1e-17:
        s[length:] += s[:-length] @ leap
        leap, length = leap @ leap, 2 * length
    return s


def innovations(run: Run, F: Array) -> Array:
    """eps at the start of each step, from the first error that makes it smallest."""
    n = len(F)
    eps = propagated(F, np.vstack([np.zeros(n), (run.r - run.friction_force)[:-1]]))
    free = np.eye(n)[None]  # the powers of F, for as long as they matter
    while len(free) < len(eps) and np.abs(leap := F @ free[-1]).max() > 1e-6:
        free = np.concatenate([free, leap @ free])
    free = free[: len(eps)]
    weighed = (free / (eps.std(axis=0)[:, None] + 1e-30)).reshape(-1, n)
    target = (eps[: len(free)] / (eps.std(axis=0) + 1e-30)).ravel()
    eps[: len(free)] -= free @ np.linalg.lstsq(weighed.T @ weighed, weighed.T @ target, rcond=1e-14)[0]
    return eps
