"""From the places channel to the core of a follower under `avoid`, by way of its log, and back out of that."""

from collections.abc import Iterable
from typing import Any, Final

from coopreg.agents.core.avoidance.place import Sighting, place_size
from coopreg.agents.core.lifecycle import Contact
from coopreg.agents.core.linear_map import pack
from coopreg.agents.node.base import Node
from coopreg.runtime.network.places.channel import PlacesChannel
from coopreg.runtime.network.places.correspondent import Report

_STEP: Final = 0.02  # seconds by which the patience must change before the core is told


def sighting_columns(axes: int) -> list[tuple[str, int]]:
    """Of the log's table `places`."""
    return [
        *((name, 0) for name in ("tick", "other", "sent", "state", "silent")),
        ("place", place_size(axes)),
    ]


class Sightings:
    """The log numbers the `others` of the file in their order, and then each that a `met` event names."""

    def __init__(self, node: Node, channel: PlacesChannel, others: list[str]) -> None:
        self._node, self._channel, self._rows = node, channel, node.log.rows["places"]
        self._index = {name: index for index, name in enumerate(others)}
        self._told = Contact(False, False, 0.0)

    def of(self, reports: list[Report]) -> list[Sighting]:
        sightings: list[Sighting] = []
        for report in reports:
            place: list[float] = report.news.place
            if not place:
                continue
            if (index := self._index.get(report.name)) is None:
                index = self._index[report.name] = len(self._index)
                self._node.note("met", follower=report.name)
            state: int = report.news.state
            self._rows.add(pack([self._node.ticks, index, report.sent, state, report.silent, *place]))
            sightings.append(Sighting(report.name, report.sent, state, report.silent, place))
        return sightings

    def contact(self, now: float) -> Contact | None:
        """If it has changed. The patience that the core tells the others is the one that is kept to."""
        channel, told = self._channel, self._told
        patience: float = told.patience
        if not 0 <= patience - channel.patience <= 3 * _STEP:
            patience = channel.patience + _STEP
        heard, missing = now - channel.acknowledged <= patience, channel.misses_someone
        if heard == told.heard and missing == told.missing and patience == told.patience:
            return None
        self._told = Contact(heard, missing, patience)
        return self._told


def logged_sighting(row: dict[str, Any], names: list[str]) -> Sighting:
    """A row of the table, as the core got it."""
    return Sighting(
        names[int(row["other"])], row["sent"], int(row["state"]), bool(row["silent"]), row["place"]
    )


def sighted_names(others: list[str], events: Iterable[dict[str, Any]]) -> list[str]:
    """As the rows of one life number them."""
    return [*others, *(event["follower"] for event in events if event["kind"] == "met")]
