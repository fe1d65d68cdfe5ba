"""The signals that a fit sees: those that moved by themselves, each over its spread, piece after piece."""

from collections.abc import Sequence
from dataclasses import dataclass, replace

import numpy as np
from numpy.typing import NDArray

from coopreg.design.arrays import Array
from coopreg.design.errors import NotInformative
from coopreg.design.output_feedback.grid import even_pieces
from coopreg.design.problem import Goal, Trajectory

DITHER = 1e-4  # of a signal's spread. Without any noise a predictor is not unique
_OWN_MOTION = 1e-4  # of a signal's spread: with less it only repeats others
_MOST_MEASURED = 12
_ROWS_PER_SIGNAL = 20
_FORGOTTEN = 2.0  # time constants of a drift in the whole log, which cannot show a slower one


@dataclass(frozen=True)
class Scaling:
    """Between the log's units and the record's, in which inputs and measurements are written u~ and w~."""

    drive: Array  # u = drive u~ + rest
    inputs: Array  # u~ = inputs u
    rest: Array
    lift: Array  # w = lift w~ + level
    measured: Array  # w~ = measured w
    level: Array
    unexplained: Array  # the deviation of each w from that
    outputs: Array  # the spread of each y
    leader: float  # v = leader v~

    @property
    def pick(self) -> Array:
        """Gives each output, over its spread, from w~."""
        return self.lift[-len(self.outputs) :] / self.outputs[:, None]


@dataclass(frozen=True)
class Record:
    """A column per period. Pieces follow each other, and `age` counts the columns since a piece began."""

    u: Array
    w: Array
    v: Array  # no rows unless the leader drives the plant
    age: NDArray[np.intp]
    scored: NDArray[np.bool_]  # the columns whose prediction errors count
    first: int  # the age at which a fit starts its state. Earlier columns only supply delayed inputs
    period: float
    scaling: Scaling
    source: "Record | None" = None  # the record whose changes this one holds

    @property
    def drift(self) -> float:
        """The share of an error in w that stays until the next sample, beyond what a predictor says."""
        return 0.0 if self.source is None else 1 - _FORGOTTEN / len(self.age)

    @property
    def levels(self) -> tuple[Array, Array, Array]:
        """u, w and v themselves, even where the record holds their changes."""
        return (self.u, self.w, self.v) if self.source is None else self.source.levels

    @property
    def rows(self) -> int:
        """The number of samples that count."""
        return int(np.count_nonzero(self.scored))

    @property
    def starts(self) -> Array:
        """A unit impulse at the start of each piece, (pieces, columns)."""
        return np.asarray(
            (np.flatnonzero(self.age == self.first)[:, None] == np.arange(len(self.age))).astype(float)
        )

    @property
    def ends(self) -> Array:
        """The same at the end of each."""
        return np.asarray(
            (np.flatnonzero(np.roll(self.age, -1) == 0)[:, None] == np.arange(len(self.age))).astype(float)
        )

    def after(self, first: int) -> "Record":
        """The same, fitted only from the age `first` on."""
        return replace(self, first=first, scored=self.scored & (self.age > first))

    def changes(self) -> "Record":
        """The change of each signal from sample to sample, in which a drifting load is plain noise."""
        u, w, v = ((signals - delayed(signals, 1)) * (self.age > 0) for signals in self.levels)
        return replace(self, u=u, w=w, v=v, source=self)


def delayed(signals: Array, periods: int) -> Array:
    """The signals so many columns later, or earlier if negative. The end values fill what is missing."""
    count = signals.shape[-1]
    return signals[..., (np.arange(count) - periods).clip(0, count - 1)] if periods else signals


