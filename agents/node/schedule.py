"""An agent's own part of the fleet's events: those of its file, and those that the operator sends live.

What live events have made of the schedule is kept as one order that stands by itself, so that a restarted
agent goes on from it.
"""

import math
import threading
from abc import ABC, abstractmethod
from bisect import bisect_right
from collections import deque
from collections.abc import Mapping
from typing import Any

import msgspec
from msgspec.structs import replace

from coopreg.agents.core import lifecycle as commands
from coopreg.agents.core.joints import Course, ReferenceSource
from coopreg.agents.core.observer import coast_of
from coopreg.agents.core.reference import Reference
from coopreg.agents.core.state import State
from coopreg.agents.core.steering.curve import Curve, Pace, PathModel
from coopreg.agents.core.steering.fading import Fader
from coopreg.agents.core.steering.plan_clock import PlanClock
from coopreg.agents.node.base import Node
from coopreg.agents.plants.base import Plant
from coopreg.agents.plants.linear import LinearPlant
from coopreg.agents.settings.agent_file import Change, FollowerSetup, LeaderSetup
from coopreg.agents.settings.link_options import LinkOptions
from coopreg.agents.settings.network_options import PeerEntry
from coopreg.agents.settings.orders import Order
from coopreg.agents.settings.places_setup import PlaceLinks
from coopreg.agents.settings.plant_specs import Move
from coopreg.agents.settings.quintics import at_rest, in_force, spliced
from coopreg.agents.settings.schema import Matrix, convert, naming, to_plain
from coopreg.runtime.errors import BadInput
from coopreg.runtime.log.reader import Log
from coopreg.runtime.network.link import Link, Listener

_DISK_PATIENCE = 1.0  # seconds; the operator waits three for an answer


class Schedule(ABC):
    """`offer`, `stored` and `course` are for the operator's thread. The rest belongs to the tick.

    Moves are timed on `clock`, and everything else in seconds since the leader's wait ended.
    """

    def __init__(self, node: Node, entries: int, planned: list[Move], waits: bool) -> None:
        self._node, self._entries, self._planned = node, entries, planned
        self._orders: deque[Order] = deque()
        self._done: Order | None = None
        self._keeping = threading.Lock()
        self._untouched = Order(0.0, edition=node.file.edition)
        stored = node.environment.storage.memory.order
        with naming(f"{node.file.name}.state.json"):
            self._kept = self._untouched if stored is None else convert(stored, Order, "order")
        if self._kept.edition != node.file.edition:
            self._kept = self._untouched
            node.environment.storage.remember(order=None, changes=0)
        kept_clock = self._kept.clock
        self.clock = PlanClock.waiting() if waits and not kept_clock else PlanClock.from_numbers(kept_clock)

    @property
    def peers(self) -> Mapping[str, PeerEntry]:
        """Where the neighbours are that the agent's file does not name."""
        return self._kept.peers

    @property
    def course(self) -> list[Move]:
        """Its moves, if live events have changed them."""
        return self._kept.moves

    @property
    def place_links(self) -> list[PlaceLinks]:
        """What live events have made of the emulation on the places channel. Empty if they have not touched it."""
        return self._kept.places

    def offer(self, plain: dict[str, Any], commit: bool) -> str | None:
        """Why the agent cannot carry out this order, or None. With `commit` it is kept, and the next tick obeys it."""
        try:
            order = convert(plain, Order, "order")
        except BadInput as error:
            return f"{error} Install the same release of coopreg for the operator and every agent"
        if order == self._done:
            return None
        if (refusal := self._refusal(order)) is None and commit:
            self._done = order
            self.keep(order)
            self._orders.append(order)
        return refusal

    def stored(self) -> bool:
        """Wait for the disk. Returns whether the orders so far would outlast a restart."""
        return self._node.environment.storage.has_order(_DISK_PATIENCE)

    def _refusal(self, order: Order) -> str | None:
        if self._node.state is State.STOPPED:
            return "it has stopped"
        if any(len(move.v) != self._entries for move in order.moves):
            return "the event was worked out for another fleet file than the one that it runs"
        starts = [moves[0].at for moves in (order.moves, order.disturbance) if moves]
        if starts and self._node.t >= 0 and (late := self.clock.read(self._node.t) - min(starts)) >= 0:
            return f"the event came {late:.2g} s after its time. Send it again, or raise leader.notice"
        return None

    def keep(self, order: Order) -> None:
        """Store what it changes."""
        with self._keeping:
            kept, storage = self._kept, self._node.environment.storage
            if order.moves:  # the past is of no use, and would grow for ever
                moves = spliced(kept.moves or self._planned, order.moves)
                kept = replace(kept, moves=in_force(moves, order.sent))
            if order.disturbance:
                kept = replace(
                    kept, disturbance=in_force(spliced(kept.disturbance, order.disturbance), order.sent)
                )
            if order.changes:
                kept = replace(kept, changes=order.changes, peers=kept.peers | order.peers)
            kept_as_they_are = {
                key: value for key in ("clock", "box", "places") if (value := getattr(order, key))
            }
            kept = replace(kept, **kept_as_they_are) if kept_as_they_are else kept
            if kept is not self._kept:
                self._kept = kept
                # In one write, since the index counts in the list that is stored with it.
                storage.remember(order=to_plain(kept), **({"changes": 0} if order.changes else {}))

    def _carry_out_orders(self) -> None:
        while self._orders:
            self._carry_out(self._orders.popleft())

    @abstractmethod
    def _carry_out(self, order: Order) -> None: ...


