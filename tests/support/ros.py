"""ROS 2 announces itself on every interface, so whatever starts it gets a network of loopback alone."""

import importlib.util
import os
import socket
import subprocess
import sys
import time
from contextlib import contextmanager
from pathlib import Path

import numpy as np
import pytest

from support import system_tool
from support.live import wait_for

_INSIDE = "COOPREG_TEST_ISOLATED"


def require_ros():
    if any(importlib.util.find_spec(name) is None for name in ("rclpy", "nav_msgs", "sensor_msgs")):
        (pytest.fail if os.environ.get("CI") else pytest.skip)('needs rclpy: pip install ".[ros-example]"')


def run_isolated(cases, *arguments):
    """Run pytest on a file of cases, in namespaces of its own. DDS also talks through /dev/shm."""
    require_ros()
    unshare = [system_tool("unshare"), "--net", "--mount", *["--map-root-user"] * bool(os.geteuid())]
    prepare = f"{system_tool('ip')} link set lo up && mount -t tmpfs tmpfs /dev/shm"
    if subprocess.run([*unshare, "sh", "-c", prepare], capture_output=True).returncode:
        pytest.skip("needs the right to make network and mount namespaces")
    command = [sys.executable, "-m", "pytest", "-q", "-p", "no:cacheprovider", str(cases), *arguments]
    own = {name: value for name, value in os.environ.items() if not name.startswith(("ROS_", "PYTEST_"))}
    result = subprocess.run(
        [*unshare, "sh", "-c", f'{prepare} && exec "$@"', "sh", *command],
        env=own | {_INSIDE: "1"},
        capture_output=True,
        text=True,
    )
    assert result.returncode == 0 and "skipped" not in result.stdout, result.stdout + result.stderr


def require_isolation():
    """The first line of a file of cases."""
    if not os.environ.get(_INSIDE):
        pytest.skip("is run by run_isolated", allow_module_level=True)
    assert "lo" in (up := _interfaces_that_are_up()) and len(up) == 1, up


def _interfaces_that_are_up():
    listing = subprocess.check_output([system_tool("ip"), "-brief", "link", "show", "up"], text=True)
    return [name for _, name in socket.if_nameindex() if name in listing.split()]


class RobotProcess:
    """See ros_robot.py."""

    def __init__(self, process, log):
        self.process, self._log = process, log

    def rows(self):
        """The monotonic time, x, y, heading, and the speed and turn rate that it is told."""
        data = self._log.read_bytes() if self._log.exists() else b""
        return np.frombuffer(data[: len(data) // 48 * 48]).reshape(-1, 6)

    @property
    def driven(self):
        return bool(self.rows()[-1, 4:].any())


@contextmanager
def robot(folder, namespace, *flags):
    log = folder / f"{namespace.rpartition('/')[2]}-{time.monotonic_ns()}.truth"
    command = [sys.executable, Path(__file__).with_name("ros_robot.py"), namespace, log, *map(str, flags)]
    usual = {name: value for name, value in os.environ.items() if name != "FASTDDS_BUILTIN_TRANSPORTS"}
    with subprocess.Popen(command, env=usual) as process:
        try:
            started = RobotProcess(process, log)
            wait_for(lambda: len(started.rows()), namespace)
            yield started
        finally:
            process.kill()
