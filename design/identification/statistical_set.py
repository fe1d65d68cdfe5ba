"""From logs to the set of plants that fit them, with a statistical guarantee.

A delay, an offset and a feedthrough each cost accuracy to estimate, so each is kept only on clear evidence.
"""

from collections.abc import Iterator, Sequence
from contextlib import suppress
from dataclasses import dataclass, replace

import numpy as np
from scipy.special import chdtri

from coopreg.design.arrays import Array
from coopreg.design.errors import NotInformative
from coopreg.design.identification.bands import compress
from coopreg.design.identification.delay import coarse_delay
from coopreg.design.identification.frame import Frame
from coopreg.design.identification.friction import CoulombFriction, likeliest_friction, signs
from coopreg.design.identification.likelihood import Fit, Normal, first_fit, refine
from coopreg.design.identification.output_map import fit_output
from coopreg.design.identification.plant_set import DRAWS, PlantSet, from_draws
from coopreg.design.identification.residuals import misfit, with_coloured_noise
from coopreg.design.identification.steps import (
    PIECE,
    Steps,
    integrate,
    left_side,
    pieces,
    to_continuous,
    unbroken,
)
from coopreg.design.linalg import Numbers, root
from coopreg.design.problem import Goal, Trajectory

_BATCH = 4 * PIECE  # steps transformed together
_MOST_JOINTS = 6  # beyond this, the noise at the ends of unbroken runs counts as noise on the dynamics
_CLEAR = 4.5  # standard deviations that make a delay evident
_SETTLES = 10.0  # time constants within the log, for a plant to be clearly stable
_CHANCE = 1e-3  # of keeping an offset that is not there


@dataclass(frozen=True)
class Reading:
    """How the logs are turned into equations. Time is in periods."""

    frame: Frame
    S: Array
    period: float
    known_E: Array
    delay: float = 0.0
    bilinear: Array | None = None  # the last fit, on [x; u; exo; 1]
    coulomb: tuple[CoulombFriction, ...] = ()

    @property
    def embedding(self) -> Array:
        """From the columns [x; u; exo; 1] of a fit to [x; u; v; 1]."""
        loop, (k, q) = len(self.frame.states) + self.frame.drive.shape[1], self.frame.exo.shape
        matrix = np.zeros((loop + k + 1, loop + q + 1))
        matrix[:loop, :loop], matrix[loop:-1, loop:-1], matrix[-1, -1] = np.eye(loop), self.frame.exo, 1
        return matrix

    @property
    def model(self) -> Array:
        """[A B E c] times the period."""
        model = np.zeros((len(self.known_E), self.embedding.shape[1]))
        if self.bilinear is not None:
            model = to_continuous(self.bilinear) @ self.bilinear @ self.embedding
        model[:, -1 - len(self.S) : -1] += self.known_E
        return model

    def equations(self, piece: Trajectory) -> tuple[Steps, Array, Array]:
        """The steps that can be trusted, their left sides and their regressors."""
        steps = integrate(self.frame.enter(piece), self.S, self.period, self.delay)
        target = left_side(steps, self.model, self.known_E)
        regressors = np.hstack([steps.X, steps.U, steps.V @ self.frame.exo.T, steps.h])
        residual = None if self.bilinear is None else target - regressors @ self.bilinear.T
        rows = unbroken(steps, self.delay, residual)
        return steps[rows], target[rows], regressors[rows]


@dataclass(frozen=True)
class _Pass:
    """One fit of the logs as a Reading gives them."""

    normal: Normal
    lag: Numbers
    samples: Numbers  # [x; u_after; u_before; 1; y]


def start_reading(frame: Frame, goal: Goal, period: float) -> Reading:
    """Before any fit, with no delay. `period` is in seconds."""
    known = (
        np.zeros((len(frame.spread), len(goal.S))) if goal.E is None or isinstance(goal.E, str) else goal.E
    )
    return Reading(frame, goal.S, period, frame.states @ known * period)


