"""What becomes of a fleet's processes: restarts, stops, and a safe input for each plant that one left driven."""

import math
import time
from collections.abc import Iterable, Mapping

from coopreg.agents.process.rescue import LONGEST_RESCUE
from coopreg.agents.process.shutdown import LEFT_DRIVEN, stop_deadline
from coopreg.deploy.fleet.definition import Fleet
from coopreg.deploy.results.run_folder import Ending
from coopreg.deploy.supervision.control import Status
from coopreg.deploy.supervision.folder_keeper import FolderKeeper
from coopreg.deploy.supervision.registry import Registration
from coopreg.deploy.supervision.supervised import Supervised

# A restart that is further off than this many seconds leaves the safe input to a process of its own.
_LONGEST_DRIVEN = 0.5
_STOP_MARGIN = 2.0
# Seconds beyond a stop's deadline for which a follower with an open plant may answer nobody. Its own watchdog
# acts long before, so this is for where that is gone too, as after a driver's `os.exec`.
_SILENCE_MARGIN = 3.0
_LONGEST_ROUND = 0.2  # time in which the launcher itself stood still is nobody's silence
# `coopreg stop` also asks each agent itself, and gets its answer only if it is the first to ask.
_HEAD_START = 0.5
OPERATOR_STOP = "stopped by the operator"


