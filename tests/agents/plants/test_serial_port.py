"""The driver on a pseudo-terminal, with the test as the board. tests/deploy has the real sketch."""

import contextlib
import fcntl
import os
import pty
import random
import select
import struct
import sys
import threading
import time
import zlib

import pytest
import serial
from hypothesis import given, settings
from hypothesis import strategies as st

from coopreg.agents.plants.base import PlantFault
from coopreg.agents.plants.framing import Deframer, encode_command
from coopreg.agents.plants.serial_port import SerialPlant
from coopreg.agents.settings.plant_specs import SerialSpec
from coopreg.runtime.errors import BadInput
from support.external_plants import outcome, read_until


def frame(payload):
    escapes = {0xC0: b"\xdb\xdc", 0xDB: b"\xdb\xdd"}
    body = payload + struct.pack("<I", zlib.crc32(payload))
    return b"\xc0" + b"".join(escapes.get(byte, bytes([byte])) for byte in body) + b"\xc0"


def sample(micros, x, kind=b"D", version=1, inputs=1):
    return frame(struct.pack("<cBBBBIff", kind, version, 1, inputs, 1, micros % 2**32, x, -x))


def command(u):
    return frame(struct.pack("<cBf", b"U", 1, u))


def open_plant(port, **options):
    return SerialPlant(SerialSpec(port=str(port), states=1, inputs=1, outputs=1, **options))


class Board:
    def __init__(self, path):
        self.path = path
        self.plug_in()

    def plug_in(self):
        self.fd, other = pty.openpty()
        name = os.ttyname(other)
        os.close(other)
        self.path.symlink_to(name)

    def pull_out(self):
        self.path.unlink()
        os.close(self.fd)

    def send(self, data):
        os.write(self.fd, data)

    def received(self):
        data = b""
        with contextlib.suppress(OSError):  # the end of a port that the driver has closed
            while select.select([self.fd], [], [], 0.1 if data else 10)[0]:
                data += os.read(self.fd, 2**16)
        return data


@pytest.fixture
def board(tmp_path):
    board = Board(tmp_path / "port")
    yield board
    board.pull_out()


@pytest.fixture
def plant(board):
    with contextlib.closing(open_plant(board.path)) as plant:
        yield plant


@settings(max_examples=100, derandomize=True, deadline=None)
@given(st.lists(st.tuples(st.binary(), st.binary(min_size=2))), st.integers(1, 40))
def test_every_frame_is_found_between_garbage_however_the_stream_is_cut(parts, cut):
    stream = b"".join(garbage + frame(payload) for garbage, payload in parts)
    frames = Deframer()
    found = [payload for i in range(0, len(stream), cut) for payload in frames.feed(stream[i : i + cut])]
    assert found == [payload for _, payload in parts]


