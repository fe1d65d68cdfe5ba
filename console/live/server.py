"""Serves the live page on loopback. It can only be read: no request reaches an agent."""

import re
import socketserver
import sys
import threading
from collections.abc import Callable, Iterator
from contextlib import contextmanager
from http import HTTPStatus
from http.server import BaseHTTPRequestHandler
from typing import Any

import msgspec

from coopreg.runtime.errors import BadInput

# Another site can point its own name at 127.0.0.1. Any port will do, so that `ssh -L` works.
_OWN_HOST = re.compile(r"(127\.0\.0\.1|localhost|\[::1\])(:\d+)?", re.IGNORECASE)
_NEWS = re.compile(r"/news\?after=(\d{1,12})")


class _Server(socketserver.ThreadingTCPServer):
    """A thread for each viewer, so that one who does not read holds up nobody else."""

    allow_reuse_address = daemon_threads = True
    request_queue_size = 64
    page: bytes
    news: Callable[[int], dict[str, Any]]
    visited: Callable[[bool], None]

    def handle_error(self, request: Any, client_address: Any) -> None:
        if not isinstance(sys.exception(), OSError):  # a viewer may leave at any moment
            super().handle_error(request, client_address)


class _Handler(BaseHTTPRequestHandler):
    server: _Server
    timeout = 30

    def do_GET(self) -> None:
        if not _OWN_HOST.fullmatch(self.headers.get("Host", "")):
            self.send_error(HTTPStatus.FORBIDDEN, explain="Open this page as 127.0.0.1 or localhost")
        elif self.path == "/":
            self._send("text/html; charset=utf-8", self.server.page)
        elif asked := _NEWS.fullmatch(self.path):
            self._send("application/json", msgspec.json.encode(self.server.news(int(asked[1]))))
        else:
            self.send_error(HTTPStatus.NOT_FOUND)

    def log_message(self, format: str, *args: Any) -> None:
        pass

    def _send(self, kind: str, content: bytes) -> None:
        self.server.visited(content is self.server.page)
        self.send_response(HTTPStatus.OK)
        self.send_header("Content-Type", kind)
        self.send_header("Content-Length", str(len(content)))
        self.send_header("Cache-Control", "no-store")
        self.send_header("X-Content-Type-Options", "nosniff")
        self.send_header("Cross-Origin-Resource-Policy", "same-origin")
        self.end_headers()
        self.wfile.write(content)


@contextmanager
def serving(
    port: int,
    page: bytes,
    news: Callable[[int], dict[str, Any]],
    visited: Callable[[bool], None] = lambda loading: None,
) -> Iterator[str]:
    """Yields the page's address. Port 0 is any free one. `visited` hears if a request was for the page."""
    try:
        server = _Server(("127.0.0.1", port), _Handler)
    except OSError as error:
        raise BadInput(f"--port: {port} cannot be used: {error.strerror}. Give another, or none.") from None
    server.page, server.news, server.visited = page, news, visited
    with server:
        threading.Thread(target=server.serve_forever, args=(0.1,), daemon=True).start()
        try:
            yield f"http://127.0.0.1:{server.server_address[1]}/"
        finally:
            server.shutdown()
