"""From an event for a running fleet to what each agent is told of it. Nothing here reaches an agent."""

from collections.abc import Mapping, Sequence
from dataclasses import dataclass
from typing import Any

from msgspec.structs import replace

from coopreg.agents.settings.agent_file import Change
from coopreg.agents.settings.network_options import PeerEntry
from coopreg.agents.settings.options import LEADER
from coopreg.agents.settings.orders import Order
from coopreg.agents.settings.plant_specs import Move
from coopreg.agents.settings.quintics import in_force
from coopreg.agents.settings.schema import bad_key, convert, to_plain
from coopreg.deploy.fleet.agent_files import feels_leader
from coopreg.deploy.fleet.assessment import graph_warnings
from coopreg.deploy.fleet.checks import check_event
from coopreg.deploy.fleet.definition import Event, Fleet
from coopreg.deploy.fleet.motion.moves import leader_moves, offset_moves
from coopreg.deploy.fleet.motion.spacing import check_spacing
from coopreg.deploy.fleet.motion.survey import beyond_limits
from coopreg.deploy.fleet.notice import cut_off_at, notice_of
from coopreg.deploy.fleet.schedule import all_links, timeline
from coopreg.runtime.network.wire import LARGEST_FRAME, encode

_MOVES = ("goto", "formation", "v")


@dataclass(frozen=True)
class Dispatch:
    """All that the operator must do for one event. Times are the leader's, in seconds."""

    events: list[Event]  # dated: what acts at once, and what waits for the notice
    at: float  # when the last of it takes effect
    notice: float  # how far ahead that is
    orders: dict[str, Order]  # for the leader, who logs the event, and for each follower that it concerns
    admit: list[tuple[str, str]]  # (sender, listener) of each link that the agents' files do not have
    kill: str | None
    warnings: list[str]


def dispatch(
    fleet: Fleet,
    earlier: Sequence[Event],
    table: Mapping[str, Any],
    now: float,
    peers: Mapping[str, PeerEntry] | None = None,
) -> Dispatch:
    """Check an event that is sent at the leader's time `now`, and work out each agent's order.

    `table` is an event of the fleet file without `at`. `earlier` holds the `events` of every dispatch so far,
    and `peers` says where the agents are, if they are on a network. Raises BadInput with the cause.
    """
    before = fleet.with_only([*fleet.settings.events, *earlier])
    # Events take effect in the order in which they were sent, even if the notice has shrunk meanwhile.
    now = max([now, *(event.at for event in earlier if not _is_move(event))])
    at = max([now + notice_of(before, now), *(event.at for event in earlier)])
    event = _checked(before, table, now)
    at_once = replace(event, **dict.fromkeys(_MOVES))
    ahead = Event(at, **{key: getattr(event, key) for key in _MOVES})
    events = [part for part in (at_once, ahead) if part != Event(part.at)]
    after = before.with_only([*before.settings.events, *events])
    _check_plan(before, after, ahead)
    moves = _from(leader_moves(after), at) if event.goto or event.v else []
    known = all_links(fleet)
    admit = [(s, name) for name, hears in event.hears.items() for s in hears if s not in known[name]]
    changes = _changes(before, after, now) if _alters_links(event) else {}
    orders = {LEADER: Order(now, [to_plain(part) for part in events], moves)}
    for name, entry in fleet.followers.items():
        shifted = event.formation is not None and name in event.formation.offsets
        order = Order(
            now,
            moves=_from(offset_moves(after, name), at) if shifted else [],
            changes=changes.get(name, []),
            disturbance=moves if feels_leader(entry) else [],
            peers={sender: peers[sender] for sender, listener in admit if peers and listener == name},
            relearn=event.relearn == name,
        )
        if order != Order(now):
            orders[name] = order
    absent = sorted(orders.keys() & _yet_to_join(fleet, now))
    orders = {name: order for name, order in orders.items() if name not in absent}
    _check_sizes(orders)
    warnings = _warnings(before, after, event, absent)
    return Dispatch(events, events[-1].at, events[-1].at - now, orders, admit, event.kill, warnings)


def _check_plan(before: Fleet, after: Fleet, move: Event) -> None:
    if move.formation or move.v:
        check_spacing(after, move.at)
    beyond = beyond_limits(after, move.at) if move.goto or move.formation else None
    if beyond and not beyond_limits(before, move.at):
        raise bad_key("", f"{beyond} Send it elsewhere.")


def _warnings(before: Fleet, after: Fleet, event: Event, absent: list[str]) -> list[str]:
    known = graph_warnings(before)
    warnings = [warning for warning in graph_warnings(after) if warning not in known]
    warnings += [f"{name} has not joined yet, so the event does not apply to it." for name in absent]
    if (event.goto or event.v) and (deaf := cut_off_at(after, event.at)):
        warnings.append(f"the move cannot reach {', '.join(deaf[:10])} until the links are healed.")
    return warnings


def _checked(fleet: Fleet, table: Mapping[str, Any], now: float) -> Event:
    if "at" in table:
        raise bad_key(
            "at", "an event that is sent takes effect now. Remove it, or put the event in the fleet file."
        )
    if "join" in table:
        raise bad_key("join", "cannot be sent. Add a follower to a running fleet with `coopreg join`.")
    event = convert({**table, "at": max(now, 0.0)}, Event)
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


def _is_move(event: Event) -> bool:
    return any(getattr(event, key) is not None for key in _MOVES)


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


def _check_sizes(orders: Mapping[str, Order]) -> None:
    for name, order in orders.items():
        if len(encode(order)) > LARGEST_FRAME - 1024:
            raise bad_key(
                "",
                f"the event alters {len(order.moves) + len(order.changes)} later steps of {name}'s schedule, which "
                "is more than one message holds. Plan fewer events in the fleet file, and send them instead.",
            )
