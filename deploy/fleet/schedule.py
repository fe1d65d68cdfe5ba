"""Splits the fleet's events into what each agent needs of them."""

from coopreg.agents.settings.agent_file import Change
from coopreg.agents.settings.link_options import LinkOptions
from coopreg.deploy.fleet.definition import Fleet, Route

_CUT = LinkOptions(loss=1.0)


def all_links(fleet: Fleet) -> dict[str, list[str]]:
    """Whom each follower hears at one time or another."""
    heard = {name: dict(entry.hears) for name, entry in fleet.followers.items()}
    for event in fleet.events:
        for name, hears in event.hears.items():
            if name in heard:  # the checks ask before they have met every event
                heard[name] |= hears
    return {name: list(senders) for name, senders in heard.items()}


def timeline(fleet: Fleet, name: str, senders: list[str]) -> list[Change]:
    """A follower's neighbours and links when it starts, and after each event that alters them."""
    entry, start = fleet.followers[name], fleet.joins.get(name, 0.0)
    usual = {sender: entry.links.get(sender, LinkOptions()).over(fleet.settings.links) for sender in senders}
    hears, links = entry.hears, dict(usual)

    def snapshot(at: float) -> Change:
        return Change(
            at, hears, {sender: links[sender] for sender in hears if links[sender] != LinkOptions()}
        )

    changes = [snapshot(0.0)]
    for event in fleet.events:
        hears = event.hears.get(name, hears)
        for sender in senders:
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
