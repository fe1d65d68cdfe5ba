from coopreg.agents.node.replay import replay_log
from coopreg.runtime import read_log
from coopreg.runtime.log.format import payloads
from support.fleets import fleet_table, rig, simulate


def eventful_log(tmp_path):
    events = [{"at": 3, "hears": {"b": {"leader": 2}}}, {"at": 4, "kill": "b"}, {"at": 6, "v": [1, 1]}]
    table = fleet_table({"a": ["leader"], "b": ["a"]}, events=events, links={"delay": 0.03, "loss": 0.2})
    table["skew"] = {"offset": "1h", "ppm": 100}
    table["followers"]["b"] |= {
        "plant": rig(fault="raise", start=5, end=5.2),
        "design": {"internal_model": True},
    }
    return simulate(tmp_path, table).log("b", messages=True)


def test_an_eventful_run_replays_exactly_and_one_changed_bit_is_found(tmp_path):
    log = eventful_log(tmp_path)
    result = replay_log(log)
    assert (result.ticks, result.skipped, result.difference) == (len(log.ticks["t"]), 0, None)
    log.ticks["x"][-30] *= 1 + 1e-12
    found = replay_log(log).difference
    assert (found.life, found.tick, found.signal) == (1, log.ticks["tick"][-30], "u")
    assert replay_log(log, tolerance=1e-9).difference is None


def test_ticks_after_a_hole_are_not_claimed_as_checked(tmp_path):
    data = simulate(tmp_path, fleet_table({"a": ["leader"]}, duration=3))._logs["a"]
    start, end, _ = list(payloads(data))[6]
    result = replay_log(read_log(data[:start] + data[end:]))
    assert result.difference is None
    assert 0 < result.ticks < result.skipped
