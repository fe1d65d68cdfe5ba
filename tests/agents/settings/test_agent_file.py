import pytest
from msgspec.structs import replace

from coopreg.agents.settings.agent_file import load_agent_file
from coopreg.agents.settings.network_options import PeerEntry
from coopreg.deploy import load_fleet
from coopreg.deploy.fleet.agent_files import agent_files, networks
from coopreg.deploy.fleet.placement import issue_keys
from coopreg.deploy.results.run_folder import agent_file_text
from coopreg.runtime import BadInput
from support.fleets import demo_table, write_fleet


def written(folder, address, **settings):
    """f2's file. Nothing here opens a socket."""
    fleet = load_fleet(write_fleet(folder, demo_table() | settings))
    peers, operator = issue_keys(fleet, {name: PeerEntry(address, 7000) for name in fleet.agents}, folder)
    file = replace(agent_files(fleet, "id")["f2"], network=networks(fleet, peers, operator)["f2"])
    (folder / "f2.toml").write_text(agent_file_text(file))
    return file, folder / "f2.toml"


@pytest.mark.parametrize(
    ("address", "settings", "curve"),
    [("127.0.0.1", {}, False), ("robot.invalid", {}, True), ("robot.invalid", {"secure": False}, False)],
)
def test_curve_is_on_beyond_loopback_unless_turned_off(tmp_path, address, settings, curve):
    file, path = written(tmp_path, address, events=[{"at": 1, "cut": {}}], **settings)
    assert load_agent_file(path) == file
    assert (file.network.key_file is not None) == curve
    assert all(file.network.admitted.values()) == curve


def test_an_agent_refuses_to_talk_beyond_loopback_without_a_key(tmp_path):
    _, path = written(tmp_path, "robot.invalid", secure=False)
    path.write_text(path.read_text().replace("secure = false", ""))
    with pytest.raises(BadInput, match=r"network.key_file: is missing"):
        load_agent_file(path)


def test_the_two_kinds_of_file_are_told_apart(tmp_path):
    _, path = written(tmp_path, "127.0.0.1")
    with pytest.raises(BadInput, match="coopreg run"):
        load_agent_file(tmp_path / "fleet.toml")
    with pytest.raises(BadInput, match="coopreg agent"):
        load_fleet(path)
