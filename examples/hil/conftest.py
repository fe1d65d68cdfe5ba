"""Every test that takes `fleet` runs twice: in virtual time, and in real time against rigs."""

import socket
import subprocess
import sys
from contextlib import ExitStack
from pathlib import Path

import pytest
import pytest_asyncio

from coopreg.deploy import load_fleet, simulate_fleet, start_fleet

HERE = Path(__file__).parent


def free_port():
    with socket.socket(type=socket.SOCK_DGRAM) as probe:
        probe.bind(("127.0.0.1", 0))
        return probe.getsockname()[1]


@pytest.fixture
def rigs():
    """The `plant` table of each follower. With hardware, return its addresses and start nothing."""
    plants = {}
    with ExitStack() as running:
        for name in ("a", "b"):
            rig_port, own_port = free_port(), free_port()
            command = [sys.executable, HERE / "rig.py", str(rig_port), str(own_port)]
            running.callback(running.enter_context(subprocess.Popen(command)).terminate)
            ends = {"listen": f"127.0.0.1:{own_port}", "send_to": f"127.0.0.1:{rig_port}"}
            plants[name] = {"plant": {"kind": "udp", "states": 2, "inputs": 1, "outputs": 1} | ends}
        yield plants


@pytest.fixture(scope="session")
def gains(tmp_path_factory):
    """Learned once, on the models. Leave `gains` out below to have each test learn on its own plants."""
    fleet = load_fleet(HERE / "fleet.toml", {"duration": 6})
    return simulate_fleet(fleet, tmp_path_factory.mktemp("gains") / "run").folder


@pytest_asyncio.fixture(params=["virtual", "rig"])
async def fleet(request, tmp_path, gains):
    virtual = request.param == "virtual"
    plan = load_fleet(HERE / "fleet.toml", {} if virtual else {"followers": request.getfixturevalue("rigs")})
    async with start_fleet(plan, out=tmp_path / "run", virtual=virtual, gains=gains) as running:
        await running.until_regulating(timeout=30)
        yield running
