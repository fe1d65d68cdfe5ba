"""A simulated robot on the same two topics, so that the example runs without one."""

import math
import time

from geometry_msgs.msg import Twist
from nav_msgs.msg import Odometry
from rclpy.node import Node

LAG = 0.05  # s, of the wheels
TIMEOUT = 0.5  # s without a command, after which it stops


class StandIn(Node):
    def __init__(self, namespace):
        super().__init__("stand_in", namespace=namespace)
        self.x = self.y = self.heading = self.speed = self.turn_rate = 0.0
        self.command, self.commanded = Twist(), 0.0
        self.time = time.monotonic()
        self.create_subscription(Twist, "cmd_vel", self.on_command, 1)
        self.publisher = self.create_publisher(Odometry, "odom", 1)
        self.create_timer(0.01, self.report)

    def on_command(self, command):
        self.move()
        self.command, self.commanded = command, self.time

    def move(self):
        dt, self.time = time.monotonic() - self.time, time.monotonic()
        command = self.command if self.time - self.commanded < TIMEOUT else Twist()
        self.speed += (command.linear.x - self.speed) * -math.expm1(-dt / LAG)
        self.turn_rate += (command.angular.z - self.turn_rate) * -math.expm1(-dt / LAG)
        self.x += dt * self.speed * math.cos(self.heading)
        self.y += dt * self.speed * math.sin(self.heading)
        self.heading += dt * self.turn_rate

    def report(self):
        self.move()
        message = Odometry()
        pose = message.pose.pose
        pose.position.x, pose.position.y = self.x, self.y
        pose.orientation.z, pose.orientation.w = math.sin(self.heading / 2), math.cos(self.heading / 2)
        self.publisher.publish(message)
