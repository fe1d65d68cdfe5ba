"""One event on its way to a running fleet: all the agents that it concerns carry it out, or none does."""

from collections.abc import Iterable, Mapping
from typing import Any, Protocol

import numpy as np
from msgspec.structs import replace

from coopreg.agents.core.steering.plan_clock import PlanClock
from coopreg.agents.process import requests
from coopreg.agents.settings.network_options import PeerEntry
from coopreg.agents.settings.options import LEADER
from coopreg.agents.settings.plant_specs import Move
from coopreg.agents.settings.schema import convert, to_plain
from coopreg.deploy.fleet.definition import Fleet, Sent
from coopreg.deploy.fleet.event_book import EventBook
from coopreg.deploy.fleet.orders import Dispatch, dispatch, movers
from coopreg.runtime.errors import RunFailed

Statuses = dict[str, dict[str, Any]]
_TRIES = 3
_NOT_SENT = "The event was not sent"


class Agents(Protocol):
    """The operator's line to a fleet's agents."""

    @property
    def peers(self) -> Mapping[str, PeerEntry]:
        """Where they are, if they are on a network."""

    def ask_each(self, asked: Mapping[str, requests.Request]) -> Statuses:
        """The answers of those who give one."""


def send_event(agents: Agents, book: EventBook, table: Mapping[str, Any]) -> dict[str, Any]:
    """Raises BadInput for an event that cannot be, and RunFailed if an agent refuses it or does not answer."""
    table = plain_values(table)
    with book.opened() as (fleet, sent):
        plan, willing = _prepare(agents, fleet, sent, table)
        if plan.kill is not None:
            _require(agents.ask_each({plan.kill: requests.Status()}), {plan.kill}, _NOT_SENT)
        book.note(plan.sent)
        confirmed: Statuses = {}
        for _ in range(_TRIES):  # an order is carried out once, however often it comes
            confirmed |= _offer(agents, plan, willing - confirmed.keys(), commit=True)
        if (
            not any(status.get("refusal") is None for status in confirmed.values())
            and willing <= confirmed.keys()
        ):
            book.note(sent)
            _require(confirmed, _needed(plan), _NOT_SENT)
        _require(confirmed, _needed(plan), "The others carry the event out")
        if plan.kill is not None:
            agents.ask_each({plan.kill: requests.Kill()})
    unstored = [name for name, status in confirmed.items() if status.get("stored") is False]
    warnings = [
        f"{name} could not store the event, and forgets it if it restarts. Check its disk."
        for name in unstored
    ]
    return {
        "at": plan.at,
        "notice": plan.notice,
        "confirmed": sorted(confirmed),
        "warnings": plan.warnings + warnings,
    }


def plain_values(value: Any) -> Any:
    """NumPy's arrays and numbers, and tuples, as what a TOML file would hold."""
    if isinstance(value, np.ndarray | np.generic):
        return value.tolist()
    if isinstance(value, Mapping):
        return {key: plain_values(item) for key, item in value.items()}
    return [plain_values(item) for item in value] if isinstance(value, list | tuple) else value


def _prepare(agents: Agents, fleet: Fleet, sent: Sent, table: Mapping[str, Any]) -> tuple[Dispatch, set[str]]:
    """A dispatch whose date everyone can still keep, and those who have agreed to it."""
    moving = movers(fleet, table)
    asked = {LEADER, *moving}
    found = agents.ask_each(dict.fromkeys(asked, requests.Status(None, course=True)))
    silent = asked - found.keys()
    # A move goes on from the moves that an agent really has, whatever became of earlier orders.
    courses = {
        name: convert(found[name]["course"], list[Move]) for name in moving if "course" in found.get(name, ())
    }
    sent = replace(sent, courses=sent.courses | courses)
    witness = _witness(found or agents.ask_each(dict.fromkeys(fleet.followers, requests.Status())))
    _require(found, moving, _NOT_SENT)
    spare = 0.0
    for attempt in range(_TRIES):
        if silent or attempt:  # an answer from before the wait for them is stale
            found = agents.ask_each({witness: requests.Status()})
            _require(found, {witness}, _NOT_SENT)
        status = found[witness]
        clock = PlanClock.from_numbers(status.get("clock", []))
        if moving and not clock.running:
            raise RunFailed(
                f"the reference is at rest: {status['reason'] or 'it waits'}. Send the move once it goes on."
            )
        plan = dispatch(fleet, sent, table, status["t"], agents.peers, clock, spare)
        answers = _offer(agents, plan, plan.orders.keys() - silent, commit=False)
        _require({name: {} for name in answers}, _needed(plan), _NOT_SENT)
        now = max((answer["t"] or 0.0 for answer in answers.values()), default=status["t"])
        if now <= plan.commit_by:
            _require(answers, _needed(plan), _NOT_SENT)
            _admit(agents, plan)
            return plan, set(answers)
        # The first check also loads what is slow. If the second is slow too, the move is put off by that much.
        spare = 2 * (now - status["t"]) if attempt else 0.0
    raise RunFailed(f"checking the event took longer than its notice. {_NOT_SENT}. Raise leader.notice.")


def _witness(answers: Statuses) -> str:
    """Whom to ask for the fleet's time: the leader, if it answers."""
    if knowing := [name for name, status in answers.items() if status["t"] is not None]:
        return LEADER if LEADER in knowing else knowing[0]
    if answers:
        raise RunFailed("the leader has not started yet. Send the event once it has.")
    raise RunFailed("no agent answers. The fleet has ended, or cannot be reached.")


def _needed(plan: Dispatch) -> set[str]:
    """A dead leader only misses noting the event, unless it has a move to make."""
    return {name for name, order in plan.orders.items() if name != LEADER or order.moves or order.box}


def _admit(agents: Agents, plan: Dispatch) -> None:
    for sender, listener in plan.admit if agents.peers else ():
        admit = requests.Admit(listener, agents.peers[listener].key or "")
        _require(agents.ask_each({sender: admit}), {sender}, _NOT_SENT)


def _offer(agents: Agents, plan: Dispatch, names: Iterable[str], commit: bool) -> Statuses:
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
