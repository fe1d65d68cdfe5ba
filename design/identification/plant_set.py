"""The plants that fit the data. Everything here is in the coordinates of a Frame, and per second."""

from dataclasses import dataclass
from functools import cached_property

import numpy as np
from numpy.typing import NDArray
from scipy.special import chdtri

from coopreg.design.arrays import Array
from coopreg.design.identification.frame import Frame
from coopreg.design.identification.friction import CoulombFriction
from coopreg.design.linalg import Numbers, root

DRAWS = 200
LIGHT_DAMPING = 0.01
_CHANCE = 1e-4  # of seeing a resonance that is not there, at one frequency
_NEAR = 1.3  # a ratio of frequencies
_MISSING = 0.05
CLEAR = 2.5  # deviations of a complex estimate, which it exceeds once in 500 times


@dataclass(frozen=True)
class Ellipsoid:
    """The matrices centre + L @ delta @ R with |delta| <= 1. Their columns act on [x; u; v; 1]."""

    centre: Array
    L: Array
    R: Array
    draws: Array | None = None  # samples of the estimate's distribution, where the set is statistical


@dataclass(frozen=True)
class ModelError:
    """The plant's response from u to [x; y - C x] less the centre's is estimate + L N R, with N standard normal.

    Each array has a matrix per frequency, and holds for the log's own period and delay.
    """

    frequencies: Array  # rad/s, from one cycle in the log to Nyquist's
    centre: Numbers  # the centre's response from u to x
    estimate: Numbers
    L: Numbers
    R: Numbers
    sharpness: Array  # how much larger the deviation is for a lightly damped peak at each frequency
    level: Array  # the mean input
    unexplained: Array  # a factor of the covariance of what no linear model predicts of the next x
    # Of a signal's changes, and of the signal: what is clearly a linear answer to the input, and not the centre's.
    share: float = 0.0
    share_of_level: float = 0.0

    @cached_property
    def resonant(self) -> NDArray[np.bool_]:
        """The frequencies near which the plant clearly answers more strongly than the model, whatever the phase."""
        normal = np.linalg.pinv(self.L, 1e-5) @ self.estimate @ np.linalg.inv(self.R)
        clear = 2 * (np.abs(normal) ** 2).sum(axis=(1, 2)) > chdtri(2 * normal[0].size, _CHANCE)
        error, model = (np.linalg.norm(each, axis=2) for each in (self.estimate, self.centre))
        strong = (error[:, : model.shape[1]] > 2 * model).any(axis=1)
        apart = np.abs(np.log(self.frequencies[:, None] / self.frequencies[clear & strong]))
        return np.asarray((apart < np.log(_NEAR)).any(axis=1))


@dataclass(frozen=True)
class PlantSet:
    """The plants of the centre's order that fit, and what the log shows beyond them."""

    frame: Frame
    dynamics: Ellipsoid  # gives x'
    output: Ellipsoid  # gives y
    noise: Array  # [x; y] errs by noise @ n, where n is standard normal or, in the worst case, within +-1
    period: float  # of the logs
    delay: float = 0.0  # of the logs' input
    reads_first: bool = False  # y is sampled just before an input that starts at the same time
    misfit: float = 0.0  # the share of the motion that neither the centre nor sensor noise explains
    disturbance: Array | None = None  # a period adds disturbance @ (standard normal) to x
    differenced: bool = False  # the noise on x is in part the difference of another noise
    coulomb: tuple[CoulombFriction, ...] = ()  # the states that meet Coulomb friction
    friction: Array | None = None  # x' gains friction @ (their signs), which the centre leaves out
    error: ModelError | None = None  # None where the log is too short to show it
    least_margin: float = 1.0  # that a gain must have, to make up for what the model leaves out

    @property
    def n(self) -> int:
        """The number of states in the frame."""
        return len(self.dynamics.centre)

    @property
    def m(self) -> int:
        """The number of inputs that moved by themselves."""
        return int(self.frame.drive.shape[1])

    @property
    def state_missing(self) -> bool:
        """Whether the log shows dynamics that x does not hold. What is left of friction looks a little like them."""
        return self.error is not None and self.error.share > (4 if self.coulomb else 1) * _MISSING

    @property
    def has_offset(self) -> bool:
        """Whether the centre has a constant term."""
        return bool(self.dynamics.centre[:, -1].any() or self.output.centre[:, -1].any())

    @property
    def worst_case(self) -> bool:
        """Whether the set comes from a noise bound, and not from statistics."""
        return self.dynamics.draws is None


def from_draws(centre: Array, errors: Array, covariance: Array, loop_columns: int) -> Ellipsoid:
    """An ellipsoid that holds the estimate's error with a probability above 99.5 %.

    `covariance` is indexed [row, column, row, column]. The shape is its nearest Kronecker product. The size
    comes from `errors`, draws of it, on the first `loop_columns`, which alone bear on stability.
    """
    loop = covariance[:, :loop_columns, :, :loop_columns]
    rows = np.einsum("iaja->ij", loop)
    for _ in range(6):
        columns = np.einsum("iajb,ij->ab", loop, root(rows, -1, 1e-14))
        rows = np.einsum("iajb,ab->ij", loop, root(columns, -1, 1e-14))
        rows /= np.trace(rows)
    columns = np.einsum("iajb,ij->ab", covariance, root(rows, -1, 1e-14))
    whitened = root(rows, -0.5, 1e-14) @ errors[:, :, :loop_columns]
    whitened = whitened @ root(columns[:loop_columns, :loop_columns], -0.5, 1e-14)
    radius = 1.1 * np.linalg.norm(whitened, 2, axis=(1, 2)).max()
    return Ellipsoid(centre, root(rows, 0.5, 1e-14), radius * root(columns), centre + errors)


def from_regression(centre: Array, rows: Array, columns: Array, loop_columns: int) -> Ellipsoid:
    """The same for an error that is rows @ (standard normal) @ columns."""
    normal = np.random.default_rng(1).standard_normal((DRAWS, rows.shape[1], len(columns)))
    radius = np.sqrt(loop_columns) + np.sqrt(len(centre)) + 2.5
    return Ellipsoid(centre, rows, radius * columns, centre + rows @ normal @ columns)
