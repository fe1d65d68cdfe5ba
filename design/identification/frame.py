"""The coordinates in which a design works, so that units never change a verdict.

Only what moved in the logs gets a coordinate. An input that stood still, or merely followed the others,
keeps doing so under the gains.
"""

from collections.abc import Sequence
from dataclasses import dataclass, replace

import numpy as np

from coopreg.design.arrays import Array
from coopreg.design.errors import NotInformative
from coopreg.design.linalg import triangle
from coopreg.design.problem import Goal, Trajectory

_STILL = 1e-11  # of a signal's size: less movement than this is rounding
_TIED = 1e-6  # of a signal's movement: an input this close to a mix of other signals is that mix


@dataclass(frozen=True)
class Frame:
    """xi = states @ x and x = lift @ xi; u = drive @ w + feedback @ x + rest; y = outputs * (scaled y)."""

    states: Array
    lift: Array
    inputs: Array  # w = inputs @ (u - feedback @ x - rest)
    drive: Array
    feedback: Array
    rest: Array
    outputs: Array
    exo: Array  # the combinations of v whose effect is to be estimated, a row each
    spread: Array  # of each state, in the log's units
    warnings: tuple[str, ...] = ()
    left_out: str = ""  # the quietest direction of the state, if some have no coordinate

    def enter(self, log: Trajectory) -> Trajectory:
        """The log in these coordinates."""
        w = (log.u - log.x @ self.feedback.T - self.rest) @ self.inputs.T
        return replace(log, x=log.x @ self.states.T, u=w, y=log.y / self.outputs)


def combination(weights: Array, names: Sequence[str]) -> str:
    """Such as 'x1 - 0.5 x3', for weights on signals of like size."""
    weights = weights / np.abs(weights).max()
    weights = weights * np.sign(weights[(np.abs(weights) >= 0.1).argmax()])
    terms = [
        f"{'-' if weight < 0 else '+'} {abs(weight):.2g} {name}".replace(" 1 ", " ")
        for weight, name in zip(weights, names, strict=True)
        if abs(weight) >= 0.1
    ]
    return " ".join(terms).removeprefix("+ ")


def numbered(letter: str, count: int) -> list[str]:
    """The names that messages use, such as x1 and x2."""
    return [f"{letter}{k + 1}" for k in range(count)]


def choose_frame(logs: Sequence[Trajectory], goal: Goal, period: float) -> Frame:
    """Scale every signal by its spread. NotInformative if too little of the plant moved."""
    n, m, p = (signal.shape[1] for signal in (logs[0].x, logs[0].u, logs[0].y))
    mean, factor = _moments(logs)
    spread = np.linalg.norm(factor, axis=0)
    moved = spread > _STILL * np.abs(mean)
    x, u, y = slice(n), slice(n, n + m), slice(n + m, None)
    unit = np.where(moved, factor, 0) / np.where(moved, spread, 1)
    free, drive, feedback, notes = _free_inputs(
        unit[:, x], unit[:, u], p, _same_timing(logs[0], goal, period)
    )
    _check_states(unit[:, x])
    inputs = np.eye(m)[free] / spread[u][free, None]
    drive, feedback = spread[u, None] * drive, spread[u, None] * feedback / spread[x]
    fixed = mean[u] - feedback @ mean[x]
    exo, exo_notes = _moved_exo(logs, goal)
    return Frame(
        states=np.diag(1 / spread[x]),
        lift=np.diag(spread[x]),
        inputs=inputs,
        drive=drive,
        feedback=feedback,
        rest=np.where(np.isin(np.arange(m), free), 0.0, fixed - drive @ inputs @ fixed),
        outputs=np.where(moved[y], spread[y], np.where(mean[y] == 0, 1, np.abs(mean[y]))),
        exo=exo,
        spread=spread[x],
        warnings=(*notes, *exo_notes),
    )


def _same_timing(log: Trajectory, goal: Goal, period: float) -> bool:
    """Whether a feedback that was part of the log would act in the same way as part of the gains."""
    if goal.rate is None:
        return not log.hold and not goal.delay
    return log.hold and abs(goal.rate * period - 1) < 0.02 and not goal.delay


