"""An agent's own part of the fleet's events: those of its file, and those that the operator sends live.

What live events have made of the schedule is kept as one order that stands by itself, so that a restarted
agent goes on from it.
"""

import math
from abc import ABC, abstractmethod
from bisect import bisect_right
from collections import deque
from collections.abc import Mapping
from typing import Any

import msgspec
from msgspec.structs import replace

from coopreg.agents.core import lifecycle as commands
from coopreg.agents.core.joints import ReferenceSource
from coopreg.agents.core.reference import Reference
from coopreg.agents.core.state import State
from coopreg.agents.node.base import Node
from coopreg.agents.plants.base import Plant
from coopreg.agents.plants.linear import LinearPlant
from coopreg.agents.settings.agent_file import Change, FollowerSetup, LeaderSetup
from coopreg.agents.settings.link_options import LinkOptions
from coopreg.agents.settings.network_options import PeerEntry
from coopreg.agents.settings.orders import Order
from coopreg.agents.settings.plant_specs import Move
from coopreg.agents.settings.quintics import DERIVATIVES, at_rest, in_force, spliced
from coopreg.agents.settings.schema import convert, naming, to_plain
from coopreg.runtime.errors import BadInput
from coopreg.runtime.log.reader import Log
from coopreg.runtime.network.link import Link, Listener


class Schedule(ABC):
    """`offer` may be called from any thread. The rest belongs to the tick."""

    def __init__(self, node: Node, entries: int) -> None:
        self._node, self._entries = node, entries
        self._orders: deque[Order] = deque()
        self._found_good: Order | None = None
        self._done: Order | None = None
        self._untouched = Order(0.0, edition=node.file.edition)
        stored = node.environment.storage.memory.order
        with naming(f"{node.file.name}.state.json"):
            self._kept = self._untouched if stored is None else convert(stored, Order, "order")
        if self._kept.edition != node.file.edition:
            self._kept = self._untouched
            node.environment.storage.remember(order=None, changes=0)

    @property
    def peers(self) -> Mapping[str, PeerEntry]:
        """Where the neighbours are that the agent's file does not name."""
        return self._kept.peers

    def offer(self, plain: dict[str, Any], commit: bool) -> str | None:
        """Why the agent cannot carry out this order, or None. With `commit`, the next tick does, once.

        An order that was found good a moment ago is not judged again: the other agents are already acting on it.
        """
        try:
            order = convert(plain, Order, "order")
        except BadInput as error:
            return f"{error} Install the same release of coopreg for the operator and every agent"
        if order == self._done:
            return None
        if not (commit and order == self._found_good) and (refusal := self._refusal(order)):
            return refusal
        self._found_good = order
        if commit:
            self._done = order
            self._orders.append(order)
        return None

    def _refusal(self, order: Order) -> str | None:
        if self._node.state is State.STOPPED:
            return "it has stopped"
        if any(len(move.v) != self._entries for move in order.moves):
            return "the event was worked out for another fleet file than the one that it runs"
        starts = [moves[0].at for moves in (order.moves, order.disturbance) if moves]
        if starts and (late := self._node.t - min(starts)) >= 0:
            return f"the event came {late:.2g} s after its time. Send it again, or raise leader.notice"
        return None

    def _carry_out_orders(self) -> None:
        while self._orders:
            self._carry_out(self._orders.popleft())

    def _keep(self, **parts: object) -> None:
        self._kept = replace(self._kept, **parts)
        self._node.environment.storage.remember(order=to_plain(self._kept))

    @abstractmethod
    def _carry_out(self, order: Order) -> None: ...


class LeaderSchedule(Schedule, ReferenceSource):
    """The `ReferenceSource` of a planned reference: the moves of the file, and those that were sent since."""

    def __init__(self, node: Node, setup: LeaderSetup) -> None:
        super().__init__(node, len(setup.v0))
        self.reference = Reference(setup.S, setup.v0, setup.moves)
        if self._kept.moves:
            self._move(self._kept.moves)

    def at(self, t: float) -> list[float]:
        return self.reference.at(t)

    def plan(self) -> list[Move]:
        return self.reference.moves

    def revise(self, t: float) -> bool:
        if not self._orders:
            return False
        before = self.reference.moves
        self._carry_out_orders()
        return self.reference.moves is not before

    def _carry_out(self, order: Order) -> None:
        for event in order.events:
            self._node.note("event", event=event)
        if order.moves:
            self._keep(moves=in_force(spliced(self.reference.moves, order.moves), order.sent))
            self._move(self._kept.moves)

    def _move(self, moves: list[Move]) -> None:
        self.reference.moves = list(moves)  # the past is of no use, and would grow for ever
        self.reference.revise(moves)
        self._node.note("moves", moves=msgspec.to_builtins(moves))


class FollowerSchedule(Schedule):
    """Whom the follower hears over which links, its offset, and when it learns again."""

    def __init__(self, node: Node, setup: FollowerSetup, listener: Listener) -> None:
        p = setup.axes
        super().__init__(node, DERIVATIVES * p)
        self.index = {name: index for index, name in enumerate(setup.neighbours)}  # as the log numbers them
        self._listener = listener
        self._changes = self._kept.changes or [Change(0.0, setup.hears, setup.links), *setup.changes]
        self._shifts = self._kept.moves or spliced(
            [Move(0.0, at_rest(setup.offset or [0.0] * p))], setup.shifts
        )
        self._relearn_at = sorted(setup.relearn)
        self._relearned: int | None = (
            None  # how many of those times have passed; None until the time is known
        )
        self._steered: Plant | None = None
        self._due = -math.inf
        self._change(min(node.environment.storage.memory.changes, len(self._changes) - 1))
        if self._kept.moves or setup.shifts:
            self._shift()

    def _refusal(self, order: Order) -> str | None:
        node = self._node
        if order.relearn and node.state is not State.REGULATING:
            return f"it is {node.state.label}, and only a follower that is regulating can learn again"
        return super()._refusal(order)

    def step(self, plant: Plant | None) -> None:
        """Do what is due. The commands that this gives reach the core on the next tick."""
        if self._orders:
            self._carry_out_orders()
        if self._node.t >= self._due:
            self._pass(self._node.t)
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
            self._kept = replace(self._kept, changes=order.changes, peers=self._kept.peers | order.peers)
            self._change(0)
        if order.moves:
            self._shifts = in_force(spliced(self._shifts, order.moves), order.sent)
            self._keep(moves=self._shifts)
            self._shift()
        if order.disturbance:
            self._keep(disturbance=in_force(spliced(self._kept.disturbance, order.disturbance), order.sent))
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
        # In one write, since the index counts in the list that is stored with it.
        kept = to_plain(self._kept) if self._kept != self._untouched else None
        node.environment.storage.remember(changes=index, order=kept)
        if index or self._kept.changes:
            node.note("change", hears=change.hears, links=msgspec.to_builtins(change.links))

    def _shift(self) -> None:
        self._node.commands.append(commands.Shifted([[move.at, *move.v] for move in self._shifts]))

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
