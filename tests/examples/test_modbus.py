"""examples/modbus, against its own pymodbus server on loopback."""

import asyncio
import shutil
import signal
import socket
import subprocess
import sys
from contextlib import contextmanager

import pytest
from pymodbus.client import ModbusTcpClient

from coopreg.deploy import load_fleet, start_fleet
from support import ROOT
from support.live import wait_for

EXAMPLE = ROOT / "examples" / "modbus"
pytestmark = [pytest.mark.realtime, pytest.mark.slow]


@contextmanager
def server():
    with socket.create_server(("127.0.0.1", 0)) as free:
        port = free.getsockname()[1]
    with subprocess.Popen([sys.executable, EXAMPLE / "stand_in.py", str(port)]) as process:
        client = ModbusTcpClient("127.0.0.1", port=port)
        try:
            wait_for(client.connect, "the server")
            yield process, port, lambda: client.read_holding_registers(0).registers[0]
        finally:
            client.close()
            process.kill()


async def settled(running):
    await running.until_regulating(timeout=60)
    within = 0
    async for sample in running.samples("valve"):
        within = within + 1 if abs(sample.e[0]) < 0.5 else 0
        if within == 20:
            return
    pytest.fail("the flow never settled")


async def test_a_server_that_pauses_for_a_second_is_ridden_out(tmp_path):
    with server() as (process, port, opening):
        path = shutil.copytree(EXAMPLE, tmp_path / "example") / "fleet.toml"
        path.write_text(path.read_text().replace("5020", str(port)))
        async with start_fleet(load_fleet(path, {"duration": "90s"}), tmp_path / "run") as running:
            await settled(running)
            process.send_signal(signal.SIGSTOP)
            await asyncio.sleep(1.0)
            paused = (await running.status())["valve"]
            process.send_signal(signal.SIGCONT)
            assert (paused["state"], paused["at_rest"]) == ("safe", False) and "stale" in paused["reason"]
            await settled(running)
            assert opening() == pytest.approx(5000, abs=500)
        assert opening() == 0
    assert running.summary()["followers"]["valve"]["state"] == "regulating"
