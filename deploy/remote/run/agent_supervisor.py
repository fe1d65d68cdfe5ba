"""Runs on a host between sshd and one agent, and lives as long as that agent.

When the operator's machine vanishes, sshd may not notice for hours. So the launcher sends a newline
four times a second, and after a long silence this supervisor ends the agent's standard input itself.

After packet loss, TCP can hold up a session for many seconds. So the word to stop may also come as a file, from
a new connection, and the exit status is left in another.
"""

import json
import os
import secrets
import select
import subprocess
import sys
import time
from contextlib import suppress
from pathlib import Path

from coopreg.agents.node.notes import Notes
from coopreg.agents.process.containment.workers import MARK, end_workers
from coopreg.agents.process.shutdown import true_status
from coopreg.deploy.remote.tasks.runs import DISMISSED, ENDED, STOP_PATIENCE

_LOST = 255
_WORKERS_GRACE = 0.2


def supervise_agent(
    file: str, flags: list[str], life: str, patience: float, priority: int | None, cpu: int | None
) -> int:
    """The agent's exit status as `true_status` judges it, in the form that a shell would give it."""
    with suppress(OSError):
        os.write(1, b"connected\n")
    dismissal = Path(file).with_name(life + DISMISSED)
    status, lost = _run(file, flags, dismissal, patience, priority, cpu)
    # No launcher is left to see to a plant that is still driven.
    if lost and "--rescue" not in flags and Notes(Path(file)).driven.read() is not None:
        _run(file, ["--rescue"], dismissal, patience, priority, cpu)
    status = _LOST if lost else status if status >= 0 else 128 - status
    with suppress(OSError):
        dismissal.with_suffix(ENDED).write_text(str(status))
    return status


def _run(
    file: str, flags: list[str], dismissal: Path, patience: float, priority: int | None, cpu: int | None
) -> tuple[int, bool]:
    """The status, and whether the launcher fell silent."""
    mark = secrets.token_hex(8)
    agent = subprocess.Popen(
        [sys.executable, "-P", "-m", "coopreg.console", "agent", file, "--supervised", *flags],
        stdin=subprocess.PIPE,
        stdout=2,
        bufsize=0,
        cwd=os.path.join(os.path.dirname(file), "plant"),
        env=os.environ | {MARK: mark},
        preexec_fn=lambda: schedule(priority, cpu),
    )
    last_message = _listen(agent, dismissal, patience)
    silence = f"the launcher was out of reach for {patience:g} s".encode()
    with suppress(subprocess.TimeoutExpired):
        agent.communicate(silence if last_message is None else last_message, STOP_PATIENCE)
    agent.kill()
    status = true_status(agent.wait(), Path(file))
    end_workers(agent.pid, mark, _WORKERS_GRACE)
    return status, last_message is None


def schedule(priority: int | None, cpu: int | None) -> None:
    """As the units do it. The survey has already told the operator what this host will not grant."""
    if cpu is not None:
        with suppress(OSError, AttributeError):
            os.sched_setaffinity(0, {cpu})
    if priority is not None:
        with suppress(OSError, AttributeError):
            os.sched_setscheduler(0, os.SCHED_RR, os.sched_param(priority))


def _listen(agent: "subprocess.Popen[bytes]", dismissal: Path, patience: float) -> bytes | None:
    """Until the agent ends or the launcher dismisses it. None if the launcher fell silent."""
    deadline = time.monotonic() + patience
    while agent.poll() is None:
        if select.select([0], [], [], 0.1)[0]:
            if not (heard := os.read(0, 4096)).isspace():
                return heard.strip()
            deadline = time.monotonic() + patience
        elif dismissal.exists():
            return dismissal.read_bytes()
        elif time.monotonic() > deadline:
            return None
    return b""


if __name__ == "__main__":
    sys.exit(supervise_agent(sys.argv[2], sys.argv[3:], **json.loads(sys.argv[1])))
