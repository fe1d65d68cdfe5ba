"""Feeds a live reference in the leader: with what the operator steers, or with what its source reads."""

import math

from coopreg.agents.core.live.reference import LiveReference
from coopreg.agents.core.steering.curve import PathModel
from coopreg.agents.node.base import Node
from coopreg.agents.node.schedule import LeaderSchedule
from coopreg.agents.plants.driver_guard import DriverGuard
from coopreg.agents.settings.agent_file import LeaderSetup
from coopreg.agents.settings.orders import Order

_KEEP_INTERVAL = 0.5  # seconds between notes on the disk of where the reference would stop
_LARGEST = 1e12  # of a goal, as of any position in a fleet file
_Steered = tuple[float, list[float] | None, list[float] | None]  # when, and the goal or the velocity


class LiveFeed:
    """`offer` is for the operator's thread. The source is given later, as `reader.plant`."""

    def __init__(self, node: Node, setup: LeaderSetup, schedule: LeaderSchedule) -> None:
        assert setup.live is not None
        self._node, self._schedule, self._live = node, schedule, setup.live
        model = self._model = PathModel(*setup.path_maps(), len(setup.v0))
        self.axes = model.lead
        kept = schedule.course
        v = kept[-1].v if kept else None if setup.live.source else setup.v0
        self._kept = None if v is None else v[model.lead : model.lead + model.axes]
        self.reference = LiveReference(setup.live, model, self._kept, 1 / node.file.rate)
        self.reader = DriverGuard([])
        self.trouble = ""  # why the source gives no goal
        self._newest: _Steered | None = None
        self._taken: _Steered | None = None
        self._sampled = self._good_at = math.nan
        self._keep_due = 0.0

    def offer(self, now: float, to: list[float] | None, velocity: list[float] | None) -> str | None:
        """Why this cannot steer the reference, or None. The newest one wins."""
        if self._live.source is not None:
            return "the reference follows leader.reference.source. Remove that key to steer it yourself"
        if (to is None) == (velocity is None):
            return "give either `to` or `velocity`"
        key, values = ("velocity", velocity or []) if to is None else ("to", to)
        if len(values) != self.axes:
            return f"{key}: has {len(values)} entries. Give {self.axes}, one per axis"
        if not all(abs(value) < _LARGEST for value in values):
            return f"{key}: {values} is not finite, or beyond {_LARGEST:g}. Check its unit"
        self._newest = (now, to, velocity)
        return None

    def step(self, now: float, t: float) -> None:
        """Before the reference is revised. `t` is the leader's time at `now`."""
        reference = self.reference
        reference.box = self._schedule.box or self._live.box
        if (newest := self._newest) is not self._taken and newest is not None:
            self._taken = newest
            reference.steer(t + newest[0] - now, newest[1], newest[2])
        if self._live.source is not None:
            self._read(now, t)
        if t >= self._keep_due and (place := reference.stopping_place) not in (None, self._kept):
            self._keep_due, self._kept = t + _KEEP_INTERVAL, place
            self._schedule.keep(Order(t, moves=[self._model.rest(t, place or [])]))

    def _read(self, now: float, t: float) -> None:
        sample, fault = self.reader.read(now)
        if math.isnan(self._good_at):
            self._good_at = now
        if sample is not None and fault is None and sample.time != self._sampled:
            self._sampled = sample.time
            self.reference.measure(t + sample.time - now, sample.y)
            if math.isfinite(sum(sample.y[: self.axes])):
                self._good_at = now
        trouble = ""
        if now - self._good_at > self._live.timeout:
            trouble = f"its source is silent, so the reference rests: {fault or 'it gives no finite sample'}"
        if trouble and not self.trouble:  # once for each silence
            self._node.report(trouble)
        self.trouble = trouble
