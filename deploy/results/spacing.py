"""How close any two followers' outputs came in a run."""

from typing import Any

import numpy as np

from coopreg.design.arrays import Array

_BLOCK = 256  # samples whose bounding boxes are compared before the samples are


class Proximity:
    """Takes the followers' outputs one at a time, so that their logs need not be in memory together."""

    def __init__(self, spacing: float, rate: float, end: float) -> None:
        self._spacing, self._t = spacing, np.arange(int(end * rate) + 1) / rate
        self._outputs: dict[str, Array] = {}

    def add(self, name: str, t: Array, y: Array) -> None:
        """A follower is there from its first measurement on. Where none follows, it is taken to stand still."""
        known = np.isfinite(t) & np.isfinite(y).all(axis=1)
        if known.any():
            columns = [np.interp(self._t, t[known], column, left=np.nan) for column in y[known].T]
            self._outputs[name] = np.column_stack(columns)

    def closest(self) -> dict[str, Any] | None:
        """The least distance, the two followers and the time, or None if no two were there together."""
        names, best, found = list(self._outputs), np.inf, None
        for start in range(0, len(self._t) if len(names) > 1 else 0, _BLOCK):
            y = np.stack([output[start : start + _BLOCK] for output in self._outputs.values()])
            low, high = np.fmin.reduce(y, axis=1), np.fmax.reduce(y, axis=1)
            apart = np.linalg.norm(
                np.maximum(np.maximum(low[:, None] - high, low - high[:, None]), 0), axis=2
            )
            for i, j in sorted(np.argwhere(np.triu(apart < best, 1)).tolist(), key=lambda pair: apart[*pair]):
                if apart[i, j] >= best:
                    break
                distances = np.nan_to_num(np.linalg.norm(y[i] - y[j], axis=1), nan=np.inf)
                if distances[k := int(distances.argmin())] < best:
                    best = float(distances[k])
                    found = {
                        "distance": best,
                        "between": [names[i], names[j]],
                        "t": float(self._t[start + k]),
                    }
        return found and found | {"spacing": self._spacing, "too_close": best < self._spacing}


def closest_text(closest: dict[str, Any]) -> str:
    first, second = closest["between"]
    verdict = "closer than" if closest["too_close"] else "the closest of any two, against"
    return (
        f"{first} and {second} came within {closest['distance']:.3g} at {closest['t']:.1f} s, "
        f"{verdict} the spacing of {closest['spacing']:g}."
    )
