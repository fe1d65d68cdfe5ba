"""The weak form: the integrated equation against sinusoids, compressed to a few columns per frequency band.

Sensor noise is nearly independent from one sinusoid to the next, and alike within a band, which is what lets
the fit weigh each band as it deserves. Nothing after this step depends on the length of the log.
"""

from collections.abc import Iterable
from dataclasses import dataclass
from itertools import pairwise

import numpy as np
from scipy.fft import rfft

from coopreg.design.arrays import Array
from coopreg.design.linalg import Numbers, triangle

_WIDTH = 1.15  # the ratio of a band's edges
_EDGES = np.concatenate([[0], np.pi * _WIDTH ** np.arange(-70.0, 0), [4]])


@dataclass(frozen=True)
class Bands:
    """A log's channels by frequency band."""

    data: Numbers  # (bands, channels, columns), with the Gram matrix of all of a band's columns
    count: Array  # (bands,): the real degrees of freedom that each stands for
    # White noise enters dx times `a` and the mean of x times `b`. Two columns give their averages over a band.
    a: Numbers
    b: Numbers

    @property
    def frequency(self) -> Array:
        """In radians per period, roughly."""
        return np.asarray(np.linalg.norm(self.a, axis=1))


def compress(tables: Iterable[Array]) -> Bands:
    """Each table has a row per step and a column per channel."""
    data: dict[int, Numbers] = {}
    noise = np.zeros((len(_EDGES), 4))
    for table in tables:
        omega = 2 * np.pi * np.fft.rfftfreq(len(table))
        count = np.where((omega == 0) | (omega > np.pi - 1e-9), 1.0, 2.0)
        spectrum = rfft(table, axis=0, norm="ortho") * np.sqrt(count)[:, None]
        sine, cosine = 2 * np.sin(omega / 2), np.cos(omega / 2)
        moments = count[:, None] * np.column_stack([np.ones_like(sine), sine**2, sine * cosine, cosine**2])
        for band, (first, end) in enumerate(pairwise(np.searchsorted(omega, _EDGES))):
            if end > first:
                rows = np.vstack([data.get(band, spectrum[:0]), spectrum[first:end]])
                data[band] = triangle(rows) if len(rows) > rows.shape[1] else rows
                noise[band] += moments[first:end].sum(axis=0)
    used = sorted(data)
    packed = np.zeros((len(used), data[0].shape[1], max(map(len, data.values()))), dtype=complex)
    for k, band in enumerate(used):
        packed[k, :, : len(data[band])] = data[band].T
    count = noise[used, 0]
    values, vectors = np.linalg.eigh(noise[used][:, [[1, 2], [2, 3]]] / count[:, None, None])
    factor = vectors * np.sqrt(np.maximum(values, 0))[:, None, :]
    return Bands(packed, count, 1j * factor[:, 0], factor[:, 1])
