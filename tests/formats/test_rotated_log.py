"""A rotated log as it was first stored, with its start deleted. Never regenerate it."""

from pathlib import Path

from coopreg.runtime import read_log

STORED = Path(__file__).with_name("2") / "rotated"


def test_the_parts_open_as_one_with_the_gains():
    log = read_log(STORED / "f1.log")
    assert (log.trimmed, log.damage, log.header["name"]) == (True, [], "f1")
    assert log.ticks["tick"].tolist() == list(range(222, 301))
    assert [event["gains"]["K1"] for event in log.events if "gains" in event] == [[[-19.132142613617674]]]
