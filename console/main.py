"""The `coopreg` entry point."""

import gc
import os
import sys
import traceback
from pathlib import Path

from coopreg.agents.process.containment.leaving import leave
from coopreg.design.errors import BadData, NotInformative, SolverFailure
from coopreg.runtime.errors import BadInput, RunFailed, printable

_EXIT_STATUS = {RunFailed: 1, SolverFailure: 1, OSError: 1, BadInput: 2, BadData: 2, NotInformative: 3}
# `--until=SECONDS` and `--rescue` are for the launcher and the units alone.
_AGENT_FLAGS = {"--supervised", "--hold", "--until", "--rescue"}


def main() -> None:
    """Carry out the command line, and exit with its status."""
    limit_threads()
    try:
        status = _dispatch(sys.argv[1:])
    except tuple(_EXIT_STATUS) as error:
        print("error:", "\n".join(map(printable, str(error).split("\n"))), file=sys.stderr)
        status = next(status for kind, status in _EXIT_STATUS.items() if isinstance(error, kind))
    except SystemExit as ending:
        if not isinstance(ending.code, int | None):
            raise
        status = ending.code or 0
    except Exception:
        traceback.print_exc()
        status = 1
    leave(status)
    sys.exit(status)


def limit_threads() -> None:
    """Call before numpy is imported. The matrices are tiny: BLAS threads would only add wake-ups to the tick."""
    for variable in ("OPENBLAS_NUM_THREADS", "OMP_NUM_THREADS", "MKL_NUM_THREADS"):
        os.environ.setdefault(variable, "1")


def _dispatch(arguments: list[str]) -> int:
    match arguments:
        case ["agent", file, *words] if file[:1] != "-":
            flags = {flag: value for flag, _, value in (word.partition("=") for word in words)}
            if flags.keys() <= _AGENT_FLAGS:
                return _agent(Path(file), flags)
    from coopreg.console.cli import app

    app(prog_name="coopreg")
    return 0


def _agent(file: Path, flags: dict[str, str]) -> int:
    """An agent lives long on a small machine, so it goes without the command-line libraries."""
    supervised = "--supervised" in flags
    if "--rescue" in flags:
        from coopreg.agents.process.rescue import rescue

        return rescue(file, supervised=supervised)
    gc.disable()  # importing makes no garbage, and looking for it slows the start
    from coopreg.agents.process.agent_process import run_agent

    gc.freeze()
    gc.enable()
    return run_agent(
        file, supervised=supervised, hold="--hold" in flags, until=float(flags.get("--until", "inf"))
    )
