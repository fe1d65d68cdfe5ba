"""Every plant that could have made the logs, when no sample's error exceeds a stated bound.

For any test functions phi, the true plant is centre + Delta with

    Delta sum(psi phi') = sum(r phi') - sum((dn - A mean(n) + e) phi') + Delta_A sum(mean(n) phi')

where psi are a step's regressors, r its residual at the centre, n the sensor errors and e the integration rule's
error. Each term is bounded for all admissible n. The test functions are the regressors, smoothed by projection
on windowed polynomials, so that the sum over dn is small. Time is in periods.
"""

from collections.abc import Callable, Iterator, Sequence
from dataclasses import dataclass, replace
from functools import lru_cache

import numpy as np
from scipy.linalg import block_diag

from coopreg.design.arrays import Array
from coopreg.design.errors import NotInformative
from coopreg.design.identification.plant_set import Ellipsoid, PlantSet
from coopreg.design.identification.statistical_set import Reading, check_length, pilot, start_reading
from coopreg.design.identification.steps import integrate, pieces, unbroken
from coopreg.design.linalg import norm, root, triangle
from coopreg.design.problem import Goal, Trajectory

_POLYNOMIALS = 6
_WINDOWS = (12, 25, 50, 100, 200, 400, 800)
_TOO_COARSE = (
    "the log is sampled too slowly for a worst-case guarantee: what the plant may do between samples could "
    "hide a whole direction of the data. Sample faster, or leave out the noise bound."
)


@dataclass(frozen=True)
class _Run:
    """Steps that follow on from each other, a row each."""

    h: Array
    regressors: Array
    residual: Array
    tilts: Array  # the first moments of [x, u, v, 1] about the step's middle
    swing: Array  # bounds how far the regressors move within the step
    samples: Array  # [x, u, 1] at the step's start
    y: Array


def worst_case_set(logs: Sequence[Trajectory], goal: Goal, fitted: PlantSet) -> PlantSet:
    """The set around the centre of `fitted`, of which nothing else is used but its delay."""
    assert goal.noise_bound is not None
    frame, n = fitted.frame, fitted.n
    if frame.feedback.any():
        raise NotInformative(f"{frame.warnings[0].split(', and')[0]}. A worst-case design needs it excited.")
    bound = goal.noise_bound[:n] / frame.spread
    stated = goal.noise_bound[n:] / frame.outputs
    # Without bounds of their own, the outputs are taken to be computed from the measured states.
    output_bound = stated if len(stated) else np.abs(fitted.output.centre[:, :n]) @ bound
    reading = replace(start_reading(frame, goal, fitted.period), delay=fitted.delay / fitted.period)
    model = fitted.dynamics.centre * fitted.period
    if norm(model[:, :n]) > 1:
        raise NotInformative(_TOO_COARSE)

    def runs(parts: Sequence[Trajectory]) -> Callable[[], Iterator[_Run]]:
        return lambda: (
            run for part in parts for run in _runs(part, reading, model, bound, fitted.reads_first)
        )

    some = list(runs(pilot(logs))())
    check_length(sum(len(run.h) for run in some), len(reading.embedding))
    embedding = _independent(some, reading.embedding)
    trials = {window: _dynamics(lambda: iter(some), window, model, embedding, bound) for window in _WINDOWS}
    window = min(trials, key=lambda size: _size(trials[size], n + fitted.m))
    every = runs(list(pieces(logs)))
    dynamics = _dynamics(every, window, model, embedding, bound)
    output = _output(every, fitted, bound, output_bound)
    if dynamics is None or output is None:
        if _dynamics(lambda: iter(some), 50, model, embedding, 0 * bound) is None:
            raise NotInformative(_TOO_COARSE)
        worst = int(bound.argmax())
        raise NotInformative(
            "there is too much noise for a worst-case guarantee: errors within the stated bound, which for "
            f"x{worst + 1} is {100 * bound[worst]:.2g} % of its spread, could hide a whole direction of the data. "
            "Excite harder, sample faster, or state a tighter noise bound or none."
        )
    _check_bound(every, dynamics, model, bound)
    notes = []
    if fitted.delay and fitted.delay != goal.delay:
        notes.append(f"the guarantee takes the log's delay to be the estimated {fitted.delay:.3g} s.")
    return replace(
        fitted,
        frame=replace(frame, warnings=(*frame.warnings, *notes)),
        dynamics=Ellipsoid(fitted.dynamics.centre, dynamics.L / fitted.period, dynamics.R),
        output=output,
        noise=block_diag(np.diag(bound), np.diag(output_bound)),
    )


