"""Work that is too slow for a tick. The core hands out a job, and is answered with a command."""

from dataclasses import dataclass
from typing import TYPE_CHECKING, Protocol

from coopreg.agents.core.lifecycle import Stage
from coopreg.design.arrays import Array
from coopreg.design.gains import Gains
from coopreg.design.problem import Goal, Trajectory

if TYPE_CHECKING:
    from coopreg.agents.core.learning.envelope import Envelope
    from coopreg.agents.core.vehicle.drive import Drive
    from coopreg.agents.settings.options import FollowerConfig


@dataclass(frozen=True)
class DesignJob:
    """Design gains from an experiment."""

    trajectory: Trajectory
    goal: Goal
    cut_short: bool  # the plant left its room
    closed_loop: bool = False  # gains are running, and a refusal keeps them
    try_internal_model: bool = False  # with it if that can be certified, whatever the goal says
    staged: bool = False  # it began with short, hard bursts, and the plant is not exactly linear
    may_go_on: bool = False  # a refusal asks for more data
    hopeless: bool = False  # the plant did not answer, so nothing is to be tried
    account: str = ""  # how a self-sizing experiment ended, for a refusal
    under_gain: bool = False  # experiment.gain was given
    input_limits: list[list[float]] | None = None


@dataclass(frozen=True)
class ReviewJob:
    """Plan the next stage of a self-sizing experiment. z and w are as its envelope has them."""

    envelope: "Envelope"
    z: Array  # (samples, signals)
    w: Array  # (samples, inputs)
    last: Stage
    since: int  # the sample at which `last` began
    played: list[tuple[int, Stage]]  # each stage of bursts so far, after its first sample
    ahead: Array  # (samples, inputs): what will be played before the next stage can begin
    ceiling: Array  # (inputs,): on the amplitude
    still: bool  # the plant was at rest before the experiment
    least: int  # samples to gather before a design is tried
    refused: bool  # one has been
    seed: int


@dataclass(frozen=True)
class LeaderJob:
    """Learn the leader's model from its trajectory."""

    t: Array
    v: Array
    output: Array


@dataclass(frozen=True)
class DriveJob:
    """Fit a vehicle's drive."""

    config: "FollowerConfig"
    poses: Array  # (samples, 4): the time, x, y, and the heading in rad
    inputs: Array  # (ticks, 3): the time from which each was held, and the two inputs
    restless: bool  # no signal of the sensor ever repeated itself while the vehicle stood
    running: "Drive | None"  # the one that it was tracking with, which a refusal keeps
    may_go_on: bool  # a refusal asks for more data


Job = DesignJob | ReviewJob | LeaderJob | DriveJob


class Learning(Protocol):
    """What the driver needs of a controller that learns."""

    gains: Gains | None

    @property
    def wants_solver(self) -> bool:
        """Whether the driver should load the solver, and then give `Ready`."""

    @property
    def busy(self) -> bool:
        """The solver has a job of this controller's, or is about to."""

    @property
    def progress(self) -> str:
        """How far learning has come, in words. Empty if it is not under way."""

    def take_job(self) -> Job | None:
        """A job for the solver, once."""
