"""The lifetimes of a running fleet: one that a block starts and stops, and one that it only visits."""

import asyncio
import atexit
import os
import threading
from collections.abc import AsyncIterator
from contextlib import asynccontextmanager, closing
from dataclasses import replace
from pathlib import Path

import msgspec

from coopreg.deploy.fleet.definition import Fleet
from coopreg.deploy.launch.launcher import launch
from coopreg.deploy.live.real_time import RealTime
from coopreg.deploy.live.running_fleet import RunningFleet
from coopreg.deploy.live.virtual_time import VirtualTime
from coopreg.deploy.progress import NoViewer, StopRequest
from coopreg.deploy.simulation.simulator import Simulation
from coopreg.runtime.errors import RunFailed

_GLANCE = 0.02
_Place = str | os.PathLike[str] | None


@asynccontextmanager
async def start_fleet(
    fleet: Fleet, out: _Place = None, *, virtual: bool = False, gains: _Place = None
) -> AsyncIterator[RunningFleet]:
    """Run a fleet for the length of an `async with` block, which begins once the leader has started.

    Leaving the block, by any way, stops the fleet at its safe inputs. So does a `duration` that the fleet file
    states; without one the block alone decides. `out` and `gains` are as in `run_fleet`. With `virtual`
    the fleet is simulated. Raises BadInput for what is wrong before anything moves, and RunFailed if the
    fleet does not start.

    >>> import asyncio
    >>> from coopreg.deploy import load_fleet
    >>> async def main():
    ...     async with start_fleet(load_fleet("fleet.toml", {"duration": 60}), virtual=True) as fleet:
    ...         await fleet.until_regulating(timeout=30)
    ...         await fleet.send(cut={"to": "f1"})
    ...         await fleet.sleep(6)
    ...         return (await fleet.status())["f1"]["state"]
    >>> asyncio.run(main())
    'safe'
    """
    if fleet.settings.duration is None:
        fleet = replace(fleet, settings=msgspec.structs.replace(fleet.settings, duration="forever"))
    if virtual:
        simulated = VirtualTime(fleet, Simulation(fleet, out, gains, NoViewer(), keep=True))
        try:
            yield RunningFleet(simulated)
        finally:
            simulated.finish("the run ended")
        return
    launcher = _LauncherThread(fleet, out, gains)
    try:
        while launcher.folder is None:
            await launcher.glance()
        with closing(launcher.line()) as line:
            while not await line.leader_started():
                await launcher.glance()
            yield RunningFleet(line)
    finally:
        await launcher.stop()
    launcher.raise_failure()


@asynccontextmanager
async def attach(folder: str | os.PathLike[str]) -> AsyncIterator[RunningFleet]:
    """The fleet that runs from this folder, of `coopreg run` or `coopreg deploy`. It is left running.

    The block begins once the leader has started. Raises BadInput if the folder holds no real-time run,
    and RunFailed if no agent answers.
    """
    with closing(RealTime(Path(folder))) as line:
        fleet = RunningFleet(line)
        while not await line.leader_started():
            if not line.ended:
                await fleet.status()  # followers tell the time too, while the leader is down
            if line.ended:
                raise RunFailed(f"no agent of {folder} answers. The fleet has ended, or cannot be reached.")
            await asyncio.sleep(_GLANCE)
        yield fleet


class _LauncherThread:
    """It supervises whatever the event loop does, even while a test blocks that loop."""

    def __init__(self, fleet: Fleet, out: _Place, gains: _Place) -> None:
        self.folder: Path | None = None
        self._stop, self._failure = StopRequest(), list[BaseException]()
        self._thread = threading.Thread(target=self._run, args=(fleet, out, gains), daemon=True)
        atexit.register(self._join)  # a loop that Ctrl-C broke off never leaves the block
        self._thread.start()

    def line(self) -> RealTime:
        assert self.folder is not None
        try:
            return RealTime(self.folder, self._thread.is_alive)
        except Exception:  # a start that fails clears its folder, and has the better reason
            self._join()
            self.raise_failure()
            raise

    async def glance(self) -> None:
        await asyncio.sleep(_GLANCE)
        if not self._thread.is_alive():
            self.raise_failure()
            raise RunFailed("the fleet was stopped before it started.")

    async def stop(self) -> None:
        self._stop.reason = self._stop.reason or "the run ended"
        try:
            while self._thread.is_alive():
                await asyncio.sleep(_GLANCE)
        finally:
            self._join()  # even a second cancellation waits until the plants are safe
            atexit.unregister(self._join)

    def raise_failure(self) -> None:
        if self._failure:
            raise self._failure[0]

    def _join(self) -> None:
        self._stop.reason = self._stop.reason or "the program ended"
        self._thread.join()

    def _run(self, fleet: Fleet, out: _Place, gains: _Place) -> None:
        try:
            launch(fleet, out, gains, NoViewer(), self._stop, lambda folder: setattr(self, "folder", folder))
        except BaseException as failure:
            self._failure.append(failure)
