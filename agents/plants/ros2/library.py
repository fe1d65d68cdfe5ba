"""rclpy, imported on demand. It comes with ROS 2, so it cannot be a dependency."""

import importlib
import os
import sys
from functools import cache
from typing import Any

from coopreg.agents.settings.schema import bad_key


@cache
def rclpy() -> Any:
    """Importing it starts nothing. Raises BadInput."""
    # Over shared memory, Fast DDS takes a lock that the other node takes too. If that node dies or stalls with
    # it, publish() blocks for seconds and holds the GIL. A killed follower could do the same to the robot.
    os.environ.setdefault("FASTDDS_BUILTIN_TRANSPORTS", "UDPv4")
    try:
        for part in ("context", "node", "qos", "serialization"):
            importlib.import_module(f"rclpy.{part}")
    except (ImportError, OSError) as error:
        cause = str(error).partition("\n")[0]
        raise bad_key(
            "plant.kind",
            f'"ros2" needs rclpy, and importing it failed: {cause}. Source a ROS 2 install whose Python is '
            f"{sys.version_info.major}.{sys.version_info.minor}, as with `source /opt/ros/DISTRO/setup.bash`. "
            "Without one: pip install ros-rclpy ros-rmw-fastrtps-cpp ros-nav-msgs ros-sensor-msgs",
        ) from None
    return sys.modules["rclpy"]
