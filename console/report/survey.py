"""One pass over a run's logs, one log in memory at a time, keeping what the report draws."""

import math
from dataclasses import dataclass, field
from functools import cached_property
from typing import Any, NamedTuple

import numpy as np
from numpy.typing import NDArray

from coopreg.agents.core.observer import growth_of
from coopreg.agents.core.state import State
from coopreg.agents.settings.controller_specs import ControllerSpec, LearnedSpec
from coopreg.agents.settings.options import LEADER
from coopreg.console.report import history
from coopreg.console.report.moves import Motion, formation_moves, leader_moves
from coopreg.console.report.thinning import Series, drawable, peaks, thin
from coopreg.console.report.wording import short_names
from coopreg.deploy.results.outcome import FollowerRecord, lateness
from coopreg.deploy.results.recording import Recording
from coopreg.deploy.results.spacing import Obstacle, obstacles_of
from coopreg.deploy.results.standing import Standing
from coopreg.deploy.results.verdict import Verdict
from coopreg.design.arrays import Array
from coopreg.runtime.log.reader import Log

# These bound the file's size, whatever the fleet's size and the run's length.
MOST_FOLLOWERS = 40
MOST_CHANNELS = 6
_POINTS_IN_ALL = 200_000
_POINTS_IN_A_LINE = 10_000
_POINTS_IN_A_TRAIL = 2000
_LATENESS_POINTS = 300
_ROUNDING = 2.2e-16
_LEAST_RATIO = 1e-3  # of the monitor's test, on a logarithmic axis

Summary = dict[str, Any]


class Trail(NamedTuple):
    """Outputs of two or three axes, a row per time."""

    t: Array
    y: Array
    planned: Array
    detour: Array  # what it aimed at instead, and NaN where that was the plan
    heading: Array | None
    radius: float | None


@dataclass
class Agent:
    """What is drawn of the leader, or of one follower."""

    spells: list[history.Spell] = field(default_factory=list)
    marks: list[history.Mark] = field(default_factory=list)
    links: list[history.LinkHealth] = field(default_factory=list)
    # y1, u1, r1 (aimed at), p1 (planned, if that differs) and so on; error, relative, observer, ratio; late, missed
    lines: dict[str, Series] = field(default_factory=dict)
    trail: Trail | None = None
    moves: list[Motion] = field(default_factory=list)
    limits: dict[str, list[list[float]] | None] = field(default_factory=dict)  # of y and of u
    gains: dict[str, Any] | None = None
    ticks: int = 0
    thinned: bool = False
    controller: ControllerSpec = field(default_factory=LearnedSpec)
    vehicle: bool = False


@dataclass
class Survey:
    recording: Recording
    summaries: dict[str, Summary]  # of every follower, in the fleet's order
    followers: dict[str, Agent]  # the worst MOST_FOLLOWERS of them, in the fleet's order
    leader: Agent | None
    rate: float | None
    growing: bool
    verdict: Verdict = field(default_factory=lambda: Verdict(tone="bad", headline="", lines=[]))
    standings: dict[str, Standing] = field(default_factory=dict)
    obstacles: list[Obstacle] = field(default_factory=list)

    def badness(self, name: str) -> tuple[bool, bool, bool, float]:
        own = self.standings[name]
        error = math.inf if own.error is None else own.error
        return own.failed, own.state != "regulating", bool(own.restarts or own.interruptions), error

    @property
    def worst_first(self) -> list[str]:
        return sorted(self.summaries, key=self.badness, reverse=True)

    @cached_property
    def short(self) -> dict[str, str]:
        """Every agent's name, for where there is little room."""
        heard = (link.sender for agent in self.followers.values() for link in agent.links)
        return short_names([LEADER, *self.followers, *heard])

    @property
    def agents(self) -> dict[str, Agent]:
        return ({LEADER: self.leader} if self.leader else {}) | self.followers

    @property
    def span(self) -> float:
        stops = [agent.spells[-1].stop for agent in self.agents.values() if agent.spells]
        return self.recording.end or max(stops, default=1.0)


def survey(recording: Recording) -> Survey:
    found, names = _begin(recording), recording.manifest.followers
    points = _POINTS_IN_ALL // max(min(len(names), MOST_FOLLOWERS), 1)

    def visit(name: str, record: FollowerRecord | None, summary: Summary, standing: Standing) -> None:
        found.summaries[name], found.standings[name] = summary, standing
        if record is not None:
            found.rate = found.rate or record.config.rate
            found.obstacles = found.obstacles or obstacles_of(record.log.header["brief"])
        if len(found.followers) == MOST_FOLLOWERS:
            if (best := min([name, *found.followers], key=found.badness)) == name:
                return
            del found.followers[best]
        with np.errstate(all="ignore"):
            found.followers[name] = _follower(name, record, found, points) if record else _absent(found)

    found.verdict = recording.judge(visit)[0]["verdict"]
    return found


