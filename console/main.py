"""The `coopreg` entry point."""

import gc
import os
import sys
from pathlib import Path

from coopreg.design.errors import BadData, NotInformative, SolverFailure
from coopreg.runtime.errors import BadInput, RunFailed, printable

_EXIT_STATUS = {RunFailed: 1, SolverFailure: 1, OSError: 1, BadInput: 2, BadData: 2, NotInformative: 3}


def main() -> None:
    # The matrices are tiny: BLAS threads would only add wake-ups to the tick.
    for variable in ("OPENBLAS_NUM_THREADS", "OMP_NUM_THREADS", "MKL_NUM_THREADS"):
        os.environ.setdefault(variable, "1")
    try:
        _dispatch(sys.argv[1:])
    except tuple(_EXIT_STATUS) as error:
        print("error:", "\n".join(map(printable, str(error).split("\n"))), file=sys.stderr)
        sys.exit(next(status for kind, status in _EXIT_STATUS.items() if isinstance(error, kind)))


def _dispatch(arguments: list[str]) -> None:
    match arguments:
        case ["agent", file, *flags] if file[:1] != "-" and set(flags) <= {"--supervised", "--hold"}:
            # An agent lives long on a small machine, so it goes without the command-line libraries.
            gc.disable()  # importing makes no garbage, and looking for it slows the start
            from coopreg.agents.process.agent_process import run_agent

            gc.freeze()
            gc.enable()
            sys.exit(run_agent(Path(file), supervised="--supervised" in flags, hold="--hold" in flags))
    from coopreg.console.cli import app

    app(prog_name="coopreg")
