"""One agent's process as the launcher sees it: started, watched, started again, stopped."""

import subprocess
import sys
import sysconfig
from contextlib import suppress
from pathlib import Path
from typing import IO

from coopreg.agents.process.requests import KILL
from coopreg.deploy.fleet.backoff import Backoff
from coopreg.deploy.fleet.definition import Restart


def local_command(agent_file: Path) -> list[str]:
    script = Path(sysconfig.get_path("scripts")) / "coopreg"
    program = [str(script)] if script.is_file() else ["-P", "-m", "coopreg.console"]
    return [sys.executable, *program, "agent", str(agent_file.resolve()), "--supervised"]


class Supervised:
    """The pipe to its standard input is its lifeline: however the launcher ends, the agent notices."""

    def __init__(self, name: str, command: list[str], output: Path, policy: Restart) -> None:
        self.name = name
        self.start_at: float | None = None  # on the fleet's time, while a start is pending
        self._command, self._output = command, output
        self._backoff = Backoff(policy)
        self._process: subprocess.Popen[bytes] | None = None

    @property
    def running(self) -> bool:
        return self._process is not None

    def start(self, hold: bool) -> None:
        self.start_at = None
        with self._output.open("ab") as output:
            self._process = self._spawn([*self._command, *(["--hold"] if hold else [])], output)

    def reap(self) -> int | None:
        """The exit status, once, if the process has ended."""
        if self._process is None or (status := self._process.poll()) is None:
            return None
        self.dismiss("")
        self._process = None
        return status

    def plan_restart(self, t: float) -> bool:
        self.start_at = self._backoff.restart_at(t)
        return self.start_at is not None

    def last_message(self) -> str:
        lines = self._output.read_text(errors="replace").strip().splitlines()
        errors = [line.removeprefix("error: ") for line in lines if line.startswith("error: ")]
        return (errors or lines or ["it printed nothing"])[-1]

    def kill(self) -> None:
        self.dismiss(KILL)

    def dismiss(self, reason: str) -> None:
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
            self._process.wait()
            return False
        return True

    def _spawn(self, command: list[str], output: IO[bytes]) -> "subprocess.Popen[bytes]":
        # In its own session, it hears of Ctrl-C from the launcher, at the same moment as the rest.
        return subprocess.Popen(
            command, stdin=subprocess.PIPE, stdout=output, stderr=output, bufsize=0, start_new_session=True
        )
