from pathlib import Path

import pytest

from support.ros import run_isolated


@pytest.mark.realtime
@pytest.mark.slow
def test_the_driver_on_real_dds():
    run_isolated(Path(__file__).with_name("dds_cases.py"))
