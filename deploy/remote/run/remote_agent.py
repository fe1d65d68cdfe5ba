"""An agent on another host, as the launcher sees it: the near end of `agent_supervisor`."""

import json
import secrets
import subprocess
import threading
import time
from contextlib import suppress
from dataclasses import replace
from pathlib import Path
from typing import IO

from coopreg.deploy.fleet.definition import Fleet
from coopreg.deploy.remote.hosts import Host
from coopreg.deploy.remote.ssh import LOST
from coopreg.deploy.supervision.supervised import Supervised
from coopreg.runtime.errors import BadInput, RunFailed, printable

_HEARTBEAT = 0.25
# On a lossy network the word to stop, and the answer, may each need several tries.
_STOP_PATIENCE = 15.0
_STALLED_AFTER = 1.5  # seconds without an answer to the word to stop


class RemoteAgent(Supervised):
    """Its process is an ssh session. `python` and `file` are paths on the host."""

    local = False

    def __init__(
        self, fleet: Fleet, name: str, host: Host, python: str, file: str, output: Path, hardware: bool
    ) -> None:
        own = fleet.agents[name].remote
        self._terms = {"patience": host.options.patience, "priority": own.priority, "cpu": own.cpu}
        self._program = [python, "-P", "-m", "coopreg.deploy.remote.run.agent_supervisor"]
        super().__init__(name, Path(file), output, fleet.settings.restart, hardware)
        self._host = host
        self._lost = False
        self._writing = threading.Lock()
        self._dismissed_at = 0.0
        self._second_way = _SecondWay(host)

    @property
    def accounted_for(self) -> bool:
        """Whether it is known not to be running any more."""
        return not self._lost and (self._process is None or _heard_of(self._status(self._process.poll())))

    def reap(self) -> int | None:
        status = super().reap()
        if status is not None and self._lost and self.hardware and self.released:
            self.driven = f"{self._host.name} is out of reach, and could not confirm that it went safe"
        return status

    def rescue(self) -> None:
        """After a lost session the agent may still have the device. It goes safe by itself."""
        if not self._lost:
            super().rescue()

    def end_by_force(self) -> None:
        """Its silence may be the network's, so it is left to its own watchdog."""

    def plan_restart(self, t: float) -> bool:
        """After a lost session the old copy may still be running, and once it has stopped, it stays so."""
        return not self._lost and super().plan_restart(t)

    def last_message(self) -> str:
        if self._lost:
            words = printable(super().last_message()).strip()
            return f"the connection to {self._host.name} was lost, so it goes to its safe input ({words})"
        return printable(super().last_message())

    def dismiss(self, reason: str) -> None:
        self._dismissed_at = time.monotonic()
        with self._writing:
            super().dismiss(reason)
        if isinstance(self._process, subprocess.Popen) and self._process.poll() is None:
            self._second_way.insist(self._process, self._file.parent, reason)

    def wait(self, timeout: float) -> bool:
        patience = min(self._host.options.patience, _STOP_PATIENCE)
        ended = super().wait(max(timeout, self._dismissed_at + patience - time.monotonic()))
        self._second_way.close()
        return ended and self.accounted_for

    def _status(self, of_ssh: int | None) -> int | None:
        return of_ssh if self._second_way.status is None else self._second_way.status

    def _judge(self, pid: int, status: int) -> int:
        self._second_way.close()
        status = self._status(status) or 0
        self._lost = not _heard_of(status)
        return LOST if self._lost else 128 - status if status > 128 else status

    def _spawn(self, flags: tuple[str, ...], output: IO[bytes]) -> "subprocess.Popen[bytes]":
        ssh = self._host.ssh
        ssh.logins.acquire()
        self._second_way = _SecondWay(self._host)
        terms = json.dumps(self._terms | {"life": self._second_way.life})
        process = ssh.start(
            [*self._program, terms, str(self._file), *flags],
            stdin=subprocess.PIPE,
            stdout=subprocess.PIPE,
            stderr=output,
            bufsize=0,
        )
        threading.Thread(target=self._keep_alive, args=(process,), daemon=True).start()
        return process

    def _keep_alive(self, process: "subprocess.Popen[bytes]") -> None:
        """On a thread of its own, so that a terminal which blocks the launcher does not end the run."""
        assert process.stdin is not None and process.stdout is not None
        with process.stdout:
            process.stdout.readline()
            self._host.ssh.logins.release()
            with suppress(OSError, ValueError):  # the lifeline is closed
                while True:
                    with self._writing:
                        process.stdin.write(b"\n")
                    time.sleep(_HEARTBEAT)
            process.stdout.read()


class _SecondWay:
    """One life's second way to be stopped. A new connection has none of the back-off that stalls the old one."""

    def __init__(self, host: Host) -> None:
        self.life = secrets.token_hex(8)
        self.status: int | None = None  # the agent's, if it came this way
        self._host = replace(host)  # with a client of its own, to abort
        self._insisting = self._closed = False

    def insist(self, session: "subprocess.Popen[bytes]", folder: Path, reason: str) -> None:
        """Unless the session ends soon, repeat the word to stop, and end the session once that is confirmed."""
        if not self._insisting:
            self._insisting = True
            threading.Thread(target=self._insist, args=(session, folder, reason), daemon=True).start()

    def close(self) -> None:
        self._closed = True
        self._host.ssh.abort()

    def _insist(self, session: "subprocess.Popen[bytes]", folder: Path, reason: str) -> None:
        while self.status is None:
            time.sleep(_STALLED_AFTER)
            if self._closed or session.poll() is not None:
                return
            with suppress(BadInput, RunFailed, OSError):
                answer = self._host.ask("dismiss", fleet_folder=str(folder), life=self.life, reason=reason)
                self.status = answer["status"]
        session.kill()


def _heard_of(status: int | None) -> bool:
    """Whether this is the agent's status, and not that of ssh."""
    return status is not None and 0 <= status < LOST
