"""A goal or a velocity on its way to a live reference."""

from collections.abc import Mapping
from typing import Any, Protocol

from coopreg.agents.process import requests
from coopreg.agents.settings.options import LEADER
from coopreg.agents.settings.schema import Table, Vector, convert
from coopreg.deploy.live.sending import Statuses, plain_values
from coopreg.runtime.errors import BadInput, RunFailed

NOT_LIVE = 'only a live reference can be steered. Give leader.reference kind = "live", or send a goto.'
_PATIENCE = 1.0  # seconds; a goal that is older is of no use


class _Steering(Table):
    to: Vector | None = None
    velocity: Vector | None = None


class Line(Protocol):
    def ask_each(self, asked: Mapping[str, requests.Request], timeout: float | None = None) -> Statuses: ...


def steer_reference(line: Line, table: Mapping[str, Any]) -> None:
    """Raises BadInput for what cannot steer this fleet, and RunFailed if the leader does not answer."""
    wish = convert({key: plain_values(value) for key, value in table.items() if value is not None}, _Steering)
    answer = line.ask_each({LEADER: requests.Steer(wish.to, wish.velocity)}, _PATIENCE).get(LEADER)
    if answer is None:
        raise RunFailed(
            "the leader does not answer, so the fleet comes to rest. It has ended, or is restarting."
        )
    if "refusal" not in answer:
        raise BadInput(NOT_LIVE)
    if answer["refusal"]:
        raise BadInput(f"{answer['refusal']}.")
