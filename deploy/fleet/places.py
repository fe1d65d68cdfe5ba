"""Who exchanges letters with whom on the places channel, and what is emulated on them."""

from msgspec.structs import replace

from coopreg.agents.settings.link_options import LinkOptions
from coopreg.agents.settings.options import LEADER
from coopreg.agents.settings.places_setup import PlaceLinks, PlacesSetup
from coopreg.deploy.fleet.definition import Fleet
from coopreg.deploy.fleet.schedule import all_links, timeline

_ANYONE = ""  # a sender that no event names


def correspondents(fleet: Fleet, name: str) -> list[str]:
    """Empty in a fleet that needs no such channel."""
    leader = fleet.settings.leader
    if fleet.settings.avoid is not None:
        return [other for other in fleet.agents if other != name]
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
    named = [part.sender for e in fleet.events for part in (e.heal, e.degrade, e.cut) if part and part.sender]
    senders = list(dict.fromkeys([_ANYONE, *own, *named]))
    # They fare as the links of a follower would that always heard these senders.
    listener = replace(next(iter(fleet.followers.values())), hears=dict.fromkeys(senders, 1.0), links=own)
    events = [replace(event, hears={}) for event in fleet.events]
    changes = []
    for change in timeline(
        Fleet(fleet.path, fleet.with_only(events).settings, {name: listener}), name, senders
    ):
        usual, *others = (change.links.get(sender, LinkOptions()) for sender in senders)
        unusual = {sender: link for sender, link in zip(senders[1:], others, strict=True) if link != usual}
        changes.append(PlaceLinks(change.at, usual, unusual))
    return changes
