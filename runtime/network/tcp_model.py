"""What Linux's TCP makes of lost packets, for a stream of small messages.

Such a stream's window soon shrinks to two packets. One loss is then noticed through the next packet, and
mended at once. Two in a row, of data or of acknowledgements, leave it to the retransmission timer, which
doubles each time that it fails. All newer messages wait meanwhile. After a long silence the connection
is made anew, through the same loss, and what waited is gone.
"""

import math
import random

_LEAST_TIMEOUT = 0.2  # seconds, TCP_RTO_MIN
_SYN_TIMEOUT = 1.0
_LOSS_FOR_TWO = 0.2  # from here on the window stays at two packets; fitted to measurements
_HANDSHAKE_TRIPS = 4  # after TCP's own, until the first message


class TcpStream:
    """One direction of one connection, which is dialled anew after `patience` seconds of silence.

    It is `two_way` if messages also flow back, as between a follower and its broker. Those repeat the
    acknowledgements, so that fewer are missed: a quarter as many fits the measurements.
    """

    def __init__(
        self, packet_loss: float, round_trip: float, patience: float, two_way: bool, draw: random.Random
    ) -> None:
        self._loss, self._round_trip, self._patience = packet_loss, round_trip, patience
        self._random = draw.random
        self._trip_loss = 1 - (1 - packet_loss) * (1 - packet_loss / (4 if two_way else 1))
        # The window goes as 1 / sqrt(loss), so under light loss it often has room for a third packet.
        self._unnoticed = self._trip_loss * min(math.sqrt(packet_loss / _LOSS_FOR_TWO), 1.0)
        self._last_sent = self._held_until = self._down_until = -math.inf
        self._last_passes: float | None = None
        self._connected = True  # from `_down_until` on

    def passes_at(self, sent: float) -> float | None:
        """When the packet that delivers a message from time `sent` leaves, or None if none ever does."""
        if sent != self._last_sent:  # messages that waited together share a packet
            self._last_passes, self._last_sent = self._send(sent, sent - self._last_sent), sent
        return self._last_passes

    def _send(self, sent: float, spacing: float) -> float | None:
        while not self._connected and sent >= self._down_until:
            self._dial(max(self._down_until, sent - self._patience))
        if sent < self._down_until:
            return None
        if sent <= self._held_until:
            return self._held_until
        if (fate := self._random()) >= self._trip_loss:
            return sent
        arrived, timeout = fate >= self._loss, _LEAST_TIMEOUT + self._round_trip
        if spacing < timeout and self._random() >= self._unnoticed:
            wait = 0.0 if arrived else spacing + self._round_trip
        else:
            wait = timeout + self._retries(2 * timeout, self._patience)
        if wait > self._patience:
            self._connected, self._down_until = False, sent + self._patience
            return sent if arrived else None
        self._held_until = sent + wait
        return sent if arrived else self._held_until

    def _retries(self, timeout: float, limit: float, backoff: float = 2.0) -> float:
        """Seconds lost until a packet and its acknowledgement both pass. It stops counting beyond `limit`."""
        lost = 0.0
        while lost <= limit and self._random() < self._trip_loss:
            lost, timeout = lost + timeout, backoff * timeout
        return lost

    def _dial(self, start: float) -> None:
        timeout = _LEAST_TIMEOUT + self._round_trip
        lost = self._retries(_SYN_TIMEOUT, self._patience, backoff=1.0)
        lost += sum(self._retries(timeout, self._patience) for _ in range(_HANDSHAKE_TRIPS))
        self._connected = lost < self._patience
        self._down_until = start + min(lost, self._patience) + (1 + _HANDSHAKE_TRIPS) * self._round_trip
