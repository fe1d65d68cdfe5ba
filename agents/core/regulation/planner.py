"""Chooses how the gap closes: with the approach gain that is predicted to do best within the limits."""

import math
from typing import NamedTuple

import numpy as np

from coopreg.agents.core.linear_map import LinearMap
from coopreg.agents.core.regulation.ladder import Ladder, batches, build_ladder
from coopreg.agents.core.regulation.model import ClosedLoop, Work, expm, in_words
from coopreg.agents.core.regulation.steady import DERIVATIVES, Steady
from coopreg.agents.settings.options import Limits
from coopreg.design.arrays import Array

# The share of the room between the steady state and a limit that a plan may use. Feedback gets the rest.
_INPUT_SHARE, _SLEW_SHARE, _STATE_SHARE, _OUTPUT_SHARE = 0.5, 0.6, 0.5, 0.2
_BEYOND_INPUTS, _BEYOND_STATES = 2.0, 4.0  # without a limit, a plan may go so many times as far as the log
_UNSTABLE = 0.1  # of the loop's speed: slower growth is an integrator's, with the error of a fit
_SOFT_INPUT, _SOFT_STATE = 0.1, 0.02  # such bounds give way first, as if they were this share of a limit
_OVERSHOOT = 3.0  # what an error of the other sign costs in addition
_ON_THE_PATH = 0.05  # of the log's outputs: a plan with less error has finished its approach
_EXACT = 2e-3  # of the same: less error is not worth a brisker input
_COSTLY_REST = 5.0  # half ranges beyond the usual inputs, at which a place costs too much to stay at
_SIDES = np.array([1.0, -1.0])[:, None, None]


class Shortfall(NamedTuple):
    """Why the limits cannot follow the reference."""

    of_input: bool
    text: str


