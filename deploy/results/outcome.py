"""What one follower's log says about how it fared."""

from functools import cached_property
from typing import Any

import numpy as np
from numpy.typing import NDArray

from coopreg.agents.core.lifecycle import Learned
from coopreg.agents.core.reference import Reference
from coopreg.agents.core.state import State
from coopreg.agents.settings.options import FollowerConfig
from coopreg.agents.settings.schema import convert
from coopreg.deploy.results.course import Course
from coopreg.deploy.results.ending import LastState, last_state, reason_at
from coopreg.deploy.results.run_folder import Ending
from coopreg.deploy.results.summary import standing_of, summarise
from coopreg.deploy.results.targets import Targets
from coopreg.deploy.results.tracking import Mask, Tracking, closing_window
from coopreg.design.arrays import Array
from coopreg.runtime.log.reader import Log

_ROUNDING = 1e-14  # of a value, after a few sums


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
        if targets is None:
            return self._aimed
        with np.errstate(all="ignore"):
            e = (self._aimed + targets.of(ticks["eta"] - self.v))[self._taken]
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

    @cached_property
    def planned(self) -> Array:
        """Its target without detours. One that has gone safe may have lost the leader, so there it is the true one."""
        planned, rows = self.target - self.detour, self.log.ticks["state"] == State.SAFE
        if self._targets is not None and rows.any():
            with np.errstate(all="ignore"):
                planned[rows] = np.where(np.isnan(self.e), planned, self.y - self.e)[rows]
        return planned

    def _near(self, e: Array, own: Array) -> Array:
        """An angle's error on the turn of the follower's `own`. A turn that it has slipped is an error."""
        for k in range(self.config.axes):
            if turn := self.config.wrap.get(f"y{k + 1}"):
                e[:, k] -= turn * np.round((e[:, k] - np.nan_to_num(own[:, k])) / turn)
        return e

    @cached_property
    def size(self) -> Array:
        """|v| at each tick. Under a `reference` it is the largest |target| so far, since that may pass zero."""
        size = np.hypot.reduce(np.abs(self.planned if self._steered else self.v), axis=1)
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
    def detour(self) -> Array:
        """What it aimed at less its planned target, while it regulated."""
        ticks = self.log.ticks
        with np.errstate(all="ignore"):
            detour = (ticks["e"] - self._aimed)[self._taken]
            rounding = _ROUNDING * (np.abs(self.y) + np.abs(self.target))
            under_way = self.regulating & (self.t >= self.sets_out)
            return np.where((np.abs(detour) > rounding) & under_way[:, None], detour, 0.0)

    @cached_property
    def sets_out(self) -> float:
        """When it heard that `leader.wait` was over. Until then it kept to where it was found."""
        told = [event for event in self.log.events if event.get("command") == "announced"]
        waiting = [index for index, event in enumerate(told) if event.get("waiting")]
        over = (
            (event["t"] for event in told[waiting[-1] + 1 :] if event["t"] is not None) if waiting else [0.0]
        )
        return float(next(iter(over), self.end)) + self.config.period / 2 * bool(waiting)

    @cached_property
    def regulating(self) -> Mask:
        return np.asarray(self.log.ticks["state"] == State.REGULATING)

    @cached_property
    def counted(self) -> Mask:
        """The ticks that are judged: from the leader's start to the run's end."""
        return np.asarray((self.t >= 0) & (self.t <= self.end) & (self.log.ticks["state"] != State.STOPPED))

    @cached_property
    def tracking(self) -> Tracking:
        ticks, rows = self.log.ticks, self.counted
        closing, detour = self.t[rows] > self.end - self.window, self.detour[rows]
        return Tracking(ticks["state"][rows], self.y[rows], self.e[rows], self.target[rows], closing, detour)

    @cached_property
    def course(self) -> Course:
        ticks = self.log.ticks
        rows = np.flatnonzero(self.counted)[self.tracking.since_regulating]
        return Course(
            t=self.t[rows],
            state=ticks["state"][rows],
            life=ticks["life"][rows],
            y=self.y[rows],
            e=self.e[rows],
            u=ticks["u"][rows],
            window=self.window,
            period=self.config.period,
            sets_out=self.sets_out,
            scale=max(self.tracking.experiment_span, float(np.max(self.config.tolerance or 0.0))),
            lost_at_end=self.last_state.state in ("dead", "stopped"),
            reason_at=lambda row: reason_at(self.log, int(rows[row])),
        )

    @cached_property
    def last_state(self) -> LastState:
        return last_state(self.log, self.end, self._orderly)

    @property
    def lateness(self) -> Array:
        return lateness(self.log)

    @property
    def refused(self) -> bool:
        """Whether its last design was refused for lack of information."""
        return bool((self._last_command("refused", "designed", "clear") or {}).get("uninformative"))

    def summary(self) -> dict[str, Any]:
        """Its part of the run's summary, as far as its own log tells."""
        return summarise(self, standing_of(self, Ending()))

    @cached_property
    def _aimed(self) -> Array:
        """y less what it aimed at, by its own estimate."""
        own, logged = self.log.ticks["e"], self.log.ticks.get("target", np.full_like(self.y, np.nan))
        with np.errstate(all="ignore"):
            return np.where(
                self.regulating[:, None] & np.isfinite(logged), self._near(self.y - logged, own), own
            )

    @cached_property
    def _taken(self) -> NDArray[np.intp]:
        """The row in which each tick's sample was new."""
        fresh = np.diff(self.log.ticks["sampled"], prepend=np.nan) != 0
        return np.maximum.accumulate(np.where(fresh, np.arange(len(fresh)), 0))

    def _last_command(self, *names: str) -> dict[str, Any] | None:
        return next((event for event in reversed(self.log.events) if event.get("command") in names), None)


def lateness(log: Log) -> Array:
    """Seconds from the first deadline that was due to each tick, so skipped deadlines count in."""
    return log.ticks["late"] + log.ticks["missed"] / float(log.header["rate"])
