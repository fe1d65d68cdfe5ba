"""The `places` table of an agent's own file."""

from coopreg.agents.settings.link_options import LinkOptions
from coopreg.agents.settings.schema import Duration, Table


class PlaceLinks(Table):
    """What is emulated on the letters that an agent takes, from `at` on."""

    at: Duration
    usual: LinkOptions = LinkOptions()
    senders: dict[str, LinkOptions] = {}  # those that differ from the usual


class PlacesSetup(Table):
    """With whom the agent exchanges letters. That is everyone or the leader, so it says nothing of the graph."""

    peers: list[str]
    late: list[str] = []  # those of them that join after the start
    links: list[PlaceLinks] = []
