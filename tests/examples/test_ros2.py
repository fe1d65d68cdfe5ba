from pathlib import Path

import pytest

from support.ros import run_isolated


@pytest.mark.realtime
@pytest.mark.slow
def test_three_robots_learn_and_drive_a_formation_through_the_death_of_a_follower_and_of_a_node():
    run_isolated(Path(__file__).with_name("ros2_cases.py"))
