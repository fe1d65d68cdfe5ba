"""One ROS 2 node for a plant. The tick takes and publishes messages, and a thread watches the graph."""

import math
import os
import threading
import time

from coopreg.agents.core.measurement import Measurement
from coopreg.agents.plants.base import AsynchronousPlant, Miswired, PlantFault
from coopreg.agents.plants.ros2.graph import absence, agreed_type
from coopreg.agents.plants.ros2.library import rclpy
from coopreg.agents.plants.ros2.reader import Reader
from coopreg.agents.plants.ros2.stamps import Stamps
from coopreg.agents.plants.ros2.writer import Writer, offer_for
from coopreg.agents.settings.plant_specs import Ros2Source, Ros2Spec
from coopreg.agents.settings.ros2_names import full_type
from coopreg.agents.settings.schema import bad_key
from coopreg.agents.user_code.calls import describe

# Seconds between two looks at the graph: while something is missing, and once all is well.
_SEARCH, _WATCH = 0.1, 0.5
_GRAPH_FILLS = 1.0  # seconds after the start in which what is missing or ambiguous may only be late
_LONGEST_DISCOVERY = 4.0  # seconds; a node that misses our first announcements hears another after 3
_REPEATS, _REPEAT_GAP = 5, 0.02  # the last command, since a best-effort subscriber may miss any one
_JUST_FOUND = 1.0  # seconds for which its discovery shows that a subscriber is alive
# The follower has a log of its own, and ROS's would need a writable home.
_ARGUMENTS = ["--ros-args", "--disable-external-lib-logs"]


