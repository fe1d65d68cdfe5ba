"""Seeded stable and integrating plants, and a learner driven against one without a fleet around it."""

import time
from collections import deque
from dataclasses import dataclass, field

import numpy as np
from scipy.linalg import block_diag, expm

from coopreg.agents.core.jobs import DesignJob
from coopreg.agents.core.learning import Learner
from coopreg.agents.core.lifecycle import NextStage, Ready
from coopreg.agents.core.measurement import Measurement
from coopreg.agents.core.state import State
from coopreg.agents.node.designer import run_job
from coopreg.agents.settings.options import FollowerConfig
from coopreg.agents.settings.schema import convert


@dataclass
class Rig:
    """x' = A x + B (u - rest), with u `delay` samples late, and y = C x."""

    A: np.ndarray
    B: np.ndarray
    C: np.ndarray
    table: dict  # the follower's keys
    rate: float = 100.0
    noise: float | np.ndarray = 0.0  # on y
    step: float | np.ndarray = 0.0  # of y's quantisation
    delay: int = 0
    rest: float | np.ndarray = 0.0
    shows_state: bool = False
    kind: str = ""


@dataclass
class Outcome:
    """The true outputs and the inputs, a row a sample, up to the end of the wait for the solver."""

    y: np.ndarray
    u: np.ndarray
    samples: int  # until the first design was asked for, or the last if they were made
    job: DesignJob | None
    cpu: float = 0.0  # seconds in the learner's ticks
    progress: list = field(default_factory=list)
    answer: object = None  # to the last design, if designs were made


def random_rig(seed):
    """1 to 3 inputs and up to 9 states, with gains over six decades and time constants of 2 to 500 samples."""
    rng = np.random.default_rng(seed)

    def between(low, high, size=None):
        return np.exp(rng.uniform(np.log(low), np.log(high), size))

    rate, m = float(rng.choice([1, 10, 50, 100, 100, 500])), int(rng.choice([1, 1, 1, 2, 3]))
    kind = str(rng.choice(["stable", "stable", "one-sided", "integrator", "drifting", "double integrator"]))
    integrators = {"integrator": 1, "drifting": 1, "double integrator": 2}.get(kind, 0)
    chains = [_chain(rng, between, integrators if j == 0 or rng.random() < 0.5 else 0) for j in range(m)]
    A, B, C = (block_diag(*parts) for parts in zip(*chains, strict=True))
    room, unit = between(0.01, 100, m), between(1e-3, 1e3, m)  # `unit` moves a stable output by its room
    mixing = np.eye(m) + rng.uniform(-0.5, 0.5, (2, m, m)) * (1 - np.eye(m))
    A, B, C = A * rate, B @ mixing[0] * rng.choice([-1, 1], m) / unit * rate, room[:, None] * mixing[1] @ C
    limits, reach = {}, unit * between(1, 100, m)
    if kind == "one-sided":
        limits["input"] = np.outer(reach, [0, 1]).tolist()
    elif rng.random() < 0.7:
        limits["input"] = np.outer(reach, [-1, 1]).tolist()
    if rng.random() < 0.25:
        limits["slew"] = (reach * rate / between(2, 50)).tolist()
    table = {"limits": limits, "experiment": {"room": room.tolist()}}
    rig = Rig(A, B, C, table, rate, kind=kind, shows_state=rng.random() < 0.3)
    rig.noise = room * between(1e-4, 2e-2) * (rng.random() < 0.8)
    rig.step = room * between(1e-3, 3e-2) * (rng.random() < 0.3)
    rig.delay = int(rng.choice([0, 0, 1, 2, 5]))
    if (
        kind == "drifting"
    ):  # by itself it would leave its room in 400 to 2,000 samples, or 4 to 20 s at 500 Hz
        rig.rest = unit * 30 / between(400, 2000) / max(rate / 100, 1) * rng.choice([-1, 1], m) / m
    return rig


def growth(rig, gains):
    """The spectral radius of the true loop of a rig under these gains."""
    (p, n), m = rig.C.shape, rig.B.shape[1]
    flow = expm(np.block([[rig.A, rig.B], [np.zeros((m, n + m))]]) / rig.rate)[:n]
    E, Z = gains.estimator, gains.internal_model
    sizes = [n, m * rig.delay, len(E.Phi) if E else 0, len(Z.Phi) if Z else 0]
    x, late, estimate, z = np.split(np.eye(sum(sizes)), np.cumsum(sizes)[:-1])
    w = np.vstack([x[: n * rig.shows_state], rig.C @ x])
    estimate = estimate + E.L @ (w - E.C @ estimate) if E else x
    u = gains.K1 @ estimate + (Z.K3 @ z if Z else 0)
    line = np.vstack([u, late])
    rows = [flow @ np.vstack([x, line[-m:]]), line[:-m]]
    rows += [E.Phi @ estimate + E.Gamma @ u] if E else []
    rows += [Z.Phi @ z + Z.Gamma @ w[-p:]] if Z else []
    return float(np.abs(np.linalg.eigvals(np.vstack(rows))).max())


