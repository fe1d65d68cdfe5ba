"""The process of one shared world. It takes its setup as a line of JSON, and ends with its standard input."""

import json
import math
import os
import selectors
import socket
import struct
import sys
import time
from contextlib import suppress
from pathlib import Path
from typing import Any

from coopreg.agents.plants.base import PlantFault
from coopreg.agents.plants.world import World
from coopreg.agents.settings.plant_specs import PythonSource, PythonSpec
from coopreg.agents.settings.schema import convert
from coopreg.runtime.errors import BadInput, RunFailed

_SAMPLES_A_TICK = 4  # so that a follower's newest sample is fresh, whenever it ticks
_FASTEST = 1000.0  # Hz, unless the fleet itself is faster


class _Rig:
    """One plant, and the socket to its follower."""

    def __init__(self, world: World, table: dict[str, Any], patience: float) -> None:
        kind = PythonSource if table["source"] else PythonSpec
        spec = convert({key: value for key, value in table["spec"].items() if key != "kind"}, kind)
        self.plant, self._follower = world.open_plant(spec), ("127.0.0.1", table["port"])
        self._safe, self._command = table["safe"] or [0.0] * spec.inputs, struct.Struct(f"<{spec.inputs}d")
        self._patience, self._safe_from = patience, math.inf
        self._sent = -math.inf  # the time of the last sample
        self.socket = socket.socket(type=socket.SOCK_DGRAM)
        self.socket.bind(("127.0.0.1", 0))

    def obey(self, now: float) -> None:
        data, sender = self.socket.recvfrom(2**16)
        if sender == self._follower and len(data) == self._command.size:
            self.plant.write(list(self._command.unpack(data)))
            self._safe_from = now + self._patience

    def report(self, now: float) -> None:
        """Like a real rig, it goes safe by itself when commands stop."""
        if now >= self._safe_from:
            self._safe_from = math.inf
            self.plant.write(self._safe)
        if (sample := self.plant.read(now)) is not None and sample.time > self._sent:
            self._sent = sample.time
            values = [sample.time, *sample.x, *sample.y]
            self.socket.sendto(struct.pack(f"<{len(values)}d", *values), self._follower)


def serve(world: World, rigs: list[_Rig], period: float) -> None:
    """The world stands still until a follower has opened its plant, since an unstable one would drift."""
    selector = selectors.DefaultSelector()
    selector.register(0, selectors.EVENT_READ)
    for rig in rigs:
        selector.register(rig.socket, selectors.EVENT_READ, rig)
    selector.select()
    due = last = time.monotonic()
    while True:
        ready = selector.select(max(due - time.monotonic(), 0.0))
        now = time.monotonic()
        world.advance(now - last)
        last = now
        for key, _ in ready:
            if key.data is None:
                return
            key.data.obey(now)
        if now >= due:
            due = max(due + period, now)
            for rig in rigs:
                rig.report(now)


def main() -> None:
    answers = os.fdopen(os.dup(1), "w")
    os.dup2(2, 1)  # what the user's classes print
    setup, rigs = json.loads(sys.stdin.buffer.readline()), {}
    try:
        name = next(iter(setup["plants"]))
        world = World(setup["world"], Path(setup["folder"]))
        for name, table in setup["plants"].items():
            rigs[name] = _Rig(world, table, patience=max(0.25, 5 / setup["rate"]))
    except BadInput as error:
        problem = setup["plants"][name]["key"] + str(error).removeprefix("plant")
        print(json.dumps({"error": problem}), file=answers, flush=True)
        return
    ports = {name: rig.socket.getsockname()[1] for name, rig in rigs.items()}
    print(json.dumps({"ports": ports}), file=answers, flush=True)
    try:
        serve(
            world, list(rigs.values()), 1 / max(min(_SAMPLES_A_TICK * setup["rate"], _FASTEST), setup["rate"])
        )
    except (PlantFault, RunFailed) as error:
        sys.exit(f"error: the world has stopped: {error}")
    finally:
        for rig in rigs.values():
            with suppress(PlantFault):
                rig.plant.close()


if __name__ == "__main__":
    main()
