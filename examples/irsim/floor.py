"""Robots in one ir-sim scene (pip install ir-sim). Each takes (speed, turn rate) and gives a noisy (x, y, heading).

ir-sim stops a robot that hits something, and the robot then trips as blocked.
"""

import json
import tempfile
from pathlib import Path

import irsim
import numpy as np

STEP = 0.02  # seconds
PILLAR = {"shape": {"name": "circle", "radius": 0.25}, "state": [0, 0, 0]}
DISPLAY = False  # True opens ir-sim's own window, and slows the simulation down


class Floor:
    """The world that all robots share. The scene is built at the first step, when all have been made."""

    def __init__(self):
        self.robots, self.env, self.behind = [], None, 0.0

    def advance(self, dt):
        self.env = self.env or self.make_scene()
        steps, self.behind = divmod(self.behind + dt + 1e-9, STEP)
        for _ in range(int(steps)):
            self.env.step([robot.command for robot in self.robots], list(range(len(self.robots))))
        if DISPLAY:
            self.env.render(0.001)

    def make_scene(self):
        scene = {
            "world": {"width": 6, "height": 6, "offset": [-3, -3], "step_time": STEP},
            "robot": [robot.description for robot in self.robots],
            "obstacle": [PILLAR],
        }
        with tempfile.TemporaryDirectory() as folder:
            path = Path(folder, "scene.yaml")
            path.write_text(json.dumps(scene))  # JSON is YAML
            return irsim.make(str(path), display=DISPLAY, disable_all_plot=not DISPLAY, log_level="ERROR")


class Robot:
    def __init__(self, floor, start, radius=0.15, noise=0.01, seed=0):
        self.floor, self.index, self.noise = floor, len(floor.robots), noise
        self.command, self.rng = np.zeros((2, 1)), np.random.default_rng([seed, self.index])
        self.description = {
            "kinematics": {"name": "diff"},
            "shape": {"name": "circle", "radius": radius},
            "state": [float(value) for value in start],
            "goal": [100, 100, 0],  # out of reach, since coopreg says where to go
            "vel_min": [-0.6, -3],
            "vel_max": [0.6, 3],
            "acce": [1.5, 6],
        }
        floor.robots.append(self)

    def true_pose(self):
        env = self.floor.env
        return env.robot_list[self.index].state[:3, 0] if env else np.array(self.description["state"])

    def read(self):
        return [], self.true_pose() + self.rng.normal(0, self.noise, 3)

    def write(self, u):
        self.command = np.reshape(u, (2, 1))
