"""An agent's answers to the operator's requests. It all runs on the service thread."""

import os
import signal
import threading
import time
from collections.abc import Callable
from typing import Any

import msgspec

from coopreg.agents.core.lifecycle import Clear, Trip
from coopreg.agents.node.follower_node import FollowerNode
from coopreg.agents.node.leader_node import LeaderNode
from coopreg.agents.process import requests
from coopreg.agents.process.shutdown import Shutdown
from coopreg.runtime.network.access import AllowList
from coopreg.runtime.network.wire import decode_or_none, encode

_CLOSE_PATIENCE = 2.0
_REPLY_TIME = 0.05


def steering_answer(node: LeaderNode | FollowerNode, request: requests.Request, now: float) -> dict[str, Any]:
    """What these requests add to a node's status, in real and in virtual time. `now` is on its clock."""
    extra: dict[str, Any] = {}
    match request:
        case requests.Status(since, course):
            if since is not None:
                extra["samples"] = node.samples(since)
            if course:
                extra["course"] = msgspec.to_builtins(node.schedule.course)
        case requests.Event(order, commit):
            extra["refusal"] = node.schedule.offer(order, commit)
            if commit and extra["refusal"] is None:
                extra["stored"] = node.schedule.stored()
        case requests.Steer(to, velocity) if isinstance(node, LeaderNode) and node.live is not None:
            extra["refusal"] = node.live.offer(now, to, velocity)
    return extra


class OperatorLine:
    """`facts` gives what the process adds to the node's status."""

    def __init__(
        self,
        node: LeaderNode | FollowerNode,
        allow_list: AllowList,
        shutdown: Shutdown,
        facts: Callable[[], dict[str, Any]],
        now: Callable[[], float],
    ) -> None:
        self.released = threading.Event()
        self.stopped_it = False
        self._node, self._allow_list, self._shutdown, self._facts = node, allow_list, shutdown, facts
        self._now = now
        self._left_safe: bool | None = None
        self._closed = threading.Event()

    def answer(self, frame: bytes) -> bytes | None:
        """The status, or None if the frame is no request."""
        extra: dict[str, Any] = {}
        request: requests.Request | None = decode_or_none(frame, requests.Request)  # type: ignore[arg-type]
        match request:
            case requests.Status() | requests.Event() | requests.Steer():
                extra = steering_answer(self._node, request, self._now())
            case requests.Release():
                self.released.set()
            case requests.Stop(reason):
                self.stopped_it = True
                self._shutdown.request(reason)
                self._closed.wait(_CLOSE_PATIENCE)
                extra["left_safe"] = self._left_safe
            case requests.Trip(reason):
                self._node.commands.append(Trip(reason))
            case requests.Kill():
                threading.Timer(2 * _REPLY_TIME, os.kill, (os.getpid(), signal.SIGKILL)).start()
            case requests.Clear():
                self._node.commands.append(Clear())
            case requests.Describe():
                extra["terms"] = self._node.file.terms()
            case requests.Admit(name, key):
                self._allow_list.admitted[name] = key
                storage = self._node.environment.storage
                storage.remember(admitted=storage.memory.admitted | {name: key})
            case None:
                return None
        own = {"pid": os.getpid(), "refused": self._allow_list.refused}
        return encode(self._node.status() | self._facts() | own | extra)

    def confirm(self, left_safe: bool) -> None:
        """From another thread, after the last write. The answer to a stop waits for this."""
        self._left_safe = left_safe
        self._closed.set()
        if self.stopped_it:
            time.sleep(_REPLY_TIME)
