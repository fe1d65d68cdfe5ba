"""How far ahead a move is announced, so that every follower knows of it in time."""

import math

from coopreg.agents.core.observer import coast_of
from coopreg.agents.settings.agent_file import Change
from coopreg.agents.settings.link_options import LinkOptions
from coopreg.agents.settings.quintics import in_force
from coopreg.deploy.fleet.checks import hops_from_leader
from coopreg.deploy.fleet.definition import Fleet
from coopreg.deploy.fleet.schedule import all_links, timeline

FOR_THE_OPERATOR = 0.5  # seconds for its requests to reach the agents
_MISSED = 1e-3  # the chance, on one hop, that every message within the notice is lost
_LONGEST_WAIT = 2.0  # seconds per hop for a message that gets through; a worse link counts as cut
_SPARE = 10.0


def notice_of(fleet: Fleet, t: float = 0.0) -> float:
    """Seconds from sending a move to its start: `leader.notice`, or what the graph and links at time `t` need."""
    if (stated := fleet.settings.leader.notice) is not None:
        return stated
    period = 1 / fleet.settings.rate
    seconds = FOR_THE_OPERATOR + period + _way_round(fleet, t, 2 * period)
    return math.ceil(round(seconds * 10, 6)) / 10


def relay_time(fleet: Fleet) -> float:
    """Seconds that the leader's own word takes to reach every follower: `leader.notice`, or what the links need."""
    return fleet.settings.leader.notice or _way_round(fleet, 0.0, 1 / fleet.settings.rate)


def _way_round(fleet: Fleet, t: float, wait: float) -> float:
    """Over the worst link at every hop, with a `wait` in each agent."""
    period, changes = 1 / fleet.settings.rate, _links_at(fleet, t)
    depth = max(hops_from_leader({name: change.hears for name, change in changes.items()}).values())
    links = {LinkOptions(), *(link for change in changes.values() for link in change.links.values())}
    return depth * (wait + max(_hop(link, period) for link in links))


def horizon_of(fleet: Fleet) -> float:
    """Seconds ahead that the plan is known: a follower that is cut off has it for as long as it coasts."""
    coasts = (coast_of(entry.limits, 1 / fleet.settings.rate) for entry in fleet.followers.values())
    return max(coasts) + notice_of(fleet) + _SPARE


def cut_off_at(fleet: Fleet, t: float) -> list[str]:
    """The followers whom the leader's news cannot reach at time `t`, by the events so far."""
    graph = {
        name: [sender for sender in change.hears if _loss(change.links.get(sender, LinkOptions())) < 1]
        for name, change in _links_at(fleet, t).items()
    }
    reached = hops_from_leader(graph)
    return [name for name in fleet.followers if name not in reached]


def _links_at(fleet: Fleet, t: float) -> dict[str, Change]:
    return {name: in_force(timeline(fleet, name, heard), t)[0] for name, heard in all_links(fleet).items()}


def _loss(link: LinkOptions) -> float:
    return 1 - (1 - (link.loss or 0.0)) * (1 - (link.packet_loss or 0.0))


def _hop(link: LinkOptions, period: float) -> float:
    loss = _loss(link)
    if loss >= 1:
        return 0.0
    stays_lost = max(loss, 1 - 1 / (link.burst or 1))
    tries = math.log(_MISSED) / math.log(stays_lost) if loss and stays_lost < 1 else 0.0
    return link.model().longest_delay + min(tries * period, _LONGEST_WAIT)
