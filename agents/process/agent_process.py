"""One agent in real time: the tick on the main thread, and all waiting on other threads."""

import gc
import os
import signal
import sys
import threading
from collections.abc import Callable
from contextlib import ExitStack, closing, suppress
from functools import partial
from pathlib import Path
from typing import Any, NoReturn

import numpy as np

from coopreg.agents.core.lifecycle import Clear
from coopreg.agents.node.base import Environment, Node
from coopreg.agents.node.follower_node import FollowerNode
from coopreg.agents.node.leader_node import LeaderNode
from coopreg.agents.node.storage import Storage
from coopreg.agents.plants.base import Plant
from coopreg.agents.plants.opening import plant_opener
from coopreg.agents.process import requests
from coopreg.agents.process.networking import open_service_thread, open_transport
from coopreg.agents.process.requests import KILL, STOP_SIGNALS
from coopreg.agents.process.solver import ProcessDesigner
from coopreg.agents.process.watchdog import DriverWatchdog, SystemdNotifier
from coopreg.agents.settings.agent_file import AgentFile, load_agent_file
from coopreg.agents.settings.schema import naming
from coopreg.runtime.errors import BadInput, RunFailed
from coopreg.runtime.log.disk_writer import DiskWriter
from coopreg.runtime.network.access import OPERATOR
from coopreg.runtime.network.round_trips import ClockRoundTrips
from coopreg.runtime.network.service_thread import PERIODIC_INTERVAL
from coopreg.runtime.network.transport import CONNECTING
from coopreg.runtime.network.wire import decode_or_none, encode
from coopreg.runtime.timing.clock import host_clock, unique_number, wall_time
from coopreg.runtime.timing.ticker import open_ticker

# Once told to stop, the process is gone within this many seconds, whatever the driver does.
_STOP_DEADLINE = 2.0


def run_agent(path: Path, *, supervised: bool = False, hold: bool = False) -> int:
    """Run until told to stop. With `supervised`, the end of standard input is such a telling."""
    file = load_agent_file(path)
    with naming(path), ExitStack() as cleanup, np.errstate(all="ignore"):
        AgentProcess(file, path.parent, cleanup, supervised, hold).run()
    return 0


