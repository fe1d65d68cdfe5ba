"""Who exchanges letters with whom on the places channel, and what is emulated on them."""

from coopreg.agents.settings.link_options import LinkOptions
from coopreg.agents.settings.options import LEADER
from coopreg.agents.settings.places_setup import PlaceLinks, PlacesSetup
from coopreg.deploy.fleet.definition import Fleet, Route
from coopreg.deploy.fleet.schedule import all_links

_CUT = LinkOptions(loss=1.0)
_ANYONE = ""  # a sender that no event names


def correspondents(fleet: Fleet, name: str) -> list[str]:
    """Empty in a fleet that needs no such channel."""
    leader = fleet.settings.leader
    if not (leader.wait or leader.on_fault == "hold"):
        return []
    return list(fleet.followers) if name == LEADER else [LEADER]


def all_senders(fleet: Fleet) -> dict[str, list[str]]:
    """Whom each agent must be able to reach, for `eta` or for letters."""
    heard = all_links(fleet)
    return {
        name: list(dict.fromkeys([*heard.get(name, ()), *correspondents(fleet, name)]))
        for name in fleet.agents
    }


def places_setup(fleet: Fleet, name: str) -> PlacesSetup | None:
    """This agent's `places` table."""
    if not (peers := correspondents(fleet, name)):
        return None
    links = place_links(fleet, name)
    late = [joiner for joiner in fleet.joins if joiner in peers]
    return PlacesSetup(peers, late, [] if links == [PlaceLinks(0.0)] else links)


def place_links(fleet: Fleet, name: str) -> list[PlaceLinks]:
    """What is emulated on the letters to this agent when it starts, and after each event that alters that."""
    own = {} if name == LEADER else fleet.followers[name].links
    events = [event for event in fleet.events if event.heal or event.degrade or event.cut]
    named = [part.sender for e in events for part in (e.heal, e.degrade, e.cut) if part and part.sender]
    usual = {s: own.get(s, LinkOptions()).over(fleet.settings.links) for s in (_ANYONE, *own, *named)}
    links, start = dict(usual), fleet.joins.get(name, 0.0)

    def snapshot(at: float) -> PlaceLinks:
        return PlaceLinks(
            at, links[_ANYONE], {s: link for s, link in links.items() if link != links[_ANYONE]}
        )

    changes = [snapshot(0.0)]
    for event in events:
        for sender in links:
            if event.heal and event.heal.matches(sender, name):
                links[sender] = usual[sender]
            if event.degrade and Route(event.degrade.sender, event.degrade.to).matches(sender, name):
                links[sender] = event.degrade.over(links[sender])
            if event.cut and event.cut.matches(sender, name):
                links[sender] = _CUT
        if event.at <= start:
            changes = [snapshot(0.0)]
        elif snapshot(changes[-1].at) != changes[-1]:
            changes.append(snapshot(event.at))
    return changes
