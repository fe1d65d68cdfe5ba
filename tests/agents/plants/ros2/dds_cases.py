"""The driver against other nodes, on real DDS. test_dds.py runs these in a network of their own."""

import itertools
import math
import time
from contextlib import ExitStack

import pytest

from coopreg.agents.plants.driver_guard import DriverGuard
from coopreg.agents.plants.opening import plant_opener, source_opener
from coopreg.agents.settings.plant_specs import PlantSpec, SourceSpec
from coopreg.agents.settings.schema import convert
from coopreg.runtime import BadInput
from support.live import wait_for
from support.ros import require_isolation, robot

require_isolation()

import rclpy  # noqa: E402
from geometry_msgs.msg import PoseStamped, Twist, TwistStamped  # noqa: E402
from nav_msgs.msg import Odometry  # noqa: E402
from rclpy.duration import Duration  # noqa: E402
from rclpy.executors import SingleThreadedExecutor  # noqa: E402
from rclpy.qos import DurabilityPolicy, LivelinessPolicy, QoSProfile, qos_profile_sensor_data  # noqa: E402
from sensor_msgs.msg import JointState  # noqa: E402
from std_msgs.msg import Float64, Float64MultiArray  # noqa: E402

_namespaces = (f"/r{number}" for number in itertools.count())


class Bench:
    """A node that stands for the robot, and a driver that is ticked in turn with it."""

    def __init__(self, cleanup):
        self.namespace, self.cleanup, context = next(_namespaces), cleanup, rclpy.Context()
        context.init(["--ros-args", "--disable-external-lib-logs"])
        cleanup.callback(context.try_shutdown)
        self.node = rclpy.create_node("robot", context=context, namespace=self.namespace)
        self.executor = SingleThreadedExecutor(context=context)
        self.executor.add_node(self.node)
        self.received, self.streams, self.sample, self.fault = [], [], None, None

    def publish(self, kind, topic, make=None, qos=10):
        self.streams.append((self.node.create_publisher(kind, topic, qos), make or kind))
        return self

    def subscribe(self, kind, topic="cmd_vel", qos=10):
        self.subscription = self.node.create_subscription(kind, topic, lambda m: self.received.append(m), qos)
        return self

    def open(self, source=False, **table):
        spec = convert(
            {"kind": "ros2", "namespace": self.namespace} | table, SourceSpec if source else PlantSpec
        )
        self.driver = DriverGuard([0.0] * spec.inputs)
        self.driver.plant = (source_opener if source else plant_opener)(spec, None, float, "")()
        self.cleanup.callback(self.driver.plant.close)
        return self

    def until(self, reached, u=None):
        def tick():
            for publisher, make in self.streams:
                publisher.publish(make())
            for _ in range(3):
                self.executor.spin_once(timeout_sec=0.002)
            self.now = time.monotonic()
            self.sample, self.fault = self.driver.read(self.now)
            if u is not None:
                self.driver.write(self.now, u)
            return reached()

        try:
            wait_for(tick, "the driver", patience=30, interval=0.02)
        except AssertionError:
            pytest.fail(f"it still says: {self.fault}")

    def complaint(self, text):
        self.until(lambda: text in (self.fault or ""), self.driver.safe_input)
        return self.fault


@pytest.fixture
def bench():
    with ExitStack() as cleanup:
        yield Bench(cleanup)


def wall():
    return time.clock_gettime(time.CLOCK_REALTIME)


def posed(kind, clock=wall):
    def make():
        message = kind()
        message.header.stamp.sec, message.header.stamp.nanosec = divmod(round(1e9 * clock()), 10**9)
        pose = getattr(message.pose, "pose", message.pose)
        pose.position.x, pose.position.y = 1.0, 2.0
        pose.orientation.z, pose.orientation.w = math.sin(0.25), math.cos(0.25)
        return message

    return make


DEMANDING = QoSProfile(
    depth=1,
    durability=DurabilityPolicy.TRANSIENT_LOCAL,
    deadline=Duration(seconds=1),
    liveliness=LivelinessPolicy.MANUAL_BY_TOPIC,
    liveliness_lease_duration=Duration(seconds=2),
)


@pytest.mark.parametrize(
    ("kind", "qos"), [(Twist, 10), (TwistStamped, qos_profile_sensor_data), (Twist, DEMANDING)]
)
def test_a_namespace_is_enough_whatever_the_twist_and_the_qos(bench, kind, qos):
    bench.publish(Odometry, "odom", posed(Odometry), qos).subscribe(kind, qos=qos).open()
    bench.until(lambda: bench.sample and bench.received, [0.25, -0.5])
    twist = getattr(bench.received[-1], "twist", bench.received[-1])
    assert [*bench.sample.y, twist.linear.x, twist.angular.z] == pytest.approx([1, 2, 0.5, 0.25, -0.5])


