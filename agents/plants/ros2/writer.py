"""The topic that a plant's commands go to."""

import math
import time
from typing import Any

from coopreg.agents.plants.base import PlantFault
from coopreg.agents.plants.ros2.fields import fields_to_write, message_class
from coopreg.agents.plants.ros2.library import rclpy
from coopreg.agents.plants.ros2.stamps import Stamps
from coopreg.agents.settings.plant_specs import Ros2Spec

# Seconds from our finding a subscriber until it is taken to have found us too. Until it has, it drops what we
# send, and a best-effort one never says when.
_DISCOVERY = 0.5


def offer_for(subscribers: list[Any]) -> Any:
    """A QoS that meets what each of them asks for."""
    policies, asked = rclpy().qos, [subscriber.qos_profile for subscriber in subscribers]
    offer = policies.QoSProfile(depth=1, reliability=policies.ReliabilityPolicy.RELIABLE)
    if any(qos.durability == policies.DurabilityPolicy.TRANSIENT_LOCAL for qos in asked):
        offer.durability = policies.DurabilityPolicy.TRANSIENT_LOCAL
    if any(qos.liveliness == policies.LivelinessPolicy.MANUAL_BY_TOPIC for qos in asked):
        offer.liveliness = policies.LivelinessPolicy.MANUAL_BY_TOPIC
    for policy in ("deadline", "liveliness_lease_duration"):
        if spans := [span for qos in asked if (span := getattr(qos, policy)).nanoseconds > 0]:
            setattr(offer, policy, min(spans))
    return offer


class Writer:
    """A publisher. Raises Miswired if `kind` lacks a field."""

    def __init__(self, node: Any, spec: Ros2Spec, kind: str, offer: Any, stamps: Stamps) -> None:
        self.kind, self.offer, self._stamps = kind, offer, stamps
        self._fields = fields_to_write(kind, spec.write.inputs)
        self._message = message_class(kind)()
        self._stamp = getattr(getattr(self._message, "header", None), "stamp", None)
        self._topic = spec.resolved(spec.write.topic)
        self.matched_since = math.inf  # on the monotonic clock
        self.publisher = node.create_publisher(type(self._message), self._topic, offer)

    @property
    def connected(self) -> bool:
        """Whether what is sent now reaches a subscriber."""
        if not self.publisher.get_subscription_count():
            self.matched_since = math.inf
            return False
        self.matched_since = min(self.matched_since, now := time.monotonic())
        return now - self.matched_since >= _DISCOVERY

    def send(self, u: list[float]) -> None:
        try:
            for field, number in zip(self._fields, u, strict=True):
                field.put(self._message, number)
        except (AssertionError, OverflowError, ValueError):
            raise PlantFault(f"the input {u} does not fit in a {self.kind}. Set limits.input") from None
        if self._stamp is not None:
            moment = round(1e9 * self._stamps.robot_time(time.monotonic()))
            self._stamp.sec, self._stamp.nanosec = divmod(moment, 10**9)
        self.publisher.publish(self._message)
