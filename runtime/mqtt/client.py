"""aiomqtt, fitted to a thread that connects many times and must never hold up the process's exit."""

import asyncio
import logging
import math
import socket
import ssl
import struct
from collections.abc import Callable
from contextlib import suppress
from typing import Any

import aiomqtt

from coopreg.runtime.mqtt.login import Login

KEEPALIVE = 4  # seconds; after one and a half of these in silence, the broker publishes the last will
_GREETING_PATIENCE = 5.0
_LOGIN_REFUSALS = ("Bad user name or password", "Not authorized")
# By OpenSSL's X509_V_ERR codes.
_CERTIFICATE_MENDS = {
    **dict.fromkeys((9, 10), "Check this machine's date. If that is right, make a new certificate."),
    **dict.fromkeys(
        (62, 64), "Name the host in `broker` as the certificate does, or make one with that subjectAltName."
    ),
    **dict.fromkeys((66, 67, 68), "Make it anew, with a key of 2048 bits or more and SHA-256."),
}

# Failures reach the operator through `trouble`, once each and not on every attempt.
_SILENT = logging.Logger("coopreg.mqtt", logging.CRITICAL + 1)


class ConnectionLoop(asyncio.SelectorEventLoop):
    """The event loop of one connection. Whatever aiomqtt leaves registered goes with it."""

    def run_in_executor(self, executor: Any, func: Callable[..., Any], *args: Any) -> Any:  # type: ignore[override]
        """Dial on this thread. Python would wait at exit for a worker that is stuck in a name lookup."""
        done = self.create_future()
        done.set_result(func(*args))
        return done

    def default_exception_handler(self, context: dict[str, Any]) -> None:
        """A broken connection also fails callbacks and futures that nobody waits for."""
        if not isinstance(context.get("exception"), aiomqtt.MqttError | OSError):
            super().default_exception_handler(context)


class Client(aiomqtt.Client):
    """Good for one connection. `deliver` gets each message the moment that it is read."""

    def __init__(
        self, login: Login, identifier: str, will: aiomqtt.Will, deliver: Callable[[aiomqtt.Message], None]
    ) -> None:
        class DirectDelivery(asyncio.Queue[aiomqtt.Message]):
            # Iterating over `messages` would cost a task for each, and let them pile up.
            def put_nowait(self, item: aiomqtt.Message) -> None:
                deliver(item)

        super().__init__(
            login.broker.host,
            login.broker.port,
            username=login.username,
            password=login.password,
            tls_context=login.tls,
            identifier=identifier,
            will=will,
            clean_session=True,
            keepalive=KEEPALIVE,
            timeout=_GREETING_PATIENCE,
            socket_options=[(socket.IPPROTO_TCP, socket.TCP_NODELAY, 1)],
            queue_type=DirectDelivery,
            logger=_SILENT,
        )

    async def connect(self) -> None:
        greeting, hung_up = asyncio.create_task(self.__aenter__()), False
        # When the other end closes before its greeting, aiomqtt would sit out the whole timeout.
        while not (await asyncio.wait([greeting], timeout=0.05))[0]:
            if hung_up:
                raise aiomqtt.MqttError("closed before the greeting")
            hung_up = self._client.socket() is None  # a refusal closes too: give it one more turn
        greeting.result()
        self.timeout = math.inf  # one heartbeat is cheaper than a timer on every call

    async def until_lost(self) -> None:
        """Raises MqttError when the connection ends."""
        await anext(self.messages)

    async def disconnect(self) -> None:
        await self.__aexit__(None, None, None)

    def abort(self) -> None:
        """Drop the connection, and what the kernel has yet to send. aiomqtt has no call for this."""
        if isinstance(connection := self._client.socket(), socket.socket):
            with suppress(OSError):
                connection.setsockopt(socket.SOL_SOCKET, socket.SO_LINGER, struct.pack("ii", 1, 0))
            connection.close()


def why_not_connected(error: aiomqtt.MqttError, login: Login) -> str:
    """The cause and the mend, to follow "the broker at ADDRESS"."""
    if isinstance(error, aiomqtt.MqttCodeError):
        if str(error.rc) not in _LOGIN_REFUSALS:
            return f"turns the agent away: {error.rc}. See the broker's log."
        if login.password is None:
            return f"wants a password for {login.username!r}. Give mqtt.password_env or mqtt.password_file."
        return f"refuses the user {login.username!r} with this password. Check both against the broker's."
    match error.__context__:
        case ssl.SSLCertVerificationError() as cause:
            mend = _CERTIFICATE_MENDS.get(cause.verify_code, "Give the one that signed it as mqtt.ca_file.")
            return f"has a certificate that is not trusted: {cause.verify_message.rstrip('.')}. {mend}"
        case ssl.SSLError() | ConnectionResetError() if login.tls:
            return "broke off the TLS handshake. Check that this port uses TLS; if not, write mqtt://."
        case ConnectionRefusedError():
            return "refuses the connection. Start it, or check the port."
        case socket.gaierror():
            return "has a name that cannot be resolved. Check the host's name."
        case OSError(strerror=str(reason)):
            return f"cannot be reached: {reason}. Check the address and the network."
    return "does not answer. Check the address and the firewall" + (
        "." if login.tls else "; if this port uses TLS, write mqtts://."
    )
