"""`ros2` tables and the fields of messages. Nothing here starts ROS."""

import math
import sys

import pytest
from scipy.spatial.transform import Rotation

from coopreg.agents.plants.base import Miswired
from coopreg.agents.plants.opening import plant_opener
from coopreg.agents.plants.ros2.fields import fields_to_read, fields_to_write, message_class
from coopreg.agents.plants.ros2.library import rclpy
from coopreg.agents.plants.ros2.stamps import Stamps
from coopreg.agents.settings.plant_checks import check_plant
from coopreg.agents.settings.plant_specs import PlantSpec, Ros2Spec
from coopreg.agents.settings.schema import convert
from coopreg.runtime import BadInput
from support.ros import require_ros

JOINTS, ARRAY = "sensor_msgs/msg/JointState", "std_msgs/msg/Float64MultiArray"


@pytest.fixture
def make():
    require_ros()
    return lambda kind, **fields: message_class(kind)(**fields)


@pytest.mark.parametrize(
    ("namespace", "topic", "full"),
    [("", "odom", "/odom"), ("/", "odom", "/odom"), ("r1/", "a/b", "/r1/a/b"), ("/r1", "/vicon", "/vicon")],
)
def test_topics_count_from_the_namespace(namespace, topic, full):
    check_plant(spec := Ros2Spec(namespace), 0)
    assert (spec.resolved(topic), spec.states, spec.inputs, spec.outputs) == (full, 0, 2, 3)


@pytest.mark.parametrize(
    ("table", "message"),
    [
        ({"namespace": "/1"}, "plant.namespace: '/1' is not a ROS name"),
        ({"read": {"topic": "a b"}}, "plant.read.topic: "),
        ({"write": {"type": "Twist"}}, "plant.write.type: 'Twist' is not a type"),
        ({"read": {"outputs": []}}, "plant.read.outputs: is empty"),
        ({"read": {"states": ["position[-1]"]}}, "plant.read.states: .* is not a field"),
        ({"write": {"inputs": ["data[99999999]"]}}, "too far into its array"),
        ({"write": {"inputs": ["data", "data"]}}, "names a field twice"),
        ({"origin": [0, 0]}, "plant.origin: has 2 entries"),
        ({"origin": [0, 0, 0], "read": {"outputs": ["x"]}}, "plant.origin: places a pose"),
    ],
)
def test_a_table_that_cannot_work(table, message):
    with pytest.raises(BadInput, match=message):
        check_plant(convert({"kind": "ros2"} | table, PlantSpec), 0)


def test_without_rclpy_it_says_how_to_get_it(monkeypatch):
    monkeypatch.setitem(sys.modules, "rclpy.context", None)
    rclpy.cache_clear()
    with pytest.raises(BadInput, match=r"needs rclpy.*setup.bash.*pip install ros-rclpy"):
        plant_opener(Ros2Spec(), None, float, "")


def test_angles_agree_with_scipy_and_a_lost_body_has_none(make):
    fields = fields_to_read("geometry_msgs/msg/Quaternion", ["roll", "pitch", "yaw"])
    for rotation in Rotation.random(20, random_state=0):
        message = make(
            "geometry_msgs/Quaternion", **dict(zip("xyzw", rotation.as_quat().tolist(), strict=True))
        )
        assert [field.get(message) for field in fields] == pytest.approx(rotation.as_euler("xyz"))
    assert math.isnan(fields[2].get(make("geometry_msgs/Quaternion", w=0.0)))


@pytest.mark.parametrize(
    "kind", ["Pose", "Pose2D", "PoseStamped", "PoseWithCovarianceStamped", "TransformStamped"]
)
def test_every_common_pose_is_found(make, kind):
    kind = f"geometry_msgs/msg/{kind}"
    assert [field.get(make(kind)) for field in fields_to_read(kind, None)] == [0, 0, 0]


@pytest.mark.parametrize(
    ("kind", "names"),
    [
        (JOINTS, ["effort[elbow]", "effort[wrist]", "velocity[wrist]", "velocity[elbow]"]),
        ("std_msgs/msg/Int16MultiArray", ["data[1]", "data[0]"]),
        ("std_msgs/msg/Bool", ["data"]),
        ("geometry_msgs/msg/PoseArray", ["poses[0].position.x", "poses[1].position.y"]),
        ("geometry_msgs/msg/TwistWithCovariance", ["covariance[35]"]),
    ],
)
def test_what_is_written_reads_back(make, kind, names):
    message, numbers = make(kind), [float(number) for number in range(1, len(names) + 1)]
    for field, number in zip(fields_to_write(kind, names), numbers, strict=True):
        field.put(message, number)
    assert [field.get(message) for field in fields_to_read(kind, names)] == numbers


@pytest.mark.parametrize(
    ("kind", "names", "message"),
    [
        (JOINTS, ["position"], r"is an array. Write position\[0\]"),
        (JOINTS, ["name[0]"], "it is a string"),
        (JOINTS, ["effort[a]", "effort[b]", "velocity[b]"], r"leaves out velocity\[a\]"),
        (JOINTS, ["effort[a]", "effort[0]"], "by name and by number"),
        (JOINTS, None, "has no twist. Name its fields"),
        (ARRAY, ["data[1]"], r"leaves out data\[0\], which would be sent as 0"),
        (ARRAY, ["data[elbow]"], "have no names"),
        ("geometry_msgs/msg/Twist", ["linear"], "Add one of: x, y, z"),
        ("geometry_msgs/msg/Twist", ["linear.x.y"], "x has no parts"),
        ("geometry_msgs/msg/Pose", ["orientation.yaw"], "can only be read"),
        ("geometry_msgs/msg/TwistWithCovariance", ["covariance[36]"], "has 36 entries"),
        ("my_msgs/msg/Drive", ["speed"], "not installed.*workspace that has my_msgs"),
    ],
)
def test_fields_that_cannot_be_written(make, kind, names, message):
    with pytest.raises(Miswired, match=message):
        fields_to_write(kind, names)


@pytest.mark.parametrize(
    ("name", "message"),
    [("position[elbw]", "Did you mean 'elbow'"), ("velocity[0]", "has 0 entries in velocity")],
)
def test_an_entry_that_one_message_lacks(make, name, message):
    with pytest.raises(LookupError, match=message):
        fields_to_read(JOINTS, [name])[0].get(make(JOINTS, name=["elbow"], position=[1.0]))


def test_a_backlog_stays_old_and_another_clock_is_no_backlog():
    stamps = Stamps()
    assert stamps.robot_time(5.0) == 0
    assert [stamps.latency(1000.0, 1000.0 + late, 5.0) for late in (0.25, 3.0)] == [0.25, 3.0]
    assert stamps.robot_time(6.0) == 1004
    assert (stamps.latency(2.0, 1000.0, 7.0), stamps.robot_time(8.0)) == (0, 3)
