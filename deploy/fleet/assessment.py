"""What `coopreg check` says about a fleet that is valid: mu, the delay it can bear, and doubts."""

import ast
import math
import re
from collections import defaultdict
from pathlib import Path
from typing import Any

import numpy as np

from coopreg.agents.core.learning.room import unbounded
from coopreg.agents.core.learning.wheels import ADVICE
from coopreg.agents.core.observer import growth_of, mu_for
from coopreg.agents.settings.options import LEADER
from coopreg.agents.settings.plant_specs import LinearSpec, PlantSpec, PythonSpec
from coopreg.agents.user_code.loading import source_file
from coopreg.deploy.fleet.agent_files import agent_files
from coopreg.deploy.fleet.checks import hops_from_leader
from coopreg.deploy.fleet.definition import Fleet
from coopreg.deploy.fleet.motion.drivable import driving_warnings
from coopreg.deploy.fleet.motion.survey import motion_of, motion_warnings
from coopreg.deploy.fleet.notice import notice_of
from coopreg.design.arrays import Array
from coopreg.design.coupling import bearable_delay


def assess(fleet: Fleet) -> dict[str, Any]:
    """`bearable_delay` is None where any delay is borne, which is so for a leader that does not grow."""
    settings, S = fleet.settings, np.array(fleet.settings.leader.S)
    bounds, period, growth = settings.bounds, 1 / settings.rate, growth_of(S)
    files = [file for name, file in agent_files(fleet, "").items() if name != LEADER]
    mu = min(mu_for(file.config(), S) for file in files)
    # A message is up to one period old even on a perfect link.
    bearable = max(
        bearable_delay(bounds.hops, bounds.eps1, bounds.eps2, mu, period, max(growth, 0.0)) - period, 0.0
    )
    links = [options for file in files if file.follower for options in file.follower.links.values()]
    delay = max((options.model().longest_delay for options in links), default=0.0)
    warnings = [*_leader_warnings(S, period), *graph_warnings(fleet), *_plant_warnings(fleet, S)]
    warnings += [
        *_hardware_warnings(fleet),
        *_wheels_warnings(fleet),
        *motion_warnings(fleet),
        *driving_warnings(fleet),
    ]
    if delay > bearable or bearable == 0:
        warnings.append(
            f"the leader grows, and with mu = {mu:.4g} at {settings.rate:g} Hz convergence is certified only for "
            f"delays up to {bearable * 1e3:.3g} ms; links here take up to {delay * 1e3:.3g} ms. The certificate is "
            "cautious, so try `coopreg sweep`, or raise the rate."
        )
    return {
        "followers": len(fleet.followers),
        "depth": max(
            hops_from_leader({name: entry.hears for name, entry in fleet.followers.items()}).values()
        ),
        "growth": growth,
        "mu": mu,
        "bearable_delay": None if math.isinf(bearable) else bearable,
        "notice": notice_of(fleet),
        "motion": motion_of(fleet),
        "warnings": warnings,
    }


def _leader_warnings(S: Array, period: float) -> list[str]:
    modes, warnings = np.linalg.eigvals(S), []
    if growth_of(-S) > 0:
        warnings.append(
            "leader.S has a mode that decays, against the paper's Assumption 2. It will fade from v."
        )
    if np.abs(modes).max() * period > math.pi / 5:
        warnings.append("leader.S has a mode with fewer than ten ticks to its cycle. Raise `rate`.")
    return warnings


def graph_warnings(fleet: Fleet) -> list[str]:
    """A warning for each `hears` event after which the leader cannot reach some follower."""
    graph, warnings = {name: entry.hears for name, entry in fleet.followers.items()}, []
    for event in fleet.events:
        graph |= event.hears
        if event.hears and (unreached := graph.keys() - hops_from_leader(graph).keys()):
            names = ", ".join(sorted(unreached)[:10])
            warnings.append(
                f"from {event.at:g} s on the leader cannot reach {names}: they will coast, then go safe."
            )
    return warnings


def _plant_warnings(fleet: Fleet, S: Array) -> list[str]:
    """The operator's file holds a simulated plant's matrices, so they can be judged here."""
    plants = {
        id(e.plant): (name, e.plant) for name, e in fleet.followers.items() if isinstance(e.plant, LinearSpec)
    }
    warnings = []
    for name, plant in plants.values():
        A, B, C = np.array(plant.A), np.array(plant.B), np.array(plant.C)
        D, identity = np.array(plant.D or np.zeros((len(C), plant.inputs))), np.eye(len(A))
        if any(s.real >= 0 and _rank_short(np.hstack([A - s * identity, B])) for s in np.linalg.eigvals(A)):
            warnings.append(
                f"followers.{name}.plant is not stabilisable (Assumption 1): no gain exists for it."
            )
        elif any(_rank_short(np.block([[A - s * identity, B], [C, D]])) for s in np.linalg.eigvals(S)):
            warnings.append(
                f"followers.{name}.plant has a zero at a mode of the leader, so it may be unable to track."
            )
    return warnings


def _wheels_warnings(fleet: Fleet) -> list[str]:
    names = [
        name
        for name, entry in fleet.followers.items()
        if entry.learns and entry.vehicle is None and not isinstance(entry.plant, LinearSpec)
        if (entry.plant.inputs, entry.plant.outputs) == (2, 3)
    ]
    return [
        f"followers.{name}: two inputs cannot move three outputs freely. Is it a wheeled robot? {ADVICE}"
        for name in names[:1]
    ]


def _hardware_warnings(fleet: Fleet) -> list[str]:
    """Followers that will experiment on what may be a real plant, with nothing to bound it. Alike ones share a line."""
    names = defaultdict(list)
    for name, entry in fleet.followers.items():
        if (
            entry.learns
            and entry.gains is None
            and (doubt := unbounded(entry))
            and _may_be_hardware(entry.plant, fleet.folder)
        ):
            names[doubt].append(name)
    return [
        f"followers.{first}{f' and {len(others)} more' if others else ''}: {doubt}"
        for doubt, (first, *others) in names.items()
    ]


def _may_be_hardware(plant: PlantSpec, folder: Path) -> bool:
    """A class with advance() is a model. Its file is read and not run, since a driver may touch hardware."""
    if not isinstance(plant, PythonSpec) or (source := source_file(plant.factory, folder)) is None:
        return not isinstance(plant, LinearSpec)
    classes = {
        node.name: node for node in ast.parse(source.read_bytes()).body if isinstance(node, ast.ClassDef)
    }
    lineage = [plant.factory.rpartition(":")[2]]
    for name in lineage:
        if (found := classes.pop(name, None)) is not None:
            if any(re.fullmatch(r"simulated(: \w+)? = False", ast.unparse(node)) for node in found.body):
                return True
            if any(isinstance(node, ast.FunctionDef) and node.name == "advance" for node in found.body):
                return False
            lineage += [base.id for base in found.bases if isinstance(base, ast.Name)]
    return True


def _rank_short(matrix: Array) -> bool:
    return bool(np.linalg.matrix_rank(matrix) < len(matrix))