class LeaderSchedule(Schedule, ReferenceSource):
    """The `ReferenceSource` of a planned reference: the moves of the file, and those that were sent since."""

    def __init__(self, node: Node, setup: LeaderSetup) -> None:
        self.reference = Reference(setup.S, setup.v0, setup.moves)
        super().__init__(node, len(setup.v0), self.reference.moves, setup.wait)
        self._model = None if setup.horizon is None else PathModel(*setup.path_maps(), len(setup.v0))
        self._timed_on: PlanClock | None = None  # the clock of `reference`, or None if that is out of date
        if self._kept.moves:
            self.reference.replace(self._kept.moves)

    @property
    def box(self) -> Matrix | None:
        """What a live reference must stay within, if a live event has changed that."""
        return self._kept.box

    def _refusal(self, order: Order) -> str | None:
        if order.box and self._model is not None:
            place = (self.course or self._planned)[-1].v[self._model.lead :]
            if not all(low <= value <= high for value, (low, high) in zip(place, order.box, strict=False)):
                return (
                    "from where the reference is, a follower would leave its limits.output. Steer away first"
                )
        return super()._refusal(order)

    def switch_clock(self, clock: PlanClock) -> None:
        """The leader ends its wait, or begins or ends a hold."""
        self.clock = clock
        self.keep(Order(0.0, clock=clock.numbers()))

    @property
    def elapsed(self) -> float:
        """The time that events count on, or NaN before the start."""
        return self.clock.elapsed(self._node.t)

    def step(self) -> None:
        """Take the orders that have come."""
        if self._orders:
            self._carry_out_orders()

    def revise(self, t: float, clock: PlanClock) -> Course | None:
        if clock is self._timed_on:
            return None
        self._timed_on, moves, pace = clock, self._kept.moves or self._planned, Pace()
        if self._model is not None:
            curve = Curve(self._model, clock.retimed(Curve(self._model, moves), t))
            moves, pace = curve.moves, curve.pace()
        if moves is not self._planned:
            self.reference.replace(moves)
            self._node.note("moves", moves=msgspec.to_builtins(moves))
        return Course(moves, pace)

    def at(self, t: float) -> list[float]:
        return self.reference.at(t)

    def _carry_out(self, order: Order) -> None:
        for event in order.events:
            self._node.note("event", event=event)
        if order.moves:
            self._timed_on = None


