"""Runs a fleet in real time, one process per agent, here or on its `host`."""

import os
import secrets
import shutil
from collections.abc import Callable, Iterable
from contextlib import ExitStack, closing, suppress
from pathlib import Path

from coopreg.agents.node.notes import Notes
from coopreg.agents.node.storage import gains_path
from coopreg.agents.process.device import drives_hardware
from coopreg.agents.settings.network_options import PeerEntry
from coopreg.deploy.fleet.agent_files import saved_gains
from coopreg.deploy.fleet.definition import Fleet
from coopreg.deploy.fleet.event_book import keep_fleet
from coopreg.deploy.fleet.placement import issue_keys, place_here, placed_files
from coopreg.deploy.launch.worlds import hosted_worlds
from coopreg.deploy.progress import NoViewer, StopRequest, Viewer, catching_stop_signals
from coopreg.deploy.remote.run.remote_run import RemoteRun
from coopreg.deploy.results.recording import Recording
from coopreg.deploy.results.run_folder import (
    MANIFEST,
    Manifest,
    agent_file_text,
    create_run_folder,
    write_manifest,
)
from coopreg.deploy.supervision.control import Control, allow_many_files
from coopreg.deploy.supervision.folder_keeper import FolderKeeper
from coopreg.deploy.supervision.processes import Processes
from coopreg.deploy.supervision.registry import find_run, registered
from coopreg.deploy.supervision.supervised import Supervised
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
    """Run in real time until the fleet's duration is over, or Ctrl-C, Ctrl-Z or `coopreg stop`.

    `out` is a new folder for the logs, by default under runs/. `gains` is the folder of an earlier run
    whose gains the followers reuse. Raises BadInput for a mistake that shows before anything moves, such as
    a taken port or a plant that cannot be opened, and RunFailed if the fleet does not start for another reason.

    >>> from coopreg.deploy import load_fleet
    >>> run = run_fleet(load_fleet("fleet.toml", {"duration": "0.5s"}), gains="run")
    >>> list(run.summary()["followers"])
    ['f1', 'f2']
    """
    with catching_stop_signals(real_time=True) as stop:
        return launch(fleet, out, gains, viewer or NoViewer(), stop)


def launch(
    fleet: Fleet,
    out: str | os.PathLike[str] | None,
    gains: str | os.PathLike[str] | None,
    viewer: Viewer,
    stop: StopRequest,
    began: Callable[[Path], None] = lambda folder: None,
) -> Recording:
    """`run_fleet` for any thread: it ends when `stop.reason` is set. `began` gets the folder, once it is filled."""
    reused = saved_gains(fleet, None if gains is None else Path(gains))
    if out is not None and not os.path.exists(Path(out, MANIFEST)) and find_run(Path(out)):
        raise BadInput(f"the run that was started in {out} is still going. End it with `coopreg stop` first.")
    allow_many_files()
    with ExitStack() as held:
        fleet = held.enter_context(hosted_worlds(fleet))
        remote_run = RemoteRun(fleet, viewer)
        peers = (
            remote_run.place(held)
            if remote_run.hosts
            else {n: place_here(fleet, n, held) for n in fleet.agents}
        )
        shown = create_run_folder(out, fleet.path.stem)
        folder = shown.resolve()
        try:
            manifest, agents = _prepare(fleet, peers, folder, reused, remote_run)
        except (BadInput, RunFailed):
            _abandon(folder, remote_run)
            raise
        try:
            _supervise(fleet, manifest, agents, folder, viewer, stop, lambda: began(shown))
        except BadInput:
            _abandon(folder, remote_run)
            raise
        finally:
            remote_run.fetch_logs(folder)
    return Recording(shown, manifest)


def _supervise(
    fleet: Fleet,
    manifest: Manifest,
    agents: dict[str, Supervised],
    folder: Path,
    viewer: Viewer,
    stop: StopRequest,
    began: Callable[[], None],
) -> None:
    """However it ends, the manifest says how."""
    _forget_notes(folder, agents)  # an earlier run may have had this folder's name
    with (
        registered(manifest.fleet, folder) as registration,
        Control(folder) as control,
        closing(FolderKeeper(folder, registration.entry)) as keeper,
    ):
        processes = Processes(fleet, agents, keeper, registration)
        try:
            began()
            manifest.end = Supervisor(fleet, processes, control, viewer, stop).run()
        finally:
            manifest.endings = processes.endings()
            with suppress(OSError):  # on a full disk the logs still tell when it ended
                write_manifest(folder, manifest)
            _forget_notes(folder, agents)


def _forget_notes(folder: Path, names: Iterable[str]) -> None:
    for name in names:
        Notes(folder / f"{name}.toml").remove()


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
    keep_fleet(folder, fleet)
    files = placed_files(fleet, manifest, operator_key)
    for name, file in files.items():
        (folder / f"{name}.toml").write_text(agent_file_text(file), encoding="utf-8")
    for name, own in gains.items():
        save_gains(own, gains_path(folder, name))
    remote = remote_run.install_agents(folder, manifest.fleet, files, gains)
    return manifest, {
        name: remote.get(name)
        or Supervised(
            name,
            folder / f"{name}.toml",
            folder / f"{name}.out",
            fleet.settings.restart,
            drives_hardware(file),
        )
        for name, file in files.items()
    }


def _abandon(folder: Path, remote_run: RemoteRun) -> None:
    """Nothing moved, and the mended file should be able to use the same folder."""
    remote_run.leave()
    for path in folder.iterdir():
        shutil.rmtree(path) if path.is_dir() else path.unlink()
