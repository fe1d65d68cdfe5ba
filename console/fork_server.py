"""Imports the agent once, forks a process for each of many agents, and exits. Linux only.

Standard input brings a JSON list of the commands, and standard output gets each one's process id. A fork then
is what `coopreg agent` would have been, down to the command line that `ps` shows.
"""

import ctypes
import gc
import importlib
import json
import os
import sys
from pathlib import Path
from typing import Any

from coopreg.agents.process.containment.workers import MARK
from coopreg.console.main import limit_threads, main


def _fork_all() -> dict[str, Any]:
    """Returns in each child, with its own start."""
    limit_threads()
    gc.disable()
    for module in ("coopreg.agents.process.agent_process", "numpy.random"):
        importlib.import_module(module)
    gc.freeze()  # or each agent's collections would copy the pages that they share
    starts: list[dict[str, Any]] = json.load(sys.stdin)
    while starts:
        start = starts.pop(0)
        if not (pid := os.fork()):
            for other in starts:
                os.close(other["lifeline"])
                os.close(other["output"])
            return start
        os.write(1, b"%d\n" % pid)
        os.close(start["lifeline"])
        os.close(start["output"])
    os._exit(0)


def _become(command: list[str], lifeline: int, output: int, mark: str) -> None:
    os.setsid()
    for source, target in ((lifeline, 0), (output, 1), (output, 2)):
        os.dup2(source, target)
    os.close(lifeline)
    os.close(output)
    sys.modules["numpy.random"].seed()  # or every driver would draw the same numbers
    sys.argv = command[command.index("agent") - 1 :]
    # /proc shows the memory in which the kernel laid out this process's arguments and environment.
    first, last, variables = map(int, Path("/proc/self/stat").read_bytes().rpartition(b")")[2].split()[45:48])
    line = b"\0".join(map(os.fsencode, command)) + b"\0"
    if first and len(line) <= last - first:
        ctypes.memmove(first, line.rjust(last - first, b"/"), last - first)
    place = Path("/proc/self/environ").read_bytes().find(f"{MARK}={'0' * len(mark)}".encode())
    if variables and place >= 0:
        ctypes.memmove(variables + place + len(MARK) + 1, mark.encode(), len(mark))
    os.environ[MARK] = mark


if __name__ == "__main__":
    _become(**_fork_all())
    main()