class FollowerSchedule(Schedule):
    """Whom the follower hears over which links, its offset, and when it learns again."""

    def __init__(self, node: Node, setup: FollowerSetup, listener: Listener) -> None:
        first = Move(0.0, at_rest(setup.offset or [0.0] * setup.axes))
        super().__init__(node, len(first.v), spliced([first], setup.shifts), waits=False)
        self.index = {name: index for index, name in enumerate(setup.neighbours)}  # as the log numbers them
        self._listener, self._model = listener, PathModel.of_offset(setup.axes)
        self._fader = Fader(listener.period, coast_of(setup.limits, listener.period))
        self._changes = self._kept.changes or [Change(0.0, setup.hears, setup.links), *setup.changes]
        self._relearn_at = sorted(setup.relearn)
        self._relearned: int | None = None  # how many of those times have passed, once the time is known
        self._steered: Plant | None = None
        self._due = -math.inf
        self._timed = False  # it has been told of the plan's clock
        self._change(min(node.environment.storage.memory.changes, len(self._changes) - 1))
        if self._kept.moves or setup.shifts:
            self._shift()

    def _refusal(self, order: Order) -> str | None:
        node = self._node
        if order.relearn and node.state is not State.REGULATING:
            return f"it is {node.state.label}, and only a follower that is regulating can learn again"
        return super()._refusal(order)

    @property
    def elapsed(self) -> float:
        """The time that its events count on, or NaN before that is known."""
        return self.clock.elapsed(self._node.t) if self._timed else math.nan

    def step(self, plant: Plant | None, clock: PlanClock | None) -> None:
        """Do what is due, by the plan's `clock` if that is known. Its commands wait for the next tick."""
        if clock is not None and (clock is not self.clock or not self._timed):
            switched, self.clock = clock != self.clock, clock
            if len(self._kept.moves or self._planned) > 1 and (switched or not self._timed):
                self._shift(fading=True)
            self._timed = True
        if self._orders:
            self._carry_out_orders()
        if self._due < math.inf and self.elapsed >= self._due:
            self._pass(self.elapsed)
        if plant is not self._steered:
            self._steered = plant
            if self._kept.disturbance and isinstance(plant, LinearPlant):
                plant.steer(self._kept.disturbance)

    def _pass(self, t: float) -> None:
        while self._passed + 1 < len(self._changes) and self._changes[self._passed + 1].at <= t:
            self._change(self._passed + 1)
        passed = bisect_right(self._relearn_at, t)
        if self._relearned is not None and passed > self._relearned:
            self._relearn()
        self._relearned = passed
        later = [change.at for change in self._changes[self._passed + 1 : self._passed + 2]]
        self._due = min([*later, *self._relearn_at[passed : passed + 1]], default=math.inf)

    def _carry_out(self, order: Order) -> None:
        if order.changes:
            self._changes, self._due = order.changes, -math.inf
            self._change(0)
        if order.moves:
            self._shift(fading=self._timed)
        if order.disturbance:
            self._steered = None
        if order.relearn:
            self._relearn()

    def _change(self, index: int) -> None:
        node, change = self._node, self._changes[index]
        links: dict[str, Link] = {}
        for name in change.hears:
            self.index.setdefault(name, len(self.index))
            links[name] = node.links.get(name) or Link(self._listener, name)
            links[name].set_model(change.links.get(name, LinkOptions()).model())
        node.links, self._passed = links, index
        node.commands.append(commands.Hear(change.hears))
        with self._keeping:
            if not self._kept.changes or self._kept.changes is self._changes:  # else an order is on its way
                node.environment.storage.remember(changes=index)
        if index or self._kept.changes:
            node.note("change", hears=change.hears, links=msgspec.to_builtins(change.links))

    def _shift(self, fading: bool = False) -> None:
        """With `fading`, the offset does not step even if word of a hold comes late."""
        curve, t = Curve(self._model, self._kept.moves or self._planned), self._node.t
        if fading and t >= 0:
            timed = Curve(self._model, self.clock.retimed(curve, t))
            curve = self._fader.follow(t, timed, curve.pace())
        self._node.commands.append(commands.Shifted([[move.at, *move.v] for move in curve.moves]))

    def _relearn(self) -> None:
        node = self._node
        if node.state is State.REGULATING:
            node.commands.append(commands.Relearn())
        else:
            node.note(
                "warning", warning=f"it was to learn again at {node.t:.1f} s, but was {node.state.label}"
            )


def neighbours(log: Log, life: int) -> list[str]:
    """A follower's neighbours as the messages of this life number them: its file's, then any sent live."""
    changes = (event for event in log.events if event["life"] == life and event["kind"] == "change")
    later = (name for change in changes for name in change["hears"])
    return list(dict.fromkeys([*log.headers[life]["neighbours"], *later]))
