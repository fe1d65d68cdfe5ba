"""`packet_loss` from the command line to a link's health, over each transport."""

import pytest

from coopreg.console.commands.sweep.axes import parse_axes
from coopreg.console.run_options import overrides
from coopreg.deploy.simulation.sweep import plan_sweep
from coopreg.runtime import BadInput
from support.fleets import fleet_table, simulate, write_fleet

# The experiment outlasts the run, so no solver is loaded.
TABLE = fleet_table({"f1": ["leader"]}, defaults={"experiment": {"duration": 60}}, duration=20, rate=50)


def health(folder, **changes):
    events = simulate(folder, TABLE, **changes).log("f1").events
    return [event for event in events if event["kind"] == "links"][-1]["links"]["leader"]


def test_tcp_stalls_and_udp_loses(tmp_path):
    lossy = overrides(None, None, packet_loss=0.1)
    tcp, udp = (health(tmp_path, transport=transport, **lossy) for transport in ("zmq", "udp"))
    assert tcp["stalls"] > 5 and tcp["longest_stall"] > 0.4 and "overtaken" not in tcp["dropped"]
    assert udp["stalls"] == 0 and udp["lost"] / (udp["lost"] + udp["received"]) == pytest.approx(
        0.1, abs=0.03
    )


def test_an_event_brings_packet_loss_and_heal_ends_it(tmp_path):
    events = [{"at": 2, "degrade": {"packet_loss": 1.0}}, {"at": 3, "heal": {}}]
    found = health(tmp_path, events=events, duration=5)
    assert (found["stalls"], found["stalled"]) == (1, pytest.approx(1.0, abs=0.05))


def test_a_sweep_has_it_as_an_axis(tmp_path):
    cells = plan_sweep(write_fleet(tmp_path, TABLE), {}, parse_axes({"packet_loss": "0,0.1"}))
    assert [cell.fleet.settings.links.packet_loss for cell in cells] == [0, 0.1]


def test_a_bad_share_is_named_as_the_option():
    with pytest.raises(BadInput, match=r"^--packet-loss: "):
        overrides(None, None, packet_loss=20.0)
    with pytest.raises(BadInput, match=r"^--packet-loss: "):
        parse_axes({"packet_loss": "20"})
