"""Seeded random loops for the monitor: first healthy under all that a rig does to them, then with a fault."""

import math
import multiprocessing

import numpy as np
from scipy.linalg import solve_continuous_are

from coopreg.agents.core.safety import RECOVERY
from coopreg.design import NotInformative, SolverFailure
from support.bench_loop import Bench, Plant, as_format_1, learn

FAULTS = ("frozen", "jump", "reversed", "dead")
DROPOUTS = (0.01, 0.1, 0.3)  # seconds


def random_plant(random):
    """A plant at rest, and the feedback that holds it during the experiment if it is unstable."""
    kind = random.choice(["stable", "integrating", "unstable", "motor"])
    n = 2 if kind == "motor" else int(random.integers(1, 5))
    m = 2 if n > 2 and random.random() < 0.3 else 1
    shown = 0 if kind != "unstable" and random.random() < 0.35 else n
    if kind == "motor":
        A, B, C = (
            [[0, 1], [-random.choice([0, random.uniform(1, 9)]), -random.uniform(0.5, 5)]],
            [[0], [8]],
            [[1, 0]],
        )
        return Plant(A, B, C, shown, friction=random.uniform(0.02, 0.25)), None
    modes = np.diag(-np.exp(random.uniform(-0.7, 2.3, n)))
    if n > 2 and random.random() < 0.5:
        modes[-1, -1], modes[-1, -2] = modes[-2, -2], random.uniform(2, 10)
        modes[-2, -1] = -modes[-1, -2]
    if kind != "stable":
        modes[0, 0] = 0 if kind == "integrating" else random.uniform(0.3, 2)
    basis = np.linalg.qr(random.standard_normal((n, n)))[0] * np.exp(random.uniform(-1, 1, n))[:, None]
    A, B = basis @ modes @ np.linalg.inv(basis), 2 * random.standard_normal((n, m))
    C = np.eye(m, n) if random.random() < 0.5 else random.standard_normal((m, n))
    hold = -B.T @ solve_continuous_are(A, B, np.eye(n), 4 * np.eye(m)) if kind == "unstable" else None
    return Plant(A, B, C, shown, delay=int(random.random() < 0.2)), hold


def random_design(seed):
    """A plant with sensors of some quality, and its gains. None if the design is refused."""
    random = np.random.default_rng([seed, 0])
    plant, hold = random_plant(random)
    size = _reach(plant, 1.0, hold)
    plant.noise = random.choice([0, 0, 1e-3, 3e-3]) * size
    plant.quantum = random.choice([0, 0, 2e-3]) * size
    try:
        frequency, internal = random.uniform(0.7, 2), bool(random.random() < 0.5)
        gains = learn(plant, frequency, 500, hold, seed, internal_model=internal)
    except (NotInformative, SolverFailure):
        return None
    if gains.estimator is None and random.random() < 0.25:
        gains = as_format_1(gains)
    return plant, gains


def healthy_bench(seed, plant, gains):
    """A sinusoid that takes about the experiment's inputs, with loads, a changed gain and uneven ticks."""
    random = np.random.default_rng([seed, 1])
    frequency, n = gains.S[0, 1], len(plant.A)
    moves = np.linalg.solve(1j * frequency * np.eye(n) - plant.A, plant.B)
    u = np.linalg.solve(plant.C @ moves, np.array([1, 1j])[: len(plant.C)])
    amplitude = random.uniform(0.3, 1.5) / np.abs(u).max()
    limits = (
        {"input": [[-most, most] for most in random.uniform(3, 10, len(u))]} if random.random() < 0.6 else {}
    )
    bench = Bench(plant, gains, amplitude, **limits)
    bench.motion = amplitude * np.abs(plant.sensors @ moves @ u)
    bench.phase, bench.plant.gain = (
        random.uniform(0, 2 * math.pi),
        random.choice([1, random.uniform(0.8, 1.25)]),
    )
    size, at, pace = random.uniform(-0.5, 0.5), random.uniform(2, 7), random.uniform(0.5, 6)
    shape = random.choice(4)

    def disturb(bench):
        t = max(bench.t - at, 0.0)
        bench.plant.load = size * (0, t > 0, min(t / 4, 1), math.sin(pace * t) / 2)[shape]

    bench.disturb = disturb
    if random.random() < 0.4:
        ticks = random.choice(
            [4, 3, 5, 2, 6, 8, 12, 40], 4000, p=[0.6, 0.14, 0.14, 0.04, 0.04, 0.028, 0.01, 0.002]
        )
        bench.quarters = lambda: ticks[round(400 * bench.t) % len(ticks)]
    return bench


