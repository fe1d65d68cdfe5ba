"""A wheeled robot as a ROS 2 node, which logs where it truly is. Start it only through support/ros.py.

It has no timeout, so it keeps its last command, and only a safe input that arrives brings it to rest.
Like diff_drive_controller, it ignores a stamped command that is half a second old by its own clock.
"""

import argparse
import math
import random
import struct
import time

import rclpy
from geometry_msgs.msg import Twist, TwistStamped
from nav_msgs.msg import Odometry
from rclpy.qos import qos_profile_sensor_data

LAG = 0.08  # s, of the wheels


class Robot:
    def __init__(self, node, options, log):
        self.options, self.log, self.random = options, log, random.Random(options.seed)
        self.pose, self.wheels, self.command = [0.0] * 3, [0.0] * 2, [0.0] * 2
        self.time, self.message = time.monotonic(), Odometry()
        qos = qos_profile_sensor_data if options.best_effort else 10
        node.create_subscription(TwistStamped if options.stamped else Twist, "cmd_vel", self.obey, qos)
        self.publisher = node.create_publisher(Odometry, "odom", qos)
        node.create_timer(1 / 50, self.report)

    def clock(self):
        return time.clock_gettime(time.CLOCK_REALTIME) + self.options.ahead

    def obey(self, message):
        if self.options.stamped:
            stamp, message = message.header.stamp.sec + 1e-9 * message.header.stamp.nanosec, message.twist
            if stamp and self.clock() - stamp >= 0.5:
                return
        self.move()
        self.command = [message.linear.x, message.angular.z]

    def move(self):
        now = time.monotonic()
        dt, self.time = now - self.time, now
        for i in range(2):
            self.wheels[i] += (self.command[i] - self.wheels[i]) * -math.expm1(-dt / LAG)
        self.pose[0] += dt * self.wheels[0] * math.cos(self.pose[2])
        self.pose[1] += dt * self.wheels[0] * math.sin(self.pose[2])
        self.pose[2] += dt * self.wheels[1]

    def report(self):
        self.move()
        x, y, heading = (value + self.random.gauss(0, self.options.noise) for value in self.pose)
        stamp, pose = self.message.header.stamp, self.message.pose.pose
        stamp.sec, stamp.nanosec = divmod(round(1e9 * self.clock()), 10**9)
        pose.position.x, pose.position.y = x, y
        pose.orientation.z, pose.orientation.w = math.sin(heading / 2), math.cos(heading / 2)
        self.publisher.publish(self.message)
        self.log.write(struct.pack("6d", self.time, *self.pose, *self.command))


def main():
    parser = argparse.ArgumentParser()
    parser.add_argument("namespace")
    parser.add_argument("log")
    parser.add_argument("--stamped", action="store_true")
    parser.add_argument("--best-effort", action="store_true")
    parser.add_argument("--ahead", type=float, default=0.0, help="seconds, of its clock")
    parser.add_argument("--noise", type=float, default=0.0, help="m and rad")
    parser.add_argument("--seed", type=int, default=0)
    options = parser.parse_args()
    rclpy.init(args=["--ros-args", "--disable-external-lib-logs"])
    node = rclpy.create_node("base", namespace=options.namespace, start_parameter_services=False)
    with open(options.log, "wb", buffering=0) as log:
        Robot(node, options, log)
        rclpy.spin(node)


if __name__ == "__main__":
    main()