def test_no_flipped_bit_gets_through_or_costs_the_next_frame():
    first, second = sample(0xDBC0DBDC, 1), sample(2, 2)
    for bit in range(8 * len(first)):
        damaged = bytearray(first)
        damaged[bit // 8] ^= 1 << bit % 8
        assert Deframer().feed(bytes(damaged) + second) == Deframer().feed(second)


@pytest.mark.parametrize("u", [0.0, -2.0, -6.84375, 6.875])
def test_commands_have_the_documented_layout(u):
    assert encode_command([u]) == command(u)


def test_nothing_is_written_until_the_board_has_started(board, plant):
    read_until(plant, "is silent")
    plant.write([1.0])
    board.send(b"\xf0\x00Motor shield v2\r\n")
    read_until(plant, "prints 'Motor shield v2' but sends no samples")
    plant.write([2.0])
    board.send(sample(10, 1) + sample(3010, 2))
    assert read_until(plant, [2]).y == [-2]
    plant.write([3.0])
    plant.read(time.monotonic() + 3)  # silent again, as in a bootloader
    plant.write([4.0])
    assert board.received() == command(3)


@pytest.mark.parametrize(
    ("data", "reason"),
    [
        (random.Random(0).randbytes(300), "BAUD is 115200"),
        (sample(0, 1, inputs=2), "= (1, 2, 1), and the fleet file (1, 1, 1)"),
        (sample(0, 1, version=2), "speaks protocol 2"),
        (sample(0, 1, kind=b"?"), "are not samples"),
        (frame(b"D\x01\x01"), "are not samples"),
        (command(1), "echoes commands"),
    ],
    ids=["baud", "sizes", "version", "kind", "short", "echo"],
)
def test_a_wrong_board_is_named(board, plant, data, reason):
    board.send(data)
    read_until(plant, reason)
    board.send(sample(0, 5))
    assert read_until(plant, [5]).y == [-5]


def test_micros_may_wrap(board, plant):
    for k in range(20):
        board.send(sample(2**32 + 10_000 * (k - 10), k))
        assert read_until(plant, [k], clock=lambda k=k: k / 100).time == pytest.approx(k / 100)


def test_a_board_that_gets_no_commands_is_a_fault(board, plant):
    for k in range(3):
        board.send(sample(200_000 * k, k, kind=b"I"))
        read_until(plant, [k], clock=lambda k=k: 0.2 * k)
        plant.write([1.0])
    board.send(sample(600_000, 3, kind=b"I"))
    read_until(plant, "watchdog holds the safe input", clock=lambda: 0.6)
    board.send(sample(800_000, 4))
    assert read_until(plant, [4], clock=lambda: 0.8).time == pytest.approx(0.8)


def test_the_cable_may_be_pulled_again_and_again(board, plant):
    descriptors = len(os.listdir("/dev/fd"))
    for k in range(3):
        board.send(sample(1000 - k, k))
        read_until(plant, [k])
        plant.write([k])
        assert board.received() == command(k)
        board.pull_out()
        if k == 1:
            with pytest.raises(PlantFault, match="has gone"):
                plant.write([0.0])
        read_until(plant, "has gone. Plug the cable back in")
        board.plug_in()
        read_until(plant, "is silent")
    assert len(os.listdir("/dev/fd")) <= descriptors


def test_a_slow_reopening_does_not_hold_up_reads(board, plant, monkeypatch):
    entered, release, real = threading.Event(), threading.Event(), serial.Serial

    def slow(*arguments, **options):
        entered.set()
        assert release.wait(10)
        return real(*arguments, **options)

    monkeypatch.setattr(serial, "Serial", slow)
    board.pull_out()
    board.plug_in()
    read_until(plant, "has gone")
    assert entered.wait(10)
    assert "has gone" in outcome(plant, time.monotonic())
    release.set()
    read_until(plant, "is silent")


@pytest.mark.timeout(30)
def test_a_board_that_does_not_read_blocks_nothing_and_still_gets_the_last_input(board, plant):
    board.send(sample(0, 1))
    read_until(plant, [1])
    for _ in range(20_000):
        plant.write([1.0])
    plant.write([0.0])
    plant.close()
    received = board.received()
    assert received.count(command(1)) < 20_000
    assert received.endswith(command(0))


def test_an_input_beyond_float32_is_a_fault(board, plant):
    board.send(sample(0, 1))
    read_until(plant, [1])
    with pytest.raises(PlantFault, match="too large"):
        plant.write([1e39])


def test_ports_that_cannot_be_used_are_bad_input(board, plant, tmp_path):
    (tmp_path / "file").write_text("kept")
    for name, problem in [("port", "is in use"), ("none", "does not exist"), ("file", "as a serial port")]:
        with pytest.raises(BadInput, match=rf"^plant\.port: .*{problem}"):
            open_plant(tmp_path / name)
    assert (tmp_path / "file").read_text() == "kept"


def test_an_impossible_baud_rate_is_bad_input(board):
    with pytest.raises(BadInput, match=r"^plant\.baud: "):
        open_plant(board.path, baud=10**12)


def test_the_missing_extra_is_named(board, monkeypatch):
    monkeypatch.setitem(sys.modules, "serial", None)
    with pytest.raises(BadInput, match=r"\[serial\]"):
        open_plant(board.path)


def test_a_serial_monitor_is_kept_out_until_the_port_is_closed(board):
    """The kernel lets root in regardless, so the test asks it for the flag that turns others away."""
    tiocgexcl, earlier = 0x80045440, os.open(board.path, os.O_RDONLY | os.O_NOCTTY)

    def is_exclusive():
        return any(fcntl.ioctl(earlier, tiocgexcl, bytes(4)))

    plant = open_plant(board.path)
    assert is_exclusive()
    plant.close()
    assert not is_exclusive()
    os.close(earlier)
