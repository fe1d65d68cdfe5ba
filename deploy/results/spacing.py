"""How close the followers came to each other, and to the obstacles."""

import math
from collections.abc import Iterator, Mapping, Sequence
from typing import Any, NamedTuple

import numpy as np

from coopreg.deploy.results.wording import place
from coopreg.design.arrays import Array

_BLOCK = 256  # samples whose bounding boxes are compared before the samples are
SMOOTHED = 0.25  # seconds: their mean cuts a corner by 3 mm at an acceleration of 1 m/s^2
_DEVIATIONS = 4.0  # of the noise, by which a place may be corrected
_SECOND_DIFFERENCE = 0.6745 * math.sqrt(6)  # its median size, for white noise of deviation 1
_FEWEST = 10  # samples that tell the noise

Obstacle = Mapping[str, Any]  # as in the fleet file


class Contact(NamedTuple):
    """For the verdict. Only one that fails the run has a `gist`."""

    text: str
    gist: str = ""
    mend: str = ""


class _Nearest(NamedTuple):
    distance: float
    between: tuple[str, str]
    t: float
    first: float  # when these two first came too close, if they did


class Proximity:
    """Takes the followers' outputs one at a time, so that their logs need not be in memory together.

    Outputs are compared at the `times` of the latest `begin`. What was found at earlier ones is kept.
    """

    def __init__(self, spacing: float | None, times: Array) -> None:
        self._spacing = spacing
        self._radii: dict[str, float] = {}
        self._centres: _Nearest | None = None
        self._bodies: _Nearest | None = None
        self._obstacles: _Nearest | None = None
        self._avoiding = False
        self.begin(times)

    def begin(self, times: Array) -> None:
        self._t = times
        self._outputs: dict[str, Array] = {}

    def add(self, name: str, t: Array, y: Array, brief: Mapping[str, Any]) -> None:
        """A follower is there from its first measurement on. Where none follows, it is taken to stand still."""
        radius, avoid = brief.get("radius"), brief.get("avoid")
        known = np.isfinite(t) & np.isfinite(y).all(axis=1)
        if not known.any() or not (self._spacing or radius or avoid):
            return
        t, y = t[known], denoised(t[known], y[known])
        self._avoiding |= avoid is not None
        if radius:
            self._radii[name] = radius
        self._outputs[name] = np.column_stack([np.interp(self._t, t, c, left=np.nan) for c in y.T])
        for obstacle in obstacles_of(brief):
            gaps = np.nan_to_num(distance_to(obstacle, self._outputs[name]), nan=np.inf) - (radius or 0.0)
            if gaps[k := int(gaps.argmin())] < (self._obstacles.distance if self._obstacles else math.inf):
                between = (name, _named(obstacle))
                first = _first_time(self._t[gaps <= 0], between, self._obstacles)
                self._obstacles = _Nearest(float(gaps[k]), between, float(self._t[k]), first)

    def compare(self) -> None:
        """After the last `add`."""
        for axes in {output.shape[1] for output in self._outputs.values()}:
            alike = {name: output for name, output in self._outputs.items() if output.shape[1] == axes}
            self._centres = self._least(alike, {}, self._spacing or 0.0, self._centres)
            if self._radii:
                self._bodies = self._least(alike, self._radii, 0.0, self._bodies)

    def closest(self) -> dict[str, Any] | None:
        """As in the summary. None if no two were there together."""
        if (nearest := self._centres) is None:
            return None
        gap = None if self._bodies is None else self._bodies.distance
        too_close = nearest.distance < (self._spacing or 0.0) or (gap is not None and gap <= 0)
        found = {"distance": nearest.distance, "between": list(nearest.between), "t": nearest.t}
        return found | {"spacing": self._spacing, "too_close": too_close, "gap": gap}

    def contacts(self) -> Iterator[Contact]:
        mend = "Move their paths or offsets further apart, or give the fleet `avoid`."
        if self._avoiding:
            mend = (
                "Start them further apart, or lower avoid.speed and avoid.acceleration to what they can do."
            )
        if (near := self._bodies) is not None:
            who, when = " and ".join(near.between), f"at {near.t:.1f} s"
            if near.distance <= 0:
                yield Contact(
                    f"{who} touched at {near.first:.1f} s, and overlapped by up to {-near.distance:.3g}",
                    "Two touched",
                    mend,
                )
            else:
                yield Contact(f"The least gap between two bodies was {near.distance:.3g} {when} ({who})")
        if (near := self._centres) is not None and self._spacing:
            text = f"{' and '.join(near.between)} came within {near.distance:.3g} at {near.t:.1f} s"
            if near.distance < self._spacing:
                yield Contact(
                    f"{text}, closer than the spacing of {self._spacing:g} since {near.first:.1f} s",
                    "Two came too close",
                    mend,
                )
            else:
                yield Contact(f"{text}, the closest of any two, against the spacing of {self._spacing:g}")
        if (near := self._obstacles) is not None:
            (name, obstacle), when = near.between, f"at {near.t:.1f} s"
            if near.distance <= 0:
                text = f"{name} touched {obstacle} at {near.first:.1f} s, and was up to {-near.distance:.3g} inside"
                yield Contact(
                    text, "One touched an obstacle", mend.replace("them further apart", "it further off")
                )
            else:
                yield Contact(f"The least gap to an obstacle was {near.distance:.3g} {when} ({name})")

    def _least(
        self, outputs: dict[str, Array], radii: dict[str, float], allowed: float, found: _Nearest | None
    ) -> _Nearest | None:
        """The least distance of two, less their radii, or `found` if that is less."""
        names, best, nearest = list(outputs), found.distance if found else math.inf, None
        own = np.array([radii.get(name, 0.0) for name in names])
        both = own[:, None] + own
        for start in range(0, len(self._t) if len(names) > 1 else 0, _BLOCK):
            y = np.stack([output[start : start + _BLOCK] for output in outputs.values()])
            low, high = np.fmin.reduce(y, axis=1), np.fmax.reduce(y, axis=1)
            boxes = np.maximum(np.maximum(low[:, None] - high, low - high[:, None]), 0)
            apart = np.linalg.norm(boxes, axis=2) - both
            for i, j in sorted(np.argwhere(np.triu(apart < best, 1)).tolist(), key=lambda pair: apart[*pair]):
                if apart[i, j] >= best:
                    break
                distances = np.nan_to_num(np.linalg.norm(y[i] - y[j], axis=1), nan=np.inf) - both[i, j]
                if distances[k := int(distances.argmin())] < best:
                    best = float(distances[k])
                    nearest = i, j, float(self._t[start + k])
        if nearest is None:
            return found
        i, j, t = nearest
        between = (names[i], names[j])
        close = np.linalg.norm(outputs[names[i]] - outputs[names[j]], axis=1) - both[i, j] <= allowed
        return _Nearest(best, between, t, _first_time(self._t[close], between, found))


