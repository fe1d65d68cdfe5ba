"""What may lie between two agents: a slow path, and a name server that fails."""

import asyncio
import socket
import threading
from contextlib import suppress

from support.broker import reserve_pair


def slow_path(held, port, round_trip, near=None):
    """Returns a port. It and the next lead to `port` and the next, over TCP with this round trip."""
    near, loop = near or reserve_pair(held), asyncio.new_event_loop()
    ready, done = threading.Event(), asyncio.Event()

    async def carry(reader, writer):
        with suppress(OSError):
            while data := await reader.read(65536):
                loop.call_later(round_trip / 2, lambda data=data: writer.is_closing() or writer.write(data))
        writer.close()

    async def connect(reader, writer):
        await asyncio.sleep(round_trip * 1.5)  # TCP's own handshake
        far = port + writer.get_extra_info("sockname")[1] - near
        with suppress(OSError):
            far_reader, far_writer = await asyncio.open_connection("127.0.0.1", far)
            await asyncio.gather(carry(reader, far_writer), carry(far_reader, writer))

    async def serve():
        servers = [await asyncio.start_server(connect, "127.0.0.1", near + step) for step in (0, 1)]
        ready.set()
        await done.wait()
        for server in servers:
            server.close()

    def run():
        with asyncio.Runner(loop_factory=lambda: loop) as runner:
            runner.run(serve())

    thread = threading.Thread(target=run, daemon=True)
    thread.start()
    ready.wait()
    held.callback(thread.join)
    held.callback(loop.call_soon_threadsafe, done.set)
    return near


class NameServer:
    """Stands in for this process's resolver. A name that is not in `records` hangs until it is."""

    def __init__(self, monkeypatch, held):
        self.records, self.asked = {}, []
        self._real, self._ended = socket.getaddrinfo, threading.Event()
        monkeypatch.setattr(socket, "getaddrinfo", self._look_up)
        held.callback(self._ended.set)

    def _look_up(self, host, port, family=0, type=0, proto=0, flags=0):
        if host.endswith(".test"):
            self.asked.append(host)
            while host not in self.records and not self._ended.wait(0.02):
                pass
            if (host := self.records.get(host)) is None:
                raise socket.gaierror(socket.EAI_NONAME, "Name or service not known")
        return self._real(host, port, family, type, proto, flags | socket.AI_NUMERICHOST)
