"""A fleet of real processes, driven from outside as an operator would."""

import json
import subprocess
import time
from contextlib import contextmanager, suppress

import psutil

from coopreg.agents.process.requests import Status
from coopreg.deploy.supervision.control import Control
from support import COOPREG
from support.fleets import write_fleet


def wait_for(condition, what, patience=60, interval=0.05):
    deadline = time.monotonic() + patience
    while not (result := condition()):
        assert time.monotonic() < deadline, f"gave up waiting for {what}"
        time.sleep(interval)
    return result


def gone(process):
    try:
        return process.status() == psutil.STATUS_ZOMBIE
    except psutil.NoSuchProcess:
        return True


class LiveFleet:
    def __init__(self, folder, launcher=None):
        self.folder, self.launcher = folder, launcher
        wait_for(
            lambda: launcher is None or any(folder.glob("*.out")) or launcher.poll() is not None,
            "the run to begin",
        )
        self.control = Control(folder)

    def status(self, name):
        return self.control.ask([name], Status(), timeout=1).get(name, {})

    def reaches(self, name, state, **more):
        def status():
            found = self.status(name)
            return (
                found if found.get("state") == state and all(test(found) for test in more.values()) else None
            )

        return wait_for(status, f"{name} to be {state} {list(more)}")

    def tracks(self, name):
        """Waits until its error has been small for a whole second, which a crossing of zero is not."""

        def settled():
            samples = self.control.ask([name], Status(since=-1.0), timeout=1).get(name, {}).get("samples", [])
            return len(samples) > 50 and all(abs(row[2][0]) < 5e-3 for row in samples[-50:])

        self.reaches(name, "regulating")
        wait_for(settled, f"{name} to track")

    def process(self, name):
        return psutil.Process(wait_for(lambda: self.status(name), f"{name} to answer")["pid"])

    def finish(self, signal=None):
        if signal is not None:
            self.launcher.send_signal(signal)
        output, _ = self.launcher.communicate(timeout=60)
        return self.launcher.returncode, json.loads(output)


@contextmanager
def live_fleet(folder, table, *options, env=None):
    folder.mkdir(exist_ok=True)
    command = [
        COOPREG,
        "run",
        write_fleet(folder, table),
        "--out",
        folder / "run",
        "--json",
        "--duration",
        "200",
    ]
    with (
        (folder / "stderr").open("w") as stderr,
        subprocess.Popen(
            [*command, *options], stdout=subprocess.PIPE, stderr=stderr, text=True, env=env
        ) as launcher,
    ):
        try:
            fleet = LiveFleet(folder / "run", launcher)
            with fleet.control:
                yield fleet
        finally:
            with suppress(psutil.NoSuchProcess):
                if launcher.poll() is None:
                    for process in [
                        psutil.Process(launcher.pid),
                        *psutil.Process(launcher.pid).children(True),
                    ]:
                        with suppress(psutil.NoSuchProcess):
                            process.kill()
            print((folder / "stderr").read_text())


@contextmanager
def live_agents(folder):
    """For starting the agents of a run folder by hand. Yields the call that starts one, and the fleet."""
    started, fleet = [], LiveFleet(folder)
    try:
        with fleet.control:
            yield (
                lambda name: started.append(subprocess.Popen([COOPREG, "agent", folder / f"{name}.toml"])),
                fleet,
            )
    finally:
        for process in started:
            process.kill()
            process.wait()


@contextmanager
def watcher(folder, *options):
    with subprocess.Popen([COOPREG, "watch", folder, *options], stdout=subprocess.PIPE, text=True) as process:
        try:
            yield process
        finally:
            process.kill()
