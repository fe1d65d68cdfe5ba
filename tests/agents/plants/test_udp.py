import contextlib
import math
import socket
import struct
import sys
import time

import pytest

from coopreg.agents.plants.base import PlantFault
from coopreg.agents.plants.udp import UdpPlant
from coopreg.agents.settings.plant_specs import UdpSpec
from coopreg.agents.settings.udp_addresses import check_udp
from coopreg.runtime.errors import BadInput
from support.external_plants import free_udp_ports, read_until, udp_socket


def spec(listen, send_to, **options):
    return UdpSpec(listen=listen, send_to=send_to, states=2, inputs=2, outputs=1, **options)


def pack(*values):
    return struct.pack(f"<{len(values)}d", *values)


@contextlib.contextmanager
def connected(host="127.0.0.1", written="127.0.0.1", **options):
    with udp_socket(host) as rig:
        (port,) = free_udp_ports(1, host)
        rig.connect((host, port))
        with contextlib.closing(
            UdpPlant(spec(f"{written}:{port}", f"{written}:{rig.getsockname()[1]}", **options))
        ) as plant:
            yield plant, rig


@pytest.mark.parametrize(
    ("host", "written"), [("127.0.0.1", "127.0.0.1"), ("127.0.0.1", "localhost"), ("::1", "[::1]")]
)
def test_the_newest_sample_comes_in_and_the_input_goes_out(host, written):
    try:
        udp_socket(host).close()
    except OSError:
        pytest.skip(f"this machine has no {host}")
    with connected(host, written) as (plant, rig):
        for stamp in (1.0, 1.002, 1.001):
            rig.send(pack(stamp, stamp, 2, 3))
        sample = read_until(plant, [1.002, 2])
        assert sample.y == [3]
        assert plant.read(time.monotonic() + 5) == sample
        plant.write([0.1, -4])
        assert rig.recv(100) == pack(0.1, -4)


@pytest.mark.skipif(sys.platform != "linux", reason="needs the kernel's arrival times")
def test_a_sample_that_lay_in_the_socket_is_not_taken_for_new():
    with connected() as (plant, rig):
        time.sleep(0.1)  # the kernel switches stamping on in the background
        rig.send(pack(5, 1, 2, 3))
        sent = time.monotonic()
        time.sleep(0.3)
        assert read_until(plant, [1, 2]).time < sent + 0.15


def test_other_senders_are_named_and_then_ignored():
    with connected() as (plant, rig), udp_socket() as other:
        read_until(plant, "no datagram has come to 127.0.0.1:")
        other.sendto(pack(9, 9, 9, 9), rig.getpeername())
        read_until(plant, f"come from 127.0.0.1:{other.getsockname()[1]}, not from send_to")
        rig.send(pack(1, 1, 2, 3))
        other.sendto(pack(10, 9, 9, 9), rig.getpeername())
        sample = read_until(plant, [1, 2])
        assert plant.read(time.monotonic()) == sample


@pytest.mark.parametrize(
    ("data", "found"), [(pack(1, 2, 3), "3 values"), (b"hello", "5 bytes"), (bytes(8000), "1000 values")]
)
def test_a_wrong_size_is_named_until_it_is_mended(data, found):
    with connected() as (plant, rig):
        rig.send(data)
        read_until(plant, f"datagrams have {found}, expected 4")
        rig.send(pack(1, 1, 2, 3))
        sample = read_until(plant, [1, 2])
        rig.send(data)
        assert plant.read(time.monotonic()) == sample  # a single one is no fault
        rig.send(data)
        read_until(plant, found, clock=lambda: time.monotonic() + 1)


def test_a_rig_may_send_from_another_port_if_the_file_says_so():
    with connected(any_source_port=True) as (plant, rig), udp_socket() as sender:
        sender.sendto(pack(1, 1, 2, 3), rig.getpeername())
        assert read_until(plant, [1, 2]).y == [3]


def test_a_nan_reaches_the_follower_which_judges_it():
    with connected() as (plant, rig):
        rig.send(pack(1, 1, 2, math.nan))
        assert math.isnan(read_until(plant, [1, 2]).y[0])


def test_a_rig_may_go_away_and_come_back():
    with connected() as (plant, rig):
        address, follower = rig.getsockname(), rig.getpeername()
        rig.close()
        for _ in range(3):
            plant.write([0, 0])
        with socket.socket(socket.AF_INET, socket.SOCK_DGRAM) as again:
            again.bind(address)
            again.sendto(pack(0, 4, 5, 6), follower)
            assert read_until(plant, [4, 5]).y == [6]


def test_socket_errors_are_plant_faults():
    with connected() as (plant, _):
        plant.close()
        read_until(plant, "cannot receive")
        with pytest.raises(PlantFault, match="cannot send"):
            plant.write([0, 0])


def test_a_taken_port_is_bad_input_though_checking_opens_nothing():
    with udp_socket() as holder, udp_socket() as rig:
        taken = spec(*(f"127.0.0.1:{link.getsockname()[1]}" for link in (holder, rig)))
        check_udp(taken)
        with pytest.raises(BadInput, match=r"^plant\.listen: .*choose another port"):
            UdpPlant(taken)


@pytest.mark.parametrize(
    ("listen", "send_to", "message"),
    [
        ("9001", "127.0.0.1:9002", "listen: '9001' is not host:port"),
        ("udp://127.0.0.1:9001", "127.0.0.1:9002", "listen: .* is not host:port"),
        ("127.0.0.1:9001", "127.0.0.1", "send_to: .* is not host:port"),
        ("127.0.0.1:0", "127.0.0.1:9002", "listen: 0 is not a port"),
        ("127.0.0.1:9001", "127.0.0.1:70000", "send_to: 70000 is not a port"),
        ("127.0.0.300:9001", "127.0.0.1:9002", "listen: .* is not an IP address"),
        ("[rig]:9001", "[::1]:9002", "listen: .* is not an IP address"),
        ("127.0.0.1:9001", "0.0.0.0:9002", "send_to: 0.0.0.0 is not one machine"),
        ("127.0.0.1:9001", "[::1]:9002", "send_to: is IPv6"),
        ("127.0.0.1:9001", "127.0.0.1:9001", "send_to: is the same as listen"),
        ("0.0.0.0:9001", "localhost:9001", "send_to: is the same as listen"),
        ("127.0.0.1:9001", "192.0.2.1:9002", "listen: a rig at 192.0.2.1 cannot reach"),
    ],
)
def test_addresses_that_cannot_work_are_refused(listen, send_to, message):
    with pytest.raises(BadInput, match=rf"^plant\.{message}"):
        check_udp(spec(listen, send_to))
