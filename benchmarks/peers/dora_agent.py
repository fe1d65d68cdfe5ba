"""One agent as a Python node of dora-rs, ticked by dora's own timer."""

import time

import pyarrow
from dora import Node
from workload import Workload

CALIBRATION = 1.0  # seconds

work, node, phases = Workload(), Node(), []
for event in node:
    if event["type"] != "INPUT":
        continue
    if event["id"] != "tick":
        work.newest[event["id"]] = tuple(event["value"].to_pylist())
    elif phases is None:
        node.send_output("eta", pyarrow.array(work.tick(), pyarrow.float64()))
    else:
        # The timer does not say when it was due. Arrivals bunch just after that, so the deadline is
        # taken to be where the longest empty stretch of the period ends.
        phases.append(now := time.monotonic())
        if now > phases[0] + CALIBRATION:
            ordered = sorted(moment % work.period for moment in phases[-50:])
            gaps = [((phase - ordered[k - 1]) % work.period, phase) for k, phase in enumerate(ordered)]
            work.deadline, phases = now + (max(gaps)[1] - now) % work.period, None
