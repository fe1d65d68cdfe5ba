"""The compiled sketch against the real driver. The test steps the emulator, so time is virtual."""

import contextlib
import math
import os
import random
import shutil
import subprocess
from pathlib import Path

import numpy as np
import pytest
import serial

from coopreg.agents.core.measurement import Measurement
from coopreg.agents.plants.framing import Deframer, decode_sample, encode_command
from coopreg.agents.plants.serial_port import SerialPlant
from coopreg.agents.settings.plant_specs import SerialSpec
from support import system_tool, uno
from support.external_plants import outcome, read_until

PWM_STEP, ADC_STEP = 5 / 255, 5 / 1023


class Bench:
    def __init__(self, stack, folder, port, states=2):
        self.stack, self.folder, self.port, self.now = stack, folder, port, 0.0
        self.plug_in()
        self.tap = os.open(port, os.O_WRONLY | os.O_NOCTTY)  # before the driver locks the port
        stack.callback(os.close, self.tap)
        self.plant = SerialPlant(SerialSpec(port=str(port), states=states, inputs=1, outputs=1))
        stack.callback(self.plant.close)

    def plug_in(self):
        self.board = self.stack.enter_context(uno.emulator(self.folder, self.port, "--step"))

    def wait(self, milliseconds):
        print(milliseconds, file=self.board.stdin)
        self.drive, *self.volts = map(float, self.board.stdout.readline().split())
        self.now += milliseconds / 1000

    def run(self, seconds, u):
        """Tick as a follower does. Returns each tick's measurement or fault."""
        results = []
        for _ in range(round(100 * seconds)):
            results.append(outcome(self.plant, self.now))
            self.plant.write([u])
            self.wait(10)
        return results

    def start(self, u):
        self.run(2.3, u)
        assert self.drive == pytest.approx(u, abs=PWM_STEP)
        return self

    def inject(self, data):
        os.write(self.tap, data)


@pytest.fixture(scope="module")
def built(tmp_path_factory):
    folder = tmp_path_factory.mktemp("uno")
    result = uno.build(folder)
    assert result.returncode == 0, result.stderr
    return folder


@pytest.fixture
def stack():
    with contextlib.ExitStack() as stack:
        yield stack


@pytest.fixture
def bench(stack, built, tmp_path):
    return Bench(stack, built, tmp_path / "port")


def edited(tmp_path, old, new):
    sketch = shutil.copytree(uno.SKETCH.parent, tmp_path / "sketch") / uno.SKETCH.name
    assert old in sketch.read_text()
    sketch.write_text(sketch.read_text().replace(old, new))
    return sketch


def test_the_board_starts_safe_then_obeys_and_measures(bench):
    assert all("is silent" in result for result in bench.run(2, 3.0))
    assert bench.drive == 0
    bench.run(0.2, 3.0)
    assert all(isinstance(result, Measurement) for result in bench.run(1.5, 3.0))
    assert bench.drive == pytest.approx(3, abs=PWM_STEP)
    sample = bench.plant.read(bench.now)
    assert 2.5 < sample.x[1] < sample.x[0] < 3
    assert sample.x == pytest.approx(bench.volts, abs=4 * ADC_STEP)
    assert sample.y == sample.x[1:]


def test_the_watchdog_trips_on_time_and_the_follower_hears_of_it(bench):
    bench.start(4.0).run(0.5, 4.0)
    bench.wait(220)
    assert bench.drive == pytest.approx(4, abs=PWM_STEP)
    bench.wait(50)
    assert bench.drive == 0
    bench.wait(20)
    read_until(bench.plant, "watchdog holds the safe input", clock=lambda: bench.now)
    assert isinstance(bench.run(0.2, 1.0)[-1], Measurement)
    assert bench.drive == pytest.approx(1, abs=PWM_STEP)


def test_bad_commands_neither_move_the_plant_nor_feed_the_watchdog(bench):
    bench.start(2.0)
    good = encode_command([5.0])
    bad = [
        good[:5] + bytes([good[5] ^ 1]) + good[6:],
        good[:-1] + b"\x00\xc0",
        good[:-3],
        encode_command([5.0, 5.0]),
        encode_command([math.nan]),
        encode_command([math.inf]),
        random.Random(0).randbytes(300) + b"\xdb",
    ]
    drives = []
    for data in 2 * bad:
        bench.inject(data)
        bench.wait(30)
        drives.append(round(bench.drive, 1))
    assert drives[:7] == [2] * 7
    assert drives[9:] == [0] * 5
    bench.inject(good)
    bench.wait(30)
    assert bench.drive == 5


def test_escaped_bytes_arrive_and_the_board_keeps_its_own_limits(bench):
    bench.start(1.0)
    for u, drive in [(1.5, 1.5), (1.7109375, 1.7109375), (1e30, 5), (-2.0, 0)]:  # C0 and DB are among these
        bench.run(0.05, u)
        assert bench.drive == pytest.approx(drive, abs=PWM_STEP)


