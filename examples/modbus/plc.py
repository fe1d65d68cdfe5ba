"""A valve and a flow meter behind a Modbus TCP server. Its calls block, so its table says `threaded = true`."""

from pymodbus.client import ModbusTcpClient

OPENING, FLOW = 0, 1  # the addresses of a holding register and an input register
COUNTS = 100  # per % and per l/min


class Valve:
    def __init__(self, host, port=502):
        # No retries: by then there is a newer input to send.
        self.client = ModbusTcpClient(host, port=port, timeout=1.5, retries=0)
        if not self.client.connect():
            raise ConnectionError(f"no Modbus server answers at {host}:{port}")

    def read(self):
        return [], [self.ask(self.client.read_input_registers, FLOW).registers[0] / COUNTS]

    def write(self, u):
        self.ask(self.client.write_register, OPENING, round(u[0] * COUNTS))

    def close(self):
        self.client.close()

    def ask(self, request, *arguments):
        try:
            reply = request(*arguments)
        except Exception:
            self.client.close()  # the next request connects anew, so it cannot get this one's late reply
            raise
        if reply.isError():
            raise OSError(f"the server refused the request with code {reply.exception_code}")
        return reply
