"""One host, reached with OpenSSH's own client under the user's configuration and host keys."""

import json
import math
import os
import shlex
import subprocess
import tempfile
import threading
from collections.abc import Iterator, Sequence
from contextlib import contextmanager
from functools import cached_property
from typing import IO, Any

from coopreg.deploy.remote.packing import task_program
from coopreg.deploy.remote.tasks.basics import ANSWER, Payload
from coopreg.runtime.errors import BadInput, RunFailed, printable

LOST = 255  # ssh's own exit status
_ALIVE_INTERVAL = 2
# sshd drops connections at random once ten are logging in.
_LOGINS_AT_ONCE = 8
_FIXED_OPTIONS = (
    "BatchMode=yes",
    "RequestTTY=no",
    "RemoteCommand=none",
    "ClearAllForwardings=yes",  # two sessions cannot forward the same port
    "ControlMaster=no",  # a shared connection is used if there is one, but no agent's session carries another's
    f"ServerAliveInterval={_ALIVE_INTERVAL}",
)
# Any Python can parse this, so an old one gets to say that it is old.
_BOOTSTRAP = (
    "import sys; sys.path[:] = filter(None, sys.path); "
    'sys.version_info >= (3, 11) or sys.exit("this is Python " + sys.version.split()[0]); '
    'import tempfile; program = tempfile.NamedTemporaryFile(suffix=".zip"); '
    "program.write(sys.stdin.buffer.read(int(sys.argv[1]))); program.flush(); "
    "sys.path.insert(0, program.name); from coopreg_tasks.main import serve; serve()"
)


class Ssh:
    """`python` is the host's interpreter, and `patience` the seconds for which it may be out of reach."""

    def __init__(self, destination: str, python: str, patience: float) -> None:
        self.destination = destination
        self.logins = threading.Semaphore(_LOGINS_AT_ONCE)
        self._python, self._patience = python, patience
        self._task: subprocess.Popen[bytes] | None = None

    @cached_property
    def settings(self) -> dict[str, str]:
        """What the user's configuration makes of the destination. Nothing is sent to the host."""
        pipes: dict[str, Any] = {"stdout": subprocess.PIPE, "stderr": subprocess.PIPE}
        with _start(["-G", "--", self.destination], stdin=subprocess.DEVNULL, **pipes) as process:
            output, errors = process.communicate()
        lines = output.decode(errors="replace").splitlines()
        settings = {key: value for key, _, value in (line.partition(" ") for line in lines)}
        if process.returncode or not {"hostname", "user"} <= settings.keys():
            raise BadInput(
                f"{self.destination}: `ssh -G` failed: {_gist(errors)}. Mend your SSH configuration."
            )
        return settings

    def start(self, command: Sequence[str], **pipes: Any) -> "subprocess.Popen[bytes]":
        # The host gives up first, so once this end has, the plants there are already safe.
        options = [*_FIXED_OPTIONS, f"ServerAliveCountMax={math.ceil(self._patience / _ALIVE_INTERVAL) + 1}"]
        if self.settings.get("connecttimeout", "none") == "none":
            options.append("ConnectTimeout=15")
        flags = [word for option in options for word in ("-o", option)]
        return _start([*flags, "--", self.destination, f"exec {shlex.join(command)}"], **pipes)

    @contextmanager
    def task(self, request: Payload) -> Iterator[tuple[Payload, IO[bytes]]]:
        """Have the modules of `tasks` carry out a request. Gives the result, and the bytes that follow it."""
        program = task_program()
        command = [self._python.replace("~/", "./", self._python.startswith("~/")), "-c", _BOOTSTRAP]
        with tempfile.TemporaryFile() as sent, tempfile.TemporaryFile() as errors:
            sent.write(program + json.dumps(request).encode())
            sent.seek(0)
            pipes = {"stdin": sent, "stdout": subprocess.PIPE, "stderr": errors}
            with self.start([*command, str(len(program))], **pipes) as self._task:
                stream = self._task.stdout
                assert stream is not None
                if (line := next((line for line in stream if line.startswith(ANSWER)), b""))[-1:] != b"\n":
                    status = self._task.wait()
                    errors.seek(0)
                    raise self.failure(status, errors.read())
                answer = json.loads(line.removeprefix(ANSWER))
                if "refusal" in answer:
                    kind = BadInput if answer["bad_input"] else RunFailed
                    raise kind(f"{self.destination}: {printable(answer['refusal'])}")
                yield answer["result"], stream

    def abort(self) -> None:
        if self._task is not None:
            self._task.kill()

    def failure(self, status: int, errors: bytes) -> Exception:
        name, gist = self.destination, _gist(errors)
        if status == LOST or status < 0:
            return RunFailed(f"{name} cannot be reached: {gist}. Make `ssh {name}` work without a prompt.")
        if status in (126, 127) or gist.startswith("this is Python"):
            return BadInput(
                f"{name}: {self._python} will not do: {gist}. Give Python 3.11 or newer as remote.python."
            )
        return RunFailed(f"{name}: a command there ended with status {status}: {gist}.")


def _start(arguments: list[str], **pipes: Any) -> "subprocess.Popen[bytes]":
    try:
        client = shlex.split(os.environ.get("COOPREG_SSH", "")) or ["ssh"]
    except ValueError as error:
        raise BadInput(f"COOPREG_SSH is not a command: {error}. Mend its quotes.") from None
    try:
        # With no terminal and no askpass, not even a jump host's client can prompt.
        environment = os.environ | {"SSH_ASKPASS_REQUIRE": "never"}
        return subprocess.Popen([*client, *arguments], env=environment, start_new_session=True, **pipes)
    except OSError as error:
        raise BadInput(
            f"cannot run {client[0]}: {error.strerror}. Install OpenSSH's client, or set COOPREG_SSH."
        ) from None


def _gist(errors: bytes) -> str:
    lines = errors.decode(errors="replace").strip().splitlines() or ["it printed nothing"]
    return printable(lines[-1]).strip().rstrip(".")
