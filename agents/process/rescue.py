"""A short process that opens a dead follower's plant, writes the safe input and closes it again."""

import os
import signal
import time
from pathlib import Path

from coopreg.agents.node.notes import Notes
from coopreg.agents.plants.driver_guard import DriverGuard
from coopreg.agents.plants.opening import plant_opener
from coopreg.agents.process.containment import leaving
from coopreg.agents.process.containment.kernel_timer import KernelTimer
from coopreg.agents.process.containment.output import unblock_output
from coopreg.agents.process.containment.signals import SignalGuard
from coopreg.agents.settings.agent_file import load_agent_file
from coopreg.runtime.errors import BadInput, RunFailed

LONGEST_RESCUE = 12.0  # seconds, after which the kernel ends it
_DELIVERY_PATIENCE = 7.0  # DDS discovery may need two rounds of announcements, which are 3 s apart
_LAST_PATIENCE = 0.5  # for the write that closing repeats
_BUSY_PATIENCE = 0.6  # a device may need a moment to notice that its last user has gone


def rescue(path: Path, *, supervised: bool) -> int:
    """The exit status. Raises RunFailed if the safe input could not be written.

    Under a launcher it always writes, and succeeds with 0. systemd runs it after every end of the agent:
    then it writes only if the agent did not, and ends with 1, so that the service counts as failed.
    """
    notes = Notes(path)
    driven, fleet = notes.driven, notes.stopped.read()
    notes.stopped.remove()
    if fleet and (driven.read() is not None or os.environ.get("SERVICE_RESULT", "success") != "success"):
        # systemd will start it again, which must not undo the operator's stop.
        notes.trip.write(f"{fleet}\nit failed while it was being stopped")
    if not supervised and driven.read() is None:
        return 0
    unblock_output(from_c=supervised)
    SignalGuard(lambda reason, failed: None, lambda: None)  # a stop is what it is already doing
    KernelTimer(signal.SIGKILL).set(LONGEST_RESCUE)
    leaving.expect_driver(0.9)
    driven.write()
    driver = _open(path)
    if driver.secure():
        driven.remove()  # before close(), which may hang or crash
    driver.patience = _LAST_PATIENCE
    trouble = driver.close()
    if not driver.at_rest:
        raise RunFailed(trouble)
    driven.remove()
    return 0 if supervised else 1


def _open(path: Path) -> DriverGuard:
    deadline, folder = time.monotonic() + _BUSY_PATIENCE, path.absolute().parent
    while True:
        try:
            setup = load_agent_file(folder / path.name).follower
            assert setup is not None
            driver = DriverGuard(setup.limits.safe_input or [0.0] * setup.plant.inputs, _DELIVERY_PATIENCE)
            driver.plant = plant_opener(setup.plant, folder, float, "")()
            return driver
        except (BadInput, OSError) as error:
            if time.monotonic() > deadline:
                raise RunFailed(f"the plant cannot be opened: {str(error).removeprefix('plant: ')}") from None
            time.sleep(0.2)
