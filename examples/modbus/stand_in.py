"""A Modbus TCP server on loopback with a simulated valve behind it: python stand_in.py [PORT]"""

import asyncio
import contextlib
import math
import random
import sys
import time

from pymodbus.server import ModbusTcpServer
from pymodbus.simulator import DataType, SimData, SimDevice

OPENING, FLOW, COUNTS = 0, 1, 100  # as in plc.py
GAIN, LAG, NOISE = 0.6, 0.8, 0.05  # l/min per %, s, l/min


class Pipe:
    def __init__(self):
        self.flow, self.time, self.random = 0.0, time.monotonic(), random.Random(0)

    async def on_request(self, function, first, address, count, registers, written):
        """Runs before each request is served, so the opening in `registers` has acted since the last."""
        now = time.monotonic()
        self.flow += (GAIN * registers[OPENING] / COUNTS - self.flow) * -math.expm1((self.time - now) / LAG)
        self.time = now
        registers[FLOW] = max(round((self.flow + self.random.gauss(0, NOISE)) * COUNTS), 0)


async def serve(port):
    registers = SimData(0, count=2, datatype=DataType.REGISTERS)
    device = SimDevice(1, [registers], action=Pipe().on_request)
    await ModbusTcpServer(device, address=("127.0.0.1", port)).serve_forever()


if __name__ == "__main__":
    with contextlib.suppress(KeyboardInterrupt):
        asyncio.run(serve(int(sys.argv[1]) if sys.argv[1:] else 5020))
