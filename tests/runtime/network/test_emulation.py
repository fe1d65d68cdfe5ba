import itertools

import numpy as np
import pytest

from coopreg.runtime.network.emulation import Emulator, LinkModel
from coopreg.runtime.network.limits import LARGEST_PART


def fates(count=40_000, seed="a", spacing=0.01, **model):
    emulator = Emulator(LinkModel(**model), 0.01, seed)
    return [emulator.delay(k * spacing) for k in range(count)]


def test_jitter_spreads_the_delay_evenly():
    assert np.percentile(fates(delay=0.1, jitter=0.03), [0, 25, 50, 100]) == pytest.approx(
        [0.07, 0.085, 0.1, 0.13], abs=1e-3
    )


@pytest.mark.parametrize(("burst", "run"), [(1, 1.25), (8, 8)])
def test_loss_has_the_asked_share_and_burst_length(burst, run):
    lost = [fate is None for fate in fates(loss=0.2, burst=burst)]
    assert np.mean(lost) == pytest.approx(0.2, abs=0.02)
    assert np.mean([len(list(group)) for key, group in itertools.groupby(lost) if key]) == pytest.approx(
        run, rel=0.1
    )


def test_a_cut_link_passes_nothing():
    assert set(fates(100, loss=1.0, burst=5)) == {None}


@pytest.mark.parametrize(("preset", "median", "p99"), [("wifi", 0.006, 0.03), ("wifi-powersave", 0.1, 1.5)])
def test_presets_give_the_reported_round_trips(preset, median, p99):
    trips = np.add(
        fates(seed="there", spacing=1, preset=preset), fates(seed="back", spacing=1, preset=preset)
    )
    assert np.percentile(trips, [50, 99]) == pytest.approx([median, p99], rel=0.1)


def test_the_seed_decides():
    assert fates(100, "a", loss=0.5) == fates(100, "a", loss=0.5) != fates(100, "b", loss=0.5)


def departures(transport, packet_loss, seconds=400, size=100):
    """When each message of a 50 Hz stream is sent, and when it gets past the packet loss: NaN for never."""
    emulator, sent = (
        Emulator(LinkModel(packet_loss=packet_loss), 0.02, "a", transport),
        np.arange(0, seconds, 0.02),
    )
    return sent, np.array([emulator.leaves(t, size) for t in sent.tolist()], dtype=float)


def age_p99(transport, packet_loss):
    sent, leaves = departures(transport, packet_loss)
    passed = ~np.isnan(leaves)
    newest = np.maximum(np.searchsorted(leaves[passed], sent) - 1, 0)
    return np.percentile(sent - sent[passed][newest], 99)


# Measured on Linux, with nftables dropping packets both ways, as benchmarks/packet_loss.py does.
@pytest.mark.parametrize(
    ("transport", "packet_loss", "measured"),
    [
        *(("zmq", *case) for case in [(0.02, 0.04), (0.1, 1.2), (0.2, 5.3), (0.3, 14.0)]),
        *(("mqtt", *case) for case in [(0.02, 0.07), (0.1, 1.1), (0.2, 3.6)]),
        ("udp", 0.3, 0.076),
    ],
)
def test_messages_get_as_old_as_under_real_packet_loss(transport, packet_loss, measured):
    assert measured / 2 < age_p99(transport, packet_loss) < measured * 2


@pytest.mark.parametrize("transport", ["zmq", "mqtt"])
def test_tcp_keeps_the_order_and_loses_only_what_a_new_connection_drops(transport):
    assert not np.isnan(departures(transport, 0.02, 100)[1]).any()
    sent, leaves = departures(transport, 0.3, 100)
    passed = ~np.isnan(leaves)
    assert passed.any() and not passed.all()
    assert (np.diff(leaves[passed]) >= 0).all() and (leaves[passed] >= sent[passed]).all()


@pytest.mark.parametrize(("size", "share"), [(LARGEST_PART, 0.7), (2 * LARGEST_PART + 1, 0.7**3)])
def test_udp_loses_a_message_with_any_of_its_packets_and_delays_none(size, share):
    sent, leaves = departures("udp", 0.3, 200, size)
    assert np.mean(leaves == sent) == np.mean(~np.isnan(leaves)) == pytest.approx(share, abs=0.02)


@pytest.mark.parametrize("transport", ["zmq", "udp", "mqtt"])
def test_nothing_passes_total_packet_loss_and_all_does_once_it_ends(transport):
    emulator = Emulator(LinkModel(packet_loss=1.0), 0.02, "a", transport)
    assert {emulator.leaves(k / 50) for k in range(1000)} == {None}
    emulator.set_model(LinkModel())
    assert emulator.leaves(20.0) == 20.0
