"""Runs a fleet in real time, one process per agent, here or on its `host`."""

import os
import resource
import secrets
import shutil
from contextlib import ExitStack, suppress
from pathlib import Path

from coopreg.agents.node.storage import gains_path
from coopreg.agents.settings.network_options import PeerEntry
from coopreg.deploy.fleet.agent_files import saved_gains
from coopreg.deploy.fleet.definition import Fleet
from coopreg.deploy.fleet.placement import issue_keys, place_here, placed_files
from coopreg.deploy.progress import NoViewer, Viewer, catching_stop_signals
from coopreg.deploy.remote.run.remote_run import RemoteRun
from coopreg.deploy.results.recording import Recording
from coopreg.deploy.results.run_folder import Manifest, agent_file_text, create_run_folder, write_manifest
from coopreg.deploy.supervision.control import Control
from coopreg.deploy.supervision.supervised import Supervised, local_command
from coopreg.deploy.supervision.supervisor import Supervisor
from coopreg.design.gains import Gains
from coopreg.design.gains_file import save_gains
from coopreg.runtime.errors import BadInput, RunFailed


def run_fleet(
    fleet: Fleet,
    out: str | os.PathLike[str] | None = None,
    *,
    gains: str | os.PathLike[str] | None = None,
    viewer: Viewer | None = None,
) -> Recording:
    """Run until the fleet's duration is over, or Ctrl-C.

    `out` is a new folder for the logs, by default under runs/. `gains` is the folder of an earlier run
    whose gains the followers reuse.
    """
    reused, viewer = saved_gains(fleet, None if gains is None else Path(gains)), viewer or NoViewer()
    _allow_many_files()
    with ExitStack() as held:
        stop = held.enter_context(catching_stop_signals())
        remote_run = RemoteRun(fleet, viewer)
        peers = (
            remote_run.place(held)
            if remote_run.hosts
            else {n: place_here(fleet, n, held) for n in fleet.agents}
        )
        folder = create_run_folder(out, fleet.path.stem)
        try:
            manifest, agents = _prepare(fleet, peers, folder, reused, remote_run)
        except (BadInput, RunFailed):
            _abandon(folder, remote_run)
            raise
        try:
            with Control(folder) as control:
                manifest.end = Supervisor(fleet, agents, control, viewer, stop).run()
        except BadInput:
            _abandon(folder, remote_run)
            raise
        finally:
            remote_run.fetch_logs(folder)
    with suppress(OSError):  # on a full disk the logs still tell when it ended
        write_manifest(folder, manifest)
    return Recording(folder, manifest)


def _prepare(
    fleet: Fleet, peers: dict[str, PeerEntry], folder: Path, gains: dict[str, Gains], remote_run: RemoteRun
) -> tuple[Manifest, dict[str, Supervised]]:
    """Write the run's folder, and give each host its part. No agent is started yet."""
    peers, operator_key = issue_keys(fleet, peers, folder)
    manifest = Manifest(
        kind="run",
        title=fleet.path.stem,
        fleet=secrets.token_hex(8),
        followers=list(fleet.followers),
        peers=peers,
        joins=fleet.joins,
    )
    write_manifest(folder, manifest)
    files = placed_files(fleet, manifest, operator_key)
    for name, file in files.items():
        (folder / f"{name}.toml").write_text(agent_file_text(file), encoding="utf-8")
    for name, own in gains.items():
        save_gains(own, gains_path(folder, name))
    remote = remote_run.install_agents(folder, manifest.fleet, files, gains)
    return manifest, {
        name: remote.get(name)
        or Supervised(
            name, local_command(folder / f"{name}.toml"), folder / f"{name}.out", fleet.settings.restart
        )
        for name in files
    }


def _allow_many_files() -> None:
    _, most = resource.getrlimit(resource.RLIMIT_NOFILE)
    with suppress(ValueError, OSError):
        resource.setrlimit(resource.RLIMIT_NOFILE, (most, most))


def _abandon(folder: Path, remote_run: RemoteRun) -> None:
    """Nothing moved, and the mended file should be able to use the same folder."""
    remote_run.leave()
    for path in folder.iterdir():
        shutil.rmtree(path) if path.is_dir() else path.unlink()
