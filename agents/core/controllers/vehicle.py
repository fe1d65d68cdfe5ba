"""The controller of a follower with a `vehicle`: it learns the drive, and then steers by the known kinematics."""

import math

from coopreg.agents.core import lifecycle as commands
from coopreg.agents.core.jobs import Job
from coopreg.agents.core.lifecycle import Command
from coopreg.agents.core.measurement import Measurement
from coopreg.agents.core.setpoint import Setpoint
from coopreg.agents.core.state import State
from coopreg.agents.core.vehicle.drive import Drive
from coopreg.agents.core.vehicle.experiment import ExperimentAtRest, ExperimentUnderWay
from coopreg.agents.core.vehicle.gains import drive_of
from coopreg.agents.core.vehicle.pilot import Pilot
from coopreg.agents.core.vehicle.pose import Pose, PoseReader
from coopreg.agents.settings.options import FollowerConfig
from coopreg.design.gains import Gains
from coopreg.design.gains_document import gains_from_dict


class VehicleController:
    """A `Controller` that is `Learning`. It is not compiled, and so inherits from neither."""

    def __init__(self, config: FollowerConfig, gains: Gains | None, warnings: list[str]) -> None:
        self.gains = gains
        self.config, self._warnings, self._reader = config, warnings, PoseReader(config)
        self._drive: Drive | None = None if gains is None else drive_of(gains)
        self._pilot: Pilot | None = None
        self._state, self._solver_ready = State.WAITING, False
        self._refusal: str | None = None
        self._experiment: ExperimentAtRest | ExperimentUnderWay | None = None
        self._asker: ExperimentAtRest | ExperimentUnderWay | None = None  # whose job the solver has
        self._job: Job | None = None
        self._middle: complex | None = None
        self._now, self._pose = math.nan, Pose(math.nan, 0j, 0.0, False)

    @property
    def wants_solver(self) -> bool:
        return self.gains is None and self._refusal is None and not self._solver_ready

    @property
    def busy(self) -> bool:
        return self._asker is not None

    @property
    def progress(self) -> str:
        return "" if self._experiment is None else self._experiment.progress

    def take_job(self) -> Job | None:
        job, self._job = self._job, None
        return job

    def obey(self, command: Command) -> None:
        match command:
            case commands.Ready():
                self._solver_ready = True
            case commands.Relearn() if self._state is not State.REGULATING or self._drive is None:
                self._warnings.append(f"relearn was ignored, for the follower is {self._state.label}.")
            case commands.Relearn() if self._drive is not None and self._experiment is None:
                self._experiment = ExperimentUnderWay(self.config, self._drive)
            case commands.Designed() | commands.NextStage() | commands.Refused():
                self._take(command)
            case commands.Clear():
                self._refusal = self._middle = None
                if self._state is State.SAFE:
                    self._pilot = None

    def status(self) -> tuple[State, str]:
        if self._refusal is not None:
            return State.SAFE, self._refusal
        if self._drive is not None:
            return State.REGULATING, ""
        if self._asker is not None:
            return State.DESIGNING, ""
        return (State.EXCITING, "") if self._solver_ready else (State.SYNCHRONISING, "loading the solver")

    def engage(self, state: State, staying: bool) -> bool:
        self._state = state
        learning = state in (State.EXCITING, State.DESIGNING)
        if isinstance(experiment := self._experiment, ExperimentUnderWay):
            if state is not State.REGULATING:
                self._experiment = None
                if state is not State.STOPPED:
                    self._warnings.append("relearning was interrupted, and the old gains are kept.")
        elif experiment is not None and not learning:
            self._experiment, self._middle = None, experiment.middle
        return learning or (self._drive is not None and (state is State.REGULATING or staying))

    def standby(self, sample: Measurement | None, setpoint: Setpoint | None, applied: list[float]) -> None:
        if (pilot := self._pilot) is None:
            return
        # It is not told the time, so the odometry counts ticks, and catches up with each sample.
        if sample is None:
            pilot.odometry.advance(pilot.odometry.newest.time + self.config.period, applied)
        elif sample.time != self._pose.time:
            self._pose = self._reader.read(sample)
            pilot.odometry.advance(sample.time, applied)
            pilot.observe(self._pose, driven=False)

    def reset(self, sample: Measurement, setpoint: Setpoint, applied: list[float]) -> None:
        return

    def update(
        self, now: float, sample: Measurement, setpoint: Setpoint, applied: list[float]
    ) -> list[float]:
        self._now, self._pose = now, (pose := self._reader.read(sample))
        if self._drive is None:
            if self._experiment is None and self._asker is None:
                self._experiment = ExperimentAtRest(self.config, self._middle)
            return (
                self._experiment.step(pose) if isinstance(self._experiment, ExperimentAtRest) else [0.0, 0.0]
            )
        if (pilot := self._pilot) is None:
            pilot = self._pilot = Pilot(self.config, self._drive, pose.at_axle(self._drive.lever), now)
        pilot.odometry.advance(now, applied)
        pilot.observe(pose, driven=True)
        relearning = self._experiment
        dither = relearning.dither(pose) if isinstance(relearning, ExperimentUnderWay) else None
        return pilot.steer(setpoint.motion(), dither)

    def review(self, applied: list[float]) -> str | None:
        if (experiment := self._experiment) is not None:
            experiment.record.add(self._now, self._pose, applied)
            if experiment.failure is not None:
                self._refusal = f"the drive could not be learned: {experiment.failure}"
            elif experiment.over and self._asker is None:
                self._asker, self._job = experiment, experiment.job()
        return None if self._pilot is None else self._pilot.fault

    def test_ratio(self) -> float:
        return math.nan

    def resting_place(self, sample: Measurement, setpoint: Setpoint, applied: list[float]) -> list[float]:
        if self._pilot is None:
            return sample.y[:2]
        place = self._pilot.stopping_place()
        return [place.real, place.imag]

    def _take(self, answer: commands.Designed | commands.NextStage | commands.Refused) -> None:
        asker, self._asker = self._asker, None
        if isinstance(asker, ExperimentUnderWay) and asker is not self._experiment:
            return  # it was interrupted, and has said that it keeps the old gains
        if isinstance(answer, commands.Designed):
            self.gains = gains_from_dict(answer.gains)
            self._drive, self._experiment = drive_of(self.gains), None
            if self._pilot is not None:
                self._pilot = self._pilot.with_drive(self._drive, self._pose)
        elif self._drive is not None:
            if asker is not None:
                self._experiment = None
                self._warnings.append(f"relearning kept the old gains: {answer.reason}")
        elif isinstance(answer, commands.Refused):
            self._refusal, self._solver_ready = answer.reason, False
        elif isinstance(asker, ExperimentAtRest) and asker is self._experiment:
            asker.go_on()
