"""Whole followers on real DDS. test_dds.py runs these in a network of their own."""

import os
import subprocess
from contextlib import closing
from pathlib import Path

import pytest

from coopreg.agents.plants.opening import plant_opener
from coopreg.agents.settings.plant_specs import Ros2Spec
from coopreg.deploy import open_recording
from support import COOPREG, coopreg
from support.fleets import write_fleet
from support.ros import require_isolation, robot

require_isolation()

TRIALS = int(os.environ.get("COOPREG_TRIALS", "1"))


def fleet(folder, output="pose.pose.position.x", **more):
    """The robot chases a goal that is far ahead, so it is always driven."""
    plant = {"kind": "ros2", "namespace": "/r", "read": {"outputs": [output]}}
    follower = {
        "hears": {"leader": 1},
        "plant": plant | {"write": {"inputs": ["twist.linear.x"]}},
        "controller": {"kind": "pid", "kp": [1]},
        "limits": {"input": [[-0.2, 0.2]]},
    }
    table = {
        "rate": 25,
        "duration": 100,
        "bounds": {"followers": 1, "eps1": 1, "eps2": 1},
        "leader": {"reference": {"kind": "constant", "value": [1000]}},
        "followers": {"r": follower},
    }
    return write_fleet(folder, table | more)


@pytest.mark.parametrize("flags", [[], ["--best-effort"]] * TRIALS)
def test_the_safe_input_reaches_a_robot_whose_follower_was_killed(tmp_path, flags):
    path = fleet(tmp_path, restart={"limit": 0}, events=[{"at": 2, "kill": "r"}])
    command = [COOPREG, "run", path, "--out", tmp_path / "run", "--duration", "2.5"]
    homeless = os.environ | {"HOME": "/dev/null/home"}  # as for a service: ROS could make no log there
    with robot(tmp_path, "/r", "--stamped", "--ahead", 100, *flags) as base:
        said = subprocess.run(command, env=homeless, capture_output=True, text=True)
        assert base.rows()[:, 4].max() == 0.2 and not base.driven, said
    assert "killed by signal 9" in said.stdout + said.stderr and "safe input" not in said.stdout + said.stderr


def led_by(folder, source):
    follower = {
        "hears": {"leader": 1},
        "plant": {"kind": "linear", "A": [[0]], "B": [[1]], "C": [[1]]},
        "controller": {"kind": "pid", "kp": [5]},
    }
    live = {"kind": "live", "speed": 1, "acceleration": 2, "source": {"kind": "ros2"} | source}
    path = fleet(folder, duration=3, leader={"reference": live}, followers={"r": follower})
    with robot(folder, "/lead"):
        return coopreg("run", path, "--out", folder / "run")


def test_a_fleet_follows_a_lead_robots_odometry(tmp_path):
    result = led_by(tmp_path, {"namespace": "/lead", "origin": [0.7, 0, 0]})
    assert result.returncode == 0 and "silent" not in result.stdout + result.stderr, result
    assert open_recording(tmp_path / "run").log("r").ticks["y"][-1] == pytest.approx([0.7], abs=0.01)


def test_a_source_that_is_not_there_is_named_with_the_topics_that_are(tmp_path):
    result = led_by(tmp_path, {"namespace": "/led"})
    assert "The published topics are: /lead/odom" in result.stdout + result.stderr


def test_a_source_that_lacks_a_field_ends_the_start(tmp_path):
    result = led_by(tmp_path, {"namespace": "/lead", "read": {"outputs": ["x"]}})
    assert result.returncode == 2 and "source: on /lead/odom" in result.stderr


def test_it_shares_no_memory_and_so_no_lock_with_a_robot():
    with closing(plant_opener(Ros2Spec(), None, float, "")()):
        assert "/dev/shm/fast" not in Path("/proc/self/maps").read_text()


def test_a_field_that_is_not_there_ends_the_start_before_anything_moves(tmp_path):
    with robot(tmp_path, "/r", "--stamped") as base:
        result = coopreg("run", fleet(tmp_path, "pose.position.x"), "--out", tmp_path / "run")
        assert not base.rows()[:, 4:].any()
    assert result.returncode == 2 and "followers.r.plant: on /r/odom, nav_msgs/msg/Odometry" in result.stderr
    assert "safe input" not in result.stdout + result.stderr
