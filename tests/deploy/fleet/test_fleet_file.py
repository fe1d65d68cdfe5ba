import codecs

import pytest

from coopreg.deploy import load_fleet
from coopreg.deploy.fleet.assessment import assess
from coopreg.deploy.fleet.checks import hops_from_leader
from coopreg.runtime import BadInput
from support.fleets import LAG, demo_table, fleet_table, write_fleet

REMOVED = object()


def demo_with(tmp_path, key, value):
    table = place = demo_table()
    *parents, last = key.split(".")
    for parent in parents:
        place = place.setdefault(parent, {})
    place.pop(last) if value is REMOVED else place.update({last: value})
    return write_fleet(tmp_path, table)


@pytest.mark.parametrize(
    ("key", "value", "message"),
    [
        ("rat", 100, "rat: unknown key. Did you mean 'rate'"),
        ("followers.f1.plant.a", [[0]], "followers.f1.plant.a: unknown key. Did you mean 'A'"),
        ("defaults.experimnt", {}, "defaults.experimnt: unknown key. Did you mean 'experiment'"),
        ("followers.f1.plant", {"kind": "linaer"}, "plant.kind: .* Did you mean 'linear'"),
        ("rate", REMOVED, "rate: is missing"),
        ("rate", "fast", "rate: .* Give a number"),
        ("rate", True, "rate: .* Give a number"),
        ("rate", 0, "rate: .* >= 0.001"),
        ("duration", "soon", 'duration: .* such as "50ms"'),
        ("links.delay", -1, "links.delay: -1 is not a duration"),
        ("links.loss", 20, "links.loss: .* <= 1"),
        ("leader.S", [[0, 1]], "leader.S: is 1 x 2. Make it 1 x 1"),
        ("leader.S", [[0, 1], [1]], r"leader.S: its rows have \[2, 1\] entries"),
        ("leader.v0", [1, float("nan")], "leader.v0: .* finite"),
        ("leader.C", REMOVED, "followers.f1.F: is missing"),
        ("defaults.F", [-1, 0], "defaults.F: .* Write a list of rows"),
        ("defaults.F", [[-1, 0, 0]], "F: is 1 x 3. Make it 1 x 2 .* defaults.F"),
        ("followers.f1.plant.B", [[0, 1]], "followers.f1.plant.B: is 1 x 2"),
        ("followers.f1.hears", {"f2": 2}, "followers.f1.hears: the leader cannot reach f1, f2, f3, f4"),
        ("followers.f1.hears", {"leadr": 2}, "hears.leadr: there is no such agent. Did you mean 'leader'"),
        ("followers.f1.hears", {"leader": 2, "f1": 2}, "cannot hear itself"),
        ("followers.f1.hears", {"leader": 1}, r"hears.leader: the weight 1 is outside .* \[2, 4\]"),
        ("followers.f1.hears", {"leader": 3, "f2": 3}, "add up to 6.* raise bounds.eps2 to 6"),
        ("bounds.followers", 3, "bounds.followers: is 3. Raise it to 4"),
        ("bounds.depth", 2, "bounds.depth: is 2, but a follower is 3 hops"),
        ("defaults.limits", {"input": [[1, 2]]}, "safe_input: 0 is outside limits.input"),
        ("defaults.limits", {"input": [[2, 1]]}, r"limits.input: .* \[low, high\]"),
        ("defaults.limits", {"safe_action": "ramp"}, "Add limits.slew"),
        ("defaults.port", 7000, "followers.f2.port: port 7000 is f1's too"),
        ("followers.f1.links", {"f3": {"loss": 1}}, "followers.f1.links.f3: .* leader"),
        ("events", [{"at": 1}], r"events\[1\]: does nothing"),
        ("events", [{"at": 1, "kill": "f5"}], r"events\[1\].kill: 'f5'"),
        ("events", [{"at": 1, "cut": {"from": "f3", "to": "f1"}}], "matches no link"),
        ("events", [{"at": 1, "hears": {"f1": {"leader": 9}}}], r"events\[1\].hears.f1.leader: the weight 9"),
        ("transport", "mqtt", "broker: "),
    ],
)
def test_bad_input_names_the_file_the_key_and_the_mend(tmp_path, key, value, message):
    path = demo_with(tmp_path, key, value)
    with pytest.raises(BadInput, match=message) as raised:
        load_fleet(path)
    assert str(raised.value).startswith(f"{path}: ")