def _first_time(times: Array, between: tuple[str, str], before: _Nearest | None) -> float:
    return float(times.min(initial=before.first if before and before.between == between else math.inf))


def denoised(t: Array, y: Array) -> Array:
    """Each row moved towards the mean of its neighbours, by no more than the sensor's noise explains.

    The least of thousands of noisy distances lies four deviations too low, and would tell of a touch where none was.
    """
    if len(t) < _FEWEST:
        return y
    reach = int(SMOOTHED / 2 / max(float(np.median(np.diff(t))), 1e-9))
    noise = np.median(np.abs(np.diff(y, 2, axis=0)), axis=0) / _SECOND_DIFFERENCE
    rows = np.arange(len(t))
    half = np.minimum(np.minimum(rows, rows[::-1]), reach)
    sums = np.cumsum(np.vstack([0 * y[0], y - y[0]]), axis=0)
    means = y[0] + (sums[rows + half + 1] - sums[rows - half]) / (2 * half + 1)[:, None]
    return np.asarray(y + np.clip(means - y, -_DEVIATIONS * noise, _DEVIATIONS * noise))


def obstacles_of(brief: Mapping[str, Any]) -> list[Obstacle]:
    """Those in a follower's settings."""
    return list((brief.get("avoid") or {}).get("obstacles", []))


def distance_to(obstacle: Obstacle, y: Array) -> Array:
    """Of each row of y from the obstacle's edge, and negative inside. It stands through any further axis."""
    if (centre := obstacle.get("centre")) is not None:
        return np.asarray(np.linalg.norm(y[:, : len(centre)] - centre, axis=1) - obstacle["radius"])
    corners, points = np.array(obstacle["corners"], dtype=float), y[:, :2]
    least, inside = np.full(len(y), np.inf), np.zeros(len(y), dtype=bool)
    for start, stop in zip(corners, np.roll(corners, -1, axis=0), strict=True):
        edge, to = stop - start, points - start
        along = np.clip(to @ edge / max(edge @ edge, 1e-300), 0, 1)
        least = np.minimum(least, np.linalg.norm(to - along[:, None] * edge, axis=1))
        if edge[1]:  # a ray to the right crosses an odd number of edges from inside
            inside ^= ((start[1] > points[:, 1]) != (stop[1] > points[:, 1])) & (
                to[:, 0] < to[:, 1] * edge[0] / edge[1]
            )
    return np.asarray(np.where(inside, -least, least) - (obstacle.get("radius") or 0.0))


def _named(obstacle: Obstacle) -> str:
    corners: Sequence[Sequence[float]] = obstacle.get("corners") or []
    return (
        f"the obstacle with a corner at {place(corners[0])}"
        if corners
        else f"the obstacle at {place(obstacle['centre'])}"
    )
