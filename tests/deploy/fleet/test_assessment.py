import pytest

from coopreg.deploy.fleet.assessment import assess
from support.fleets import fleet_table
from support.steered import load

SOURCE = """
class Model:
    def advance(self, dt): ...
class Heavier(Model): ...
class Motor: ...
class Real(Model):
    simulated = False
"""
BOUNDED = {"limits": {"input": [[-1, 1]], "output": [[-2, 2]]}}


@pytest.mark.parametrize(
    ("name", "keys", "warned"),
    [("Motor", {}, True), ("Motor", BOUNDED, False), ("Heavier", {}, False), ("Real", {}, True)],
)
def test_check_warns_of_an_unbounded_experiment_on_what_may_be_hardware(tmp_path, name, keys, warned):
    (tmp_path / "rig.py").write_text(SOURCE)
    plant = {"kind": "python", "factory": f"rig.py:{name}", "inputs": 1, "outputs": 1}
    table = fleet_table({"a": ["leader"], "b": ["a"]}, defaults={"plant": plant} | keys)
    warnings = assess(load(tmp_path, table))["warnings"]
    assert [text.partition(",")[0] for text in warnings] == warned * [
        "followers.a and 1 more: the plant may be hardware"
    ]
