"""The places channel, in virtual time."""

import itertools
import math

import msgspec
import pytest

from coopreg.runtime.network.emulation import PERFECT, LinkModel
from coopreg.runtime.network.limits import LARGEST_PART
from coopreg.runtime.network.link import Listener
from coopreg.runtime.network.places.channel import PlacesChannel
from coopreg.runtime.network.places.letter import (
    LONGEST_REASON,
    MOST_MISSING,
    MOST_RELAYED,
    VERSION,
    Letter,
    News,
    Relayed,
)
from coopreg.runtime.network.wire import encode

PERIOD, CUT = 0.04, LinkModel(loss=1.0)


class Office:
    """Each agent's place is the true time, so a report shows its own true age."""

    def __init__(self, names="abcd", model=PERFECT, skewed=False, need=lambda own, other: 0.0):
        self.t, self.dead = 0.0, set()
        self.offsets = {name: 1000.0 * k * skewed for k, name in enumerate(names)}
        self.ends = {}
        for k, name in enumerate(names):
            listener = Listener("fleet", name, k * skewed, 0, PERIOD, 0)
            others = [other for other in names if other != name]
            self.ends[name] = PlacesChannel(listener, others, "leader", lambda o, n=name: need(n, o), 1)
            self.ends[name].emulate(model, {})

    def run(self, seconds):
        for _ in range(round(seconds / PERIOD)):
            self.t += PERIOD
            living = {name: end for name, end in self.ends.items() if name not in self.dead}
            for name, end in living.items():
                end.take(self.t + self.offsets[name], None)
                end.post(self.t + self.offsets[name], None, News(4, place=[self.t]))
            for name, end in living.items():
                for listener, letter in end.outbox:
                    self.ends[listener].inbox.append((name, letter))
                end.outbox = []
        return self

    def ages(self, listener, sender):
        """The true one, and the one that the listener believes."""
        report = self.ends[listener].newest[sender]
        return self.t - report.news.place[0], report.age(self.t + self.offsets[listener])


@pytest.mark.parametrize("skewed", [False, True])
def test_news_is_never_taken_for_fresher_than_it_is(skewed):
    office = Office(model=LinkModel(delay=0.2, jitter=0.05, loss=0.3), skewed=skewed).run(3)
    for _ in range(50):
        office.run(PERIOD)
        for pair in itertools.permutations("abcd", 2):
            true, believed = office.ages(*pair)
            assert 0.15 <= true <= believed + 1e-9 and believed < true + (0.3 if skewed else 1e-9)
    assert not any(end.misses_someone for end in office.ends.values())


def test_far_agents_write_seldom_but_each_keeps_two_partners():
    office = Office("abcdefgh", need=lambda own, other: 4.0 * abs(ord(own) - ord(other))).run(4)
    before = office.ends["d"].sent
    office.run(8)
    assert office.ends["d"].sent - before < 2 * 8 / PERIOD + 12
    assert office.ages("d", "c")[0] < 2 * PERIOD < 1 < office.ages("d", "h")[0]
    assert office.t - office.ends["d"].acknowledged < 3 * PERIOD


def test_the_more_eager_of_two_sets_the_pace():
    office = Office(
        "abcdef", need=lambda own, other: {"af": 0.5}.get(own + other, 9 + abs(ord(own) - ord(other)))
    )
    office.run(7)
    assert office.ages("a", "f")[0] <= 0.6


def test_news_gets_round_a_broken_link():
    office = Office().run(1)
    office.ends["a"].emulate(PERFECT, {"b": CUT})
    office.ends["b"].emulate(PERFECT, {"a": CUT})
    office.run(4)
    true, believed = office.ages("a", "b")
    assert true == pytest.approx(believed) and true < 0.2 and not office.ends["a"].newest["b"].silent


def test_a_dead_agent_is_silent_at_its_last_news_even_for_a_far_one_and_is_heard_again_when_it_returns():
    office = Office("abcdef", need=lambda own, other: 0.0 if abs(ord(own) - ord(other)) < 3 else 1.0).run(3.5)
    office.dead.add("a")
    died = office.t
    office.run(8)
    for name in "bcdef":
        report = office.ends[name].newest["a"]
        assert report.silent and report.news.place == [died]
    office.dead.clear()
    office.run(0.2)
    assert not any(office.ends[name].newest["a"].silent for name in "bcdef")


def test_an_agent_that_nobody_hears_knows_it():
    office = Office().run(1)
    for name in "bcd":
        office.ends[name].emulate(PERFECT, {"a": CUT})
    office.run(0.5)
    assert [name for name, end in office.ends.items() if office.t - end.acknowledged > end.patience] == ["a"]


SOUND = Letter(VERSION, "fleet", "b", 0, 1.0, None, None, 1.0, News(4, place=[0.0]), {}, [])


@pytest.mark.parametrize(
    ("change", "counter"),
    [
        ({"version": 99}, "version"),
        ({"fleet": "other"}, "fleet"),
        ({"sender": "c"}, "impostor"),
        ({"stamp": 9.0}, "future"),
        ({"wish": -1.0}, "malformed"),
        ({"wish": math.nan}, "malformed"),
        ({"news": News(4, place=[math.nan])}, "non_finite"),
        ({"news": News(4, place=[0.0, 0.0])}, "size"),
        ({"relayed": [Relayed("c", 0.0, math.inf, News(4))]}, "non_finite"),
    ],
)
def test_a_bad_letter_is_counted_and_shuts_out_no_good_one(change, counter):
    end = Office().ends["a"]
    end.inbox = [("b", encode(letter)) for letter in (msgspec.structs.replace(SOUND, **change), SOUND, SOUND)]
    assert [report.sent for report in end.take(1.1, None)] == [1.0]
    assert end.dropped == {counter: 1, "overtaken": 1}


def test_the_fullest_letter_fits_one_datagram():
    news = News(5, "r" * LONGEST_REASON, True, [0.1] * 22)
    names = [f"warehouse-robot-{k:04}" for k in range(MOST_MISSING)]
    relayed = [Relayed(name, 1.0, 1.0, News(5, "", True, news.place)) for name in names[:MOST_RELAYED]]
    letter = Letter(
        1,
        "f" * 16,
        names[0],
        2**62,
        1.0,
        1.0,
        (2**62, 1.0, 1.0),
        1.0,
        news,
        dict.fromkeys(names, 1.0),
        relayed,
    )
    assert len(encode(letter)) <= LARGEST_PART
