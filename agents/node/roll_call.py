"""`leader.wait` and `leader.on_fault`: the leader stops and starts the plan's clock by its followers' reports."""

import math

from coopreg.agents.core.state import State
from coopreg.agents.core.steering.plan_clock import PlanClock
from coopreg.agents.node.places import Places
from coopreg.agents.settings.agent_file import AgentFile

_RAMP = 2.0  # seconds in which the reference comes to rest along its path, or gets going again
_SILENCE = 0.5  # seconds beyond a report's usual age, after which its follower counts as gone
# Seconds for which an awaited follower may be neither learning nor regulating: ample to restart or to find a plant.
_PATIENCE, _PATIENT_TICKS = 60.0, 100
_NAMED = 5


class RollCall:
    """`state` and `reason` are the leader's own. It is "safe" if the wait cannot end without the operator."""

    def __init__(self, file: AgentFile, places: Places) -> None:
        setup = file.leader
        assert setup is not None and file.places is not None
        self.state, self.reason = State.REGULATING, ""
        self._places, self._holds, self._lead = places, setup.on_fault == "hold", setup.relay_time or 0.0
        self._awaited = [name for name in file.places.peers if name not in file.places.late]
        self._moves_at_once = any(setup.v0[: len(setup.path_maps()[0])])  # a sine or a circle
        self._patience = max(_PATIENCE, _PATIENT_TICKS / file.rate)
        self._hopeful_at: dict[str, float] = {}
        self._counted: set[str] | None = None  # those who have regulated, and so are held for
        self._first = math.nan

    def step(self, now: float, t: float, clock: PlanClock) -> PlanClock | None:
        """Returns the clock if it is to be another from now on."""
        if self._counted is None:  # after a restart in a hold, or after the wait, all have
            self._first, self._counted = now, set(self._awaited if clock.ramps else ())
        if math.isinf(clock.began):
            if missing := self._missing(now, self._awaited):
                self._wait(now, missing)
                return None
            self.state, self.reason = State.REGULATING, ""
            return clock.switched(t, t + self._lead, _RAMP * self._moves_at_once)
        if not self._holds:
            return None
        newest = self._places.newest
        self._counted.update(name for name, report in newest.items() if report.news.state == State.REGULATING)
        unheard_may_be_fine = clock.running and now - self._first < self._places.channel.patience + _SILENCE
        missing = self._missing(
            now, sorted(self._counted & newest.keys() if unheard_may_be_fine else self._counted)
        )
        self.reason = f"holding for {_listed(missing)}" if missing else ""
        return None if clock.running != bool(missing) else clock.switched(t, t + self._lead, _RAMP)

    def _missing(self, now: float, names: list[str]) -> dict[str, str]:
        """What each of these is, if it is not regulating."""
        newest, oldest, missing = self._places.newest, self._places.channel.patience + _SILENCE, {}
        for name in names:
            if (report := newest.get(name)) is None or report.age(now) > oldest:
                missing[name] = "silent"
            elif report.news.state != State.REGULATING:
                missing[name] = State(report.news.state).label
        return missing

    def _wait(self, now: float, missing: dict[str, str]) -> None:
        self.state, self.reason = State.WAITING, f"waiting for {', '.join(list(missing)[:_NAMED])}"
        self.reason += f" and {len(missing) - _NAMED} more" * (len(missing) > _NAMED)
        for name in self._awaited:
            if missing.get(name) in (None, State.EXCITING.label, State.DESIGNING.label):
                self._hopeful_at[name] = now
                continue
            report = None if missing[name] == "silent" else self._places.newest[name]
            why = f": {report.news.reason.rstrip('.')}" if report and report.news.reason else ""
            if report is not None and report.news.lasting:
                self.state, self.reason = State.SAFE, f"the wait has failed, for {name} cannot regulate{why}"
                return
            if now - self._hopeful_at.get(name, self._first) > self._patience:
                stuck = f"{name} has been {missing[name]} for {self._patience:g} s{why}"
                self.state, self.reason = State.SAFE, f"the wait has failed, for {stuck}"
                return


def _listed(missing: dict[str, str]) -> str:
    told = [f"{name} ({state})" for name, state in list(missing.items())[:_NAMED]]
    return ", ".join(told) + f" and {len(missing) - _NAMED} more" * (len(missing) > _NAMED)
