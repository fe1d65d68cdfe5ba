"""One agent's process as the launcher sees it: started, watched, started again, stopped, and its plant made safe."""

import os
import secrets
import subprocess
import sys
import sysconfig
from collections.abc import Sequence
from contextlib import ExitStack, suppress
from pathlib import Path
from typing import IO

from coopreg.agents.process.containment.workers import MARK, end_workers
from coopreg.agents.process.requests import KILL
from coopreg.agents.process.shutdown import LEFT_DRIVEN, STOPPED_DRIVEN, true_status
from coopreg.deploy.fleet.backoff import Backoff
from coopreg.deploy.fleet.definition import Restart
from coopreg.deploy.supervision.forking import Forked, Start, fork_agents

_WORKERS_GRACE = 0.2
_LAST_BYTES = 16_384
_WORTH_FORKING = 6  # agents; fewer start side by side about as soon


class Supervised:
    """The pipe to its standard input is its lifeline: however the launcher ends, the agent notices.

    `hardware` says that its plant outlives its process. `output` gets all that it prints.
    """

    local = True  # it runs on this machine

    def __init__(self, name: str, file: Path, output: Path, policy: Restart, hardware: bool) -> None:
        self.name, self.hardware = name, hardware
        self.start_at: float | None = None  # on the fleet's time, while a start is pending
        self.released = False  # it has been allowed to open its plant
        self.driven: str | None = (
            None  # why its plant may have been left with another input than the safe one
        )
        self.rescuing = False  # the present process only writes the safe input
        self._file, self._output, self._output_from = file, output, 0
        self._backoff = Backoff(policy)
        self._process: subprocess.Popen[bytes] | Forked | None = None
        self._mark = ""

    @property
    def running(self) -> bool:
        """Whether it has a process that `reap` has not yet seen end."""
        return self._process is not None

    def start(self, *flags: str) -> None:
        """Raises OSError if no process can be made."""
        with self._new_life() as output:
            self._process = self._spawn(flags, output)

    @staticmethod
    def start_together(agents: Sequence["Supervised"], *flags: str) -> None:
        """As `start` for each, but sooner where many run on this machine."""
        if len(here := [agent for agent in agents if agent.local]) >= _WORTH_FORKING:
            with ExitStack() as outputs:
                starts = [
                    Start(a._command(flags), outputs.enter_context(a._new_life()), a._mark) for a in here
                ]
                for agent, process in zip(here, fork_agents(starts), strict=False):
                    agent._process = process
        for agent in agents:
            if not agent.running:
                agent.start(*flags)

    def rescue(self) -> None:
        """Start a process that only writes the safe input. `reap` clears `driven` if it succeeds."""
        with suppress(OSError):
            self.start("--rescue")
            self.rescuing = True

    def reap(self) -> int | None:
        """The exit status, once, if the agent has ended: 0 if it was stopped, negative for a signal."""
        if self._process is None or (status := self._process.poll()) is None:
            return None
        self.dismiss("")
        status, self._process = self._judge(self._process.pid, status), None
        if self.rescuing:
            self.rescuing = False
            self.driven = None if status == 0 else f"a last try to write it {self.describe(status)}"
            return None
        if self.hardware and self.released and (status < 0 or status in (LEFT_DRIVEN, STOPPED_DRIVEN)):
            self.driven = f"its process {self.describe(status)}"
        return 0 if status == STOPPED_DRIVEN else status

    def plan_restart(self, t: float) -> bool:
        """Set `start_at`, unless the limit of restarts is reached."""
        self.start_at = self._backoff.restart_at(t)
        return self.start_at is not None

    def describe(self, status: int) -> str:
        """How it ended, as the rest of a sentence."""
        if status < 0:
            return f"was killed by signal {-status}"
        how = "failed" if status in (LEFT_DRIVEN, STOPPED_DRIVEN) else f"ended with status {status}"
        return f"{how}: {self.last_message()}"

    def last_message(self) -> str:
        """The latest process's last error, or else its last line."""
        lines = []
        with suppress(OSError), self._output.open("rb") as file:
            file.seek(max(self._output_from, file.seek(0, os.SEEK_END) - _LAST_BYTES))
            lines = file.read().decode(errors="replace").strip().splitlines()
        errors = [line.removeprefix("error: ") for line in lines if line.startswith("error: ")]
        return (errors or lines or ["it printed nothing"])[-1]

    def kill(self) -> None:
        """As a `kill` event does."""
        if not self.rescuing:
            self.dismiss(KILL)

    def end_by_force(self) -> None:
        """For one that cannot hear `kill` any more."""
        if self._process is not None:
            self._process.kill()

    def dismiss(self, reason: str) -> None:
        """Tell it to stop."""
        if self._process is not None and self._process.stdin is not None:
            with suppress(OSError, ValueError), self._process.stdin as lifeline:
                lifeline.write(reason.encode())

    def wait(self, timeout: float) -> bool:
        """Whether it ended by itself. If not, it is ended by force."""
        if self._process is None:
            return True
        try:
            self._process.wait(timeout)
        except subprocess.TimeoutExpired:
            self._process.kill()
            with suppress(subprocess.TimeoutExpired):  # stuck in a device's driver in the kernel
                self._process.wait(2.0)
            return False
        return True

    def _judge(self, pid: int, status: int) -> int:
        if not self.hardware:
            return status
        judged = true_status(status, self._file)
        if status or judged:  # one that ends in order takes its workers along
            end_workers(pid, self._mark, _WORKERS_GRACE)
        return judged

    def _new_life(self) -> IO[bytes]:
        """The file for the output of the process that is about to start."""
        self._mark = secrets.token_hex(8)
        try:
            output = self._output.open("ab")
        except OSError:  # a full or read-only disk must not keep it from its plant
            return open(os.devnull, "ab")
        self._output_from = output.tell()
        return output

    def _command(self, flags: tuple[str, ...]) -> list[str]:
        script = Path(sysconfig.get_path("scripts")) / "coopreg"
        program = [str(script)] if script.is_file() else ["-P", "-m", "coopreg.console"]
        return [sys.executable, *program, "agent", str(self._file), "--supervised", *flags]

    def _spawn(self, flags: tuple[str, ...], output: IO[bytes]) -> "subprocess.Popen[bytes]":
        # In its own session, it hears of Ctrl-C from the launcher, at the same moment as the rest.
        return subprocess.Popen(
            self._command(flags),
            stdin=subprocess.PIPE,
            stdout=output,
            stderr=output,
            bufsize=0,
            start_new_session=True,
            env=os.environ | {MARK: self._mark},
        )
