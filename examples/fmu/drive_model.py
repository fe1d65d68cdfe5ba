"""A motor that turns a load through a springy shaft. It stands in for an FMU from Modelica or Simulink."""

from pythonfmu import Fmi2Causality, Fmi2Slave, Fmi2Variability, Real

STEP = 2e-4  # s


class Drive(Fmi2Slave):
    def __init__(self, **arguments):
        super().__init__(**arguments)
        self.torque = self.twist = self.motor_speed = self.load_speed = 0.0
        self.load_inertia = 0.02
        self.register_variable(Real("torque", causality=Fmi2Causality.input))
        self.register_variable(Real("load_speed", causality=Fmi2Causality.output))
        self.register_variable(
            Real("load_inertia", causality=Fmi2Causality.parameter, variability=Fmi2Variability.fixed)
        )

    def do_step(self, current_time, step_size):
        count = int(step_size / STEP) + 1
        for _ in range(count):
            shaft = 2.0 * self.twist + 0.03 * (self.motor_speed - self.load_speed)
            self.motor_speed += step_size / count * (self.torque - shaft - 0.02 * self.motor_speed) / 0.01
            self.load_speed += step_size / count * (shaft - 0.02 * self.load_speed) / self.load_inertia
            self.twist += step_size / count * (self.motor_speed - self.load_speed)
        return True