def make_record(logs: Sequence[Trajectory], goal: Goal) -> tuple[Record, list[str]]:
    """The record and warnings about it. Raises NotInformative if the log is too short or too still."""
    m, p = logs[0].u.shape[1], logs[0].y.shape[1]
    _check_length(sum(len(log.t) - 1 for log in logs), m + p, "")
    pieces, period, notes = even_pieces(logs, goal.rate)
    _check_length(sum(int(piece.sampled.sum()) for piece in pieces), m + p, " between its gaps")
    u, w = np.hstack([piece.u for piece in pieces]), np.hstack([piece.w for piece in pieces])
    v = np.zeros((0, u.shape[1])) if goal.E is None else np.hstack([piece.v for piece in pieces])
    drive, inputs = _free_inputs(u, p, notes)
    measured = _own_signals(w, p)
    u_scaled, w_scaled = inputs @ u, measured @ w
    lift = np.asarray(np.linalg.lstsq(_centred(w_scaled).T, _centred(w).T, rcond=None)[0].T, float)
    rest, apart = u - drive @ u_scaled, w - lift @ w_scaled
    leader = float(np.abs(v).max(initial=0.0)) or 1.0
    scaling = Scaling(
        drive=drive,
        inputs=inputs,
        rest=_mean(rest, u),
        lift=lift,
        measured=measured,
        level=_mean(apart, w),
        unexplained=apart.std(axis=1),
        outputs=w[-p:].std(axis=1),
        leader=leader,
    )
    w_scaled += DITHER * np.random.default_rng(0).standard_normal(w_scaled.shape)
    age = np.concatenate([np.arange(len(piece.sampled)) for piece in pieces])
    scored = np.concatenate([piece.sampled for piece in pieces]) & (age > 0)
    return Record(u_scaled, w_scaled, v / leader, age, scored, 0, period, scaling), notes


def _check_length(rows: int, signals: int, where: str) -> None:
    if rows < (least := _ROWS_PER_SIGNAL * signals):
        raise NotInformative(
            f"the log is too short: it has {rows} samples{where}, and output feedback needs at least {least}. "
            "Log for longer."
        )


def _centred(signals: Array) -> Array:
    return np.asarray(signals - signals.mean(axis=1, keepdims=True))


def _mean(remainder: Array, signals: Array) -> Array:
    """Of each row, with rounding errors as zero."""
    mean = remainder.mean(axis=1)
    return np.where(np.abs(mean) > 1e-9 * np.abs(signals).max(axis=1), mean, 0.0)


def _spreads(signals: Array) -> Array:
    """Infinite for a constant, which so scales to nothing."""
    spread = signals.std(axis=1)
    return np.where(spread > 1e-12 * np.abs(signals).max(axis=1), spread, np.inf)


def _free_inputs(u: Array, outputs: int, notes: list[str]) -> tuple[Array, Array]:
    """`drive` and `inputs` of the directions in which the input moved. In the others it stays as it was."""
    spread = _spreads(u)
    moved = np.isfinite(spread)
    axes, sizes, _ = np.linalg.svd(_centred(u) / spread[:, None] / np.sqrt(u.shape[1]), full_matrices=False)
    free = int((sizes > _OWN_MOTION).sum())
    axes = np.eye(len(u))[:, moved] if free == moved.sum() else axes[:, :free]
    still = ", ".join(f"u{k + 1}" for k in np.flatnonzero(~moved))
    cause = f"{still} did not move" if free == moved.sum() else "the inputs moved only together"
    if free < min(len(u), outputs):
        raise NotInformative(
            f"{cause}, so the plant was not excited enough for {outputs} output(s). Log again with separate "
            "steps on every input, or check the columns."
        )
    if free < len(u):
        notes.append(f"{cause} in the log, and the gains keep it so.")
    return np.where(moved, spread, 0)[:, None] * axes, axes.T / spread


def _own_signals(w: Array, outputs: int) -> Array:
    """`measured`, which picks the outputs and then each signal that adds most to those before it."""
    spread = _spreads(w)
    if not np.isfinite(spread[-outputs:]).all():
        raise NotInformative(
            f"y{np.isinf(spread[-outputs:]).argmax() + 1} did not move, so the log shows no effect of the "
            "input. Excite harder, and check its sensor and its column."
        )
    left = _centred(w) / spread[:, None]
    chosen: list[int] = []
    for step in range(min(len(w), _MOST_MEASURED)):
        sizes = left.std(axis=1)
        k = len(w) - outputs + step if step < outputs else int(sizes.round(6).argmax())
        if sizes[k] > _OWN_MOTION:
            chosen.append(k)
            left = left - np.outer(left @ left[k], left[k]) / (left[k] @ left[k])
    return np.asarray((np.eye(len(w)) / spread)[chosen])
