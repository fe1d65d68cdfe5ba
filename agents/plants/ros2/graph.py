"""What the ROS graph says about a topic, and the words for when it is not what the table expects."""

import os
from typing import Any

from coopreg.agents.plants.base import Miswired, PlantFault

_EVERY_NODES = ("/parameter_events", "/rosout")
_MOST_LISTED = 12


def agreed_type(topic: str, endpoints: list[Any], given: str | None, side: str) -> str:
    """The type of the publishers, or the subscribers, at the topic's other end. Raises Miswired."""
    kinds = sorted({str(endpoint.topic_type) for endpoint in endpoints})
    if given in kinds or (given is None and len(kinds) == 1):
        return given or kinds[0]
    if given is None:
        raise Miswired(f"{topic} has several types: {', '.join(kinds)}. Choose one with {side}.type")
    raise Miswired(f"{topic} has the type {' and '.join(kinds)}, not {given}. Mend or remove {side}.type")


def absence(node: Any, topic: str, side: str) -> PlantFault:
    """Nobody is at the other end. It lists the topics that do have such an end, the likeliest first."""
    ends = node.get_publishers_info_by_topic if side == "read" else node.get_subscriptions_info_by_topic
    own = (node.get_name(), node.get_namespace())
    topics = [
        name
        for name, _ in node.get_topic_names_and_types()
        if name not in _EVERY_NODES and any((end.node_name, end.node_namespace) != own for end in ends(name))
    ]
    topics.sort(key=lambda name: (-len(set(name.split("/")) & set(topic.split("/"))), name))
    lack, kind = ("publishes", "published") if side == "read" else ("subscribes to", "subscribed")
    if not topics:
        domain = os.environ.get("ROS_DOMAIN_ID") or 0
        return PlantFault(
            f"nothing {lack} {topic}, or any other topic, in ROS_DOMAIN_ID {domain}. Start the robot"
        )
    listed = ", ".join(topics[:_MOST_LISTED]) + ", ..." * (len(topics) > _MOST_LISTED)
    return PlantFault(
        f"nothing {lack} {topic}. Set namespace or {side}.topic. The {kind} topics are: {listed}"
    )
