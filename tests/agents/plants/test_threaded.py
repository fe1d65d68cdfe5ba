"""`threaded = true`. The class blocks on events that the test sets, so nothing here depends on speed."""

import threading
import time

import pytest

from coopreg.agents.plants.driver_guard import DriverGuard
from coopreg.agents.plants.threaded import ThreadedPlant
from coopreg.agents.settings.plant_specs import PythonSpec
from coopreg.runtime import BadInput

SPEC = PythonSpec("valve.py:Valve", inputs=1, outputs=1, threaded=True)


class Valve:
    def __init__(self):
        self.free = {"read": threading.Event(), "write": threading.Event()}
        self.blocked, self.failing = None, None
        self.inputs, self.threads, self.reads, self.closed = [], set(), 0, False
        self.resume()

    def resume(self):
        for event in self.free.values():
            event.set()

    def enter(self, method):
        self.threads.add(threading.get_ident())
        if not self.free[method].is_set():
            self.blocked = method
            self.free[method].wait()
        if self.failing == method:
            raise OSError("no reply")

    def read(self):
        self.enter("read")
        self.reads += 1
        return [], [self.reads]

    def write(self, u):
        self.enter("write")
        self.inputs.append(u[0])

    def close(self):
        self.threads.add(threading.get_ident())
        self.closed = True


class Bench:
    def __init__(self, hang=60.0, patience=20.0):
        self.driver = DriverGuard([0.0], patience)
        self.driver.plant = ThreadedPlant(SPEC, self.make, hang)
        self.sample = self.fault = None

    def make(self):
        self.valve = Valve()
        self.valve.threads.add(threading.get_ident())
        return self.valve

    def tick(self, u):
        self.sample, self.fault = self.driver.read(now := time.monotonic())
        self.driver.write(now, [u])

    def until(self, u, reached):
        deadline = time.monotonic() + 20
        while not reached():
            assert time.monotonic() < deadline
            self.tick(u)
            time.sleep(0.002)

    def block(self, method):
        self.until(1.0, lambda: self.sample and self.driver.written)
        self.valve.free[method].clear()
        self.until(1.0, lambda: self.valve.blocked)
        self.tick(1.0)
        return self


@pytest.mark.parametrize("method", ["read", "write"])
def test_a_pause_ages_the_sample_and_only_the_newest_input_outlives_it(method):
    bench = Bench().block(method)
    last, valve, driver = bench.sample, bench.valve, bench.driver
    for u in (2.0, 3.0, 0.0):
        bench.tick(u)
    assert (bench.sample, bench.fault, driver.hung, driver.at_rest) == (last, None, None, False)
    valve.resume()
    bench.until(0.0, lambda: driver.at_rest and bench.sample.time > last.time)
    assert driver.close() is None
    assert set(valve.inputs) == {1.0, 0.0} and valve.inputs[-1] == 0.0 and valve.closed
    assert len(valve.threads) == 1 and threading.get_ident() not in valve.threads


def test_what_a_paused_read_returns_is_not_taken_for_fresh():
    bench = Bench().block("read")
    last, paused = bench.sample, time.monotonic()
    time.sleep(0.2)
    bench.valve.resume()
    while (sample := bench.driver.read(now := time.monotonic())[0]) == last:
        time.sleep(0.002)
    assert now - sample.time >= 0.1 and sample.time > paused - 0.1
    bench.driver.close()


@pytest.mark.parametrize("method", ["read", "write"])
def test_an_error_is_a_fault_until_that_call_works_again(method):
    bench = Bench()
    bench.valve.failing = method
    bench.until(0.0, lambda: bench.fault)
    assert f"{method}() raised OSError: no reply (test_threaded.py" in bench.fault
    assert method == "read" or not (bench.driver.at_rest or bench.driver.written)
    bench.valve.failing = None
    bench.until(0.0, lambda: bench.sample and not bench.fault)
    assert bench.driver.close() is None


def test_a_read_that_hangs_does_not_keep_the_safe_input_back_and_its_answer_is_dropped():
    bench = Bench(hang=0.1).block("read")
    bench.until(0.0, lambda: bench.driver.at_rest and bench.fault)
    assert bench.valve.inputs[-1] == 0.0 and "read() has not returned for 0.1 s" in bench.fault
    doubtful, seen = bench.valve.reads + 1, set()
    bench.valve.resume()
    bench.until(0.0, lambda: bench.sample and (seen.add(bench.sample.y[0]) or max(seen) > doubtful))
    assert doubtful not in seen and bench.driver.hung is None
    bench.driver.close()


@pytest.mark.parametrize(("method", "safe"), [("read", True), ("write", False)])
def test_an_end_during_a_hang_tells_the_truth_about_the_safe_input(method, safe):
    bench = Bench(patience=0.05).block(method)
    assert "has not returned" in bench.driver.close()
    assert (bench.driver.at_rest, bench.valve.inputs[-1] == 0.0) == (safe, safe)
    bench.valve.resume()


def test_a_class_that_cannot_be_made_is_bad_input():
    with pytest.raises(BadInput, match="ZeroDivisionError"):
        ThreadedPlant(SPEC, lambda: 1 / 0)
