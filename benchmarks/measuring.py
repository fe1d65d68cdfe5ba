"""What the real-time benchmarks share: a fleet to measure, and readings of its processes."""

import platform
import signal
import subprocess
import sys
import time
import tomllib
from collections.abc import Iterator
from contextlib import contextmanager
from pathlib import Path

import psutil
import tomli_w

from coopreg.agents.process.requests import Status
from coopreg.console.running import DEMO
from coopreg.deploy.supervision.control import Control

COOPREG = str(Path(sys.executable).with_name("coopreg"))


def machine() -> str:
    system = f"{platform.machine()}, Linux {platform.release()}, Python {platform.python_version()}"
    return f"{psutil.cpu_count()} cores, {system}"


def cpu_seconds(pid: int) -> float:
    """Over all threads, from the process's own CPU clock, which is finer than /proc's ticks."""
    return time.clock_gettime(~pid << 3 | 2)


def megabytes(pid: int) -> float:
    return psutil.Process(pid).memory_info().rss / 1e6


def demo_table(**settings: object) -> dict:
    """The demo with every safety check on."""
    table = tomllib.loads(DEMO.read_text()) | settings
    table["defaults"]["limits"] = {"input": [[-5e3, 5e3]], "slew": [1e7], "state": [[-1e4, 1e4]] * 2}
    return table


def write_fleet(folder: Path, table: dict) -> Path:
    folder.mkdir(parents=True, exist_ok=True)
    (folder / "fleet.toml").write_text(tomli_w.dumps(table))
    return folder / "fleet.toml"


def learn_gains(folder: Path, table: dict) -> Path:
    command = [
        COOPREG,
        "simulate",
        write_fleet(folder, table),
        "--duration",
        "4",
        "--out",
        folder / "learned",
    ]
    subprocess.run(command, check=True, capture_output=True)
    return folder / "learned"


@contextmanager
def regulating_fleet(folder: Path, table: dict, gains: Path) -> Iterator[dict[str, int]]:
    """Runs `coopreg run`, which polls the agents' telemetry. Yields their process ids once all regulate."""
    out = folder / "run"
    command = [
        COOPREG,
        "run",
        write_fleet(folder, table),
        "--duration",
        "forever",
        "--out",
        out,
        "--gains",
        gains,
    ]
    with subprocess.Popen(command, stdout=subprocess.DEVNULL) as launcher:
        try:
            while not any(out.glob("*.log")):
                assert launcher.poll() is None, "the fleet did not start"
                time.sleep(0.1)
            with Control(out) as control:
                names, statuses = list(control.manifest.peers), {}
                while [status["state"] for status in statuses.values()] != ["regulating"] * len(names):
                    assert launcher.poll() is None, "the fleet did not start"
                    time.sleep(0.2)
                    statuses = control.ask(names, Status())
            yield {name: status["pid"] for name, status in statuses.items()}
        finally:
            launcher.send_signal(signal.SIGINT)
