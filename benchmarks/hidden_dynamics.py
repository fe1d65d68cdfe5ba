"""Whether certificates hold on seeded random plants that have something which the design is not told of.

    python benchmarks/hidden_dynamics.py --count 1000 --jobs 2

A plant has 1 to 4 states and 1 or 2 inputs, and one in two is not stable. It hides one of: a lag or two before its
input, a resonance, a filter on its sensors, coloured noise, or Coulomb friction. Its log has 200 to 2,000 samples
under random steps, with noise of 0.1 to 5 % of each signal's deviation, under feedback if it needs that. Even seeds
get state feedback on the states that are not hidden, and odd seeds output feedback from y alone. One in four gets
an internal model. The reference is a constant or a slow sinusoid, as large as the logged output.

The judge is the true plant. A loop is unstable if it has a growing mode, or with friction, if it runs away in a
simulation. Its error is the largest |e| in 1,000 steady samples with the noise. A loop that only its friction holds
is counted apart: it is simulated from rest, for as long as its frictionless twin takes to grow by exp(20).
"""

import argparse
import os
import time
from concurrent.futures import ProcessPoolExecutor
from dataclasses import dataclass, replace
from functools import partial

os.environ["OPENBLAS_NUM_THREADS"] = "1"

import numpy as np
from scipy.linalg import block_diag, expm, solve_discrete_are, solve_sylvester
from scipy.signal import lfilter

from coopreg.design import Goal, NotInformative, SolverFailure, Trajectory, design_gains

PERIOD = 0.01
KINDS = ("lag", "resonance", "sensor filter", "coloured noise", "friction")


@dataclass(frozen=True)
class Plant:
    """s' = A s + B (u + load) - friction sign(s[-1]) on the last state. The sensors show x = H s, and y = x[:m]."""

    A: np.ndarray
    B: np.ndarray
    H: np.ndarray
    friction: float = 0.0
    load: float = 0.0  # the deviation of a coloured disturbance
    noise: np.ndarray | float = 0.0  # the deviation of each sensor's
    memory: tuple[float, float] = (0.0, 0.0)  # the poles that colour the load and the sensors' noise

    def sampled(self):
        k, m = self.B.shape
        flow = expm(np.block([[self.A, self.B, np.eye(k)[:, -1:]], [np.zeros((m + 1, k + m + 1))]]) * PERIOD)
        return flow[:k, :k], flow[:k, k:-1], flow[:k, -1]


def spread(rng, low, high, size=None):
    return np.exp(rng.uniform(np.log(low), np.log(high), size))


def visible(rng, mechanical):
    """Modes from 0.5 to 15 rad/s in mixed coordinates. A mechanical plant's last state is a velocity."""
    n = int(rng.integers(1, 5))
    m = 1 + (n > 1 and rng.random() < 0.25)
    A = np.diag(-spread(rng, 0.5, 15, n))
    if n > 2 and rng.random() < 0.5:
        A[1:3, 1:3] = -A[1, 1] * np.array([[-(damping := rng.uniform(0.1, 0.7)), 1], [-1, -damping]])
    A[0, 0] *= rng.choice([1, 1, 0, -0.2])
    T = np.eye(n) + 0.4 * rng.standard_normal((n, n))
    B = (
        rng.choice([-1, 1], (n, m))
        * rng.uniform(0.3, 1.5, (n, m))
        * np.maximum(np.abs(A).sum(axis=1), 2)[:, None]
    )
    if mechanical and n == 2 and m == 1:
        stiffness = rng.choice([0, 1, -0.2]) * spread(rng, 2, 50)
        return Plant(np.array([[0, 1], [-stiffness, A[1, 1]]]), B * [[0], [1]], np.eye(2))
    return Plant(T @ A @ np.linalg.inv(T), T @ B, np.eye(n))


def before_input(plant, A, B, C):
    """The plant behind the same filter on each input."""
    m = plant.B.shape[1]
    A, B, C = (np.kron(np.eye(m), M) for M in (A, B, C))
    whole = block_diag(plant.A, A)
    whole[: len(plant.A), len(plant.A) :] = plant.B @ C
    return Plant(whole, np.vstack([0 * plant.B, B]), np.pad(plant.H, ((0, 0), (0, len(A)))))