def _chain(rng, between, integrators):
    """Lags and resonances of unit gain in series, then integrators of 30 samples; in samples."""
    parts = []
    for _ in range(rng.integers(0 if integrators else 1, 3 - (integrators > 0))):
        if rng.random() < 0.3:
            omega, zeta = 1 / between(2, 60), between(0.03, 0.7)
            zero = rng.uniform(-1, 1) * (rng.random() < 0.4)
            parts.append(([[0, omega], [-omega, -2 * zeta * omega]], [[0], [omega]], [[1, zero]]))
        else:
            pole = 1 / between(2, 500)
            parts.append(([[-pole]], [[pole]], [[1]]))
    parts += [([[0]], [[1 / 30]], [[1]])] * integrators
    A, B, C = (np.array(matrix, dtype=float) for matrix in parts[0])
    for a, b, c in parts[1:]:
        a, b, c = (np.array(matrix, dtype=float) for matrix in (a, b, c))
        A = np.block([[A, np.zeros((len(A), len(a)))], [b @ C, a]])
        B, C = np.vstack([B, 0 * b]), np.hstack([0 * C, c])
    return A, B, C


def learner_for(rig, seed=0):
    (p, n), m = rig.C.shape, rig.B.shape[1]
    sizes = {"states": n * rig.shows_state, "inputs": m, "outputs": p, "order": 1}
    fleet = {"name": "a", "rate": rig.rate, "seed": seed, "hears": {"leader": 1}}
    config = convert(
        fleet | sizes | rig.table | {"bounds": {"followers": 1, "eps1": 1, "eps2": 1}}, FollowerConfig
    )
    learner = Learner(config)
    learner.know_leader(np.zeros((1, 1)), -np.ones((p, 1)))
    learner.obey(Ready())
    return learner


def learn(rig, seed=0, wait=500, most=30_000, designs=False):
    """Run the experiment, and then hold the plant for `wait` samples, as while the solver designs.

    With `designs` those are made too, and the experiment goes on after a refusal as a follower's does.
    """
    learner, rng = learner_for(rig, seed), np.random.default_rng(seed)
    (p, n), m, h = rig.C.shape, rig.B.shape[1], 1 / rig.rate
    flow = expm(np.block([[rig.A, rig.B], [np.zeros((m, n + m))]]) * h)[:n]
    limits = rig.table.get("limits", {})
    low, high = np.array(limits.get("input", [[-np.inf, np.inf]] * m)).T
    slew = np.array(limits.get("slew", np.inf)) * h
    x, u, late = np.zeros(n), np.zeros(m), deque([np.zeros(m)] * rig.delay)
    noise = np.concatenate(
        [np.min(rig.noise / np.abs(rig.C).max(axis=1)) * np.ones(n), rig.noise * np.ones(p)]
    )
    out, state, answer, due = Outcome([], [], most, None), None, None, 0
    for k in range(most):
        if answer is not None and k >= due:
            learner.obey(answer)
            answer = None
        if (now := learner.situation()[0]) is not state:
            learner.enter(state := now)
        out.y.append(rig.C @ x)
        seen = np.concatenate([x, out.y[-1]]) + noise * rng.standard_normal(n + p)
        y = np.round(seen[n:] / rig.step) * rig.step if np.any(rig.step) else seen[n:]
        sample = Measurement(k * h, seen[: n * rig.shows_state].tolist(), y.tolist())
        began = time.perf_counter()
        wanted = learner.input(sample)
        u = np.minimum(np.maximum(np.minimum(np.maximum(wanted, u - slew), u + slew), low), high)
        learner.record(sample, u.tolist(), [1.0])
        out.cpu += time.perf_counter() - began
        out.u.append(u)
        late.append(u)
        x = flow @ np.concatenate([x, late.popleft() - rig.rest])
        if (job := learner.job) is not None:
            learner.job = None
            out.progress.append((k, learner.progress))
            due = k + round(0.3 * rig.rate) + 2  # as in `simulate`
            if not isinstance(job, DesignJob):
                answer = run_job(job)
                continue
            assert learner.situation()[0] is State.DESIGNING
            out.answer = run_job(job) if designs else None
            if isinstance(out.answer, NextStage):
                answer = out.answer
            else:
                out.samples, out.job = k, job
        if k >= out.samples + wait:
            break
    out.y, out.u = np.array(out.y), np.array(out.u)
    return out
