"""One agent in real time: the tick on the main thread, and all waiting on other threads."""

import gc
import sys
import threading
import traceback
from collections.abc import Callable
from contextlib import ExitStack, closing
from dataclasses import dataclass
from functools import partial
from pathlib import Path
from typing import Any, NoReturn

from coopreg.agents.node.base import Environment
from coopreg.agents.node.follower_node import FollowerNode
from coopreg.agents.node.leader_node import LeaderNode
from coopreg.agents.node.notes import Notes
from coopreg.agents.node.storage import Storage
from coopreg.agents.plants.opening import source_opener
from coopreg.agents.plants.python_class import PythonPlant
from coopreg.agents.process.containment.leaving import exit_now
from coopreg.agents.process.containment.output import say
from coopreg.agents.process.device import Device, drives_hardware
from coopreg.agents.process.exchange import Exchange
from coopreg.agents.process.networking import introduce, open_service_thread, open_transport
from coopreg.agents.process.operator_line import OperatorLine
from coopreg.agents.process.requests import Status
from coopreg.agents.process.roster import Meet, Roster
from coopreg.agents.process.shutdown import Shutdown
from coopreg.agents.process.solver import ProcessDesigner, ThreadDesigner
from coopreg.agents.process.systemd import SystemdNotifier
from coopreg.agents.settings.agent_file import AgentFile
from coopreg.agents.settings.controller_specs import ClassSpec
from coopreg.agents.user_code.controller import ControllerClass, ControllerInstance
from coopreg.runtime.errors import BadInput, RunFailed
from coopreg.runtime.log.disk_writer import DiskWriter
from coopreg.runtime.network.access import OPERATOR
from coopreg.runtime.network.link import Link
from coopreg.runtime.network.round_trips import ClockRoundTrips
from coopreg.runtime.network.transport import CONNECTING
from coopreg.runtime.network.wire import decode_or_none, encode
from coopreg.runtime.timing.clock import host_clock, unique_number, wall_time
from coopreg.runtime.timing.ticker import open_ticker

_CHORES_INTERVAL = 0.25
_HELD_INTERVAL = 0.06  # an agent that waits for the launcher leaves the processor to those that still load
_LAST_WRITE_PATIENCE = 0.3
_UNSAFE = "the safe input may not have been written"


@dataclass(frozen=True)
class Terms:
    """How the agent was started."""

    folder: Path  # absolute, since a driver may change the working folder
    notes: Notes
    systemd: SystemdNotifier
    hold: bool  # until the launcher releases it
    patient: bool  # what is late or busy is tried again
    until: float  # the fleet's time at which it stops, if its launcher has not stopped it