class Processes:
    """All times are the fleet's. `news` collects what the operator should be told."""

    def __init__(
        self, fleet: Fleet, agents: Mapping[str, Supervised], keeper: FolderKeeper, registration: Registration
    ) -> None:
        self.agents = agents
        self.news: list[str] = []
        self.any_stopped = False
        self._keeper, self._registration = keeper, registration
        hangs = [entry.limits.hang_time(1 / fleet.settings.rate) for entry in fleet.followers.values()]
        deadline = stop_deadline(longest := max(hangs, default=0.0))
        self._longest_silence = max(deadline, longest) + _SILENCE_MARGIN
        self._silences: dict[str, float] = {}
        self._tended = 0.0
        self._stop_patience = deadline + _STOP_MARGIN + 0.1 * len(agents)
        # Agents stop by themselves just after the end, in case this process is suspended then. Clocks drift.
        self._until = [f"--until={fleet.duration * 1.001 + 0.3}"] if math.isfinite(fleet.duration) else []
        self._down: dict[str, str] = {}  # those that have died, and are not back at their plant
        self._ordered: dict[str, float] = {}  # when each that the operator has stopped is dismissed
        self._reported: set[str] = set()

    def start_held(self, names: Iterable[str]) -> None:
        """Start those that are there from the beginning. Raises OSError if no process can be made."""
        Supervised.start_together([self.agents[name] for name in names], *self._until, "--hold")

    def take_orders(self) -> bool:
        """Carry out the operator's orders. Returns whether the whole run should end."""
        now = time.monotonic()
        self._keeper.refresh(name for name, agent in self.agents.items() if agent.running and agent.local)
        for verb, name in self._registration.new_orders():
            for agent in [agent for agent in self.agents.values() if name in (None, agent.name)]:
                if verb == "kill":
                    agent.kill()
                else:
                    self._ordered.setdefault(agent.name, now + _HEAD_START)
                    self._retire(agent)
        due = [name for name, moment in self._ordered.items() if now >= moment]
        for name in due:
            self.agents[name].dismiss(OPERATOR_STOP)
        return len(due) == len(self.agents)

    def tend(self, t: float) -> dict[str, str]:
        """Reap and restart. Returns the new state of each agent that has ended."""
        ended = {}
        self._end_the_silent(t)
        if any(self.agents[name].running for name in self._down) and self._keeper.gone:
            self._restore()  # for one that is just starting
        for name, agent in self.agents.items():
            if (status := agent.reap()) is not None:
                self._silences.pop(name, None)
                ended[name] = self._handle_exit(agent, status, t)
            elif not agent.running and agent.start_at is not None and agent.start_at <= t:
                self._restore()
                agent.start_at, agent.released = None, True
                try:
                    agent.start(*self._until)
                except OSError as error:
                    ended[name] = self._handle_death(agent, f"could not be started: {error.strerror}", t)
            if not agent.running and agent.start_at is None:
                self._report(agent)
        return ended

    def hear(self, name: str, status: Status) -> None:
        """Learn from an agent's status whether it has its plant again."""
        if status.get("written", True):
            self.agents[name].driven = None
            self._down.pop(name, None)
            if self.agents[name].hardware:
                self._silences[name] = 0.0
        elif name in self._down and status.get("absent"):
            self._down[name] = (
                f"{self._down[name].partition(', and since')[0]}, and since then {status['reason']}"
            )

    def stop_all(self, reason: str) -> None:
        """Returns once every process has ended, and each plant that was left driven has had a last try."""
        for agent in self.agents.values():
            agent.start_at = None
            agent.dismiss(reason)
        deadline = time.monotonic() + self._stop_patience
        for name, agent in self.agents.items():
            patience = LONGEST_RESCUE if agent.rescuing else max(deadline - time.monotonic(), 0.0)
            if not agent.wait(patience):
                self.news.append(f"{name} did not confirm its stop.")
            elif (status := agent.reap()) and agent.released:
                self._down.setdefault(name, f"its process {agent.describe(status)}")
            agent.reap()
            self._rescue(agent)
        deadline = time.monotonic() + LONGEST_RESCUE + _STOP_MARGIN
        for agent in self.agents.values():
            agent.wait(max(deadline - time.monotonic(), 0.0))
            agent.reap()
            self._report(agent)
        self._restore()

    def endings(self) -> dict[str, Ending]:
        """After `stop_all`."""
        return {name: Ending(self._down.get(name), _unsafe(agent)) for name, agent in self.agents.items()}

    def _end_the_silent(self, t: float) -> None:
        passed, self._tended = min(t - self._tended, _LONGEST_ROUND), t
        for name in self._silences:
            self._silences[name] += passed
            if self._silences[name] > self._longest_silence:
                self.agents[name].end_by_force()

    def _handle_exit(self, agent: Supervised, status: int, t: float) -> str:
        if status != 0:
            state = self._handle_death(agent, agent.describe(status), t)
            if status == LEFT_DRIVEN:  # whatever kept it from its safe input may keep a restart from it too
                self._rescue(agent)
            return state
        # Someone stopped it on purpose. Starting it again would move a plant that they think is still.
        self.any_stopped = True
        self.news.append(f"{agent.name} was stopped")
        self._rescue(agent)
        return "stopped"

    def _handle_death(self, agent: Supervised, how: str, t: float) -> str:
        self._down[agent.name] = f"at {t:.1f} s its process {how.rstrip('.')}"
        again = agent.name not in self._ordered and agent.plan_restart(t)
        self.news.append(f"{agent.name} {how}; {'restarting' if again else 'giving up on'} it")
        if agent.start_at is None or agent.start_at > t + _LONGEST_DRIVEN:
            self._rescue(agent)
        return "restarting" if again else "dead"

    def _retire(self, agent: Supervised) -> None:
        self.any_stopped, agent.start_at = True, None
        self._rescue(agent)

    def _rescue(self, agent: Supervised) -> None:
        if agent.driven is not None and not agent.running:
            self._restore()
            agent.rescue()

    def _restore(self) -> None:
        if self._keeper.restore():
            self.news.append("the run's folder had gone, and was put back")

    def _report(self, agent: Supervised) -> None:
        if agent.name not in self._reported:
            self._reported.add(agent.name)
            self._registration.report(agent.name, unsafe := _unsafe(agent))
            if unsafe is not None:
                self.news.append(f"{agent.name}: {unsafe}")


def _unsafe(agent: Supervised) -> str | None:
    why = "its process cannot be ended" if agent.running and agent.hardware else agent.driven
    return why and Ending.doubt(why)