class AgentProcess:
    def __init__(
        self, file: AgentFile, folder: Path, cleanup: ExitStack, supervised: bool, hold: bool
    ) -> None:
        self._file, self._released = file, not hold
        self._stop_reason: str | None = None
        self._failed = False
        self._clock = (
            host_clock() if file.skew is None else host_clock().skewed(file.skew.offset, file.skew.ppm)
        )
        self._ticker = cleanup.enter_context(closing(open_ticker(1 / file.rate)))
        for number in STOP_SIGNALS:
            signal.signal(number, lambda number, _: self._stop(f"received {signal.Signals(number).name}"))
        # The port comes first: it is what keeps a second copy of this agent away from the log and the plant.
        service = self._service = cleanup.enter_context(closing(open_service_thread(file, folder)))
        self._round_trips = ClockRoundTrips(self._clock, lambda: self._node.links)
        self._open_plant: Callable[[], Plant] | None = None
        self._node = self._make_node(folder, cleanup)
        self._transport = cleanup.enter_context(
            closing(open_transport(file, folder, service, self._round_trips))
        )
        cleanup.callback(service.stop)
        cleanup.callback(self._leave_safe)
        self._systemd = SystemdNotifier(lambda: self._node.ticks)
        self._trouble: str | None = None
        self._stopping_for = 0.0
        service.answer, service.report = self._answer, self._node.report
        service.periodic += [
            partial(self._round_trips.ask_due, self._transport.ask),
            self._systemd.check,
            self._report_trouble,
        ]
        if supervised:
            self._lifeline = os.dup(0)
            os.dup2(os.open(os.devnull, os.O_RDONLY), 0)  # a driver that reads stdin must not take it
            service.watch(self._lifeline, self._check_lifeline)

    def run(self) -> None:
        node, transport, clock, wait = self._node, self._transport, self._clock.now, self._ticker.wait
        links = node.links
        transport.listen(links)
        threading.excepthook = self._thread_failed
        self._service.start()
        self._systemd.send("READY=1")
        gc.freeze()
        starting = True
        while True:
            if starting and self._released:
                starting = not self._start()
            late, missed = wait()
            if self._stop_reason is not None:
                break
            frames = {name: transport.drain(name) for name in links}
            now = clock()  # after the drain, or a pause here would make fresh messages seem from the future
            transport.publish(node.tick(now, frames, late, missed))
            node.log.seal_if_due(now)
            if node.links is not links:
                links = node.links
                transport.listen(links)
        if self._failed:
            raise RunFailed(self._stop_reason)

    def _make_node(self, folder: Path, cleanup: ExitStack) -> Node:
        file, out = self._file, folder / self._file.out
        try:
            out.mkdir(parents=True, exist_ok=True)
            self._disk = cleanup.enter_context(closing(DiskWriter(out / f"{file.name}.log")))
        except OSError as error:
            raise BadInput(
                f"out: cannot write the log in {out}: {error.strerror}. Choose another folder."
            ) from None
        storage = Storage(out, file.name, file.fleet)
        storage.defer = self._disk.defer
        self._service.allow_list.admitted |= storage.memory.admitted
        environment = Environment(
            self._clock.identity,
            unique_number(),
            storage,
            self._disk.append,
            wall_time,
            self._announce,
        )
        if file.follower is None:
            return LeaderNode(file, environment)
        designer = ProcessDesigner(file.fleet)
        cleanup.callback(designer.release)
        node = FollowerNode(file, environment, designer)
        self._open_plant = plant_opener(
            file.follower.plant, folder, node.core.fleet_time, f"{file.seed}/{file.name}"
        )
        self._service.periodic.append(
            DriverWatchdog(node.driver, file.follower.limits.hang_time(1 / file.rate), self._give_up).check
        )
        return node

    def _start(self) -> bool:
        """A plant is opened only once the solver is loaded, because an unstable one drifts meanwhile."""
        node = self._node
        if isinstance(node, LeaderNode):
            node.released = True
        elif isinstance(node, FollowerNode) and self._open_plant is not None:
            if not node.ready or self._stop_reason is not None:
                return False
            node.driver.plant = self._open_plant()
            gc.freeze()
        return True

    def _stop(self, reason: str) -> None:
        self._stop_reason = self._stop_reason or reason
        self._ticker.interrupt()

    def _thread_failed(self, failure: threading.ExceptHookArgs) -> None:
        """Without its watchdog, log or network an agent must not go on driving."""
        threading.__excepthook__(failure)
        self._failed = True
        self._stop(f"a thread of the agent failed: {failure.exc_value!r}")

    def _leave_safe(self) -> None:
        """Runs however the loop ended."""
        self._systemd.send("STOPPING=1")
        self._node.halt(self._clock.now(), self._stop_reason or f"the agent failed: {sys.exc_info()[1]!r}")

    def _announce(self, text: str) -> None:
        self._disk.defer(partial(_say, f"{self._file.name}: {text}"))

    # What follows runs on the service thread.

    def _answer(self, caller: str, frame: bytes) -> bytes | None:
        if caller != OPERATOR:
            return self._round_trips.answer(frame)
        extra: dict[str, Any] = {}
        request: requests.Request | None = decode_or_none(frame, requests.Request)  # type: ignore[arg-type]
        match request:
            case requests.Status(since) if since is not None:
                extra["samples"] = self._node.samples(since)
            case requests.Release():
                self._released = True
            case requests.Stop(reason):
                self._stop(reason)
            case requests.Clear():
                self._node.commands.append(Clear())
            case requests.Describe():
                extra["terms"] = self._file.terms()
            case requests.Admit(name, key):
                self._service.allow_list.admitted[name] = key
                storage = self._node.environment.storage
                storage.remember(admitted=storage.memory.admitted | {name: key})
            case None:
                return self._round_trips.answer(frame)
        own = {"pid": os.getpid(), "trouble": self._trouble, "refused": self._service.allow_list.refused}
        own["connected"] = self._transport.trouble() is None
        return encode(self._node.status() | own | extra)

    def _check_lifeline(self) -> None:
        """Standard input ends when the launcher does, here or across SSH. Before that it may say why."""
        last_message = os.read(self._lifeline, 4096).decode(errors="replace").strip()
        if last_message == KILL:
            os.kill(os.getpid(), signal.SIGKILL)
        self._service.unwatch(self._lifeline)
        self._stop(last_message or "the launcher is gone")

    def _report_trouble(self) -> None:
        network = self._transport.trouble()
        trouble = self._disk.trouble if network in (None, CONNECTING) else network
        if trouble != self._trouble and trouble is not None:
            self._node.report(trouble)
        self._trouble = trouble
        if self._stop_reason is not None:
            self._stopping_for += PERIODIC_INTERVAL
            if self._stopping_for >= _STOP_DEADLINE:
                self._give_up()

    def _give_up(self) -> NoReturn:
        """The main thread is stuck in the driver for good. Try the safe input from here, and end."""
        node, reason = self._node, "the driver hung, and could not be interrupted"
        if isinstance(node, FollowerNode):
            attempt = threading.Thread(target=node.driver.close, daemon=True)
            attempt.start()
            node.environment.storage.remember(trip=reason)
            node.note("state", state="safe", reason=reason)
            attempt.join(0.3)
        self._announce(reason)
        node.log.seal()
        self._disk.close(0.3)
        os._exit(1)


def _say(text: str) -> None:
    with suppress(OSError):  # the terminal or the launcher may be gone
        os.write(2, f"{text}\n".encode(errors="replace"))
