"""Work that is too slow for a tick. The core hands out a job, and is answered with a command."""

from dataclasses import dataclass

from coopreg.design.arrays import Array
from coopreg.design.problem import Goal, Trajectory


@dataclass(frozen=True)
class DesignJob:
    trajectory: Trajectory
    goal: Goal
    cut_short: bool


@dataclass(frozen=True)
class LeaderJob:
    t: Array
    v: Array
    output: Array


Job = DesignJob | LeaderJob
