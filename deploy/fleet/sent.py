"""What live events have made of a fleet, kept at a size that does not grow with their number."""

from collections.abc import Iterable, Iterator

from msgspec.structs import replace

from coopreg.agents.settings.options import LEADER
from coopreg.agents.settings.schema import to_plain
from coopreg.deploy.fleet.definition import Event, Fleet, Route, Sent
from coopreg.deploy.fleet.motion.moves import leader_course, offset_curve


def as_running(fleet: Fleet, sent: Sent) -> Fleet:
    """The fleet of the file, as it is after what was sent."""
    events = [*fleet.settings.events, *sent.events]
    return Fleet(fleet.path, replace(fleet.settings, events=events), fleet.followers, sent)


def with_link_events(earlier: list[Event], event: Event) -> list[Event]:
    """Those that still have a bearing on the links, once this one has happened. Each does one thing."""
    for part in _parts(event):
        earlier = [*(other for other in earlier if not _overrides(part, other)), part]
    return earlier


def from_history(fleet: Fleet, events: Iterable[Event]) -> Sent:
    """For a folder of release 0.1, which lists every event."""
    links: list[Event] = []
    moves = []
    for event in events:
        links = with_link_events(links, event)
        moves += [event] if event.goto or event.v or event.formation else []
    after = fleet.with_only([*fleet.settings.events, *moves])
    courses = {
        name: offset_curve(after, name).moves for e in moves if e.formation for name in e.formation.offsets
    }
    if any(event.goto or event.v for event in moves):
        courses[LEADER] = leader_course(after)
    return Sent(links, courses, max((event.at for event in moves), default=0.0))


def _parts(event: Event) -> Iterator[Event]:
    """In the order in which one event's parts act."""
    yield from (Event(event.at, hears={name: hears}) for name, hears in event.hears.items())
    for key in ("heal", "degrade", "cut"):
        if (part := getattr(event, key)) is not None:
            yield Event(event.at, **{key: part})


def _overrides(later: Event, earlier: Event) -> bool:
    if later.hears or earlier.hears:
        return later.hears.keys() == earlier.hears.keys()
    if _route(later) != _route(earlier):
        return False
    if later.degrade is None:
        return True
    return earlier.degrade is not None and to_plain(earlier.degrade).keys() <= to_plain(later.degrade).keys()


def _route(event: Event) -> Route:
    part = next(part for part in (event.heal, event.degrade, event.cut) if part is not None)
    return Route(part.sender, part.to)
