"""A follower's controller around a plant of the test's own, without a network, a leader or a log."""

import copy
import functools
import math
from dataclasses import replace

import numpy as np
from scipy.linalg import expm

from coopreg.agents.core.controllers.learned import LearnedController
from coopreg.agents.core.measurement import Measurement
from coopreg.agents.core.safety import SafetyGuard
from coopreg.agents.core.setpoint import OutputMaps, Setpoint
from coopreg.agents.core.steering.stay import Stay
from coopreg.agents.settings.options import Bounds, FollowerConfig, Limits
from coopreg.design import Goal, Trajectory, design_gains
from coopreg.design.excitation import excitation

RATE = 100
QUARTER = 0.25 / RATE


class Plant:
    """x' = A x + B (gain u + load), exact over any number of quarter periods. It shows `shown` states and y.

    With `friction`, the last state is a speed against dry friction of that size, in units of the input.
    """

    def __init__(self, A, B, C, shown=None, noise=0.0, quantum=0.0, friction=0.0, delay=0, seed=0):
        self.A, self.B, self.C = (np.array(M, dtype=float) for M in (A, B, C))
        n, m = self.B.shape
        self.shown = n if shown is None else shown
        self.sensors = np.vstack([np.eye(n)[: self.shown], self.C])
        self.noise, self.quantum, self.friction = noise, quantum, friction
        self.x, self.gain, self.load, self.queue = np.zeros(n), 1.0, 0.0, [np.zeros(m)] * delay
        self.random = np.random.default_rng(seed)
        self._flows = {}

    def truth(self):
        return self.sensors @ self.x

    def read(self):
        w = self.truth()
        if np.any(self.noise):
            w = w + self.noise * self.random.standard_normal(len(w))
        return np.round(w / self.quantum) * self.quantum if np.any(self.quantum) else w

    def advance(self, u, quarters=4):
        self.queue.append(u)
        u = self.gain * np.asarray(self.queue.pop(0)) + self.load
        if not self.friction:
            self.x = self._flow(quarters) @ np.concatenate([self.x, u])
            return
        for _ in range(quarters):
            speed, push = self.x[-1], u[0] + self.A[-1] @ self.x / self.B[-1, 0]
            if speed or abs(push) > 1.3 * self.friction:  # it takes more to break away than to slide
                self.x = self._flow(1) @ np.append(self.x, u - math.copysign(self.friction, speed or push))
                self.x[-1] *= speed * self.x[-1] >= 0

    def _flow(self, quarters):
        if quarters not in self._flows:
            n, m = self.B.shape
            both = np.vstack([np.hstack([self.A, self.B]), np.zeros((m, n + m))])
            self._flows[quarters] = expm(both * quarters * QUARTER)[:n]
        return self._flows[quarters]


def learn(plant, frequency=1.0, samples=400, hold=None, seed=0, **goal):
    """Gains for y = sin(frequency t) on each output, from an experiment of size 1 on a copy of the plant."""
    plant, rows = copy.deepcopy(plant), []
    for extra in excitation(plant.B.shape[1], samples, seed):
        u = extra if hold is None else extra + hold @ plant.x
        rows.append((plant.read(), u))
        plant.advance(u)
    w, u = map(np.array, zip(*rows, strict=True))
    log = Trajectory(np.arange(samples) / RATE, w[:, : plant.shown], u, w[:, plant.shown :])
    S, F = np.array([[0, frequency], [-frequency, 0]]), -np.eye(len(plant.C), 2)
    return design_gains(log, Goal(S, F, rate=RATE, **goal))


class Bench:
    """Runs the loop. `sense` may spoil a reading, and `quarters` says how long each tick is."""

    def __init__(self, plant, gains, amplitude=1.0, **limits):
        (p, q), m = gains.F.shape, len(gains.K1)
        sizes = {"order": q, "states": plant.shown, "inputs": m, "outputs": p}
        config = FollowerConfig(
            hears={},
            name="bench",
            rate=RATE,
            seed=0,
            bounds=Bounds(1, 1, 1),
            limits=Limits(**limits),
            **sizes,
        )
        self.plant, self.gains, self.amplitude = copy.deepcopy(plant), gains, amplitude
        self.warnings, self.guard = [], SafetyGuard(config, None)
        self.controller = LearnedController(config, gains, self.warnings)
        assert self.controller.gains is not None, self.controller.status()
        self._maps, self._stay = OutputMaps(gains.S, gains.F), Stay(self.controller)
        self.t, self.phase, self.offset, self.stays, self.rows = 0.0, 0.0, None, False, []
        self.sense, self.quarters, self.disturb = (lambda w: w), (lambda: 4), (lambda bench: None)

    def run(self, seconds):
        """Returns the reason for a trip, at which it stops."""
        plant, guard, controller, end = self.plant, self.guard, self.controller, self.t + seconds
        while self.t < end - 1e-9 and guard.trip is None:
            self.disturb(self)
            angle = self.gains.S[0, 1] * self.t + self.phase
            v = [self.amplitude * math.sin(angle), self.amplitude * math.cos(angle)]
            w = self.sense(plant.read()).tolist()
            sample = Measurement(self.t, w[: plant.shown], w[plant.shown :])
            guard.inspect(self.t, sample, None)
            self._stay.active = self.stays
            setpoint = Setpoint(self.t, v, v, self.offset, self._maps)
            if guard.fault is None:
                setpoint = self._stay.apply(self.t, setpoint, sample, guard.applied)
                u = guard.limit(controller.update(self.t, sample, setpoint, guard.applied))
                guard.trip = controller.review(u) or guard.trip
            else:
                controller.standby(sample if guard.sound else None, setpoint, guard.applied)
                self._stay.reset()
                u = guard.retreat(at_once=False)
            self.rows.append((self.t, plant.x, u, v))
            quarters = self.quarters()
            plant.advance(u, quarters)
            self.t += quarters * QUARTER
        return guard.trip

    def trace(self, since=0.0):
        """The true t, x, u and y + F v."""
        t, x, u, v = map(np.array, zip(*(row for row in self.rows if row[0] >= since), strict=True))
        return t, x, u, x @ self.plant.C.T + v @ self.gains.F.T

    def drop_out(self, seconds):
        """Runs with readings of NaN."""
        sense, self.sense = self.sense, lambda w: w * math.nan
        self.run(seconds)
        self.sense = sense

    def spoil(self, fault, channels=slice(None), size=0.0):
        """From now on: "frozen", "jump", "reversed", "dead" for the actuator, or "blocked"."""
        held = self.plant.read()[channels]

        def sense(w):
            w[channels] = {"frozen": held, "jump": w[channels] + size, "reversed": -w[channels]}[fault]
            return w

        if fault == "dead":
            self.plant.gain = 0.0
        elif fault == "blocked":  # a state whose rate is another state stops, and that other is its speed
            plant = self.plant
            plant.x = np.where(plant.A[~plant.B.any(axis=1)].any(axis=0), 0.0, plant.x)
            plant.advance = lambda u, quarters: None
        else:
            self.sense = sense


@functools.cache
def motor(shown=2, internal_model=False, noise=0.0, quantum=0.0, friction=0.0):
    """A motor's angle and speed, and gains that were learned on it."""
    plant = Plant([[0, 1], [0, -2]], [[0], [4]], [[1, 0]], shown, noise, quantum, friction)
    return plant, learn(plant, internal_model=internal_model)


def as_format_1(gains):
    """Without what the first release did not save."""
    return replace(gains, signals=None, model=replace(gains.model, c=None, y0=None))