@pytest.mark.parametrize(("behind", "age"), [(0.15, 0.15), (1.7e9, 0.0), (-30.0, 0.0)])
def test_samples_are_dated_by_their_stamps_and_commands_by_the_robots_clock(bench, behind, age):
    bench.publish(Odometry, "odom", posed(Odometry, lambda: wall() - behind)).subscribe(TwistStamped).open()
    ages, lags = [], []

    def enough():
        if bench.sample:
            stamp = bench.received[-1].header.stamp
            ages.append(bench.now - bench.sample.time)
            lags.append(wall() - (behind - age) - stamp.sec - 1e-9 * stamp.nanosec)
        return len(ages) > 20

    bench.until(enough, [0.0, 0.0])
    assert age <= min(ages) < age + 0.05 and 0 <= min(lags) < 0.1


def test_joints_by_name_among_another_nodes_messages(bench):
    arm = JointState(name=["wrist", "elbow"], position=[0.1, 0.2], velocity=[1.0, 2.0])
    bench.publish(JointState, "joint_states", lambda: arm)
    bench.publish(JointState, "joint_states", lambda: JointState(name=["finger"], position=[9.0]))
    bench.subscribe(Float64MultiArray, "effort").open(
        read={"topic": "joint_states", "outputs": ["position[elbow]"], "states": ["velocity[elbow]"]},
        write={"topic": "effort", "type": "std_msgs/msg/Float64MultiArray", "inputs": ["data[1]", "data[0]"]},
    )
    bench.until(lambda: bench.sample and bench.received, [3.0, 4.0])
    assert (bench.sample.x, bench.sample.y, list(bench.received[-1].data)) == ([2.0], [0.2], [4.0, 3.0])


def test_a_source_never_publishes_and_origin_places_its_pose(bench):
    bench.publish(PoseStamped, "pose", posed(PoseStamped)).subscribe(Twist)
    bench.open(source=True, read={"topic": "pose"}, origin=[10, 0, math.pi]).until(lambda: bench.sample)
    assert bench.sample.y == pytest.approx([9, -2, 0.5 - math.pi])
    assert not bench.node.get_publishers_info_by_topic(f"{bench.namespace}/cmd_vel")


def test_missing_topics_are_named_with_those_that_exist(bench):
    bench.publish(Odometry, "base/odom").subscribe(Twist, "base/cmd_vel").open()
    said, at = bench.complaint("subscribed topics"), bench.namespace
    assert f"nothing publishes {at}/odom" in said and f"published topics are: {at}/base/odom" in said
    assert (
        f"nothing subscribes to {at}/cmd_vel" in said and f"subscribed topics are: {at}/base/cmd_vel" in said
    )
    assert bench.driver.untouched and not bench.driver.miswired
    assert "the safe input could not be written: nothing subscribes" in bench.driver.close()


def test_a_silent_topic_is_named(bench):
    bench.node.create_publisher(Odometry, "odom", 1)
    bench.subscribe(Twist).open().complaint(f"{bench.namespace}/odom has a publisher, but is silent")


def test_another_type_and_a_missing_field_cannot_be_waited_out(bench):
    bench.publish(Odometry, "odom").subscribe(Float64)
    bench.open(read={"outputs": ["pose.pose.positon.x"]}, write={"type": "geometry_msgs/Twist"})
    said = bench.complaint("has the type std_msgs/msg/Float64, not geometry_msgs/msg/Twist")
    assert "no 'positon'. Did you mean 'position'?" in said and bench.driver.miswired


def test_a_subscriber_that_leaves_is_a_fault_and_may_return_with_the_other_twist(bench):
    bench.publish(Odometry, "odom", posed(Odometry)).subscribe(Twist).open()
    bench.until(lambda: bench.sample, [0.1, 0.0])
    bench.node.destroy_subscription(bench.subscription)
    bench.complaint("nothing subscribes")
    bench.subscribe(TwistStamped)
    bench.until(lambda: bench.sample and isinstance(bench.received[-1], TwistStamped), [0.1, 0.0])


def test_a_robot_that_has_vanished_is_not_said_to_be_at_rest(bench, tmp_path):
    with robot(tmp_path, "/gone"):
        bench.open(namespace="/gone").until(lambda: bench.sample, [0.1, 0.0])
    bench.until(lambda: not bench.sample or bench.now - bench.sample.time > 1.0, [0.1, 0.0])
    assert "the safe input could not be written" in bench.driver.close() and not bench.driver.at_rest


def test_a_domain_that_cannot_be_is_bad_input(bench, monkeypatch):
    monkeypatch.setenv("ROS_DOMAIN_ID", "lab")
    with pytest.raises(BadInput, match=r"ROS 2 did not start.*Check ROS_DOMAIN_ID"):
        bench.open()