def _runs(
    part: Trajectory, reading: Reading, model: Array, bound: Array, reads_first: bool
) -> Iterator[_Run]:
    log = reading.frame.enter(part)
    steps = integrate(log, reading.S, reading.period, reading.delay)
    steps = steps[unbroken(steps, reading.delay)]
    h, n = steps.h, len(model)
    tilts = np.hstack([h**2 / 12 * steps.dx, steps.tilt, h**2 / 12 * steps.dv, 0 * h])
    regressors = np.hstack([steps.X - tilts @ model.T, steps.U, steps.V, h])
    moves = [np.abs(steps.dx) + 2 * bound, 12 * np.abs(steps.tilt) / h**2, np.abs(steps.dv)]
    if reading.delay:
        moves[1] = moves[1] + np.abs(steps.lag[:, : steps.U.shape[1]])
    swing = np.linalg.norm(np.hstack(moves), axis=1, keepdims=True)
    samples = np.hstack([steps.x[:, :n], steps.u_before if reads_first else steps.u_after, np.ones_like(h)])
    columns = (h, regressors, steps.dx - regressors @ model.T, tilts, swing, samples, steps.y)
    cuts = np.flatnonzero(np.diff(steps.index) != 1) + 1
    for parts in zip(*(np.split(column, cuts) for column in columns), strict=True):
        if len(parts[0]):
            yield _Run(*parts)


def _independent(runs: Sequence[_Run], embedding: Array) -> Array:
    """Without the constant, if the logged v already spans it."""
    table = np.vstack([run.regressors for run in runs]) @ embedding.T
    rest = np.linalg.lstsq(table[:, :-1], table[:, -1], rcond=None)[0] @ table[:, :-1].T - table[:, -1]
    return embedding[:-1] if np.abs(rest).max() < 1e-8 else embedding


@lru_cache(maxsize=64)
def _polynomials(length: int) -> Array:
    """An orthonormal basis of (1 - s^2) P_k(s) on a window's steps."""
    s = np.linspace(-1, 1, length + 2)[1:-1]
    degree = min(_POLYNOMIALS, length) - 1
    return np.asarray(np.linalg.qr((1 - s**2)[:, None] * np.polynomial.legendre.legvander(s, degree))[0])


def _tests(table: Array, window: int) -> Array:
    windows = np.array_split(table, max(round(len(table) / window), 1))
    return np.vstack([_polynomials(len(rows)) @ (_polynomials(len(rows)).T @ rows) for rows in windows])


class _Reach:
    """Bounds |sum(n_k row_k)| over all numbers |n_k| <= 1, with the rows given in parts."""

    def __init__(self) -> None:
        self.total = 0.0
        self.gram: Array | float = 0.0

    def add(self, rows: Array) -> None:
        sizes = np.linalg.norm(rows, axis=1)
        self.total += sizes.sum()
        self.gram = self.gram + rows.T @ (rows / (sizes[:, None] + 1e-300))

    @property
    def bound(self) -> float:
        """Cauchy-Schwarz with each row weighed by its length."""
        return float(np.sqrt(self.total * norm(np.atleast_2d(self.gram))))


def _enclose(*terms: Array) -> Array:
    """One factor for a sum of terms factor_k @ delta_k, each with |delta_k| <= 1."""
    sizes = [np.linalg.norm(term) + 1e-300 for term in terms]
    return root(
        sum(sizes) * np.sum([term @ term.T / size for term, size in zip(terms, sizes, strict=True)], axis=0)
    )


def _box(bound: Array) -> Array:
    """A factor for a matrix whose rows are no longer than `bound`."""
    return np.diag(np.sqrt(len(bound)) * bound)


