"""Runs a fleet in virtual time: the same nodes, frames and logs, with no process, socket or clock."""

import math
import os
from collections import deque
from pathlib import Path

import numpy as np

from coopreg.agents.settings.options import LEADER
from coopreg.deploy.fleet.agent_files import agent_files, saved_gains
from coopreg.deploy.fleet.definition import Fleet
from coopreg.deploy.progress import NoViewer, StopRequest, Viewer, catching_stop_signals
from coopreg.deploy.results.recording import Recording
from coopreg.deploy.results.run_folder import Manifest, create_run_folder, write_manifest
from coopreg.deploy.simulation.virtual_agent import VirtualAgent
from coopreg.runtime.errors import BadInput

_FLEET_ID = "simulated"


def simulate_fleet(
    fleet: Fleet,
    out: str | os.PathLike[str] | None = None,
    *,
    gains: str | os.PathLike[str] | None = None,
    viewer: Viewer | None = None,
    keep: bool = True,
) -> Recording:
    """Like `run_fleet`, and the same for the same seed. With `keep=False` the logs stay in memory.

    Raises BadInput for a plant that keeps real time, an endless duration, unfit gains or a folder in use.

    >>> from coopreg.deploy import load_fleet
    >>> run = simulate_fleet(load_fleet("fleet.toml", {"duration": "8s"}), keep=False)
    >>> run.summary()["followers"]["f1"]["error_max"] < 1e-3
    True
    """
    if math.isinf(fleet.duration):
        raise BadInput(f'{fleet.path}: duration: a simulation cannot last "forever". Give a --duration.')
    reused = saved_gains(fleet, None if gains is None else Path(gains))
    files = agent_files(fleet, _FLEET_ID)
    agents = {name: VirtualAgent(file, fleet, files[LEADER]) for name, file in files.items()}
    folder = create_run_folder(out, fleet.path.stem) if keep else None
    manifest = Manifest(
        kind="simulate",
        title=fleet.path.stem,
        fleet=_FLEET_ID,
        followers=list(fleet.followers),
        joins=fleet.joins,
    )
    if folder is not None:
        write_manifest(folder, manifest)
    for name, agent in agents.items():
        agent.open_storage(folder, reused.get(name), fleet.joins.get(name, 0.0))
    with catching_stop_signals() as stop, np.errstate(all="ignore"):
        manifest.end = _play(fleet, agents, viewer or NoViewer(), stop)
    if folder is not None:
        write_manifest(folder, manifest)
    return Recording(folder, manifest, {name: bytes(agent.log) for name, agent in agents.items()})


def _play(fleet: Fleet, agents: dict[str, VirtualAgent], viewer: Viewer, stop: StopRequest) -> float:
    """All agents tick together, and each hears what the others published on the tick before."""
    rate, t = fleet.settings.rate, 0.0
    kills = deque(event for event in fleet.events if event.kill is not None)
    published: dict[str, list[bytes]] = {name: [] for name in agents}

    def statuses() -> dict[str, dict[str, object]]:
        return {name: agent.status() for name, agent in agents.items()}

    for step in range(math.ceil(fleet.duration * rate - 1e-9)):
        t = step / rate
        while kills and kills[0].at <= t:
            name = kills.popleft().kill or ""
            viewer.tell(f"{name} was killed; {'restarting' if agents[name].kill(t) else 'giving up on'} it")
        published = {name: agent.tick(t, published, agents) for name, agent in agents.items()}
        viewer.show(t, statuses)
        if stop.reason is not None:
            break
    for agent in agents.values():
        agent.stop(t + 1 / rate, stop.reason or "the run ended")
    return fleet.duration if stop.reason is None else t