class Loop:
    """Takes the ports and opens the log, or raises BadInput. `cleanup` closes the plant first, then those."""

    def __init__(self, file: AgentFile, terms: Terms, shutdown: Shutdown, cleanup: ExitStack) -> None:
        self.period = 1 / file.rate
        self.hang = file.follower.limits.hang_time(self.period) if file.follower else 0.0
        self._file, self._terms, self._shutdown = file, terms, shutdown
        clock = host_clock()
        self._clock = clock if file.skew is None else clock.skewed(file.skew.offset, file.skew.ppm)
        # The port comes first: it is what keeps a second copy of this agent away from the log and the plant.
        service = self._service = cleanup.enter_context(closing(open_service_thread(file, terms.folder)))
        self._round_trips = ClockRoundTrips(self._clock, lambda: self._node.links)
        transport = open_transport(file, terms.folder, service, self._round_trips)
        self._transport = cleanup.enter_context(closing(transport))
        self._own: ControllerInstance | None = None
        node = self._node = self._make_node(cleanup)
        self._follower = node if isinstance(node, FollowerNode) else None
        out = terms.folder / file.out
        self._roster = (
            None if file.places is None else Roster(file, out, service.allow_list, self._disk.defer)
        )
        self._device: Device | None = None
        if self._follower is not None:
            self._device = Device(self._follower, terms.folder, terms.notes.driven, terms.patient)
        self._ticker = cleanup.enter_context(closing(open_ticker(self.period)))
        self._operator = OperatorLine(node, service.allow_list, shutdown, self._facts, self._clock.now)
        if not terms.hold:
            self._operator.released.set()
        self._trouble: str | None = None
        self._halting = self._halted = False
        self._giving_up = threading.Lock()
        service.answer, service.report = self._answer, node.report
        service.periodic += [partial(self._round_trips.ask_due, transport.ask), self._report]
        cleanup.callback(service.stop)
        shutdown.wake = self._ticker.interrupt

    def run(self, chores: Callable[[], None]) -> None:
        """Until the end is requested, calling `chores` a few times a second. Raises RunFailed if it failed."""
        try:
            if self._device is not None:
                self._device.load()
            self._listen()
            self._meet()
            self._service.start()
            self._terms.systemd.send("READY=1")
            gc.freeze()
            self._turn(chores)
        finally:
            safe = self._leave_safe()
        if self._shutdown.failed or not safe:
            raise RunFailed(f"{self._shutdown.reason}{'' if safe else f', and {_UNSAFE}'}")

    def _turn(self, chores: Callable[[], None]) -> None:
        node, wait = self._node, self._ticker.wait
        tick = Exchange(node, node.places, self._transport, self._clock.now).tick
        links, shutdown, until = node.links, self._shutdown, self._terms.until
        starting, chores_due = True, 0.0
        while shutdown.reason is None:
            starting = starting and not self._start()
            late, missed = wait()
            if shutdown.reason is not None:
                break
            now = tick(late, missed)
            if node.links is not links:
                links = self._listen()
            if node.t >= until and node.schedule.elapsed >= until:
                shutdown.request("the run's duration is over")
            if now >= chores_due:
                chores_due = now + _CHORES_INTERVAL
                chores()
                self._meet()
                if not self._service.running:
                    shutdown.request("the agent's service thread has ended", failed=True)

    def _listen(self) -> dict[str, Link]:
        introduce(self._transport, self._node.schedule.peers)
        self._transport.listen(links := self._node.links)
        return links

    def _meet(self) -> None:
        if self._roster is not None and self._node.places is not None:
            self._roster.introduce(self._transport, self._node.places)

    def _make_node(self, cleanup: ExitStack) -> LeaderNode | FollowerNode:
        file, out = self._file, self._terms.folder / self._file.out
        storage = Storage(out, file.name, file.fleet, self._terms.notes.trip)
        cleanup.callback(storage.settle)
        try:
            out.mkdir(parents=True, exist_ok=True)
            self._disk = cleanup.enter_context(closing(DiskWriter(out / f"{file.name}.log", file.logs.keep)))
        except OSError as error:
            raise BadInput(
                f"out: cannot write the log in {out}: {error.strerror}. Choose another folder."
            ) from None
        storage.defer = self._disk.defer
        self._service.allow_list.admitted |= storage.memory.admitted
        environment = Environment(
            self._clock.identity, unique_number(), storage, self._disk.append, wall_time, self._announce
        )
        if file.follower is None:
            return LeaderNode(file, environment)
        storage.reserve()
        designer = ProcessDesigner(file.fleet) if file.follower.learns else ThreadDesigner()
        cleanup.callback(designer.release)
        if isinstance(spec := file.follower.controller, ClassSpec):
            self._own = ControllerInstance(ControllerClass(spec, self._terms.folder))
        return FollowerNode(file, environment, designer, self._own)

    def _start(self) -> bool:
        """Whether the leader has started, or the follower's plant is open."""
        if not self._operator.released.is_set():
            if self.period < _HELD_INTERVAL:
                self._operator.released.wait(_HELD_INTERVAL)
                self._ticker.skip()
            return False
        if isinstance(self._node, LeaderNode):
            self._open_source(self._node)
            self._node.released = True
        if self._device is not None:
            self._device.open_if_due(self._clock.now())
        return self._device is None or self._device.opened

    def _open_source(self, leader: LeaderNode) -> None:
        setup = self._file.leader
        if leader.live is not None and setup is not None and setup.live and setup.live.source is not None:
            seed = f"{self._file.seed}/{self._file.name}"
            opener = source_opener(setup.live.source, self._terms.folder, lambda now: leader.t, seed)
            leader.live.reader.plant = opener()

    def _leave_safe(self) -> bool:
        """Runs however the loop ended. Returns whether the plant is known to be safe."""
        self._terms.systemd.send("STOPPING=1")
        self._shutdown.request(f"the agent failed: {sys.exc_info()[1]!r}", failed=True)
        self._note_stop()
        self._halting = True
        try:
            if self._device is not None:
                self._device.open_if_driven()
            self._node.halt(self._clock.now(), self._shutdown.reason or "")
        finally:
            self._halted = True
            safe = self._account()
        return safe

    def _note_stop(self) -> None:
        """If the driver now fails or crashes, that must not bring a restart which undoes the stop."""
        watched = self._shutdown.supervised or (self._terms.systemd.present and self._operator.stopped_it)
        if watched and not self._shutdown.failed and drives_hardware(self._file):
            self._terms.notes.stopped.write(self._file.fleet)

    def _account(self) -> bool:
        """Tell the next process, the supervisor and the operator how the plant was left."""
        safe = self._device is None or self._device.safe
        if self._device is not None:
            self._device.settle()
        self._operator.confirm(safe)
        return safe

    def _announce(self, text: str) -> None:
        say(f"{self._file.name}: {text}")

    # What follows runs on other threads.

    def progress(self) -> tuple[int, int] | None:
        """See `Watched`."""
        if self._follower is None or self._device is None or not self._device.is_open:
            return None
        if self._controlling and self._own is not None:
            return self._node.ticks, -self._own.code.under_way  # never the number of a driver's call
        plant = self._follower.driver.plant
        return self._node.ticks, plant.code.under_way if isinstance(plant, PythonPlant) else 0

    def hang_reason(self) -> str:
        """See `Watched`."""
        if not self._controlling or self._own is None:
            return "the driver hung, and could not be interrupted"
        frame = sys._current_frames()[threading.main_thread().ident or 0]
        return self._own.hang_reason(traceback.extract_stack(frame))

    @property
    def _controlling(self) -> bool:
        return self._own is not None and self._own.code.under_way != 0

    def reading(self) -> bool:
        """See `Watched`."""
        if self._follower is None:
            return False
        driver = self._follower.driver
        driver.leaving = True
        return isinstance(driver.plant, PythonPlant) and driver.plant.code.method in ("read", "advance")

    def give_up(self, reason: str, trip: bool) -> NoReturn:
        """The main thread cannot be counted on. Try the safe input from another, and end the process."""
        stopping = self._shutdown.reason is not None and not self._shutdown.failed
        node, status = self._node, 1
        try:
            if self._giving_up.acquire(timeout=2 * _LAST_WRITE_PATIENCE):
                self._shutdown.failed = not stopping
                self._note_stop()
                if not self._halted:
                    self._close_from_aside(reason, trip and not stopping)
                    say(f"error: {reason}")
                status = int(not (self._account() and stopping))
                node.log.seal()
                self._disk.close(_LAST_WRITE_PATIENCE)
        finally:
            exit_now(status)

    def _close_from_aside(self, reason: str, trip: bool) -> None:
        if (node := self._follower) is None:
            return
        attempt = threading.Thread(target=node.driver.close, daemon=True)
        if not (self._halting and node.driver.at_rest):  # else it is close() that does not return
            attempt.start()
        if trip:
            node.environment.storage.remember(trip=reason)
        node.note("state", state="safe", reason=reason)
        if attempt.is_alive():
            attempt.join(_LAST_WRITE_PATIENCE)
        node.note("closed", safe=self._device is None or self._device.safe)

    def _answer(self, caller: str, frame: bytes) -> bytes | None:
        if caller == OPERATOR and self._roster is not None and (meet := decode_or_none(frame, Meet)):
            self._roster.meet(meet)
            frame = encode(Status())
        return (caller == OPERATOR and self._operator.answer(frame)) or self._round_trips.answer(frame)

    def _facts(self) -> dict[str, Any]:
        return {"trouble": self._trouble, "connected": self._transport.trouble() is None}

    def _report(self) -> None:
        self._terms.systemd.vouch(self._node.ticks)
        if self._device is not None:
            self._device.renew_note()
        network = self._transport.trouble()
        trouble = self._disk.trouble if network in (None, CONNECTING) else network
        if trouble != self._trouble and trouble is not None:
            self._node.report(trouble)
        self._trouble = trouble
