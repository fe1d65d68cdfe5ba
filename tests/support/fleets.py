"""Small fleets to test with, as the tables of a fleet file."""

import tomllib
from pathlib import Path

import numpy as np
import tomli_w

from coopreg.deploy import load_fleet, simulate_fleet
from support import ROOT

ROTATION = [[0, 1], [-1, 0]]
LAG = {"kind": "linear", "A": [[-1]], "B": [[1]], "C": [[1]]}
BENCH_RIG = Path(__file__).with_name("bench_rig.py")
CONTROLLERS = Path(__file__).with_name("controllers.py")


def demo_table():
    return tomllib.loads((ROOT / "console" / "demo.toml").read_text())


def fleet_table(graph, duration=8, defaults=None, **settings):
    """Quick first-order followers that track sin t. `graph` lists whom each one hears."""
    return {
        "rate": 100,
        "duration": duration,
        "bounds": {"followers": len(graph), "eps1": 1, "eps2": 3},
        "leader": {"S": ROTATION, "v0": [0, 1], "C": [[1, 0]]},
        "defaults": {"plant": LAG, "experiment": {"duration": 1}, "design": {"settle": 0.5}}
        | (defaults or {}),
        "followers": {name: {"hears": dict.fromkeys(heard, 1)} for name, heard in graph.items()},
    } | settings


def rig(**options):
    """A `python` plant whose faults are scripted."""
    plant = {"kind": "python", "factory": f"{BENCH_RIG}:Rig", "states": 1, "inputs": 1, "outputs": 1}
    return plant | {"options": options}


def write_fleet(folder, table):
    path = folder / "fleet.toml"
    path.write_text(tomli_w.dumps(table))
    return path


def simulate(folder, table, **overrides):
    return simulate_fleet(load_fleet(write_fleet(folder, table), overrides), keep=False)


def during(record, start, end):
    return (record.t >= start) & (record.t < end)


def states(record, start, end):
    labels = record.log.header["states"]
    return {labels[int(state)] for state in record.log.ticks["state"][during(record, start, end)]}


def reasons(record):
    return " | ".join(event["reason"] for event in record.log.events if event["kind"] == "state")


def worst_error(record, start, end):
    return np.abs(record.e[during(record, start, end)]).max()


def own_controller(name="Proportional", **options):
    """A `python` controller from controllers.py."""
    return {"kind": "python", "factory": f"{CONTROLLERS}:{name}", "options": options}


def line_of(words):
    """How a message names the line of controllers.py that holds these words."""
    lines = CONTROLLERS.read_text().splitlines()
    return f"(controllers.py, line {next(k for k, line in enumerate(lines, 1) if words in line)})"
