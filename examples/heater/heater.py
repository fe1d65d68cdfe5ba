"""The Temperature Control Lab's model (pip install tclab) as a `python` plant: heater 1 in %, sensor 1 in degrees C."""

import contextlib
import io
import random

import tclab


class Heater:
    def __init__(self, power=200, seed=0):
        random.seed(seed)  # the model draws its sensor's noise from here
        with contextlib.redirect_stdout(io.StringIO()):
            self.lab = tclab.TCLabModel(synced=False)  # for the board: tclab.TCLab(), and no advance()
        self.lab.P1 = power
        self.time = self.lab.tlast

    def advance(self, dt):
        self.time += dt
        self.lab.update(self.time)

    def read(self):
        return [], [self.lab.T1]

    def write(self, u):
        self.lab.Q1(u[0])
