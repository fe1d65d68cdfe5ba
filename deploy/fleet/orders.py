"""From an event for a running fleet to what each agent is told of it. Nothing here reaches an agent."""

import math
from collections.abc import Mapping
from dataclasses import dataclass
from typing import Any

from msgspec.structs import replace

from coopreg.agents.core.steering.plan_clock import PlanClock
from coopreg.agents.settings.agent_file import Change
from coopreg.agents.settings.network_options import PeerEntry
from coopreg.agents.settings.options import LEADER
from coopreg.agents.settings.orders import Order
from coopreg.agents.settings.places_setup import PlaceLinks
from coopreg.agents.settings.plant_specs import Move
from coopreg.agents.settings.quintics import in_force
from coopreg.agents.settings.schema import bad_key, convert, to_plain
from coopreg.deploy.fleet.agent_files import feels_leader
from coopreg.deploy.fleet.assessment import graph_warnings
from coopreg.deploy.fleet.checks import check_event
from coopreg.deploy.fleet.definition import Event, Fleet, Sent
from coopreg.deploy.fleet.motion.bounds import newly_beyond_limits
from coopreg.deploy.fleet.motion.drivable import check_steering
from coopreg.deploy.fleet.motion.live import live_box
from coopreg.deploy.fleet.motion.moves import leader_course, offset_curve
from coopreg.deploy.fleet.motion.spacing import check_spacing
from coopreg.deploy.fleet.notice import FOR_THE_OPERATOR, cut_off_at, notice_of
from coopreg.deploy.fleet.places import correspondents, place_links
from coopreg.deploy.fleet.schedule import all_links, timeline
from coopreg.deploy.fleet.sent import as_running, with_link_events
from coopreg.runtime.network.wire import LARGEST_FRAME, encode

_MOVES = ("goto", "formation", "v")
_NEVER_STOPPED = PlanClock()


@dataclass(frozen=True)
class Dispatch:
    """All that the operator must do for one event. Times are the leader's, in seconds."""

    sent: Sent  # with this event
    at: float  # when the last of it takes effect
    notice: float  # how far ahead that is
    commit_by: float  # after this, word of a move would no longer reach everyone in time
    orders: dict[str, Order]  # for the leader, who logs the event, and for each follower that it concerns
    admit: list[tuple[str, str]]  # (sender, listener) of each link that the agents' files do not have
    kill: str | None
    warnings: list[str]


def movers(fleet: Fleet, table: Mapping[str, Any]) -> set[str]:
    """The agents to whom this event gives a move. Raises BadInput if it is malformed."""
    event = _parsed(table, 0.0)
    followers = fleet.followers.keys() & (event.formation.offsets if event.formation else ())
    return followers | ({LEADER} if event.goto or event.v else set())


def dispatch(
    fleet: Fleet,
    sent: Sent,
    table: Mapping[str, Any],
    t: float,
    peers: Mapping[str, PeerEntry] | None = None,
    clock: PlanClock = _NEVER_STOPPED,
    spare: float = 0.0,
) -> Dispatch:
    """Check an event that is sent at the leader's time `t`, and work out each agent's order.

    `table` is an event of the fleet file without `at`, and `peers` says where the agents are, if they are on
    a network. A move is timed on the `clock`, and put off by `spare` seconds. Raises BadInput with the cause.
    """
    # Events take effect in the order in which they were sent, even if the notice has shrunk meanwhile.
    now = max([clock.elapsed(t), *(event.at for event in sent.events)])
    notice = notice_of(as_running(fleet, sent), now)
    soonest = max(t + notice + spare, clock.steady_from)
    lag = soonest - clock.read(soonest)
    at = max(soonest - lag, sent.moved_at)
    before = as_running(fleet, replace(sent, moved_at=at))
    event = _checked(before, table, now)
    at_once = replace(event, **dict.fromkeys(_MOVES))
    ahead = Event(at, **{key: getattr(event, key) for key in _MOVES})
    after = before.with_only([*before.settings.events, at_once, ahead])
    _check_plan(before, after, ahead)
    courses = {
        name: leader_course(after) if name == LEADER else offset_curve(after, name).moves
        for name in movers(fleet, table)
    }
    moves = _from(courses.get(LEADER, []), at)
    known = all_links(fleet)
    admit = [(s, name) for name, hears in event.hears.items() for s in hears if s not in known[name]]
    changes = _changes(before, after, now) if _alters_links(event) else {}
    dated = [part for part in (replace(at_once, at=t), replace(ahead, at=at + lag)) if part != Event(part.at)]
    empty = Order(max(clock.read(t), 0.0))
    places = _places(before, after, now) if _alters_links(event) else {}
    box = live_box(after, empty.sent) if event.formation else None
    noted = [to_plain(part) for part in dated]
    orders = {LEADER: replace(empty, events=noted, moves=moves, box=box, places=places.get(LEADER, []))}
    for name, entry in fleet.followers.items():
        order = replace(
            empty,
            moves=_from(courses.get(name, []), at),
            changes=changes.get(name, []),
            disturbance=moves if feels_leader(entry) else [],
            peers={sender: peers[sender] for sender, listener in admit if peers and listener == name},
            relearn=event.relearn == name,
            places=places.get(name, []),
        )
        if order != empty:
            orders[name] = order
    absent = sorted(orders.keys() & _yet_to_join(fleet, now))
    orders = {name: order for name, order in orders.items() if name not in absent}
    _check_sizes(orders)
    warnings = _warnings(before, after, event, absent)
    sent = Sent(
        with_link_events(sent.events, at_once),
        sent.courses | {name: in_force(course, empty.sent) for name, course in courses.items()},
        at if courses else sent.moved_at,
    )
    commit_by = at + lag - max(notice - FOR_THE_OPERATOR / 2, notice / 2) if courses else math.inf
    return Dispatch(sent, dated[-1].at, dated[-1].at - t, commit_by, orders, admit, event.kill, warnings)


