"""Takes a fleet's processes through a run: hold, release, events, restarts, the end."""

import math
import time
from collections import defaultdict, deque
from collections.abc import Callable, Iterable

from coopreg.agents.core.steering.plan_clock import PlanClock
from coopreg.agents.process import requests
from coopreg.agents.settings.options import LEADER
from coopreg.deploy.fleet.definition import Fleet
from coopreg.deploy.progress import StopRequest, Viewer
from coopreg.deploy.supervision.control import Control, Status
from coopreg.deploy.supervision.processes import OPERATOR_STOP, Processes
from coopreg.runtime.errors import BadInput, RunFailed

_POLL_INTERVAL = 0.25
_START_PATIENCE = 15.0
_SILENT_AFTER = 2.0


class Supervisor:
    """`run` may be called on any thread. It ends when `stop.reason` is set."""

    def __init__(
        self, fleet: Fleet, processes: Processes, control: Control, viewer: Viewer, stop: StopRequest
    ) -> None:
        self._fleet, self._processes, self._agents = fleet, processes, processes.agents
        self._control, self._viewer, self._stop = control, viewer, stop
        self._statuses: dict[str, Status] = {}
        self._answered_at: dict[str, float] = {}
        self._origin: float | None = None
        self._poll_due = 0.0

    @property
    def t(self) -> float | None:
        return None if self._origin is None else time.monotonic() - self._origin

    def run(self) -> float | None:
        """Returns the time at which the run was ended, or None if the leader never started."""
        reason = "the launcher failed"
        try:
            self._bring_up()
            end = self._follow() if self._origin is not None else None
            reason = self._stop.reason or "the run ended"
        finally:
            self._processes.stop_all(reason)
            self._tell_news()
        return end

    def _bring_up(self) -> None:
        """Nothing moves until every agent is loaded, and the leader waits until every plant measures."""
        joins = self._fleet.joins
        for name in joins:
            self._agents[name].start_at = math.inf
        present = [name for name in self._agents if name not in joins]
        self._processes.start_held(present)
        followers = [name for name in present if name != LEADER]
        periods = 5 / self._fleet.settings.rate
        loading = 120 + 5 * len(present) + periods
        self._await(present, requests.Status(), lambda status: status.get("ready", True), loading)
        self._await(present, requests.Status(), lambda status: status["connected"], _START_PATIENCE)
        self._await(
            followers,
            requests.Release(),
            lambda status: status["measuring"],
            _START_PATIENCE + periods,
        )
        self._await(
            [LEADER], requests.Release(), lambda status: status["t"] is not None, _START_PATIENCE + periods
        )

    def _await(
        self, names: list[str], request: requests.Request, reached: Callable[[Status], bool], patience: float
    ) -> None:
        deadline, self._poll_due = time.monotonic() + patience, 0.0
        interval = 0.03 if isinstance(request, requests.Release) else 0.1
        while self._stop.reason is None:
            waiting = [
                name for name in names if name not in self._statuses or not reached(self._statuses[name])
            ]
            if not waiting:
                return
            if time.monotonic() > deadline:
                raise RunFailed(f"the fleet did not start. {self._causes(waiting)}")
            for name in waiting if isinstance(request, requests.Release) else ():
                self._agents[name].released = True
            self._exchange(waiting, request, interval, timeout=0.03)
            self._take_orders()
            self._check_start_up()

    def _causes(self, names: list[str]) -> str:
        giving = defaultdict(list)
        for name in names:
            if (status := self._statuses.get(name)) is None:
                peer = self._control.manifest.peers[name]
                cause = f"no answer at {peer.address}:{peer.port + 1}; check its `address` and the firewall"
            else:
                cause = (status["trouble"] or status["reason"] or status["state"]).rstrip(".")
            giving[cause].append(name)
        return " ".join([f"{', '.join(who)}: {cause}." for cause, who in giving.items()][:5])

    def _check_start_up(self) -> None:
        for name, agent in self._agents.items():
            if self._statuses.get(name, {}).get("miswired"):
                raise self._bad_input(name, f"plant: {self._statuses[name]['reason']}.")
            if (status := agent.reap()) == 0:
                self._stop.reason = f"{name} was stopped before the start"
            elif status == 2:
                raise self._bad_input(
                    name, agent.last_message().partition(".toml: ")[2] or agent.last_message()
                )
            elif status is not None:
                raise RunFailed(f"the fleet did not start: {name} {agent.describe(status)}")

    def _bad_input(self, name: str, problem: str) -> BadInput:
        """An agent speaks of its own file, which was made from the one that the user can mend."""
        place = f"followers.{name}." if problem.startswith(("plant", "controller")) else f"{name}: "
        place = "leader.reference." if problem.startswith("source") else place
        return BadInput(f"{self._fleet.path}: {place}{problem}")

    def _follow(self) -> float:
        duration, agents = self._fleet.duration, self._agents.values()
        kills = deque(event for event in self._fleet.events if event.kill is not None)
        began = math.inf  # the end of the leader's wait, from which events and the duration count
        while (t := self.t or 0.0) < began + duration and self._stop.reason is None:
            if math.isinf(began):
                if (leader := self._statuses[LEADER])["state"] == "safe":
                    self._viewer.tell(f"{leader['reason']}.")
                    return t
                began = PlanClock.from_numbers(leader["clock"]).began if "clock" in leader else began
                for name, at in self._fleet.joins.items():
                    self._agents[name].start_at = self._agents[name].start_at and began + at
            while kills and began + kills[0].at <= t:
                self._agents[kills.popleft().kill or ""].kill()
            self._take_orders()
            for name, state in self._processes.tend(t).items():
                self._control.hang_up(name)
                self._statuses[name] = {"name": name, "state": state, "reason": ""}
                self._answered_at.pop(name, None)
            running = [agent.name for agent in agents if agent.running and not agent.rescuing]
            # After a stop, a restart or a join that is still pending must not keep the run alive.
            if not running and (self._processes.any_stopped or all(a.start_at is None for a in agents)):
                return t
            self._exchange(
                running, requests.Status(), _POLL_INTERVAL, timeout=min(0.05, began + duration - t)
            )
        return min(t, began + duration)

    def _take_orders(self) -> None:
        if self._processes.take_orders():
            self._stop.reason = OPERATOR_STOP

    def _tell_news(self) -> None:
        while self._processes.news:
            self._viewer.tell(self._processes.news.pop(0))

    def _exchange(
        self, names: Iterable[str], request: requests.Request, interval: float, timeout: float
    ) -> None:
        if (now := time.monotonic()) >= self._poll_due:
            self._poll_due = now + interval
            for name in names:
                self._control.post(name, request)
        answers = self._control.gather(timeout)
        self._statuses |= answers
        for name, status in answers.items():
            self._processes.hear(name, status)
        self._answered_at |= dict.fromkeys(answers, now := time.monotonic())
        if (t := answers.get(LEADER, {}).get("t")) is not None:
            # Every answer is somewhat late, so the earliest origin is the best.
            self._origin = min(now - t, math.inf if self._origin is None else self._origin)
        self._tell_news()
        self._viewer.show(self.t, self._current_statuses)

    def _current_statuses(self) -> dict[str, Status]:
        now, shown = time.monotonic(), {}
        for name, agent in self._agents.items():
            shown[name] = self._statuses.get(name) or {
                "state": "starting" if agent.running else "absent",
                "reason": "",
            }
            if self._origin is not None and now - self._answered_at.get(name, now) > _SILENT_AFTER:
                shown[name] = {"state": "silent", "reason": "it does not answer"}
        return shown
