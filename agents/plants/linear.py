"""A simulated linear plant, exact between samples. Its matrices stay in here."""

import math
import zlib
from collections.abc import Callable

import numpy as np

from coopreg.agents.core.linear_map import LinearMap, plus
from coopreg.agents.core.measurement import Measurement
from coopreg.agents.core.propagator import Propagator
from coopreg.agents.core.reference import Reference
from coopreg.agents.settings.plant_specs import LinearSpec, Move


class LinearPlant:
    """It rests at x0 until the leader has started, which `fleet_time` tells by ceasing to give NaN."""

    def __init__(self, spec: LinearSpec, fleet_time: Callable[[float], float], seed: str) -> None:
        n, m = self._n, self._m = len(spec.A), spec.inputs
        source = spec.disturbance
        self._reference = Reference(source.S, source.start, source.moves) if source else None
        q = len(source.S) if source else 0
        # The state is [x, u, 1, v], so that one exponential covers the input, the load and the disturbance.
        M = np.zeros((n + m + 1 + q,) * 2)
        M[:n, :n], M[:n, n : n + m], M[:n, n + m] = spec.A, spec.B or 0.0, spec.load or 0.0
        if source:
            M[:n, -q:], M[-q:, -q:] = spec.E, source.S
        self._flow = Propagator(M)
        self._z = [*(spec.x0 or [0.0] * n), *[0.0] * m, 1.0, *[0.0] * q]
        sensors = np.zeros((n + spec.outputs, len(M)))
        sensors[:n, :n], sensors[n:, :n], sensors[n:, n : n + m] = np.eye(n), spec.C, spec.D or 0.0
        self._sensors = LinearMap(sensors)
        self._spec, self._fleet_time = spec, fleet_time
        self._random = np.random.default_rng(zlib.crc32(seed.encode())) if spec.noise else None
        self._shown = spec.states
        self._last: float | None = None
        self._refresh_at = -math.inf

    def read(self, now: float) -> Measurement:
        if self._last is not None:
            self._z = self._flow.advance(self._z, now - self._last)
        if self._last is not None or not math.isnan(self._fleet_time(now)):
            self._last = now
            if self._reference is not None and now >= self._refresh_at:
                self._follow_reference(self._reference, now)
        values = self._sensors.times(self._z)
        if self._random is not None:
            values = plus(values, 1.0, self._random.normal(0.0, self._spec.noise, len(values)).tolist())
        if step := self._spec.quantisation:
            values = (np.round(np.array(values) / step) * step).tolist()
        return Measurement(now, values[: self._shown], values[self._n :])

    def write(self, u: list[float]) -> None:
        if self._spec.saturation is not None:
            u = [min(max(a, low), high) for a, (low, high) in zip(u, self._spec.saturation, strict=True)]
        self._z[self._n : self._n + self._m] = u

    def steer(self, moves: list[Move]) -> None:
        """The leader's v, which acts through E, has been given these moves."""
        if self._reference is not None:
            self._reference.revise(moves)
            self._refresh_at = -math.inf

    def close(self) -> None:
        pass

    def _follow_reference(self, reference: Reference, now: float) -> None:
        if not math.isnan(t := self._fleet_time(now)):
            self._z[self._n + self._m + 1 :] = reference.at(t)
            self._refresh_at = now + min(1.0, reference.next_move(t) - t)
