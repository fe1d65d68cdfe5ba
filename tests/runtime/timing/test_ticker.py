import sys
import threading
import time
from contextlib import closing

import pytest

from coopreg.runtime.timing.ticker import SelectTicker, TimerfdTicker

pytestmark = [
    pytest.mark.realtime,
    pytest.mark.parametrize(
        "kind", [SelectTicker, TimerfdTicker] if sys.platform == "linux" else [SelectTicker]
    ),
]


def test_missed_deadlines_are_counted_and_never_made_up(kind):
    start = time.monotonic()
    with closing(kind(0.01)) as ticker:
        time.sleep(0.1)
        waits = [ticker.wait() for _ in range(10)]
    assert waits[0][1] >= 9
    assert time.monotonic() - start >= 0.01 * sum(1 + missed for _, missed in waits)
    assert all(0 <= late < 0.01 for late, _ in waits)


def test_an_interrupt_ends_a_long_wait(kind):
    with closing(kind(3600)) as ticker:
        threading.Timer(0.05, ticker.interrupt).start()
        assert ticker.wait()[1] == 0
        assert ticker.wait()[1] == 0
