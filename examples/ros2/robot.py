"""A wheeled robot behind ROS 2 topics: `odom` in, `cmd_vel` out.

Wheels cannot move a robot sideways, but they can move a point ahead of its axle in any direction.
So the output is that point, and the input is its velocity, both in the frame of `odom`.
"""

import math
import threading

import rclpy
from geometry_msgs.msg import Twist
from nav_msgs.msg import Odometry
from rclpy.executors import SingleThreadedExecutor
from rclpy.qos import qos_profile_sensor_data
from rclpy.signals import SignalHandlerOptions


class Robot:
    def __init__(self, namespace="", ahead=0.15, stand_in=False):
        rclpy.init(args=[], signal_handler_options=SignalHandlerOptions.NO)
        self.ahead, self.heading, self.newest = ahead, None, []
        node = rclpy.create_node("coopreg", namespace=namespace)
        node.create_subscription(Odometry, "odom", self.on_odometry, qos_profile_sensor_data)
        self.publisher = node.create_publisher(Twist, "cmd_vel", 1)
        self.executor = SingleThreadedExecutor()
        self.executor.add_node(node)
        if stand_in:
            from stand_in import StandIn

            self.executor.add_node(StandIn(namespace))
        self.thread = threading.Thread(target=self.executor.spin, daemon=True)
        self.thread.start()

    def on_odometry(self, message):
        p, q = message.pose.pose.position, message.pose.pose.orientation
        self.heading = heading = math.atan2(2 * (q.w * q.z + q.x * q.y), 1 - 2 * (q.y**2 + q.z**2))
        self.newest[:] = [[p.x + self.ahead * math.cos(heading), p.y + self.ahead * math.sin(heading)]]

    def read(self):
        """None while there is no new pose, so that a robot that falls silent is noticed."""
        return ([], self.newest.pop()) if self.newest else None

    def write(self, u):
        command = Twist()
        if self.heading is not None:
            cosine, sine = math.cos(self.heading), math.sin(self.heading)
            command.linear.x = float(cosine * u[0] + sine * u[1])
            command.angular.z = float(cosine * u[1] - sine * u[0]) / self.ahead
        self.publisher.publish(command)

    def close(self):
        self.executor.shutdown()
        self.thread.join()
        rclpy.shutdown()
