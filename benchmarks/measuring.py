"""What the real-time benchmarks share: a fleet to measure, and readings of its processes."""

import os
import platform
import signal
import subprocess
import sys
import time
import tomllib
from collections.abc import Iterator
from contextlib import ExitStack, contextmanager
from pathlib import Path

import numpy as np
import psutil
import tomli_w

from coopreg.agents.process.requests import Status
from coopreg.console.running import DEMO
from coopreg.deploy.supervision.control import Control

COOPREG = str(Path(sys.executable).with_name("coopreg"))
BROKER_PORT = 18830
MQTT = {"transport": "mqtt", "broker": f"mqtt://127.0.0.1:{BROKER_PORT}"}
SEALED_UDP = {"transport": "udp", "secure": True}


def machine() -> str:
    system = f"{platform.machine()}, Linux {platform.release()}, Python {platform.python_version()}"
    return f"{psutil.cpu_count()} cores, {system}"


def cpu_seconds(pid: int) -> float:
    """Over all threads, from the process's own CPU clock, which is finer than /proc's ticks."""
    return time.clock_gettime(~pid << 3 | 2)


def family_cpu_seconds(pid: int) -> float:
    """With that of its living descendants, such as a guard or a driver's process."""
    return sum(
        cpu_seconds(one) for one in (pid, *(child.pid for child in psutil.Process(pid).children(True)))
    )


def megabytes(pid: int) -> float:
    return psutil.Process(pid).memory_info().rss / 1e6


def ages_by_neighbour(log) -> list[np.ndarray]:
    """For each neighbour, the age of its newest message at each tick: NaN before the first."""
    clock, messages, ages = log.ticks["clock"], log.messages, []
    for neighbour in np.unique(messages["neighbour"]):
        own = messages["neighbour"] == neighbour
        newest = np.searchsorted(messages["tick"][own], log.ticks["tick"], side="right") - 1
        ages.append(np.where(newest < 0, np.nan, clock - messages["sent"][own][newest]))
    return ages


def demo_table(**settings: object) -> dict:
    """The demo with every safety check on."""
    table = tomllib.loads(DEMO.read_text()) | settings
    table["defaults"]["limits"] = {"input": [[-5e3, 5e3]], "slew": [1e7], "state": [[-1e4, 1e4]] * 2}
    return table


def write_fleet(folder: Path, table: dict) -> Path:
    folder.mkdir(parents=True, exist_ok=True)
    (folder / "fleet.toml").write_text(tomli_w.dumps(table))
    return folder / "fleet.toml"


def learn_gains(folder: Path, table: dict, seconds: float = 6) -> Path:
    command = [
        COOPREG,
        "simulate",
        write_fleet(folder, table),
        "--duration",
        str(seconds),
        "--out",
        folder / "learned",
    ]
    subprocess.run(command, check=True, capture_output=True)
    return folder / "learned"


@contextmanager
def regulating_fleet(folder: Path, table: dict, gains: Path) -> Iterator[dict[str, int]]:
    """Runs `coopreg run`, which polls the agents' telemetry. Yields the process ids once all regulate."""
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
            yield {name: status["pid"] for name, status in statuses.items()} | {"launcher": launcher.pid}
        finally:
            launcher.send_signal(signal.SIGINT)


def start_broker(folder: Path, stack: ExitStack, port: int = BROKER_PORT) -> int:
    folder.mkdir(exist_ok=True)
    (folder / "broker.conf").write_text(
        f"listener {port} 127.0.0.1\nallow_anonymous true\nset_tcp_nodelay true\nuser root\nlog_dest none\n"
    )
    broker = stack.enter_context(
        subprocess.Popen(["mosquitto", "-c", folder / "broker.conf"], stderr=subprocess.DEVNULL)
    )
    stack.callback(broker.terminate)
    return broker.pid


def isolate() -> None:
    """Start this program again in a new network namespace that has only loopback."""
    if os.environ.get("COOPREG_BENCH_ISOLATED") != str(os.getpid()):
        unshare = ["unshare", "--net", *([] if os.geteuid() == 0 else ["--map-root-user"])]
        settings = {
            "COOPREG_BENCH_ISOLATED": str(os.getpid()),
            "OPENBLAS_NUM_THREADS": "1",
            "PATH": os.environ["PATH"] + ":/usr/sbin",
        }
        os.execvpe(unshare[0], [*unshare, sys.executable, *sys.argv], os.environ | settings)
    subprocess.run(["ip", "link", "set", "lo", "up"], check=True)
