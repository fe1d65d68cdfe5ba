"""Model-predictive control of a motor with angle'' = -drag angle' + gain u, under |u| <= limit."""

import numpy as np
from scipy.linalg import expm
from scipy.optimize import lsq_linear


class Mpc:
    def __init__(self, drag, gain, limit, steps=12, step=0.05, smoothing=0.02):
        """It looks `steps` of `step` seconds ahead. `smoothing` weighs a change of u against an error in radians."""
        flow = expm(step * np.array([[0, 1, 0], [0, -drag, gain], [0, 0, 0]]))
        A, B = flow[:2, :2], flow[:2, 2]
        powers = [np.linalg.matrix_power(A, k) for k in range(steps + 1)]
        # The coming angles are free @ x + forced @ the coming inputs.
        self.free = np.array([power[0] for power in powers[1:]])
        pulse = [power[0] @ B for power in powers]
        forced = [[pulse[k - j] if j <= k else 0 for j in range(steps)] for k in range(steps)]
        self.cost = np.vstack([forced, smoothing * (np.eye(steps) - np.eye(steps, k=-1))])
        self.ahead, self.limit, self.smoothing = step * np.arange(1, steps + 1), limit, smoothing

    def update(self, tick):
        value, rate, acceleration = tick.target[:, 0]
        wanted = value + rate * self.ahead + acceleration * self.ahead**2 / 2
        changes = np.zeros(len(self.ahead))
        changes[0] = self.smoothing * tick.applied[0]
        goal = np.concatenate([wanted - self.free @ tick.x, changes])
        return lsq_linear(self.cost, goal, (-self.limit, self.limit), method="bvls").x[0]