def judge(seed, design):
    """The healthy loop's trip or None, and for each fault (seconds to catch it or None, the reason)."""
    bench = healthy_bench(seed, *design)
    if (
        seed % 3 == 0
    ):  # it comes to rest in between, where friction takes hold and a coarse sensor repeats itself
        for seconds in (3, 4):
            bench.run(seconds)
            bench.stays = not bench.stays
    if trip := bench.run(12 + seed % 97 / 30 - bench.t):
        return trip, {}
    plant, random, caught = bench.plant, np.random.default_rng([seed, 2]), {}
    moving = np.flatnonzero(bench.motion > 20 * (plant.noise + plant.quantum))
    for fault in FAULTS if len(moving) else ():
        one = random.choice(moving)
        channels = np.flatnonzero((plant.sensors == plant.sensors[one]).all(axis=1))  # one may be shown twice
        whole = fault != "jump" and random.random() < 0.3
        size = random.choice([-1, 1]) * random.uniform(0.5, 2) * bench.motion[one]
        caught[fault] = _in_a_copy(_catch, bench, fault, slice(None) if whole else channels, size)
    return None, caught


def judge_dropouts(seed, design):
    """As `judge`, for a dropout of each length and then one more, behind which a sensor jumps."""
    bench, random = healthy_bench(seed, *design), np.random.default_rng([seed, 3])
    plant, closed_again = bench.plant, RECOVERY + 0.1
    bench.run(random.uniform(3, 5))
    for seconds in DROPOUTS:
        bench.drop_out(seconds)
        # An unstable plant may fall too far under its safe input, and another test then trips, rightly.
        if trip := bench.run(closed_again + 1):
            return trip if "dropout" in trip else None, {}
    if not len(moving := np.flatnonzero(bench.motion > 20 * (plant.noise + plant.quantum))):
        return None, {}
    one, seconds = random.choice(moving), DROPOUTS[seed % len(DROPOUTS)]
    channels = np.flatnonzero((plant.sensors == plant.sensors[one]).all(axis=1))
    bench.drop_out(seconds)
    began = bench.t
    bench.spoil("jump", channels, random.choice([-1, 1]) * random.uniform(0.5, 2) * bench.motion[one])
    reason = bench.run(closed_again)
    return None, {f"{seconds} s gap": (bench.t - began if reason else None, reason)}


def _catch(bench, fault, channels, size):
    began = bench.t
    bench.spoil(fault, channels, size)
    reason = bench.run(3 * math.pi / bench.gains.S[0, 1])
    return bench.t - began if reason else None, reason


def _in_a_copy(function, *arguments):
    """Of the whole process, since a compiled controller cannot be copied."""
    context = multiprocessing.get_context("fork")
    results, sender = context.Pipe(duplex=False)
    process = context.Process(target=lambda: sender.send(function(*arguments)))
    process.start()
    sender.close()
    try:
        return results.recv()
    finally:
        process.join()


def _reach(plant, frequency, hold):
    """How far an input of size 1 moves each signal."""
    A = plant.A if hold is None else plant.A + plant.B @ hold
    moves = np.linalg.solve(1j * frequency * np.eye(len(A)) - A, plant.B)
    return np.linalg.norm(plant.sensors @ moves, axis=1)