@pytest.mark.parametrize("name", ["../up", "a b", "leader", "Operator", "$(reboot)", "-x", "A"])
def test_a_name_must_be_fit_for_a_file(tmp_path, name):
    with pytest.raises(BadInput, match=r"cannot name|two followers"):
        load_fleet(write_fleet(tmp_path, fleet_table({"a": ["leader"], name: ["leader"]})))


@pytest.mark.parametrize(
    ("source", "message"),
    [(None, "cannot be read"), ("def (", "not valid Python"), ("class Moter: 1 / 0", "'Moter'")],
)
def test_a_plant_file_is_checked_without_being_run(tmp_path, source, message):
    if source:
        (tmp_path / "rig.py").write_text(source)
    plant = {"kind": "python", "factory": "rig.py:Motor", "states": 1, "inputs": 1, "outputs": 1}
    with pytest.raises(BadInput, match=message):
        load_fleet(write_fleet(tmp_path, fleet_table({"a": ["leader"]}, defaults={"plant": plant})))


@pytest.mark.parametrize(("mark", "encoding"), [(codecs.BOM_UTF8, "utf-8"), (b"", "utf-16"), (b"", "utf-8")])
def test_a_file_saved_on_windows_reads_the_same(tmp_path, mark, encoding):
    path = write_fleet(tmp_path, demo_table())
    plain = load_fleet(path)
    path.write_bytes(mark + ("# 20 °C\n" + path.read_text()).replace("\n", "\r\n").encode(encoding))
    assert load_fleet(path) == plain


def test_defaults_are_merged_table_by_table(tmp_path):
    table = fleet_table({"a": ["leader"]}, defaults={"experiment": {"duration": "1500ms", "amplitude": 2}})
    table["followers"]["a"] |= {"experiment": {"amplitude": 3}, "plant": {"x0": [4]}}
    a = load_fleet(write_fleet(tmp_path, table)).followers["a"]
    assert (a.experiment.duration, a.experiment.amplitude, a.plant.A, a.plant.x0) == (1.5, 3, [[-1]], [4])


@pytest.mark.parametrize(
    ("graph", "depth"), [("chain", 30), ("ring", 30), ("tree", 4), ("star", 1), ("random", None)]
)
def test_a_group_is_written_out_as_an_admissible_graph(tmp_path, graph, depth):
    table = fleet_table({}, groups={"bot": {"count": 30, "graph": graph}})
    table["bounds"]["followers"] = 30
    followers = load_fleet(write_fleet(tmp_path, table)).followers
    hops = hops_from_leader({name: entry.hears for name, entry in followers.items()})
    assert list(followers) == [f"bot{k}" for k in range(1, 31)]
    assert depth in (None, max(hops.values()))
    assert ("bot30" in followers["bot1"].hears) == (graph == "ring") or graph == "random"


@pytest.mark.parametrize(
    ("change", "warning"),
    [
        ({"defaults": {"plant": LAG | {"A": [[1]], "B": [[0]]}}}, "not stabilisable"),
        ({"defaults": {"plant": LAG | {"C": [[0]]}}}, "zero at a mode"),
        ({"leader": {"S": [[1]], "v0": [1], "C": [[1]]}, "links": {"delay": 2}}, "certified only for delays"),
        ({"leader": {"S": [[-1]], "v0": [1], "C": [[1]]}}, "Assumption 2"),
        ({"events": [{"at": 3, "hears": {"b": {}}}]}, "from 3 s on the leader cannot reach b"),
        ({}, None),
    ],
)
def test_doubts_are_warnings(tmp_path, change, warning):
    found = assess(load_fleet(write_fleet(tmp_path, fleet_table({"a": ["leader"], "b": ["a"]}, **change))))
    assert {warning in text for text in found["warnings"]} == ({True} if warning else set())


def test_a_syntax_error_shows_its_line_with_invisible_characters_spelled_out(tmp_path):
    (tmp_path / "fleet.toml").write_text("seed = 1\nrate =\u00a0100\n")
    with pytest.raises(BadInput, match=r"line 2.*'rate =\\xa0100'"):
        load_fleet(tmp_path / "fleet.toml")