def pilot(logs: Sequence[Trajectory]) -> list[Trajectory]:
    """An even selection from the logs, which is all of them unless they are long."""
    parts = list(pieces(logs))
    return parts[:: -(-sum(len(part.t) - 1 for part in parts) // _BATCH)]


def identify(logs: Sequence[Trajectory], goal: Goal, frame: Frame, period: float) -> PlantSet:
    """The plants that fit the logs, whose usual step is `period` seconds. NotInformative if they are too short."""
    some, every = pilot(logs), list(pieces(logs))
    reading, stated = start_reading(frame, goal, period), (goal.delay or 0.0) / period
    reading = replace(reading, delay=coarse_delay([reading.equations(part) for part in some], period))
    reading, last = _with_delay(some, reading, None, stated)
    with suppress(np.linalg.LinAlgError):  # a richer fit can run away where the model is far off
        if coloured := with_coloured_noise(last.normal):
            reading, last = _with_delay(some, reading, replace(last, normal=coloured), stated)
        reading, last = _with_friction(some, reading, last, stated)
    reading, last = _fit(every, reading, last)
    normal, has_offset = _without_needless_offset(last.normal, len(reading.embedding) - 1)
    fit, n, m = normal.fit, len(frame.states), frame.drive.shape[1]
    columns = len(reading.embedding) - (not has_offset)
    embedding = reading.embedding[:columns]
    reading = replace(reading, bilinear=fit.theta[:, :columns] @ np.eye(columns, len(reading.embedding)))
    factor = np.einsum("iar,ab->ibr", normal.error_factor()[:, :columns], embedding)
    factor = np.tensordot(to_continuous(fit.theta) / period, factor, 1)
    flat = factor.reshape(-1, factor.shape[2])
    errors = np.random.default_rng(0).standard_normal((DRAWS, flat.shape[1])) @ flat.T
    shape = factor.shape[:2]
    dynamics = from_draws(
        reading.model / period, errors.reshape(DRAWS, *shape), (flat @ flat.T).reshape(*shape, *shape), n + m
    )
    output, reads_first, scatter = fit_output(fit, last.samples, m, len(goal.S))
    noise = np.zeros((n + len(scatter),) * 2)
    noise[:n, :n], noise[n:, :n], noise[n:, n:] = (
        root(fit.noise),
        output.centre[:, :n] @ root(fit.noise),
        scatter,
    )
    return PlantSet(
        frame,
        dynamics,
        output,
        noise,
        period,
        delay=reading.delay * period,
        reads_first=reads_first,
        misfit=misfit(fit, frame.lift / frame.spread[:, None]),
        disturbance=np.asarray(np.linalg.solve(np.eye(n) - fit.theta[:, :n] / 2, root(fit.process)), float),
        differenced=len(fit.sensor) > n,
        coulomb=reading.coulomb,
        friction=to_continuous(fit.theta) @ fit.theta[:, columns:][:, : len(reading.coulomb)] / period,
    )


def _with_friction(
    parts: Sequence[Trajectory], reading: Reading, last: _Pass, stated: float
) -> tuple[Reading, _Pass]:
    """Take Coulomb friction out of a poor fit of a plant that is not clearly stable, for a state per input."""
    fit, n = last.normal.fit, len(reading.known_E)
    poles = np.linalg.eigvals(fit.theta[:, :n]).real
    if (
        reading.frame.left_out
        or poles.max() * fit.bands.count.sum() < -_SETTLES
        or not misfit(fit, np.eye(n))
    ):
        return reading, last
    for _ in range(reading.frame.drive.shape[1]):
        equations = max(map(reading.equations, parts), key=lambda each: len(each[1]))
        if (found := likeliest_friction(*equations, reading.coulomb)) is None:
            break
        trial = _with_delay(parts, replace(reading, coulomb=(*reading.coulomb, found)), last, stated)
        if np.trace(trial[1].normal.fit.process) > np.trace(last.normal.fit.process) / 2:
            break
        reading, last = trial
    return reading, last


def _with_delay(
    parts: Sequence[Trajectory], reading: Reading, start: _Pass | None, stated: float
) -> tuple[Reading, _Pass]:
    """Find the delay of the logged input. The stated one, and then none, hold unless the data refute them."""
    reading, last = _fit(parts, reading, start)
    n, m = len(reading.known_E), reading.frame.drive.shape[1]
    for _ in range(8):
        A, B, _ = np.split(last.normal.fit.theta, [n, n + m], axis=1)
        change, deviation = last.normal.one_more(np.hstack([B, -A @ B]) @ last.lag)
        estimate = max(reading.delay + float(np.clip(change, -1, 1)), 0.0)
        plain = [delay for delay in (stated, 0.0) if abs(estimate - delay) <= max(_CLEAR * deviation, 2e-3)]
        if abs(estimate - round(estimate)) < 2 * deviation:  # whole periods are likely, as from a buffer
            plain.append(float(round(estimate)))
        delay = plain[0] if plain else estimate
        if abs(delay - reading.delay) <= (0 if plain else max(0.2 * deviation, 1e-5)):
            break
        reading, last = _fit(parts, replace(reading, delay=delay), last)
    return reading, last


def _fit(parts: Sequence[Trajectory], reading: Reading, last: _Pass | None) -> tuple[Reading, _Pass]:
    n, m, k = len(reading.known_E), reading.frame.drive.shape[1], len(reading.embedding)
    bands = compress(_tables(parts, reading))
    joints = bands.data.shape[1] - (2 * n + k + 4 * m + 1 + len(reading.frame.outputs))
    target, regressors, lag, samples = np.split(bands.data, np.cumsum([n, k + joints, 2 * m]), axis=1)
    fit = first_fit(bands, target, regressors)
    if last is not None:
        old = last.normal.fit
        warm = replace(fit, sensor=old.sensor, process=old.process)
        same = old.theta.shape == fit.theta.shape
        moved = replace(warm, theta=old.theta if same else np.hstack([old.theta[:, :k], fit.theta[:, k:]]))
        fit = min(warm, moved, key=lambda start: start.costs.sum())
    normal = refine(fit)
    return replace(reading, bilinear=normal.fit.theta[:, :k]), _Pass(normal, lag, samples)


def _tables(parts: Sequence[Trajectory], reading: Reading) -> Iterator[Array]:
    """The channels of all steps, end to end, in batches.

    Where an unbroken run starts, the noise of its first sample has no step before it to cancel against. An
    impulse among the regressors takes that up, as an unknown initial state would.
    """
    batch: list[Array] = []
    starts: list[Array] = []
    whole = sum(len(part.t) - 1 for part in parts) <= _BATCH
    n, k = len(reading.known_E), len(reading.embedding)
    total = 0
    for part in parts:
        steps, target, regressors = reading.equations(part)
        samples = [steps.x, steps.u_after, steps.u_before, np.ones_like(steps.h), steps.y]
        batch.append(np.hstack([target, regressors, signs(reading.coulomb, steps), steps.lag, *samples]))
        starts.append(np.diff(steps.index, prepend=-2) != 1)
        total += len(target)
        if not whole and sum(map(len, batch)) >= _BATCH - PIECE:
            yield np.vstack(batch)
            batch = []
    check_length(total, k)
    if whole:
        table, joints = np.vstack(batch), np.flatnonzero(np.concatenate(starts))
        joints = joints[: len(joints) if len(joints) <= min(_MOST_JOINTS, total // 20) else 1]
        impulses = np.arange(total)[:, None] == joints
        yield np.insert(table, [n + k + len(reading.coulomb)] * len(joints), impulses, axis=1)
    elif sum(map(len, batch)):
        yield np.vstack(batch)


def check_length(steps: int, unknowns: int) -> None:
    """Raise NotInformative unless there are enough steps for a row of that many unknowns."""
    if steps < (needed := 2 * unknowns + 6):
        raise NotInformative(
            f"the log is too short: it has {steps} usable steps, and this plant needs at least {needed}. "
            "Log for longer, and without gaps."
        )


def _without_needless_offset(normal: Normal, column: int) -> tuple[Normal, bool]:
    fit = normal.fit
    factor = normal.error_factor()[:, column]
    evidence = fit.theta[:, column] @ root(factor @ factor.T, -1, 1e-14) @ fit.theta[:, column]
    if evidence > chdtri(len(fit.theta), _CHANCE):
        return normal, True
    # The other parameters move to where they are likeliest once the offset is zero.
    shift = normal.error_factor() @ np.linalg.lstsq(factor, fit.theta[:, column], rcond=None)[0]
    lean: Fit = replace(
        fit,
        regressors=np.delete(fit.regressors, column, axis=1),
        theta=np.delete(fit.theta - shift, column, axis=1),
    )
    return refine(lean), False