def _check_plan(before: Fleet, after: Fleet, move: Event) -> None:
    if move.formation or move.v:
        check_spacing(after, move.at)
    if move.goto or move.formation:
        check_steering(after, move.at)
    if (move.goto or move.formation) and (beyond := newly_beyond_limits(before, after, move)):
        raise bad_key("", f"{beyond} Send it elsewhere.")


def _warnings(before: Fleet, after: Fleet, event: Event, absent: list[str]) -> list[str]:
    known = graph_warnings(before)
    warnings = [warning for warning in graph_warnings(after) if warning not in known]
    warnings += [f"{name} has not joined yet, so the event does not apply to it." for name in absent]
    if (event.goto or event.v) and (deaf := cut_off_at(after, event.at)):
        warnings.append(f"the move cannot reach {', '.join(deaf[:10])} until the links are healed.")
    return warnings


def _parsed(table: Mapping[str, Any], now: float) -> Event:
    if "at" in table:
        raise bad_key(
            "at", "an event that is sent takes effect now. Remove it, or put the event in the fleet file."
        )
    if "join" in table:
        raise bad_key("join", "cannot be sent. Add a follower to a running fleet with `coopreg join`.")
    return convert({**table, "at": max(now, 0.0)}, Event)


def _checked(fleet: Fleet, table: Mapping[str, Any], now: float) -> Event:
    event = _parsed(table, now)
    check_event(fleet.with_only([*fleet.settings.events, event]), event, "")
    named = {event.kill, event.relearn, *event.hears, *(s for hears in event.hears.values() for s in hears)}
    named |= event.formation.offsets.keys() if event.formation else set()
    if absent := sorted(_yet_to_join(fleet, now) & named):
        raise bad_key(
            "", f"{absent[0]} joins only at {fleet.joins[absent[0]]:g} s. Send the event after that."
        )
    return event


def _yet_to_join(fleet: Fleet, now: float) -> set[str]:
    return {name for name, at in fleet.joins.items() if at > now}


def _alters_links(event: Event) -> bool:
    return bool(event.hears) or any(part is not None for part in (event.cut, event.heal, event.degrade))


def _from(moves: list[Move], at: float) -> list[Move]:
    return [move for move in moves if move.at >= at]


def _changes(before: Fleet, after: Fleet, now: float) -> dict[str, list[Change]]:
    """From `now` on, the timeline of each follower for whom it is no longer the same."""

    def coming(fleet: Fleet, name: str, senders: list[str]) -> list[Change]:
        first, *later = in_force(timeline(fleet, name, senders), now)
        return [replace(first, at=now), *later]

    links = all_links(after)
    timelines = {name: coming(after, name, senders) for name, senders in links.items()}
    return {name: new for name, new in timelines.items() if new != coming(before, name, links[name])}


def _places(before: Fleet, after: Fleet, now: float) -> dict[str, list[PlaceLinks]]:
    """As `_changes`, for the places channel."""
    timelines = {name: place_links(after, name) for name in after.agents if correspondents(after, name)}
    return {name: in_force(new, now) for name, new in timelines.items() if new != place_links(before, name)}


def _check_sizes(orders: Mapping[str, Order]) -> None:
    for name, order in orders.items():
        if len(encode(order)) > LARGEST_FRAME - 1024:
            raise bad_key(
                "",
                f"the event alters {len(order.moves) + len(order.changes)} later steps of {name}'s schedule, which "
                "is more than one message holds. Plan fewer events in the fleet file, and send them instead.",
            )
