"""What one follower's log says about how it fared."""

from functools import cached_property
from typing import Any

import numpy as np

from coopreg.agents.core.lifecycle import Learned
from coopreg.agents.core.observer import mu_for
from coopreg.agents.core.reference import Reference
from coopreg.agents.core.state import State
from coopreg.agents.settings.options import FollowerConfig
from coopreg.agents.settings.schema import convert
from coopreg.deploy.results.targets import Targets
from coopreg.deploy.results.tracking import Mask, Tracking, closing_window, largest
from coopreg.design.arrays import Array
from coopreg.runtime.log.reader import Log

_LEARNING = ("synchronising", "exciting", "designing")


class FollowerRecord:
    """Arrays have a row per tick of `log.ticks`. Without the leader's log, eta stands in for v."""

    def __init__(
        self, log: Log, reference: Reference | None, end: float | None, orderly: bool, steered: bool
    ) -> None:
        self.log, self.config = log, convert(log.header["brief"], FollowerConfig)
        self.t: Array = log.ticks["t"]
        self.y: Array = log.ticks["y"][:, : self.config.axes]  # without a vehicle's heading
        dated = self.t[np.isfinite(self.t)]
        self.end = end if end is not None else float(dated[-1]) if len(dated) else 0.0
        self._reference, self._orderly, self._steered = reference, orderly, steered

    @cached_property
    def v(self) -> Array:
        with np.errstate(all="ignore"):
            return self.log.ticks["eta"] if self._reference is None else self._reference.along(self.t)

    @cached_property
    def e(self) -> Array:
        """y less the target, at each sample's own time and by the leader's true v.

        While it regulates, the target is the one that it aimed at. Otherwise it is the planned one, so a
        follower that stays put is in error by as much as the others move on.
        """
        ticks, targets = self.log.ticks, self._targets
        own, logged = ticks["e"], ticks.get("target", np.full_like(self.y, np.nan))
        regulating = ticks["state"] == State.REGULATING
        with np.errstate(all="ignore"):
            aimed = np.where(regulating[:, None] & np.isfinite(logged), self._near(self.y - logged, own), own)
            if targets is None:
                return aimed
            fresh = np.diff(ticks["sampled"], prepend=np.nan) != 0
            taken = np.maximum.accumulate(np.where(fresh, np.arange(len(fresh)), 0))  # the row of each sample
            e = (aimed + targets.of(ticks["eta"] - self.v))[taken]
            rows = ~np.isfinite(logged).all(axis=1)  # an older log's, and those before any news of the leader
            sampled = self.t - np.fmax(ticks["clock"] - ticks["sampled"], 0.0)
            e[rows] = self._near(self.y[rows] - targets.along(sampled[rows]), own[rows])
        return np.asarray(e)

    @cached_property
    def target(self) -> Array:
        """What it aimed at in each tick. Where the log does not say, it is rebuilt from the plan."""
        ticks = self.log.ticks
        target = np.array(ticks.get("target", np.full_like(self.y, np.nan)))
        rows = ~np.isfinite(target).all(axis=1)
        with np.errstate(all="ignore"):
            planned = (
                (self.y - ticks["e"])[rows] if self._targets is None else self._targets.along(self.t[rows])
            )
        target[rows] = planned
        return target

    def _near(self, e: Array, own: Array) -> Array:
        """An angle's error on the turn of the follower's `own`. A turn that it has slipped is an error."""
        for k in range(self.config.axes):
            if turn := self.config.wrap.get(f"y{k + 1}"):
                e[:, k] -= turn * np.round((e[:, k] - np.nan_to_num(own[:, k])) / turn)
        return e

    @cached_property
    def size(self) -> Array:
        """|v| at each tick. Under a `reference` it is the largest |target| so far, since that may pass zero."""
        size = np.hypot.reduce(np.abs(self.target if self._steered else self.v), axis=1)
        return np.asarray(np.fmax.accumulate(size) if self._steered else size)

    @cached_property
    def _targets(self) -> Targets | None:
        F = self.leader_model[1]
        return None if self._reference is None or F is None else Targets(self.log, self._reference, F)

    @cached_property
    def leader_model(self) -> tuple[Array | None, Array | None]:
        """S and F, as given or as learned."""
        if self.config.S is not None:
            return np.array(self.config.S), np.array(self.config.F)
        if (learned := self._last_command("learned")) is None:
            return None, None
        return Learned(learned["model"]).matrices(self.config.order)

    @property
    def saturated(self) -> float:
        """The share of its last seconds with an input at a limit."""
        u = self.log.ticks["u"][(self.t > self.end - self.window) & (self.t < self.end)]
        if self.config.limits.input is None or not len(u):
            return 0.0
        low, high = np.transpose(self.config.limits.input)
        return float(((u <= low) | (u >= high)).any(axis=1).mean())

    @property
    def gains(self) -> dict[str, Any] | None:
        """As in a gains file."""
        if (designed := self._last_command("designed")) is not None:
            return dict(designed["gains"])
        return next((header["gains"] for header in reversed(self.log.headers) if header.get("gains")), None)

    @cached_property
    def window(self) -> float:
        """The closing window, in seconds."""
        poles = (self.gains or {}).get("certificate", {}).get("poles", [])
        began = self.t[self.log.ticks["state"] == State.REGULATING].min(initial=self.end)
        slowest = min((-real for real, _ in poles), default=None)
        return closing_window(self.config.period, slowest, self.end - began)

    @cached_property
    def tracking(self) -> Tracking:
        ticks, rows = self.log.ticks, self._counted
        closing = self.t[rows] > self.end - self.window
        return Tracking(ticks["state"][rows], self.y[rows], self.e[rows], self.target[rows], closing)

    def summary(self) -> dict[str, Any]:
        ticks, gains, S = self.log.ticks, self.gains or {}, self.leader_model[0]
        counted, tracking = self._counted, self.tracking
        error = np.abs(tracking.e[tracking.closing]).max(axis=1)
        with np.errstate(all="ignore"):
            relative = error / self.size[counted][tracking.closing]
        late = (
            np.percentile(lateness(self.log)[counted] * 1e6, [50, 99]).round().tolist()
            if counted.any()
            else [None] * 2
        )
        state, reason = self._ending()
        diverging, excess = state == "regulating" and tracking.diverging, self._beyond_tolerance(state)
        if state == "regulating" and (diverging or excess):
            reason = "its error is growing without bound" if diverging else excess
            reason += ", with the input at its limit. Widen limits.input." if self.saturated > 0.5 else "."
        elif excess and state in _LEARNING:
            reason = f"{excess}. Run for longer."
        verdict = self._last_command("refused", "designed", "clear") or {}
        return {
            "state": state,
            "reason": reason,
            # A design that is refused while earlier gains still run is a warning.
            "uninformative": bool(verdict.get("uninformative")) and state != "regulating",
            "diverging": diverging,
            "unsafe": None,  # the recording knows how its process ended
            "within_tolerance": None if self.config.tolerance is None else not excess,
            "feedback": ("output" if gains.get("estimator") else "state") if gains else None,
            "K1": gains.get("K1"),
            "K2": gains.get("K2"),
            "mu": None if S is None else mu_for(self.config, S),
            "window": self.window,
            "error_max": largest(error),
            "error_relative": largest(relative),
            "error_worst": tracking.worst_error,
            "ticks": int(counted.sum()),
            "missed": int(ticks["missed"][counted].sum()),
            "late_p50_us": late[0],
            "late_p99_us": late[1],
            "restarts": len(self.log.headers) - 1,
            "warnings": [*gains.get("certificate", {}).get("warnings", []), *self._troubles()],
        }

    @cached_property
    def _counted(self) -> Mask:
        return np.asarray((self.t >= 0) & (self.t <= self.end) & (self.log.ticks["state"] != State.STOPPED))

    def _beyond_tolerance(self, state: str) -> str:
        """How the tolerance was missed, or nothing if it was met or there is none."""
        if self.config.tolerance is None:
            return ""
        if state != "regulating":
            return "it has a tolerance to meet, and was not yet regulating"
        errors = self.tracking.closing_errors
        for k, allowed in enumerate(np.broadcast_to(self.config.tolerance, len(errors))):
            which = f"y{k + 1}'s error" if len(errors) > 1 else "its error"
            if (error := errors[k]) is None:
                return f"{which} overflowed or was not measured"
            if error > allowed:
                when = f"in the last {self.window:.3g} s"
                return f"{which} reached {error:.3g} {when}, beyond the tolerance of {allowed:g}"
        return ""

    def _ending(self) -> tuple[str, str]:
        """The state and its reason when the run was ended."""
        ticks = self.log.ticks
        within = np.flatnonzero(~(self.t > self.end))
        last = within[-1] if len(within) else 0
        # A killed agent loses the last quarter second of its log, and a stop takes a moment to go round.
        gone = self.t[last] < self.end - max(1.0, 3 * self.config.period)
        cut_off = self._orderly and ticks["state"][-1] != State.STOPPED and last == len(self.t) - 1
        if cut_off or (gone and ticks["state"][last] != State.STOPPED):
            events = [event for event in self.log.events if event["kind"] == "state"]
            why = f" Its last word: {events[-1]['reason']}" if events and events[-1]["reason"] else ""
            return "dead", f"its process was gone from {self.t[last]:.1f} s on, or its disk was full.{why}"
        if not gone and last > 0 and ticks["state"][last] == State.STOPPED:
            last -= 1
        moment = (ticks["life"][last], ticks["tick"][last])
        reasons = [
            e["reason"] for e in self.log.events if e["kind"] == "state" and (e["life"], e["tick"]) <= moment
        ]
        return State(int(ticks["state"][last])).label, reasons[-1] if reasons else ""

    def _troubles(self) -> list[str]:
        reported = [e[e["kind"]] for e in self.log.events if e["kind"] in ("trouble", "warning")]
        if self.log.trimmed:
            reported.append(
                f"logs.keep deleted its log before {self.t[0]:.0f} s, so the figures count the rest"
            )
        return list(dict.fromkeys([*reported, *(f"log: {damage}" for damage in self.log.damage)]))

    def _last_command(self, *names: str) -> dict[str, Any] | None:
        return next((event for event in reversed(self.log.events) if event.get("command") in names), None)


def lateness(log: Log) -> Array:
    """Seconds from the first deadline that was due to each tick, so skipped deadlines count in."""
    return log.ticks["late"] + log.ticks["missed"] / float(log.header["rate"])


def absent_summary() -> dict[str, Any]:
    unknown = ["within_tolerance", "feedback", "K1", "K2", "mu", "window", "late_p50_us", "late_p99_us"]
    unknown += ["unsafe", "error_max", "error_relative", "error_worst"]
    known = {"state": "dead", "reason": "it left no log", "uninformative": False, "diverging": False}
    return dict.fromkeys(unknown) | known | {"ticks": 0, "missed": 0, "restarts": 0, "warnings": []}
