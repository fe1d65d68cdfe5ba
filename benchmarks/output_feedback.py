"""Output feedback with the order unknown, beside N4SID that is told the true order, followed by LQG.

    python benchmarks/output_feedback.py PLANTS.json     # a list of {"name", "A", "B", "C"}
    python benchmarks/output_feedback.py --random 40

The logs are those of design_accuracy.py without x, from the plants of at most 10 states and 4 outputs. The error is
the true sampled loop's steady |e| on a unit sinusoid of 1,000 samples a cycle. The baseline needs nfoursid.
"""

import argparse
import time
from concurrent.futures import ProcessPoolExecutor
from dataclasses import replace
from functools import partial
from pathlib import Path

import numpy as np
from design_accuracy import Plant, lqr, published, random_plants, record
from scipy.linalg import expm, solve_discrete_are, solve_sylvester

from coopreg.design import Goal, NotInformative, SolverFailure, Trajectory, design_gains

CYCLE = 1000
HORIZON = 20  # block rows of N4SID's Hankel matrices


def true_error(plant: Plant, goal: Goal, A, B, C, D) -> float:
    """Under the controller (A, B, C, D) with the inputs [v; y; 1]. Infinite if the loop is not stable."""
    (Phi, Gamma), q = plant.sampled(), len(goal.S)
    y, g = slice(q, -1), [*range(q), -1]
    loop = np.block([[Phi + Gamma @ D[:, y] @ plant.C, Gamma @ C], [B[:, y] @ plant.C, A]])
    if np.abs(np.linalg.eigvals(loop)).max() >= 1:
        return np.inf
    leader = expm(np.pad(goal.S, (0, 1)) * plant.period)
    e = plant.C @ solve_sylvester(-loop, leader, np.vstack([Gamma @ D[:, g], B[:, g]]))[: len(Phi)]
    return float(np.linalg.norm(e[:, :q] + goal.F, 2) + np.linalg.norm(e[:, q]))


def n4sid_lqg(log: Trajectory, goal: Goal, order: int):
    """LQG on N4SID's model and noise, with each signal weighed by its variance, and its regulator equations."""
    import pandas as pd
    from nfoursid.nfoursid import NFourSID

    (m, p), q, su, sy = (log.u.shape[1], log.y.shape[1]), len(goal.S), log.u.std(axis=0), log.y.std(axis=0)
    names = [str(k) for k in range(m + p)]
    table = pd.DataFrame(np.hstack([log.u / su, log.y / sy]), columns=names)
    method = NFourSID(table, output_columns=names[m:], input_columns=names[:m], num_block_rows=HORIZON)
    method.subspace_identification()
    model, noise = method.system_identification(rank=order)
    A, B, C, R = model.a, model.b, model.c, noise[:p, :p]
    K = lqr(A, B, C.T @ C, np.eye(m))
    X = solve_discrete_are(A.T, C.T, noise[p:, p:] + np.trace(R) / p * B @ B.T, R)
    L = X @ C.T @ np.linalg.inv(C @ X @ C.T + R)
    moves = np.kron(np.hstack([A, B]), np.eye(q)) - np.kron(
        np.eye(order, order + m), expm(goal.S / goal.rate).T
    )
    rows = np.vstack([moves, np.kron(C @ np.eye(order, order + m), np.eye(q))])
    right = np.append(np.zeros(order * q), -goal.F / sy[:, None])
    steady = np.linalg.lstsq(rows, right, rcond=None)[0].reshape(order + m, q)
    kept, corrected = np.eye(order) - L @ C, np.column_stack([np.zeros((order, q)), L / sy, np.zeros(order)])
    D = K @ corrected + np.pad(steady[order:] - K @ steady[:order], ((0, 0), (0, p + 1)))
    return (A + B @ K) @ kept, A @ corrected + B @ D, su[:, None] * K @ kept, su[:, None] * D


