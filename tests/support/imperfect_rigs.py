"""Logs of rigs as they come: with coarse or slow sensors, friction, a nonlinearity or something unlogged."""

from dataclasses import replace

import numpy as np

from coopreg.design import Goal, Trajectory
from support.rigs import Rig


def set_point(rate, outputs=1, **options):
    return Goal(S=np.zeros((1, 1)), F=-np.ones((outputs, 1)), rate=rate, **options)


def steps(rng, rows, shortest, longest, low=-1.0, high=1.0):
    return np.repeat(rng.uniform(low, high, rows), rng.integers(shortest, longest, rows))[:rows, None]


def record(rates, x0, law, rows, period, slices=4):
    """The states and inputs of x' = rates(x, u) under u = law(k, x), by the midpoint rule."""
    x, states, inputs, dt = np.array(x0, float), [], [], period / slices
    for k in range(rows):
        states.append(x)
        inputs.append(u := law(k, x))
        for _ in range(slices):
            x = x + dt * rates(x + dt / 2 * rates(x, u), u)
    return period * np.arange(rows), np.array(states), np.array(inputs).reshape(rows, -1)


def first_states(log, count=1):
    return replace(log, x=log.x[:, :count])


def on_first_states(gains, rig):
    """Gains for some of a rig's states, as gains for all of them."""
    return replace(gains, K1=np.pad(gains.K1, ((0, 0), (0, len(rig.A) - gains.K1.shape[1]))))


# A slow body behind two lags, as a ball that floats on a fan.
LAGGING = Rig([[-0.1, 3, 0], [0, -2, 2], [0, 0, -5]], [[0], [0], [5]], [[1, 0, 0]], S=[[0]])


def lagging_log(seed, noise=0.2):
    rng = np.random.default_rng(seed)
    u = steps(rng, 1200, 60, 200)
    log = LAGGING.run(0.025 * np.arange(1200), lambda k, *_: u[k])
    y = log.y + noise * log.y.std() * rng.standard_normal(log.y.shape)
    return replace(log, x=y, y=y)


def coarse_motor(seed):
    """A gain of about 120 and a time constant of 0.2 s. The speed is the encoder's counts in a period."""
    u = steps(np.random.default_rng(seed), 1200, 40, 150, 1, 6)

    def rates(x, u):
        return np.array([x[1], (135 * u[0] - 2.2 * u[0] ** 2 - x[1]) / 0.2])

    t, x, u = record(rates, [0, 300], lambda k, _: u[k], 1200, 0.02, slices=1)
    speed = np.diff(np.floor(x[:, :1] / 1.2), axis=0) * 1.2 / 0.02
    return Trajectory(t[1:], speed, u[1:], speed)


def two_tanks(seed, noise=0.002):
    rng = np.random.default_rng(seed)
    u = steps(rng, 1000, 20, 120, 1, 5)

    def rates(x, u):
        flow = np.sqrt(x)
        return np.array([0.06 * u[0] - 0.07 * flow[0], 0.07 * flow[0] - 0.06 * flow[1]])

    t, x, u = record(rates, [5, 7], lambda k, _: u[k], 1000, 2.0, slices=1)
    x = x + noise * x.std(axis=0) * rng.standard_normal(x.shape)
    return Trajectory(t, x, u, x[:, 1:])


def cart_pole(seed, gain, push, rows=400):
    rng = np.random.default_rng(seed)
    u, noise = push * steps(rng, rows, 4, 25), 1e-3 * rng.standard_normal((rows, 4))

    def rates(x, u):
        s, c = np.sin(x[2]), np.cos(x[2])
        free = (u[0] + 0.06 * x[3] ** 2 * s) / 1.1
        turn = (9.8 * s - c * free) / (0.6 * (4 / 3 - c * c / 11))
        return np.array([x[1], free - 0.06 * turn * c / 1.1, x[3], turn])

    t, x, u = record(
        rates, [0, 0, 0.01, 0], lambda k, x: u[k] + np.dot(gain, x + noise[k]), rows, 0.01, slices=1
    )
    return Trajectory(t, x + noise, u, (x + noise)[:, :1])


ROTARY_PENDULUM = Rig(
    [[0, 0, 1, 0], [0, 0, 0, 1], [0, -60, -4, 0], [0, 170, 4, -0.2]],
    [[0], [0], [30], [-28]],
    [[1, 0, 0, 0]],
    S=[[0]],
)


def differenced_pendulum(seed, friction=0.0, rows=2500):
    """Balanced by two 2,048-count encoders. The logged rates are their differences."""
    u, count, period = 2 * steps(np.random.default_rng(seed), rows, 20, 200), 2 * np.pi / 2048, 0.002
    measured, filtered = [np.zeros(4)], np.zeros(2)

    def law(k, x):
        angles = np.round(x[:2] / count) * count
        measured.append(np.append(angles, (angles - measured[-1][:2]) / period))
        filtered[:] += 0.2 * (measured[-1][2:] - filtered)
        return u[k] + np.dot([5, 55, 2, 4.5], [*angles, *filtered])

    def rates(x, u):
        return ROTARY_PENDULUM.A @ x + ROTARY_PENDULUM.B @ (u - friction * np.tanh(30 * x[2]))

    t, _, u = record(rates, np.zeros(4), law, rows, period, slices=1)
    x = np.array(measured[1:])
    return Trajectory(t, x, u, x[:, :1])


def refreshed(log, rows_apart):
    """The log through sensors that give a new reading every so many rows, which need not be a whole number."""
    latest = np.ceil(np.floor(np.arange(len(log.t)) / rows_apart) * rows_apart).astype(int)
    return replace(log, x=log.x[latest], y=log.y[latest])
