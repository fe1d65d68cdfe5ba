"""A car on a straight road: u is the force asked of engine or brakes (kN), y the position (m).

x is the position, the speed and the acceleration. The follower is told none of the numbers below.
"""


class Car:
    def __init__(self, start=0.0, mass=1500.0, lag=0.3, drag=0.4):
        """Mass in kg, the drive's lag in s, and air drag in N per (m/s)^2."""
        self.position, self.mass, self.lag, self.drag = start, mass, lag, drag
        self.speed = self.force = self.wanted_force = 0.0

    def acceleration(self):
        return (self.force - self.drag * self.speed * abs(self.speed)) / self.mass

    def read(self):
        return [self.position, self.speed, self.acceleration()], [self.position]

    def write(self, u):
        self.wanted_force = 1000 * u[0]

    def advance(self, dt):
        """Only a simulation has this method."""
        steps = int(dt / 0.005) + 1
        h = dt / steps
        for _ in range(steps):
            self.force += h * (self.wanted_force - self.force) / self.lag
            self.speed += h * self.acceleration()
            self.position += h * self.speed
