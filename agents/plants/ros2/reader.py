"""The topic that a plant's samples come from."""

import math
import time
from typing import Any

from coopreg.agents.core.measurement import Measurement
from coopreg.agents.plants.base import PlantFault
from coopreg.agents.plants.feed import Feed
from coopreg.agents.plants.ros2.fields import fields_to_read, message_class
from coopreg.agents.plants.ros2.library import rclpy
from coopreg.agents.plants.ros2.stamps import Stamps
from coopreg.agents.settings.plant_specs import Ros2Spec

_DEPTH = 10  # messages; several nodes may publish their own joints on one topic


class Reader:
    """A subscription, taken from in the tick with no executor. Raises Miswired if `kind` lacks a field."""

    def __init__(self, node: Any, spec: Ros2Spec, kind: str, stamps: Stamps) -> None:
        self.kind, self._class = kind, message_class(kind)
        self._fields = fields_to_read(kind, spec.read.states) + fields_to_read(kind, spec.read.outputs)
        self._topic, self._origin, self._stamps = spec.resolved(spec.read.topic), spec.origin, stamps
        self._feed = Feed(spec.states)
        self.heard = -math.inf  # when a message last came, on the monotonic clock
        # The least that a subscription can ask for, so every publisher's QoS is compatible with it. A reliable
        # one would hold new samples back until a lost one is sent again, and a durable one would get old samples.
        qos = rclpy().qos
        least = qos.QoSProfile(depth=_DEPTH, reliability=qos.ReliabilityPolicy.BEST_EFFORT)
        self._decode = rclpy().serialization.deserialize_message
        self.subscription = node.create_subscription(
            self._class, self._topic, lambda _: None, least, raw=True
        )

    def read(self, now: float) -> Measurement:
        """Raises PlantFault until a usable message has come."""
        self.drain(now)
        if (measurement := self._feed.newest(now)) is None:
            raise PlantFault(f"{self._topic} has a publisher, but is silent. Check that the robot is active")
        return measurement

    def drain(self, now: float) -> None:
        """Only the newest usable message is decoded, so a fast topic costs little more than a slow one."""
        waiting: list[tuple[bytes, dict[str, Any]]] = []
        with self.subscription.handle:
            while len(waiting) < _DEPTH and (
                taken := self.subscription.handle.take_message(self._class, True)
            ):
                waiting.append(taken)
        lack = None
        for data, info in reversed(waiting):
            self.heard, message = time.monotonic(), self._decode(data, self._class)
            try:
                values = [field.get(message) for field in self._fields]
            except LookupError as error:
                lack = lack or f"{self._topic} {error.args[0]}"
                continue
            self._add(now, message, info, self._on_the_floor(values))
            return
        if lack is not None:
            self._feed.reject(lack, now)

    def _add(self, now: float, message: Any, info: dict[str, Any], values: list[float]) -> None:
        # DDS notes both on wall clocks. Some middlewares leave them at zero.
        published, received = (1e-9 * (info.get(f"{end}_timestamp") or 0) for end in ("source", "received"))
        waited = max(time.clock_gettime(time.CLOCK_REALTIME) - received, 0.0) if received else 0.0
        own = getattr(getattr(message, "header", None), "stamp", None)
        stamp = (own and own.sec + 1e-9 * own.nanosec) or published or time.clock_gettime(time.CLOCK_REALTIME)
        latency = self._stamps.latency(stamp, published, self.heard - waited)
        self._feed.add(stamp, values, now - waited - latency)

    def _on_the_floor(self, values: list[float]) -> list[float]:
        if self._origin is None:
            return values
        *states, x, y, heading = values
        x0, y0, turn = self._origin
        cosine, sine = math.cos(turn), math.sin(turn)
        heading = (heading + turn + math.pi) % math.tau - math.pi
        return [*states, x0 + cosine * x - sine * y, y0 + sine * x + cosine * y, heading]