def hide(rng, plant, kind):
    n, m = plant.B.shape
    if kind == "lag":
        for speed in 1 / (PERIOD * spread(rng, 1, 30, rng.integers(1, 3))):
            plant = before_input(plant, [[-speed]], [[speed]], [[1]])
        return plant
    if kind == "resonance":
        speed, damping = spread(rng, 0.1, 2) / PERIOD, spread(rng, 0.01, 0.3)
        A, B = speed * np.array([[0, 1], [-1, -2 * damping]]), np.array([[0], [speed]])
        if rng.random() < 0.5:  # a flexible drive
            return before_input(plant, A, B, [[1, 0]])
        shape = plant.B[:, :1] / speed * rng.uniform(-0.5, 0.5, (n, 1))  # a mode that shakes the sensors
        return Plant(
            block_diag(plant.A, A),
            np.vstack([plant.B, B * np.ones(m)]),
            np.hstack([plant.H, shape, 0 * shape]),
        )
    if kind == "sensor filter":
        speed = 1 / (PERIOD * spread(rng, 1, 20))
        chosen = np.eye(n) if rng.random() < 0.5 else np.eye(n)[[rng.integers(n)]]
        A = np.block([[plant.A, 0 * chosen.T], [speed * chosen, -speed * np.eye(len(chosen))]])
        return Plant(
            A,
            np.pad(plant.B, ((0, len(chosen)), (0, 0))),
            np.hstack([np.eye(n) - chosen.T @ chosen, chosen.T]),
        )
    if kind == "coloured noise":
        pole = np.exp(-1 / spread(rng, 2, 50))
        if rng.random() < 0.5:
            return replace(plant, memory=(0.0, rng.choice([pole, pole, -0.7])))
        return replace(plant, load=spread(rng, 0.02, 0.2), memory=(pole, 0.0))
    return replace(plant, friction=spread(rng, 0.02, 0.3) * np.abs(plant.B[-1]).max())


def coloured(rng, pole, shape):
    white = rng.standard_normal((shape[0] + 300, shape[1]))
    return lfilter([np.sqrt(1 - pole**2)], [1, -pole], white, axis=0)[300:]


def simulate(plant, loop, drive, state):
    """Rows of state <- loop @ state + drive[k], whose first entries are the plant's, with its friction."""
    rows, k, push = np.empty_like(drive), len(plant.A), plant.sampled()[2]
    for step, added in enumerate(drive):
        rows[step], state = state, loop @ state + added
        if plant.friction:  # just enough to stop the motion, and no more than there is
            state[:k] -= push * min(max(state[k - 1] / push[-1], -plant.friction), plant.friction)
    return rows


def logging_gain(rng, plant):
    """Zero for a stable plant, else a gentle gain on x that holds the true plant, if one is found."""
    (Phi, Gamma, _), (n, m) = plant.sampled(), (len(plant.H), plant.B.shape[1])
    if np.linalg.eigvals(plant.A).real.max() < -1e-6:
        return np.zeros((m, n))
    X = solve_discrete_are(Phi, Gamma, plant.H.T @ plant.H, R := spread(rng, 1, 30) * np.eye(m))
    slow = np.linalg.solve(np.eye(len(Phi)) * 1.02 - Phi, np.eye(len(Phi), n))
    K = -np.linalg.solve(R + Gamma.T @ X @ Gamma, Gamma.T @ X @ Phi) @ slow @ np.linalg.pinv(plant.H @ slow)
    return K if np.abs(np.linalg.eigvals(Phi + Gamma @ K @ plant.H)).max() < 0.998 else None


