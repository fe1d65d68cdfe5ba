"""RotorPy's Crazyflie (pip install rotorpy) as a `python` plant: velocity commands in m/s, and its position in m."""

import numpy as np
from rotorpy.vehicles.crazyflie_params import quad_params
from rotorpy.vehicles.multirotor import Multirotor


class Quadrotor:
    def __init__(self, start=(0, 0, 1), wind=(0, 0, 0), noise=0.001, seed=0):
        hover = np.sqrt(quad_params["mass"] * 9.81 / (4 * quad_params["k_eta"]))
        self.state = {
            "x": np.array(start, dtype=float),
            "v": np.zeros(3),
            "q": np.array([0.0, 0.0, 0.0, 1.0]),
            "w": np.zeros(3),
            "rotor_speeds": np.full(4, hover),
            "wind": np.array(wind, dtype=float),
        }
        self.vehicle = Multirotor(quad_params, self.state, control_abstraction="cmd_vel")
        self.command, self.noise, self.rng = np.zeros(3), noise, np.random.default_rng(seed)

    def advance(self, dt):
        """The autopilot's own loops run at 100 Hz or more, whatever the fleet's rate."""
        steps = int(np.ceil(dt / 0.0101))
        for _ in range(steps):
            self.state = self.vehicle.step(self.state, {"cmd_v": self.command}, dt / steps)

    def read(self):
        return [], self.state["x"] + self.noise * self.rng.standard_normal(3)

    def write(self, u):
        self.command = np.array(u)