def test_every_sample_leaves_the_board_intact(stack, built, tmp_path):
    board = stack.enter_context(uno.emulator(built, tmp_path / "port", "--step"))
    port = stack.enter_context(serial.Serial(str(tmp_path / "port"), timeout=10))
    print(2400, file=board.stdin)
    stream = port.read(3000)
    assert stream.startswith(b"coopreg plant\r\n")
    assert b"\xdb\xdc" in stream and b"\xdb\xdd" in stream
    spacing = np.diff([decode_sample(payload).micros for payload in Deframer().feed(stream)])
    assert len(spacing) > 100
    assert 3000 <= spacing.min() <= spacing.max() < 3100


def test_control_returns_after_the_cable_was_pulled(bench):
    before = bench.start(2.0).run(0.01, 2.0)[0]
    bench.board.stdin.close()
    bench.board.wait()
    assert "has gone" in outcome(bench.plant, bench.now)
    bench.plug_in()

    def clock():
        bench.now += 0.01
        return bench.now

    read_until(bench.plant, "is silent", clock)
    after = bench.start(4.0).plant.read(bench.now)
    assert before.time < bench.now - 0.1 < after.time


def test_samples_and_watchdog_carry_on_when_the_boards_clocks_wrap(stack, built, tmp_path):
    half_a_second_before = """
    extern volatile unsigned long timer0_overflow_count, timer0_millis;
    void initVariant() { timer0_overflow_count = (1UL << 22) - 488; timer0_millis = -500UL; }
    void setup() {"""
    folder = shutil.copytree(built, tmp_path / "build")
    assert uno.build(folder, edited(tmp_path, "void setup() {", half_a_second_before)).returncode == 0
    bench = Bench(stack, folder, tmp_path / "port").start(2.0)
    for _ in range(50):
        assert bench.now - bench.run(0.01, 2.0)[0].time < 0.06
        assert bench.drive > 0
    bench.wait(300)
    assert bench.drive == 0


def test_samples_that_do_not_fit_on_the_line_do_not_compile(built, tmp_path):
    folder = shutil.copytree(built, tmp_path / "build")
    result = uno.build(folder, edited(tmp_path, "BAUD = 115200", "BAUD = 9600"))
    assert "Raise BAUD or PERIOD_US" in result.stderr


def test_a_board_that_measures_only_its_output(stack, built, tmp_path):
    sketch = edited(tmp_path, "STATES = 2", "STATES = 0")
    text = sketch.read_text().replace("measure(float x[],", "measure(float[],").replace("y[0] = x[1];", "")
    sketch.write_text(text.replace("x[0] =", "//").replace("x[1] =", "y[0] ="))
    folder = shutil.copytree(built, tmp_path / "build")
    assert uno.build(folder, sketch).returncode == 0
    bench = Bench(stack, folder, tmp_path / "port", states=0).start(3.0)
    sample = bench.run(0.5, 3.0)[-1]
    assert sample.x == [] and 0.5 < sample.y[0] == pytest.approx(bench.volts[1], abs=0.1)


@pytest.mark.parametrize(
    ("variant", "flags"),
    [("mega", "-mmcu=atmega2560"), ("leonardo", "-mmcu=atmega32u4 -DUSB_VID=0x2341 -DUSB_PID=0x8036")],
)
def test_the_sketch_compiles_for_other_avr_boards(built, tmp_path, variant, flags):
    core = "/usr/share/arduino/hardware/arduino/avr"
    flags += f" -DF_CPU=16000000L -I{core}/cores/arduino -I{core}/variants/{variant} -std=gnu++11 -Os -Wall -Werror"
    subprocess.run(
        ["avr-g++", *flags.split(), "-c", "-x", "c++", uno.SKETCH, "-o", tmp_path / "o"], check=True
    )


@pytest.mark.parametrize("port", ["ANSWERS_ZERO", "HAS_NO_METHOD", "ONLY_ITS_CLASS_KNOWS"])
def test_ports_of_other_cores_send_and_never_hold_up_the_watchdog(tmp_path, port):
    """The host reads for a second, and then freezes with the port open. The watchdog is 5 s away."""
    stand_in = Path(__file__).with_name("other_cores")
    sketch = edited(tmp_path, "TIMEOUT_MS = 250", "TIMEOUT_MS = 5000")
    flags = ["-std=gnu++11", "-Wall", "-Werror", f"-D{port}", f"-I{stand_in}", "-include", sketch]
    subprocess.run([system_tool("g++"), *flags, stand_in / "board.cpp", "-o", tmp_path / "board"], check=True)
    run = subprocess.run([tmp_path / "board"], input=encode_command([5.0]), capture_output=True)
    samples = [decode_sample(payload) for payload in Deframer().feed(run.stdout)]
    assert sum(sample.driven and sample.micros < 1e6 for sample in samples) > 320
    assert run.returncode == 0, "it waited for the port, or ended, with the plant still driven"
