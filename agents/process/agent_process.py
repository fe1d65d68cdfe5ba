"""An agent's process from start to end: it is made safe against its driver, and then runs its loop."""

import atexit
import gc
import math
import sys
import threading
import time
from contextlib import ExitStack
from pathlib import Path

import numpy as np

from coopreg.agents.node.notes import Notes
from coopreg.agents.process.containment import leaving, workers
from coopreg.agents.process.containment.output import say, unblock_output
from coopreg.agents.process.device import drives_hardware, runs_users_code
from coopreg.agents.process.loop import Loop, Terms
from coopreg.agents.process.shutdown import Shutdown
from coopreg.agents.process.systemd import LONGEST_WAIT, SystemdNotifier, wait_after_failures
from coopreg.agents.process.watchdog import Watchdog
from coopreg.agents.settings.agent_file import AgentFile, load_agent_file
from coopreg.agents.settings.schema import naming
from coopreg.runtime.errors import BadInput, printable

_FIRST_WAIT = 0.25
_LONGEST_WAIT_IN_A_RUN = 2.0
_DRIVERS_EXIT = 0.9  # seconds for a driver's threads and atexit functions


def run_agent(path: Path, *, supervised: bool = False, hold: bool = False, until: float = math.inf) -> int:
    """Run until told to stop. With `supervised`, the end of standard input is such a telling.

    It takes over the process's signals and output, so the process should end afterwards. A first start
    raises BadInput for what is wrong or missing. A restart or a service keeps trying. Raises RunFailed if
    the agent failed, or its plant may not have got the safe input.
    """
    shutdown, systemd = Shutdown(), SystemdNotifier(supervised)
    unblock_output(
        from_c=not systemd.present
    )  # the journal is always read, and should get a crash's last words
    inherited = workers.open_channels()
    watchdog = Watchdog(shutdown, replaceable=supervised or systemd.present)
    threading.excepthook = lambda failure: _thread_failed(failure, shutdown)
    if supervised:
        shutdown.follow_lifeline()
    patient = systemd.present or (supervised and not hold)
    terms = Terms(path.absolute().parent, Notes(path), systemd, hold, patient, until)
    terms.notes.stopped.remove()
    if systemd.present and (wait := wait_after_failures(terms.notes.starts)):
        _pause(wait, "it has failed several times in a row", terms, shutdown)
    with ExitStack() as cleanup, np.errstate(all="ignore"):
        cleanup.callback(watchdog.dismiss)
        if (built := _set_up(path, terms, shutdown, cleanup)) is not None:
            file, loop = built
            exposed = drives_hardware(file) or runs_users_code(file)
            watchdog.watch(loop, exposed)
            if runs_users_code(file):
                workers.withhold_from_forks(dict(workers.open_channels().items() - inherited.items()))
                atexit.register(
                    gc.unfreeze
                )  # or Python's last collection would pass over the driver's objects
                leaving.expect_driver(_DRIVERS_EXIT, lambda reason: loop.give_up(reason, trip=False))
            with naming(path):
                loop.run(watchdog.signals.reclaim if exposed else lambda: None)
    terms.notes.starts.remove()
    return 0


def _set_up(
    path: Path, terms: Terms, shutdown: Shutdown, cleanup: ExitStack
) -> tuple[AgentFile, Loop] | None:
    """None if it is told to stop while an address, a port or a file is still missing."""
    wait, longest = _FIRST_WAIT, LONGEST_WAIT if terms.systemd.present else _LONGEST_WAIT_IN_A_RUN
    while True:
        try:
            file = load_agent_file(path)
            with naming(path), ExitStack() as attempt:
                loop = Loop(file, terms, shutdown, attempt)
                cleanup.push(attempt.pop_all())
                return file, loop
        except (BadInput, OSError) as error:
            # The launcher sees to a plant that is still driven, once this process has ended.
            if not terms.patient or (shutdown.supervised and terms.notes.driven.read() is not None):
                raise
            if _pause(wait, str(error), terms, shutdown):
                return None
            wait = min(2 * wait, longest)


def _pause(seconds: float, why: str, terms: Terms, shutdown: Shutdown) -> bool:
    """Say why, and wait. Returns whether the end was requested meanwhile."""
    why = f"{printable(why).rstrip('.')}. Trying again in {seconds:g} s."
    say(f"error: {why}")
    terms.systemd.send("READY=1")
    terms.systemd.send(f"STATUS={why}")
    deadline = time.monotonic() + seconds
    while (left := deadline - time.monotonic()) > 0 and not shutdown.wait(min(left, 1.0)):
        terms.systemd.send("WATCHDOG=1")
    terms.systemd.send("STATUS=")
    return shutdown.reason is not None


def _thread_failed(failure: threading.ExceptHookArgs, shutdown: Shutdown) -> None:
    """Without its watchdog, log, network or a thread of its driver, an agent must not go on driving."""
    if not isinstance(failure.exc_value, SystemExit) or failure.exc_value.code:
        shutdown.request(f"a thread of the agent failed: {failure.exc_value!r}", failed=True)
        sys.excepthook(failure.exc_type, failure.exc_value or failure.exc_type(), failure.exc_traceback)