class Ros2Plant(AsynchronousPlant):
    """The `Plant` of a `ros2` table. Raises BadInput if ROS cannot be started."""

    def __init__(self, spec: Ros2Spec) -> None:
        self._spec, self._stamps, self._context = spec, Stamps(), rclpy().context.Context()
        try:
            self._context.init(_ARGUMENTS)
            self._node = rclpy().node.Node(
                f"coopreg_{os.getpid()}",
                context=self._context,
                namespace="/" + spec.namespace.strip("/"),
                enable_rosout=False,
                start_parameter_services=False,
            )
        except Exception as error:
            self._context.try_shutdown()
            mend = "Check ROS_DOMAIN_ID and RMW_IMPLEMENTATION."
            raise bad_key("plant", f"ROS 2 did not start: {' '.join(str(error).split())}. {mend}") from None
        self._driven = not isinstance(spec, Ros2Source)
        self._reader: Reader | None = None
        self._writer: Writer | None = None
        self._in_use = threading.Lock()  # so that neither is destroyed under the tick
        self._starting = PlantFault("looking for the robot's topics")
        self._troubles: dict[str, PlantFault | None] = {"read": self._starting, "write": None}
        self._wanted: list[float] = []
        self._wanted_since = math.inf
        self._opened, self._closed = time.monotonic(), threading.Event()
        self._thread = threading.Thread(target=self._watch, name="ros2 graph", daemon=True)
        self._thread.start()
        if not self._driven:
            self._await_publisher()

    def read(self, now: float) -> Measurement | None:
        troubles, sample = [trouble for trouble in self._troubles.values() if trouble], None
        with self._in_use:
            try:
                sample = None if self._reader is None else self._reader.read(now)
            except PlantFault as fault:
                troubles = troubles if self._troubles["read"] else [fault, *troubles]
            if not troubles and self._driven and not (self._writer and self._writer.connected):
                troubles = [self._unheard()]
        if troubles:
            kind = Miswired if any(isinstance(trouble, Miswired) for trouble in troubles) else PlantFault
            raise kind("; and ".join(str(trouble).rstrip(".") for trouble in troubles))
        return sample

    def write(self, u: list[float]) -> None:
        if u != self._wanted:
            self._wanted, self._wanted_since, self.holds = list(u), time.monotonic(), None
        with self._in_use:
            if (writer := self._writer) is None:
                return
            connected, self.untouched = writer.connected, False
            writer.send(u)
            self.written |= connected
            # DDS keeps a subscriber matched for many seconds after its node or its network has gone.
            spoke = self._reader is not None and self._reader.heard > self._wanted_since
            if connected and (spoke or time.monotonic() - writer.matched_since <= _JUST_FOUND):
                self.holds = self._wanted

    def flush(self, patience: float) -> None:
        deadline, repeats = time.monotonic() + patience, 0
        while repeats < _REPEATS and time.monotonic() < deadline:
            time.sleep(_REPEAT_GAP)
            with self._in_use:
                if self._reader is not None:
                    self._reader.drain(time.monotonic())  # for the robot's clock
            self.write(self._wanted)
            repeats += self.holds is not None
        if self.holds is None:
            raise self._troubles["write"] or self._unheard()

    def close(self) -> None:
        if not self._closed.is_set():
            self._closed.set()
            self._thread.join()
            self._node.destroy_node()
            self._context.try_shutdown()

    def _await_publisher(self) -> None:
        """Nothing waits for a source's first sample, so this does, and its first fault names the true cause."""
        while self._troubles["read"] and time.monotonic() - self._opened < _LONGEST_DISCOVERY:
            if isinstance(trouble := self._troubles["read"], Miswired):
                self.close()
                raise bad_key("plant", f"{trouble}.")
            time.sleep(_SEARCH)

    def _unheard(self) -> PlantFault:
        return PlantFault(
            f"there is no contact with a subscriber of {self._spec.resolved(self._spec.write.topic)}"
        )

    # What follows runs on its own thread, since importing a type or making an endpoint may take many ticks.

    def _watch(self) -> None:
        sides = {"read": self._find_publisher} | ({"write": self._find_subscriber} if self._driven else {})
        while True:
            troubles: dict[str, PlantFault | None] = {"read": None, "write": None}
            early = time.monotonic() - self._opened < _GRAPH_FILLS
            for side, find in sides.items():
                try:
                    find()
                except PlantFault as fault:
                    troubles[side] = fault
                except Exception as error:
                    troubles[side] = PlantFault(f"rclpy raised {describe(error)}")
            if early and any(troubles.values()):
                troubles = {"read": self._starting, "write": None}
            self._troubles = troubles
            if self._closed.wait(_SEARCH if early or any(troubles.values()) else _WATCH):
                return

    def _find_publisher(self) -> None:
        node, read, old = self._node, self._spec.read, self._reader
        topic = self._spec.resolved(read.topic)
        if not (publishers := node.get_publishers_info_by_topic(topic)):
            raise absence(node, topic, "read")
        if old is not None and any(publisher.topic_type == old.kind for publisher in publishers):
            return
        kind = agreed_type(topic, publishers, read.type and full_type(read.type), "read")
        if old is not None:
            with self._in_use:
                self._reader = None
            node.destroy_subscription(old.subscription)
        try:
            self._reader = Reader(node, self._spec, kind, self._stamps)
        except Miswired as error:
            raise Miswired(f"on {topic}, {error}") from None

    def _find_subscriber(self) -> None:
        node, write, old = self._node, self._spec.write, self._writer
        topic = self._spec.resolved(write.topic)
        if not (subscribers := node.get_subscriptions_info_by_topic(topic)):
            raise absence(node, topic, "write")
        kind = write.type and full_type(write.type)
        if kind is None and old is not None and self.written:  # a stray subscriber must not stop a run
            kind = next((old.kind for each in subscribers if each.topic_type == old.kind), None)
        kind = agreed_type(topic, subscribers, kind, "write")
        offer = offer_for([each for each in subscribers if each.topic_type == kind])
        if old is not None:
            if kind == old.kind and (offer == old.offer or (self.written and old.matched_since < math.inf)):
                return
            with self._in_use:
                self._writer = None
            node.destroy_publisher(old.publisher)
        try:
            self._writer = Writer(node, self._spec, kind, offer, self._stamps)
        except Miswired as error:
            raise Miswired(f"on {topic}, {error}") from None