def _begin(recording: Recording) -> Survey:
    if (log := recording.usable_log(LEADER)) is None:
        return Survey(recording, {}, {}, None, None, False)
    leader = _agent(log, history.tick_times(log), _dead_until(recording, log, None))
    if recording.reference is not None and log.header["leader"].get("horizon"):
        leader.moves = leader_moves(recording.reference, log, recording.end or 0.0)
    growing = growth_of(np.array(log.header["leader"]["S"])) > 0
    return Survey(recording, {}, {}, leader, log.header["rate"], growing)


def _dead_until(recording: Recording, log: Log, summary: Summary | None) -> float | None:
    """In a run that ended in order, each agent that lived to see it has a last tick that says so."""
    cut_off = recording.manifest.end is not None and log.ticks["state"][-1] != State.STOPPED
    return recording.end if cut_off or (summary and summary["state"] == "dead") else None


def _absent(found: Survey) -> Agent:
    return Agent([history.Spell(0.0, found.recording.end or 0.0, "dead", "it left no log")])


def _agent(log: Log, t: Array, dead_until: float | None) -> Agent:
    dated, missed = np.isfinite(t), log.ticks["missed"]
    agent = Agent(history.spells(log, t, dead_until), history.marks(log, t), ticks=int(dated.sum()))
    microseconds = np.maximum(lateness(log) * 1e6, 1.0)
    timed, skipped = dated & (log.ticks["state"] != State.STOPPED), dated & (missed > 0)
    agent.lines["late"] = peaks(t[timed], microseconds[timed], _LATENESS_POINTS)
    agent.lines["missed"] = peaks(t[skipped], missed[skipped], _LATENESS_POINTS)
    return agent


def _follower(name: str, record: FollowerRecord, found: Survey, points: int) -> Agent:
    log = record.log
    t = history.tick_times(log)
    agent = _agent(log, t, _dead_until(found.recording, log, found.summaries[name]))
    agent.links, agent.gains = history.link_health(name, log), record.gains
    agent.controller = record.config.controller
    agent.vehicle = record.config.vehicle is not None
    agent.limits = {"u": record.config.limits.input, "y": record.config.limits.output}
    agent.moves = formation_moves(record)
    signals, dated = _signals(record, found), np.isfinite(t)
    each, pause = min(points // len(signals), _POINTS_IN_A_LINE), history.longest_pause(log)
    agent.thinned = agent.ticks > each
    moments = [mark.t for a in (agent, found.leader) if a for mark in a.marks]
    moments += [spell.start for spell in agent.spells]
    for key, values in signals.items():
        agent.lines[key] = thin(t[dated], values[dated], each, pause, moments)
    if record.config.axes in (2, 3) and (rows := np.flatnonzero(dated)).size:
        rows = rows[np.unique(np.linspace(0, len(rows) - 1, min(each, _POINTS_IN_A_TRAIL)).astype(int))]
        agent.trail = _trail(record, t, rows)
    return agent


def _trail(record: FollowerRecord, t: Array, rows: NDArray[np.intp]) -> Trail:
    config, planned, detour = record.config, record.planned[rows], record.detour[rows]
    heading = None if config.vehicle is None else record.log.ticks["y"][rows, config.axes]
    instead = np.where(detour.any(axis=1, keepdims=True), planned + detour, np.nan)
    return Trail(
        t[rows], drawable(record.y[rows]), drawable(planned), drawable(instead), heading, config.radius
    )


def _signals(record: FollowerRecord, found: Survey) -> dict[str, Array]:
    ticks = record.log.ticks
    size = record.size
    # A logarithmic axis has no zero, and below rounding there is only noise to draw.
    rounding = np.where(size > 0, size, 1.0) * _ROUNDING
    signals = {"error": np.maximum(np.abs(record.e).max(axis=1), rounding)}
    if found.growing:
        signals["relative"] = np.maximum(signals["error"] / size, _ROUNDING)
    if found.recording.reference is not None:
        signals["observer"] = np.maximum(np.abs(ticks["eta"] - record.v).max(axis=1), rounding)
    if np.isfinite(ratio := ticks.get("test_ratio", np.zeros(0))).any():
        signals["ratio"] = np.maximum(ratio, _LEAST_RATIO)
    vectors = {"y": ticks["y"], "u": ticks["u"], "r": record.planned + record.detour}
    if record.detour.any():
        vectors["p"] = record.planned
    for symbol, vector in vectors.items():
        signals |= {f"{symbol}{k}": column for k, column in enumerate(vector.T[:MOST_CHANNELS], 1)}
    return signals
