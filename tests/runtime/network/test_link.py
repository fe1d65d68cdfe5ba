import pytest

from coopreg.runtime.network.emulation import LinkModel
from coopreg.runtime.network.link import Link, Listener
from coopreg.runtime.network.wire import VERSION, Estimate, Message, encode

OURS, THEIRS = 1, 2


def frame(stamp, clock=OURS, wall=None):
    estimate = Estimate([stamp], stamp, 1, stamp, 0.0, True)
    return encode(Message(VERSION, "fleet", "f1", clock, round(stamp * 100), stamp, wall, estimate))


def link(**model):
    return Link(Listener("fleet", "f2", OURS, 1, 0.01, 0), "f1", LinkModel(**model))


def test_the_newest_sound_frame_wins_and_the_rest_are_counted():
    under_test = link()
    heard = under_test.take(
        [frame(1.0), frame(1.03), frame(1.0), frame(1.03), frame(9.0), b"junk"], 1.04, None
    )
    assert heard.sent == 1.03
    assert under_test.health()["dropped"] == {"replayed": 2, "future": 1, "malformed": 1}
    assert under_test.lost == 2


def test_a_message_that_the_network_reordered_is_overtaken_and_only_its_copy_is_a_replay():
    under_test = link()
    assert under_test.take([frame(1.0), frame(1.02), frame(1.01), frame(1.01)], 1.03, None).sent == 1.02
    assert under_test.health()["dropped"] == {"overtaken": 1, "replayed": 1}
    assert (under_test.received, under_test.lost) == (3, 0)


def test_a_stamp_from_the_future_does_not_shut_out_later_honest_ones():
    under_test = link()
    assert under_test.take([frame(1000.0)], 1.0, None) is None
    assert under_test.take([frame(1.01)], 1.02, None).sent == 1.01


def test_a_backlog_that_trickles_in_after_a_stall_is_not_used():
    under_test = link()
    under_test.take([frame(1.0)], 1.005, None)
    under_test.forget_backlog(4.0)
    assert under_test.take([frame(1.0 + k / 100) for k in range(1, 150)], 4.0, None) is None
    assert under_test.take([frame(3.0), frame(4.0)], 4.01, None).sent == 4.0
    assert under_test.dropped["backlog"] == 150


def test_emulated_delay_holds_a_message_for_just_that_long():
    under_test = link(delay=0.1)
    assert under_test.take([frame(1.0)], 1.01, None) is None
    assert under_test.take([], 1.099, None) is None
    assert under_test.take([], 1.101, None).sent == 1.0


def test_an_overtaken_message_never_replaces_a_newer_one():
    under_test = link(reorder=0.3)
    heard = [under_test.take([frame(k / 100)], k / 100, None) for k in range(1, 500)]
    stamps = [message.sent for message in heard if message]
    assert stamps == sorted(stamps)
    assert under_test.dropped["overtaken"] > 100
    assert under_test.lost < 3


def test_another_clock_is_used_only_after_round_trips_and_again_after_a_reboot():
    under_test = link()
    for clock, offset, now in ((THEIRS, 7200.0, 10.0), (THEIRS + 1, -15.0, 20.0)):
        assert under_test.take([frame(now + offset, clock)], now, None) is None
        assert under_test.foreign_clock == clock
        for _ in range(5):
            under_test.add_round_trip(now, clock, now + 0.001 + offset, now + 0.002)
        assert under_test.take([frame(now + 1 + offset, clock)], now + 1.1, None).sent == pytest.approx(
            now + 1
        )


def test_the_system_clock_dates_messages_only_where_it_was_chosen():
    assert link().take([frame(5.0, THEIRS, wall=1000.0)], 77.0, 1000.25).sent == 76.75
    assert link().take([frame(5.0, OURS, wall=1000.0)], 5.1, None).sent == 5.0


def stalls(under_test):
    return [under_test.health()[key] for key in ("stalls", "stalled", "longest_stall")]


def test_stalls_are_counted_though_nothing_is_lost_and_while_they_last():
    under_test = link()
    under_test.take([], 0.0, None)
    under_test.take([frame(1.0)], 1.0, None)
    under_test.take([frame(k / 100) for k in range(101, 111)], 1.1, None)
    assert stalls(under_test) == [0, 0, 0]
    under_test.take([frame(k / 100) for k in range(111, 161)], 1.6, None)
    under_test.take([], 1.9, None)
    assert stalls(under_test) == pytest.approx([2, 0.8, 0.5])
    assert under_test.lost == 0


def test_a_pause_of_the_listener_is_no_stall_of_the_link():
    under_test = link()
    under_test.take([frame(1.0)], 1.0, None)
    under_test.forget_backlog(4.0)
    under_test.take([frame(4.0)], 4.0, None)
    assert stalls(under_test) == [0, 0, 0]
