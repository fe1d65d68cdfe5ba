"""One vehicle's controller on a simulated drive, without a fleet around it. It is judged on the true pose."""

import cmath
import copy
import functools
import math
from unittest import mock

import numpy as np

from coopreg.agents.core.controllers.vehicle import VehicleController
from coopreg.agents.core.lifecycle import Ready
from coopreg.agents.core.measurement import Measurement
from coopreg.agents.core.safety import SafetyGuard
from coopreg.agents.core.setpoint import OutputMaps, Setpoint
from coopreg.agents.core.state import State
from coopreg.agents.node.designer import run_job
from coopreg.agents.plants import simulated
from coopreg.agents.settings.options import FollowerConfig
from coopreg.agents.settings.schema import convert
from coopreg.deploy import simulate_fleet

WHEELBASE = 0.33
ROBOT = {
    "vehicle": {"kind": "differential"},
    "limits": {"input": [[-0.5, 0.5], [-2, 2]]},
    "experiment": {"room": 0.15},
}
CAR = {
    "vehicle": {"kind": "ackermann", "wheelbase": WHEELBASE},
    "limits": {"input": [[-0.8, 0.8], [-0.4, 0.4]]},
    "experiment": {"room": 0.5},
}
_MAPS = OutputMaps(np.zeros((2, 2)), -np.eye(2))


class Bench:
    """`sense` changes a pose on its way to the controller, and `act` an input on its way to the drive."""

    def __init__(self, table=ROBOT, rate=50, gains=None, **drive):
        fleet = {"name": "bench", "rate": rate, "seed": 0, "bounds": {"followers": 1, "eps1": 1, "eps2": 1}}
        sizes = {"order": 2, "states": 0, "inputs": 2, "outputs": 3, "hears": {}}
        self.config = convert(table | fleet | sizes, FollowerConfig)
        wheelbase = table["vehicle"].get("wheelbase")
        self.plant = simulated.Ackermann(wheelbase, **drive) if wheelbase else simulated.Differential(**drive)
        self.warnings, self.guard = [], SafetyGuard(self.config, None)
        self.controller = VehicleController(self.config, gains, self.warnings)
        self.controller.obey(Ready())
        self.t, self.start = 0.0, self.place
        self.sense, self.act = (lambda pose: pose), (lambda u: u)
        self._answer, self._table = None, table

    def __deepcopy__(self, memo):
        """A compiled guard cannot be copied, so the copy gets a new one."""
        guard = memo[id(self.guard)] = SafetyGuard(self.config, self.guard.trip)
        guard.applied = list(self.guard.applied)
        twin = object.__new__(Bench)
        vars(twin).update(copy.deepcopy(vars(self), memo))
        return twin

    def anew(self, **drive):
        """Another vehicle, which starts with this one's gains."""
        return Bench(self._table, self.config.rate, self.controller.gains, **drive)

    @property
    def place(self):
        return complex(*self.plant.pose[:2])

    def learn(self, patience=120):
        """Returns the furthest that it got from its start. `reason` says why, if it has no gains."""
        furthest = 0.0
        while self.controller.status()[0] not in (State.REGULATING, State.SAFE) and self.t < patience:
            self.tick([self.start, 0j, 0j])
            furthest = max(furthest, abs(self.place - self.start))
        return furthest

    @property
    def reason(self):
        return self.guard.trip or self.controller.status()[1]

    def follow(self, path, seconds):
        """`path` gives the target, its rate and its acceleration. Returns the errors, up to any trip."""
        began, errors, self.inputs, self.places = self.t, [], [], []
        while self.t - began < seconds - 1e-9 and self.guard.trip is None:
            motion = path(self.t - began)
            errors.append(abs(self.place - motion[0]))
            self.places.append(self.place)
            self.inputs.append(self.tick(motion))
        return np.array(errors)

    def tick(self, motion):
        controller, guard = self.controller, self.guard
        if self._answer is not None and self.t >= self._answer[0]:
            controller.obey(self._answer[1])
            self._answer = None
        pose = self.sense(self.plant.read()[1])
        offset = [part for z in motion for part in (z.real, z.imag)] + [0.0] * 6
        setpoint, sample = (
            Setpoint(self.t, [0.0] * 2, [0.0] * 2, offset, _MAPS),
            Measurement(self.t, [], pose),
        )
        guard.inspect(self.t, sample, None)
        state = State.SAFE if guard.fault or guard.trip else controller.status()[0]
        if controller.engage(state, False):
            guard.trip = controller.review(
                guard.limit(controller.update(self.t, sample, setpoint, guard.applied))
            )
        else:
            controller.standby(sample if guard.sound else None, setpoint, guard.applied)
            guard.retreat(at_once=False)
        if (job := controller.take_job()) is not None:
            self._answer = (self.t + 0.3, run_job(job))
        self.plant.write(self.act(guard.applied))
        self.plant.advance(self.config.period)
        self.t += self.config.period
        return guard.applied


@functools.cache
def learned(kind):
    """The default "robot" or "car", at rest after it has learned. Copy it before changing it."""
    bench = Bench(ROBOT if kind == "robot" else CAR, rate=25)
    bench.learn()
    bench.follow(still(bench.start), 4)
    return bench