def _moments(logs: Sequence[Trajectory]) -> tuple[Array, Array]:
    """The mean of [x, u, y] and a factor of its covariance."""
    factor = np.empty((0, 1 + sum(s.shape[1] for s in (logs[0].x, logs[0].u, logs[0].y))))
    first = np.concatenate([logs[0].x[0], logs[0].u[0], logs[0].y[0]])
    for log in logs:
        rows = len(log.t) - log.hold  # the last held input never acts
        for start in range(0, rows, 8192):
            block = np.hstack([s[start : min(start + 8192, rows)] for s in (log.x, log.u, log.y)]) - first
            factor = triangle(factor, np.insert(block, 0, 1, axis=1))
    return first + factor[0, 1:] / factor[0, 0], factor[1:, 1:] / abs(factor[0, 0])


def _check_states(x: Array) -> None:
    names = numbered("x", x.shape[1])
    if still := [name for name, column in zip(names, x.T, strict=True) if not column.any()]:
        raise NotInformative(
            f"the state {', '.join(still)} never moved, so that direction was not excited. Check its sensor "
            "and that the inputs reach it, or leave it out of the states."
        )
    _, sizes, directions = np.linalg.svd(x)
    if len(sizes) < len(names) or sizes[-1] < 1e-13:
        raise NotInformative(
            f"the direction {combination(directions[-1], names)} (each state over its spread) was not excited: "
            "these states only ever moved together. Leave one of them out, or start the plant from a state "
            "that parts them."
        )


def _free_inputs(
    x: Array, u: Array, outputs: int, same_timing: bool
) -> tuple[list[int], Array, Array, list[str]]:
    """u = drive @ w + feedback @ x, where w are the `free` inputs, which moved by themselves."""
    n, m = x.shape[1], u.shape[1]
    free: list[int] = []
    drive, feedback, ties = np.zeros((m, m)), np.zeros((m, n)), []
    for k in range(m):
        if not u[:, k].any():
            ties.append(f"the input u{k + 1} never moved")
        elif (mix := _mix(u[:, free], u[:, k])) is not None:
            drive[k, free] = mix
            ties.append(f"the input u{k + 1} only ever moved together with the inputs before it")
        elif (mix := _mix(np.hstack([x, u[:, free]]), u[:, k])) is not None:
            feedback[k], drive[k, free] = mix[:n], mix[n:]
            ties.append(f"the input u{k + 1} was not excited: it was pure feedback from the states")
        else:
            drive[k, k] = 1
            free.append(k)
    if ties and (len(free) < outputs or (feedback.any() and not same_timing)):
        raise NotInformative(
            f"{', and '.join(ties)}. Log again with steps of its own on every input, on top of any feedback."
        )
    return free, drive[:, free], feedback, [f"{tie}, and the gains leave it so." for tie in ties]


def _mix(columns: Array, target: Array) -> Array | None:
    weights = np.linalg.lstsq(columns, target, rcond=1e-4)[0]
    return np.asarray(weights) if np.linalg.norm(target - columns @ weights) < _TIED else None


def _moved_exo(logs: Sequence[Trajectory], goal: Goal) -> tuple[Array, list[str]]:
    q = len(goal.S)
    if not isinstance(goal.E, str):
        return np.empty((0, q)), []
    v = np.vstack([log.v[:: len(log.t) // 5000 + 1] for log in logs if log.v is not None])
    size = np.sqrt((v**2).mean(axis=0))
    size[size == 0] = 1
    _, sizes, directions = np.linalg.svd(v / size / np.sqrt(len(v)), full_matrices=False)
    kept, notes = sizes > _TIED, []
    exo = directions[kept] / sizes[kept, None] / size
    if kept.sum() < q:
        notes.append(
            f"v moved in only {kept.sum()} of its {q} directions, so E is known along those alone, and the "
            "gains suit a leader that stays there."
        )
    if _mix(v @ exo.T, np.ones(len(v))) is not None:
        notes.append(
            "v has a constant part, whose effect cannot be told from an offset. The gains and the error bound "
            "hold at its logged level, and at others only if the plant has no offset."
        )
    return exo, notes
