"""Simulated wheeled robots, so that the example runs without any: python stand_in.py [NAMESPACE ...]

As with diff_drive_controller, each takes a TwistStamped, stops when that is old, and counts odometry from zero.
"""

import contextlib
import math
import sys

import rclpy
from geometry_msgs.msg import TwistStamped
from nav_msgs.msg import Odometry
from rclpy.executors import ExternalShutdownException, SingleThreadedExecutor
from rclpy.node import Node
from rclpy.time import Time

LAG = 0.05  # s, of the wheels
TIMEOUT = 0.5  # s; an older command counts as zero


class StandIn(Node):
    def __init__(self, namespace):
        super().__init__("stand_in", namespace=namespace)
        self.x = self.y = self.heading = self.speed = self.turn_rate = 0.0
        self.command, self.time = TwistStamped(), self.get_clock().now()
        self.create_subscription(TwistStamped, "cmd_vel", self.on_command, 1)
        self.publisher = self.create_publisher(Odometry, "odom", 1)
        self.create_timer(0.02, self.report)

    def on_command(self, command):
        self.move()
        self.command = command

    def move(self):
        last, self.time = self.time, self.get_clock().now()
        dt = 1e-9 * (self.time - last).nanoseconds
        age = 1e-9 * (self.time - Time.from_msg(self.command.header.stamp)).nanoseconds
        twist = (self.command if age < TIMEOUT else TwistStamped()).twist
        self.speed += (twist.linear.x - self.speed) * -math.expm1(-dt / LAG)
        self.turn_rate += (twist.angular.z - self.turn_rate) * -math.expm1(-dt / LAG)
        self.x += dt * self.speed * math.cos(self.heading)
        self.y += dt * self.speed * math.sin(self.heading)
        self.heading += dt * self.turn_rate

    def report(self):
        self.move()
        message = Odometry()
        message.header.stamp = self.time.to_msg()
        pose = message.pose.pose
        pose.position.x, pose.position.y = self.x, self.y
        pose.orientation.z, pose.orientation.w = math.sin(self.heading / 2), math.cos(self.heading / 2)
        self.publisher.publish(message)


if __name__ == "__main__":
    rclpy.init(args=[])
    executor = SingleThreadedExecutor()
    for namespace in sys.argv[1:] or ["/stand_in/r1", "/stand_in/r2", "/stand_in/r3"]:
        executor.add_node(StandIn(namespace))
    with contextlib.suppress(KeyboardInterrupt, ExternalShutdownException):
        executor.spin()
