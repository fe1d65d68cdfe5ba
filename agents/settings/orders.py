"""What one agent is told of an event that the operator sends to a running fleet."""

from typing import Any

from coopreg.agents.settings.agent_file import Change
from coopreg.agents.settings.network_options import PeerEntry
from coopreg.agents.settings.places_setup import PlaceLinks
from coopreg.agents.settings.plant_specs import Move
from coopreg.agents.settings.schema import Ranges, Table


class Order(Table):
    """Each list takes the place of the agent's own, from its first entry's time on. An empty one changes nothing."""

    sent: float  # on the plan's clock, as the moves are
    events: list[dict[str, Any]] = []  # for the leader's log, as they would stand in a fleet file
    moves: list[Move] = []  # of the leader's v, or of a follower's offset
    changes: list[Change] = []  # the first holds at once
    disturbance: list[Move] = []  # of the v that a simulated plant feels
    peers: dict[str, PeerEntry] = {}  # where new neighbours are
    relearn: bool = False
    clock: list[float] = []  # the plan's, in the order that the leader stores
    box: Ranges | None = None  # for a live reference, under the formation that this order brings
    edition: int = 0  # of the agent's file, in the order that it stores
    places: list[PlaceLinks] = []  # the first holds at once