def _dynamics(
    runs: Callable[[], Iterator[_Run]], window: int, model: Array, embedding: Array, bound: Array
) -> Ellipsoid | None:
    n, A = len(model), model[:, : len(model)]
    factor = np.zeros((len(embedding),) * 2)
    for run in runs():
        factor = triangle(factor, _tests(run.regressors @ embedding.T, window))
    if np.linalg.cond(factor) > 1e12:
        return None
    # With this basis the test functions are orthonormal, and sum(psi phi') is its inverse.
    basis = np.linalg.inv(factor)
    centre_term = np.zeros((n, len(embedding)))
    tilted = np.zeros((model.shape[1], len(embedding)))
    difference, mean, bend, third = (_Reach() for _ in range(4))
    for run in runs():
        phi = _tests(run.regressors @ embedding.T, window) @ basis
        centre_term += run.residual.T @ phi
        difference.add(np.diff(np.pad(phi, ((1, 1), (0, 0))), axis=0))
        weighed = np.pad(run.h * phi, ((1, 1), (0, 0)))
        mean.add((weighed[1:] + weighed[:-1]) / 2)
        bend.add(np.diff(np.pad(run.h**2 / 12 * phi, ((1, 1), (0, 0))), axis=0))
        tilted += run.tilts.T @ phi
        third.add(run.h**3 / 16 * run.swing * phi)
    # The rule errs by Delta times the moments, and by the third-order error of those moments.
    speed, second = norm(model[:, :-1]), norm(tilted) + bend.bound * float(np.linalg.norm(bound))
    radius, found = speed, None  # the prior: the plant is within the centre's own norm of it
    for _ in range(4):
        rule = radius * second + (norm(A) + radius) * (speed + radius) * third.bound
        in_X = _enclose(mean.bound * _box(bound), bend.bound * A @ _box(bound), np.sqrt(n) * rule * np.eye(n))
        feedback = norm(basis[:n].T @ in_X)
        if feedback < 1:
            L = _enclose(centre_term, difference.bound * _box(bound), A @ in_X) / (1 - feedback)
            found = Ellipsoid(model, L, basis.T @ embedding)
            radius = min(radius, norm(L) * norm(found.R[:, :-1]))
    return found


def _size(trial: Ellipsoid | None, loop_columns: int) -> float:
    return np.inf if trial is None else norm(trial.L) * norm(trial.R[:, :loop_columns])


def _output(
    runs: Callable[[], Iterator[_Run]], fitted: PlantSet, bound: Array, output_bound: Array
) -> Ellipsoid | None:
    n, k, centre = fitted.n, fitted.n + fitted.m, fitted.output.centre
    embedding = np.eye(centre.shape[1])[[*range(k), -1]]
    factor = np.zeros((k + 1, k + 1))
    for run in runs():
        factor = triangle(factor, run.samples)
    basis, reach = np.linalg.inv(factor), _Reach()
    centre_term = np.zeros((len(centre), k + 1))
    for run in runs():
        centre_term += (run.y - run.samples @ embedding @ centre.T).T @ run.samples @ basis
        reach.add(run.samples @ basis)
    in_x = reach.bound * _box(bound)
    if (feedback := norm(basis[:n].T @ in_x)) >= 1:
        return None
    L = _enclose(centre_term, reach.bound * _box(output_bound), centre[:, :n] @ in_x) / (1 - feedback)
    return Ellipsoid(centre, L, basis.T @ embedding)


def _check_bound(runs: Callable[[], Iterator[_Run]], found: Ellipsoid, model: Array, bound: Array) -> None:
    """Refuse a bound that the log itself refutes: a step that no plant of the set explains within it."""
    n = len(model)
    L_size = np.linalg.norm(found.L, axis=1)
    A = np.abs(model[:, :n]) + np.outer(L_size, np.linalg.norm(found.R[:, :n], axis=0))
    for run in runs():
        allowed = 2 * bound + 1.5 * run.h * (A @ bound) + run.h**2 * norm(A) * norm(model) * run.swing / 8
        allowed = allowed + np.linalg.norm(run.regressors @ found.R.T, axis=1)[:, None] * L_size + 1e-9
        excess = (np.abs(run.residual) / allowed).max(axis=0)
        if excess.max() > 1:
            raise NotInformative(
                f"no linear plant fits the log within the stated noise bound: x{excess.argmax() + 1} strays "
                f"{excess.max():.2g} times as far as it allows. Raise the bound, or leave it out for a "
                "statistical guarantee."
            )