def trial(plant: Plant, seed: int, noise: float, baseline: bool) -> dict:
    log = record(plant, noise, seed)
    log = replace(log, x=log.x[:, :0])
    F = np.outer(np.ones(len(plant.C)), [-1, 0]) / np.sqrt(len(plant.C))
    goal = Goal(2 * np.pi / (CYCLE * plant.period) * np.array([[0.0, 1], [-1, 0]]), F, rate=1 / plant.period)
    result = {"name": plant.name, "states": len(plant.A), "error": np.nan, "n4sid": np.nan}
    start = time.process_time()
    try:
        gains = design_gains(log, goal)
        result["seconds"], proof, K = time.process_time() - start, gains.certificate, gains.to_control()
        result["error"] = true_error(plant, goal, K.A, K.B, K.C, K.D)
        result |= {"bound": proof.error_bound, "order": len(gains.model.A), "disk": proof.margins.disk}
        result |= {"margin": proof.margin, "fit": min(proof.fit)}
    except (NotInformative, SolverFailure) as error:
        result["refused"] = str(error)
    if baseline:
        try:
            result["n4sid"] = true_error(plant, goal, *n4sid_lqg(log, goal, len(plant.A)))
        except (np.linalg.LinAlgError, ValueError):
            result["n4sid"] = np.nan
    return result


def summary(trials: list[dict]) -> str:
    ours, theirs = (np.array([t[key] for t in trials]) for key in ("error", "n4sid"))
    lines = ["| method | given gains | unstable | median error |", "|---" * 4 + "|"]
    for name, errors in (("coopreg", ours), ("N4SID + LQG", theirs)):
        if np.isfinite(errors).any():
            given, median = (~np.isnan(errors)).sum(), np.median(errors[np.isfinite(errors)])
            lines.append(f"| {name} | {given} of {len(trials)} | {np.isinf(errors).sum()} | {median:.1e} |")
    if (both := np.isfinite(ours + theirs)).any():
        lines.append(
            f"median ratio of errors where both are stable: {np.median(ours[both] / theirs[both]):.3f}"
        )
    if designed := [t for t in trials if "refused" not in t]:
        seconds = [t["seconds"] for t in designed]
        lines.append(
            f"within the error bound: {sum(t['error'] <= t['bound'] for t in designed)} of {len(designed)}"
        )
        lines.append(f"CPU seconds a design: median {np.median(seconds):.2f}, longest {max(seconds):.2f}")
    return "\n".join(lines)


def main():
    parser = argparse.ArgumentParser(
        description=__doc__, formatter_class=argparse.RawDescriptionHelpFormatter
    )
    source = parser.add_mutually_exclusive_group(required=True)
    source.add_argument("plants", type=Path, nargs="?")
    source.add_argument("--random", type=int, metavar="COUNT")
    parser.add_argument("--first", type=int, default=0, help="the first plant")
    parser.add_argument("--count", type=int, help="how many plants")
    parser.add_argument("--noise", type=float, default=1, help="in per cent")
    parser.add_argument("--seeds", type=int, default=1)
    parser.add_argument("--jobs", type=int, default=1)
    parser.add_argument("--alone", action="store_true", help="without the baseline")
    parser.add_argument("--verbose", action="store_true", help="print every trial")
    options = parser.parse_args()
    plants = published(options.plants) if options.plants else random_plants(options.random)
    plants = [p for p in plants if len(p.A) <= 10 and len(p.C) <= 4][options.first :][: options.count]
    cases = [(plant, seed) for plant in plants for seed in range(options.seeds)]
    run, trials = partial(trial, noise=options.noise / 100, baseline=not options.alone), []
    with ProcessPoolExecutor(options.jobs) as pool:
        for result in pool.map(run, *zip(*cases, strict=True)):
            trials.append(result)
            if options.verbose:
                print(
                    *(f"{k}={v:.3g}" if isinstance(v, float) else f"{k}={v}" for k, v in result.items()),
                    flush=True,
                )
    print(summary(trials))


if __name__ == "__main__":
    main()
