"""The preflight's part on one machine. It opens no plant.

It reads its order as a line of JSON, times the loop, listens on its agents' ports and reports. At the next
line it measures the links from their neighbours and reports again.
It echoes for the others until its input ends.
"""

import json
import os
import shutil
import sys
import tempfile
import time
from collections.abc import Callable
from concurrent.futures import ThreadPoolExecutor
from contextlib import closing
from functools import partial
from pathlib import Path
from typing import Any

import numpy as np
import zmq

from coopreg.deploy.fleet.file import load_fleet
from coopreg.deploy.remote.run.agent_supervisor import schedule
from coopreg.deploy.remote.run.probe_links import Echoes, round_trips
from coopreg.deploy.remote.tasks.basics import ANSWER, Payload, attempt
from coopreg.deploy.simulation.simulator import simulate_fleet
from coopreg.runtime.errors import BadInput
from coopreg.runtime.network.access import Context
from coopreg.runtime.timing.ticker import open_ticker

_PING = bytes(128)
# Its experiment outlasts the probe, so no solver is ever loaded.
_FLEET = """
bounds = { followers = 1, eps1 = 1, eps2 = 1 }
leader = { S = [[0, 1], [-1, 0]], v0 = [1, 0], C = [[1, 0]] }
[followers.f]
hears = { leader = 1 }
plant = { kind = "linear", A = [[0, 1], [-1, -1]], B = [[0], [1]], C = [[1, 0]] }
"""


class _Pacer:
    """As the viewer of a simulation, it makes each tick wait for the real timer and pass an encrypted message."""

    def __init__(self, rate: float, context: Context) -> None:
        self.late: list[float] = []
        self.busy: list[float] = []
        self._sender, self._receiver = context.socket(zmq.PUSH), context.socket(zmq.PULL)
        public, self._sender.curve_secretkey = zmq.curve_keypair()
        self._sender.curve_server, self._receiver.curve_serverkey = True, public
        self._receiver.curve_publickey, self._receiver.curve_secretkey = zmq.curve_keypair()
        self._receiver.connect(f"tcp://127.0.0.1:{self._sender.bind_to_random_port('tcp://127.0.0.1')}")
        self._sender.send(_PING)
        self._period, self.ticker = 1 / rate, open_ticker(1 / rate)

    def show(self, t: float | None, statuses: Callable[[], dict[str, dict[str, Any]]]) -> None:
        self._receiver.recv()
        self._sender.send(_PING)
        late, missed = self.ticker.wait()
        self.late.append(late + missed * self._period)
        self.busy.append(time.process_time())

    def tell(self, news: str) -> None:
        pass


def time_loop(rate: float, duration: float) -> Payload:
    """How late a follower's ticks wake and how long they work, in microseconds, over `duration` seconds."""
    context: Context = zmq.Context()
    with tempfile.TemporaryDirectory() as folder:
        (path := Path(folder, "probe.toml")).write_text(_FLEET)
        experiment = {"experiment": {"duration": duration + 5}}
        fleet = load_fleet(path, {"rate": rate, "duration": duration, "defaults": experiment})
    pacer = _Pacer(rate, context)
    with closing(pacer.ticker):
        simulate_fleet(fleet, viewer=pacer, keep=False)
    context.destroy(linger=0)
    p50, p99, worst = np.percentile(pacer.late[1:], [50, 99, 100]) * 1e6  # the first waited for the set-up
    work = np.diff(pacer.busy).mean() * 1e6
    return {
        "late_p50_us": round(p50),
        "late_p99_us": round(p99),
        "late_max_us": round(worst),
        "work_us": round(work),
    }


def wifi_power_saving(interfaces: Path = Path("/sys/class/net")) -> dict[str, bool | None]:
    """For each wireless interface. None where `iw` is missing or will not say."""
    iw = shutil.which("iw", path=os.pathsep.join([os.environ.get("PATH", ""), "/usr/sbin", "/sbin"])) or "iw"
    names = sorted(path.parent.name for path in interfaces.glob("*/phy80211"))
    said = {
        name: attempt(iw, "dev", name, "get", "power_save").stdout.partition(":")[2].strip() for name in names
    }
    return {name: {"on": True, "off": False}.get(word) for name, word in said.items()}


def _say(answer: Payload) -> None:
    os.write(1, b"\n" + ANSWER + json.dumps(answer).encode() + b"\n")


def _main() -> None:
    request = json.loads(sys.stdin.readline())
    schedule(request["priority"], request["cpu"])
    timing = time_loop(request["rate"], request["duration"])
    try:
        echoes = Echoes(request)
    except BadInput as error:
        sys.exit(str(error))

    def measure(address: str, port: int, own_port: int) -> Payload:
        series = partial(echoes.series, address, port, own_port)
        return round_trips(address, port, request["duration"], series, request["transport"] == "udp")

    _say(timing | {"cpus": os.cpu_count() or 1, "wifi_power_saving": wifi_power_saving()})
    if sys.stdin.readline():
        with ThreadPoolExecutor(64) as pool:
            trips = {name: pool.submit(measure, *link) for name, link in request["dial"].items()}
        _say({name: future.result() for name, future in trips.items()})
        sys.stdin.read()


if __name__ == "__main__":
    _main()
