"""Carries one event to the agents that it concerns: to all of them, or to none."""

from collections.abc import Mapping
from typing import Any, Protocol

from coopreg.agents.process import requests
from coopreg.agents.settings.network_options import PeerEntry
from coopreg.agents.settings.options import LEADER
from coopreg.agents.settings.schema import to_plain
from coopreg.deploy.fleet.event_book import EventBook
from coopreg.deploy.fleet.orders import Dispatch, dispatch
from coopreg.runtime.errors import RunFailed

Statuses = dict[str, dict[str, Any]]
_TRIES = 3


class Agents(Protocol):
    """The operator's line to a fleet's agents."""

    @property
    def peers(self) -> Mapping[str, PeerEntry]:
        """Where they are, if they are on a network."""

    def ask_each(self, asked: Mapping[str, requests.Request]) -> Statuses:
        """The answers of those who give one."""


def send_event(agents: Agents, book: EventBook, table: Mapping[str, Any]) -> dict[str, Any]:
    """Raises BadInput for an event that cannot be, and RunFailed if an agent refuses it or does not answer."""
    with book.opened() as (fleet, earlier):
        if agents.peers:  # the first check loads and caches what is slow, which must not use up the notice
            dispatch(fleet, earlier, table, _fleet_time(agents, list(fleet.followers)), agents.peers)
        plan = dispatch(fleet, earlier, table, _fleet_time(agents, list(fleet.followers)), agents.peers)
        # A dead leader only misses noting the event, unless it has a move to make.
        needed = {name for name, order in plan.orders.items() if name != LEADER or order.moves}
        answers = _offer(agents, plan, set(plan.orders), commit=False)
        _require(answers, needed, "The event was not sent")
        for sender, listener in plan.admit if agents.peers else ():
            admit = requests.Admit(listener, agents.peers[listener].key or "")
            _require(agents.ask_each({sender: admit}), {sender}, "The event was not sent")
        if plan.kill is not None:
            _require(agents.ask_each({plan.kill: requests.Status()}), {plan.kill}, "The event was not sent")
        book.add(plan.events)
        confirmed: Statuses = {}
        for _ in range(_TRIES):  # an order is carried out once, however often it comes
            confirmed |= _offer(agents, plan, answers.keys() - confirmed.keys(), commit=True)
        _require(confirmed, needed, "The others carry the event out")
        if plan.kill is not None:
            agents.ask_each({plan.kill: requests.Kill()})
    return {"at": plan.at, "notice": plan.notice, "confirmed": sorted(confirmed), "warnings": plan.warnings}


def _fleet_time(agents: Agents, followers: list[str]) -> float:
    for names in ([LEADER], followers):
        answers = agents.ask_each(dict.fromkeys(names, requests.Status()))
        if times := [status["t"] for status in answers.values() if status["t"] is not None]:
            return float(max(times))
        if answers:
            raise RunFailed("the leader has not started yet. Send the event once it has.")
    raise RunFailed("no agent answers. The fleet has ended, or cannot be reached.")


def _offer(agents: Agents, plan: Dispatch, names: set[str], commit: bool) -> Statuses:
    return agents.ask_each({name: requests.Event(to_plain(plan.orders[name]), commit) for name in names})


def _require(answers: Statuses, needed: set[str], outcome: str) -> None:
    causes = [
        f"{name} refuses: {status['refusal']}." for name, status in answers.items() if status.get("refusal")
    ]
    if silent := sorted(needed - answers.keys()):
        causes.append(
            f"No answer from {', '.join(silent)}: not running, out of reach, or of an older coopreg."
        )
    if causes:
        raise RunFailed(f"{' '.join(causes[:5])} {outcome}.")