class Planner:
    """The predictions of every approach gain, tabulated. Their rows are u, its change in a period, and w = [x; y]."""

    def __init__(self, loop: ClosedLoop, steady: Steady, limits: Limits) -> None:
        self._loop, self._steady = loop, steady
        m, n, p = len(loop.K1), loop.gains.states, len(loop.gains.F)
        free = [[-math.inf, math.inf]]
        slews = [[-slew * loop.period, slew * loop.period] for slew in limits.slew or []]
        kinds = [(limits.input, m), (slews, m), (limits.state, n), (limits.output, p)]
        ends = np.array([pair for pairs, count in kinds for pair in pairs or free * count])
        kind = np.repeat(range(4), [m, m, n, p])
        # An unstable plant is lost if it leaves the range where it is linear, and only the log hints at that.
        soft = (kind == 0) | ((kind == 2) & (limits.state is None and loop.growth > _UNSTABLE * loop.speed))
        self._rows = np.flatnonzero(np.isfinite(ends).any(axis=1) | soft | (kind == 3))
        ends, self._kind = ends[self._rows], kind[self._rows]
        self._ends = _SIDES * ends.T[::-1, :, None]  # (side, row, 1): what each side's signal stays below
        self._soft = np.isinf(self._ends) & soft[self._rows, None]
        shares = np.array([_INPUT_SHARE, _SLEW_SHARE, _STATE_SHARE, _OUTPUT_SHARE])[self._kind]
        self._share = np.where(
            self._soft, np.where(self._kind, _SOFT_STATE, _SOFT_INPUT)[:, None], shares[:, None]
        )
        scales = np.concatenate([loop.scales.input, loop.scales.input, loop.scales.measured])[self._rows]
        self._logged = scales * np.where(self._kind == 0, _BEYOND_INPUTS, _BEYOND_STATES)
        spans = np.ptp(ends, axis=1)
        self._least_room = np.where(np.isfinite(spans), spans, 2 * scales)[:, None] / 10
        self._bounds = np.minimum(self._ends, 1e15 * self._least_room)
        self._input_size = 5 * self._least_room[:m, 0]
        self._m, self._p, self.limited = m, p, bool(np.isfinite(ends).any())
        self.begin()

    def prepare(self) -> Work[None]:
        """Build the ladder, and tabulate."""
        self.ladder: Ladder = yield from build_ladder(self._loop, self._input_size)
        plant, steady, Ks, m = self._loop.plant, self._steady, self.ladder.Ks, self._m
        k, moving = len(plant.Phi), len(steady.S)
        strides = _strides(self._loop.ticks, self.ladder.periods)
        self._weights = np.tile(2.0 ** np.array([*strides, strides[-1]]), self._p)  # of each time's error
        closed = np.pad(plant.Phi, (0, m)) + np.vstack([plant.Gamma, np.eye(m)]) @ Ks
        self._now = np.vstack([np.eye(m, k + m, k), np.zeros((m, k + m)), np.pad(plant.C, ((0, 0), (0, m)))])
        rows = np.repeat(self._now[None], len(Ks), axis=0)
        rows[:, :m], rows[:, m : 2 * m] = Ks, Ks - self._now[:m]
        self._now, tables = self._now[self._rows], []
        for some in batches(len(Ks), math.ceil((k + m) / 3)):
            tables.append((yield from _along(rows[some][:, self._rows], closed[some], strides)))
        self._gaps = np.concatenate(tables, axis=0).reshape(-1, k + m)
        # A path of polynomial pieces says nothing beyond the present one, so only oscillations are foreseen.
        unforeseen = np.where(_on_a_cycle(steady.S), 0.0, steady.S)
        self._unforeseen = LinearMap(unforeseen)
        cycles, flow = steady.S - unforeseen, np.eye(steady.U.shape[1])
        growth = max(float(np.linalg.eigvals(cycles).real.max()), 0.0)
        flow[:moving, :moving] = expm(cycles - growth * np.diag(cycles.any(axis=1)), self._loop.period)
        change = np.pad(steady.step - np.eye(moving), (0, len(flow) - moving))
        shown = np.vstack([steady.U, steady.U @ change, steady.W])
        self._steadies = yield from _along(shown[self._rows], flow, strides)
        self._outputs = yield from _along(steady.W, flow, strides)

    def begin(self) -> None:
        """A new approach starts."""
        self._usual = self._logged

    @property
    def resting(self) -> int:
        """The index of the gain for when there is no gap to speak of."""
        return len(self.ladder.Ks) - 1

    def choose(self, gap: Array, g: Array, negligible: float) -> int | None:
        """The gain's index for [gap; the last extra input], or None if closing it takes a `negligible` input."""
        m, scales = self._m, self._loop.scales
        planned = self._gaps.dot(gap).reshape(len(self.ladder.Ks), len(self._rows), -1)
        on_a_path = bool(g[self._p : DERIVATIVES * self._p].any())
        # An unstable plant may have needed more than is usual. Then the rest of the approach may have as much.
        now = self._now.dot(gap)
        self._usual = np.maximum(self._usual, np.abs(now))
        excess = self._excess(planned, now, self._steadies @ g)
        closed = (np.abs(planned[-1, :m]).max(axis=1) <= negligible * scales.input).all()
        if closed and excess[-1] <= 0 and not on_a_path:
            self.begin()
            return None
        brisk = self.ladder.brisk
        allowed = excess <= max(0.0, 1.1 * excess[brisk:-1].min() + 0.002)
        e = planned[:, -self._p :] / scales.measured[-self._p :, None]
        size = np.abs(e).reshape(len(e), -1)
        cost = (size + _OVERSHOOT * size * (e * e[..., :1] < 0).reshape(size.shape)).dot(self._weights)
        best = brisk + int(np.where(allowed, cost, np.inf)[brisk:-1].argmin())
        peaks = size.max(axis=1).tolist()
        for gain_index in reversed(range(brisk)):
            # Along a path, what the feedforward misses keeps adding to the gap, and speed keeps that small.
            keeps_to_path = on_a_path and gain_index >= brisk - 2 and peaks[gain_index] < _ON_THE_PATH
            better = max(2 * peaks[gain_index], _EXACT) < peaks[best] and cost[gain_index] < cost[best]
            if allowed[gain_index] and (keeps_to_path or better):
                best = gain_index
        return best

    def foresees(self, g: list[float]) -> bool:
        """Whether the target only rests or oscillates. The moving part of `g` is enough."""
        return not any(self._unforeseen.times(g[: len(self._steady.S)]))

    def swing(self, g: Array) -> Array:
        """Half the range over which each of w will oscillate in the steady state."""
        if not self.foresees(g.tolist()):
            return 0 * self._loop.scales.measured
        return np.asarray(np.ptp(self._outputs @ g, axis=1) / 2)

    def shift_to_rest(self, staying: Array, following: Array, applied: list[float]) -> Array | None:
        """How far y must move from where g = `staying` has it, if it cannot rest there, as a speed on a spring cannot.

        It then rests at the nearest of the usual inputs: the log's, the reference's, and the one applied.
        """
        m, p, scales = self._m, self._p, self._loop.scales
        logged = scales.input_centre + _SIDES[..., 0] * scales.input
        usual = np.vstack([logged, (self._steadies[:m] @ following).T, applied])
        held, half = self._steady.U @ staying, np.ptp(usual, axis=0) / 2
        excess = (held - held.clip(usual.min(axis=0), usual.max(axis=0))) / half
        if not excess.any() or (np.abs(excess).max() < _COSTLY_REST and self.beyond_limits(staying) is None):
            return None
        # Damped, so that outputs which rest anywhere, as a position does, are left where they are.
        size = np.maximum(scales.measured[-p:], np.abs(staying[:p]))
        cost = self._steady.U[:, :p] * size / half[:, None]
        return np.asarray(-size * (cost.T @ np.linalg.solve(cost @ cost.T + np.eye(m), excess)))

    def beyond_limits(self, g: Array) -> Shortfall | None:
        """The limit that the steady state breaks by most, if any."""
        steady = self._steadies @ g
        if not self.foresees(g.tolist()):
            steady = steady[:, :1]
        over = ((_SIDES * steady - self._ends) / self._least_room).max(axis=2)
        side, row = np.unravel_index(int(over.argmax()), over.shape)
        if not over[side, row] > 0.05:
            return None
        kind, sign = int(self._kind[row]), 1 - 2 * int(side)
        index = self._rows[row] - [0, self._m, 2 * self._m, 2 * self._m + self._loop.gains.states][kind] + 1
        per, unit = (self._loop.period, " per second") if kind == 1 else (1.0, "")
        need, limit = sign * (sign * steady[row]).max() / per, sign * self._ends[side, row, 0] / per
        key, name = ("input", "slew", "state", "output")[kind], f"{'uuxy'[kind]}{index}"
        return Shortfall(
            kind < 2,
            f"the limits cannot follow the reference: it takes {name} {'changing by' if unit else '='} "
            f"{in_words(need)}{unit}, and limits.{key} allows {limit:.12g}. Ask for a smaller or slower motion.",
        )

    def _excess(self, planned: Array, now: Array, steady: Array) -> Array:
        """Of each gain: at most 0 if it keeps to its share of every limit, and 1 if it touches one."""
        m, scales = self._m, self._loop.scales
        room = np.maximum(self._bounds - _SIDES * steady, self._least_room)
        needed = (steady.max(axis=1) - steady.min(axis=1)) / 2
        needed[:m] = np.abs(steady[:m] - scales.input_centre[:, None]).max(axis=1)
        room = np.where(self._soft, np.maximum(self._usual, needed)[:, None] / self._share, room)
        used = _SIDES * now[:, None] / room[..., :1]
        share = np.maximum(self._share, used)  # what is used already may stay in use
        (above, below), (up, down) = share * room, 1 / (np.maximum(1 - share, 0.05) * room)
        excess = np.maximum((planned - above) * up, (planned + below) * -down)
        return np.asarray(excess.reshape(len(planned), -1).max(axis=1))


def _strides(ticks: float, periods: int) -> list[int]:
    """The times of a prediction, as the exponent of each step's length: four to an octave, once it matters."""
    strides: list[int] = []
    time = 0
    while time < periods:
        strides.append(max(time.bit_length() - (3 if 16 * time > ticks else 1), *strides[-1:], 0))
        time += 2 ** strides[-1]
    return strides


def _along(rows: Array, transition: Array, strides: list[int]) -> Work[Array]:
    """rows @ transition^t for each time t of the prediction, which becomes the last axis but one."""
    table, exponent = [rows], 0
    for stride in strides:
        while exponent < stride:
            transition, exponent = transition @ transition, exponent + 1
            yield
        table.append(table[-1] @ transition)
    stacked = np.stack(table, axis=-2)
    return np.where(np.abs(stacked) < 1e-100, 0.0, stacked)  # subnormal numbers are slow


def _on_a_cycle(S: Array) -> Array:
    reaches = (S != 0) | np.eye(len(S), dtype=bool)
    for _ in range(len(S).bit_length()):
        reaches = reaches @ reaches
    return np.asarray(reaches.T)
