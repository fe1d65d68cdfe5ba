from pathlib import Path

import pytest

from support.ros import run_isolated


@pytest.mark.realtime
@pytest.mark.slow
@pytest.mark.parametrize("cases", ["dds_cases.py", "launch_cases.py"])
def test_on_real_dds(cases):
    run_isolated(Path(__file__).with_name(cases))