def problem(seed):
    """The true plant, its log and the goal."""
    rng, kind = np.random.default_rng(seed), KINDS[seed // 2 % len(KINDS)]
    plant = hide(rng, visible(rng, kind == "friction"), kind)
    while (K := logging_gain(rng, plant)) is None:
        plant = hide(rng, visible(rng, kind == "friction"), kind)
    (Phi, Gamma, _), (m, n), rows = plant.sampled(), K.shape, int(spread(rng, 200, 2000))
    holds = rng.integers(1, rng.choice([20, 40, 100]), (m, rows))
    steps = np.column_stack([np.repeat(rng.uniform(-1, 1, rows), hold)[:rows] for hold in holds])
    loop, rest = Phi + Gamma @ K @ plant.H, np.zeros(len(Phi))
    size = (simulate(replace(plant, friction=0.0), loop, steps @ Gamma.T, rest) @ plant.H.T).std(axis=0)
    plant = replace(plant, noise=spread(rng, 1e-3, 0.05) * size)
    load, noise = disturbances(rng, plant, rows)
    x = simulate(plant, loop, (steps + noise @ K.T + load) @ Gamma.T, rest) @ plant.H.T + noise
    log = Trajectory(PERIOD * np.arange(rows), x[:, : 0 if seed % 2 else n], steps + x @ K.T, x[:, :m])
    S = np.zeros((1, 1)) if rng.random() < 0.5 else spread(rng, 0.3, 2) * np.array([[0.0, 1], [-1, 0]])
    F = -size[:m, None] * np.eye(1, len(S))
    return kind, plant, log, Goal(S, F, rate=1 / PERIOD, internal_model=bool(rng.random() < 0.25), v_size=1.0)


def disturbances(rng, plant, rows):
    load = plant.load * coloured(rng, plant.memory[0], (rows, plant.B.shape[1]))
    return load, plant.noise * coloured(rng, plant.memory[1], (rows, len(plant.H)))


def close(plant, gains):
    """One period of [plant; controller; v; 1], and how the load and the sensors' noise enter it."""
    controller, (Phi, Gamma, _) = gains.to_control(), plant.sampled()
    (k, m), n, q, r = Gamma.shape, len(plant.H), len(gains.S), controller.nstates
    s, z, v, one, load, noise = np.split(np.eye(k + r + q + 1 + m + n), np.cumsum([k, r, q, 1, m]))
    measured = plant.H @ s + noise
    signals = {"x": measured, "y": measured, "v": v}
    read = np.array(
        [one[0] if name == "one" else signals[name[0]][int(name[2:-1])] for name in controller.input_labels]
    )
    u = controller.C @ z + controller.D @ read
    following = [
        Phi @ s + Gamma @ (u + load),
        controller.A @ z + controller.B @ read,
        expm(gains.S * PERIOD) @ v,
        one,
    ]
    return np.split(np.vstack(following), [k + r + q + 1], axis=1)


def true_error(rng, plant, gains):
    """The largest steady |e|, infinite if the loop is not stable; and whether it would grow without its friction."""
    (loop, enters), g = close(plant, gains), len(gains.S) + 1
    radius = np.abs(np.linalg.eigvals(loop[:-g, :-g])).max()
    if (grows := radius >= 1) and not plant.friction:
        return np.inf, True
    steady = np.vstack([solve_sylvester(-loop[:-g, :-g], loop[-g:, -g:], loop[:-g, -g:]), np.eye(g)])
    steady[:-g] *= not grows
    settling = int(np.clip(20 / np.log(radius), 3000, 1e6) if grows else min(4 / (1 - radius), 3000))
    drive = np.hstack(disturbances(rng, plant, settling + 1000)) @ enters.T
    with np.errstate(all="ignore"):
        rows = simulate(plant, loop, drive, steady[:, 0] + steady[:, -1])[settling:]
        e = rows[:, : len(plant.A)] @ plant.H[: len(gains.F)].T + rows[:, -g:-1] @ gains.F.T
        error = np.linalg.norm(e, axis=1).max()
    return error if not plant.friction or error < 1e3 * np.linalg.norm(gains.F) else np.inf, grows


def trial(seed, verbose=False):
    kind, plant, log, goal = problem(seed)
    result, start = (
        {"seed": seed, "kind": kind, "feedback": "output" if seed % 2 else "state"},
        time.process_time(),
    )
    try:
        gains, size = design_gains(log, goal), np.linalg.norm(goal.F)
    except (NotInformative, SolverFailure) as refusal:
        result["refusal"] = str(refusal)[:90]
    result["seconds"] = time.process_time() - start
    if "refusal" not in result:
        error, grows = true_error(np.random.default_rng(seed), plant, gains)
        result["error"], result["held by friction"] = error / size, grows and error < np.inf
        result["bound"] = (gains.certificate.error_bound or np.inf) / size
    if verbose:
        print(
            *(f"{value:.3g}" if isinstance(value, float) else value for value in result.values()), flush=True
        )
    return result


def summary(trials):
    certified = [t for t in trials if "error" in t]
    stable = [t for t in certified if np.isfinite(t["error"])]
    held = sum(t["error"] <= t["bound"] < np.inf for t in stable) / max(len(certified), 1)
    error, bound = (np.median([t[name] for t in stable] or [np.nan]) for name in ("error", "bound"))
    refused, seconds = 1 - len(certified) / len(trials), np.mean([t["seconds"] for t in trials])
    return (
        f"{len(trials)} | {refused:.0%} | {len(certified) - len(stable)} | {held:.1%} | {error:.3f} | {bound:.3f} | "
        f"{seconds:.2f}"
    )


def main():
    parser = argparse.ArgumentParser(description=__doc__, formatter_class=argparse.RawTextHelpFormatter)
    parser.add_argument("--count", type=int, default=1000)
    parser.add_argument("--first", type=int, default=0, help="the first seed")
    parser.add_argument("--jobs", type=int, default=1)
    parser.add_argument("--feedback", choices=("state", "output"), help="run only the seeds of this kind")
    parser.add_argument("--verbose", action="store_true", help="print every trial")
    options = parser.parse_args()
    seeds = range(options.first, options.first + options.count)
    seeds = [seed for seed in seeds if options.feedback in (None, ("state", "output")[seed % 2])]
    with ProcessPoolExecutor(options.jobs) as pool:
        trials = list(pool.map(partial(trial, verbose=options.verbose), seeds))
    print(
        "| Feedback | Hidden | Plants | Refused | Unstable | Bound holds | Median error | Median bound | CPU s |"
    )
    print("|---" * 9 + "|")
    for feedback in ("state", "output"):
        for kind in (*KINDS, "all"):
            if some := [t for t in trials if t["feedback"] == feedback and kind in (t["kind"], "all")]:
                print(f"| {feedback} | {kind} | {summary(some)} |")
    print("Unstable seeds:", [t["seed"] for t in trials if t.get("error") == np.inf] or "none")
    print(
        "Stable only by their friction:", [t["seed"] for t in trials if t.get("held by friction")] or "none"
    )


if __name__ == "__main__":
    main()