def still(place):
    return lambda t: [complex(place), 0j, 0j]


def _ramp(t, speed, seconds):
    """The distance, speed and acceleration of a smooth start."""
    s = min(t / seconds, 1.0)
    distance = speed * (seconds * (s**3 - s**4 / 2) + max(t - seconds, 0))
    return distance, speed * (3 * s**2 - 2 * s**3), speed * 6 * (s - s**2) / seconds


def slalom(start, direction=0.0, speed=0.25, swing=0.3, wavelength=4.0, ramp=5.0, stop=math.inf):
    """From rest along a wave, which begins in that direction, and to rest again from `stop` on."""
    k, way = math.tau / wavelength, cmath.rect(1, direction)

    def path(t):
        s, v, a = np.subtract(_ramp(t, speed, ramp), _ramp(max(t - stop, 0), speed, ramp)).tolist()
        slope, bend = 1 + 1j * swing * k * math.sin(k * s), 1j * swing * k * k * math.cos(k * s)
        place = s + 1j * swing * (1 - math.cos(k * s))
        return [start + way * place, way * slope * v, way * (slope * a + bend * v * v)]

    return path


def random_bench(seed, car=False):
    """A drive of either sign with a lag, a delay and perhaps a dead band, at 10 to 100 Hz and any heading."""
    rng = np.random.default_rng([seed, car])
    table = CAR if car else ROBOT
    tops = np.array(table["limits"]["input"])[:, 1]
    kind = rng.choice(["none", "none", "soft", "hard"])
    band = tops * rng.uniform(0.03, 0.2, 2) * [1, not car]
    drive = {
        "start": [*rng.uniform(-5, 5, 2).tolist(), rng.uniform(-math.pi, math.pi)],
        "gain": (np.exp(rng.uniform(-0.3, 0.4, 2)) * rng.choice([1, 1, -1], 2)).tolist(),
        "lag": np.exp(rng.uniform(math.log(0.02), math.log(0.5), 2)).tolist(),
        "delay": float(rng.choice([0, 0.02, 0.05, 0.1, 0.2, 0.3])),
        "acceleration": (tops * np.exp(rng.uniform(0, 2.5, 2))).tolist(),
        "dead_band": band.tolist() if kind == "soft" else 0.0,
        "noise": float(rng.choice([0, 0.002, 0.01, 0.01, 0.01, 0.02])),
        "seed": seed,
    }
    rate = int(rng.choice([10, 20, 50, 50, 100]))
    bench = Bench(table, rate, **drive)
    if kind == "hard":
        bench.act = lambda u: [a * (abs(a) >= size) for a, size in zip(u, band.tolist(), strict=True)]
    bench.facts = drive | {"rate": rate, "kind": str(kind), "band": band.tolist()}
    return bench


def _freeze(*signals):
    def spoil(bench):
        held = bench.plant.read()[1]
        bench.sense = lambda pose: [held[k] if k in signals else a for k, a in enumerate(pose)]

    return spoil


def _shift(*by):
    return lambda bench: setattr(bench, "sense", lambda pose: np.add(pose, by).tolist())


def _mirror(*signals):
    """About the present value, so that there is no jump to go by."""

    def spoil(bench):
        now = list(bench.plant.pose)
        bench.sense = lambda pose: [2 * now[k] - a if k in signals else a for k, a in enumerate(pose)]

    return spoil


def _scale(speed, turn):
    return lambda bench: setattr(bench.plant, "gain", np.multiply(bench.plant.gain, [speed, turn]).tolist())


def _block(bench):
    bench.plant.advance = lambda dt: None


# Each with what its trip should say.
FAULTS = {
    "frozen sensor": (_freeze(0, 1, 2), "frozen"),
    "frozen position": (_freeze(0, 1), "frozen"),
    "frozen x": (_freeze(0), "frozen"),
    "frozen heading": (_freeze(2), "frozen"),
    "position jumps": (_shift(0.2, -0.2, 0), "jumped"),
    "heading jumps": (_shift(0, 0, 1), "jumped"),
    "reversed position": (_mirror(0, 1), "reversed"),
    "reversed y": (_mirror(1), "reversed"),
    "reversed heading": (_mirror(2), "reversed"),
    "stalled": (_scale(0, 0), "blocked or stalled"),
    "blocked": (_block, "blocked or stalled"),
    "does not turn": (_scale(1, 0), "blocked or stalled"),
}


def simulate_truly(fleet, **options):
    """Of a fleet of built-in robots: its recording, and each follower's true places, a row for each of its ticks."""
    places, read = {}, simulated.Differential.read

    def noting(robot):
        places.setdefault(robot, []).append(robot.pose[:2])
        return read(robot)

    with mock.patch.object(simulated.Differential, "read", noting):
        run = simulate_fleet(fleet, keep=False, **options)
    # The last tick only stops the robot, and reads nothing.
    return run, {
        name: np.array([*rows, rows[-1]]) for name, rows in zip(fleet.followers, places.values(), strict=True)
    }
