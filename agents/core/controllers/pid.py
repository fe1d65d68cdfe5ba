"""A PID for each output, on the input of the same number.

u = kp (target - y) + ki * integral of (target - y) + kd * low-pass of (target' - y')
"""

import math
from typing import Final

from coopreg.agents.core.joints import Controller
from coopreg.agents.core.measurement import Measurement
from coopreg.agents.core.setpoint import Setpoint
from coopreg.agents.settings.controller_specs import PidSpec
from coopreg.agents.settings.options import FollowerConfig

_FILTER_RATIO: Final = 10.0  # kd / kp over the filter's time constant: noise is amplified by at most 11 kp
_TRANSFER_TICKS: Final = 20  # a restart takes these to go over from the input that it found to the PID's own


class _Axis:
    """The PID of one output."""

    def __init__(self, kp: float, ki: float, kd: float, tf: float, rest: float) -> None:
        self.kp, self.ki, self.kd, self.tf = kp, ki, kd, tf
        # In the input's units. It outlasts an interruption, since so does the load that it holds.
        self.integral = rest if ki else 0.0
        self.y = self.target_rate = 0.0  # at the last sample
        self.error_rate = 0.0  # filtered
        self.wanted = 0.0
        self.bump = 0.0  # the input at the restart, less the PID's own

    def restart(self, y: float, target: float, target_rate: float, applied: float) -> None:
        self.y, self.target_rate, self.error_rate = y, target_rate, 0.0
        self.bump = applied - self.kp * (target - y) - self.integral
        self.wanted = applied

    def advance(self, dt: float, y: float, target: float, target_rate: float, applied: float) -> None:
        # Anti-windup: the integral does not push further into a limit, on the input or on its slew.
        if (growth := self.ki * (target - y) * dt) * (self.wanted - applied) <= 0:
            self.integral += growth
        # The target's own rate, and not a difference, so that a step of the target does not kick.
        error_rate = (target_rate + self.target_rate) / 2 - (y - self.y) / dt
        self.error_rate += (error_rate - self.error_rate) * dt / (self.tf + dt)
        self.y, self.target_rate = y, target_rate


class Pid(Controller):
    """With a filtered derivative, anti-windup and a bumpless restart."""

    def __init__(self, config: FollowerConfig, spec: PidSpec) -> None:
        zeros = [0.0] * config.outputs
        kp, ki, kd = spec.kp, spec.ki or zeros, spec.kd or zeros
        tf = spec.tf or [
            abs(d / p) / _FILTER_RATIO if p else config.period for p, d in zip(kp, kd, strict=True)
        ]
        rest = config.limits.safe_input or zeros
        self._axes = [_Axis(kp[i], ki[i], kd[i], tf[i], rest[i]) for i in range(config.outputs)]
        self._transfer = _TRANSFER_TICKS * config.period
        self._began = self._last = math.nan

    def reset(self, sample: Measurement, setpoint: Setpoint, applied: list[float]) -> None:
        target, rate, _ = setpoint.motion()
        for i, axis in enumerate(self._axes):
            axis.restart(sample.y[i], target[i], rate[i], applied[i])
        self._began = self._last = sample.time

    def update(
        self, now: float, sample: Measurement, setpoint: Setpoint, applied: list[float]
    ) -> list[float]:
        target, rate, _ = setpoint.motion()
        dt, self._last = sample.time - self._last, sample.time
        left = max(1 - (sample.time - self._began) / self._transfer, 0.0)
        for i, axis in enumerate(self._axes):
            if dt > 0:
                axis.advance(dt, sample.y[i], target[i], rate[i], applied[i])
            own = axis.kp * (target[i] - sample.y[i]) + axis.integral + axis.kd * axis.error_rate
            axis.wanted = own + left * axis.bump
        return [axis.wanted for axis in self._axes]
