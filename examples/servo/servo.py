"""A MuJoCo hinge with dry friction as a `python` plant: a torque in N m, and an encoder's angle in radians."""

import math

import mujoco

MODEL = """
<mujoco>
  <option gravity="{gravity} 0 0" timestep="0.001" integrator="implicitfast"/>
  <worldbody>
    <body>
      <joint name="shaft" type="hinge" axis="0 0 1" armature="0.005" damping="{damping}" frictionloss="{friction}"/>
      <geom type="capsule" fromto="0 0 0 0.2 0 0" size="0.01" mass="{mass}"/>
    </body>
  </worldbody>
  <actuator><motor joint="shaft"/></actuator>
</mujoco>
"""


class Servo:
    def __init__(self, mass=0.4, damping=0.02, friction=0.02, counts=4096, gravity=0.0):
        """With a `gravity` of 9.81 the arm hangs, and without it lies flat."""
        self.model = mujoco.MjModel.from_xml_string(
            MODEL.format(mass=mass, damping=damping, friction=friction, gravity=gravity)
        )
        self.data = mujoco.MjData(self.model)
        self.count, self.longest_step = 2 * math.pi / counts, self.model.opt.timestep

    def advance(self, dt):
        """Only a simulation has this method. Ticks are uneven, so the step is cut to fit dt exactly."""
        if dt > 0:
            steps = math.ceil(dt / self.longest_step)
            self.model.opt.timestep = dt / steps
            mujoco.mj_step(self.model, self.data, steps)

    def read(self):
        return [], [self.count * round(self.data.qpos[0] / self.count)]

    def write(self, u):
        self.data.ctrl[:] = u
