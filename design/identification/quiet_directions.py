"""Leaving out the directions of the state that the experiment hardly moved.

A stiff plant's states move almost together, and across them the log holds little but noise. No model of those
directions can be trusted, but none is needed: the inputs do not stir them, so a gain may leave them alone.
That a quiet direction is stable is an assumption, and one that a log taken under feedback may belie.
"""

from collections.abc import Sequence
from dataclasses import replace

import numpy as np
from scipy.special import chdtri

from coopreg.design.arrays import Array
from coopreg.design.identification.frame import Frame, combination, numbered
from coopreg.design.identification.plant_set import PlantSet
from coopreg.design.problem import Trajectory

_BEST_SENSOR = 1e-4  # of a state's spread
_QUIET = 5.0  # times the noise
_SMALL = 0.08  # of the states' spread
_LAGS = 4
_FEWEST_ROWS = 400


def sensor_noise(parts: Sequence[Trajectory], frame: Frame) -> Array:
    """Each state's noise over its spread, from third differences. The median passes over the input's steps."""
    differences = np.vstack([np.diff(part.x, 3, axis=0) for part in parts]) / frame.spread
    if not len(differences):
        return np.zeros(len(frame.spread))
    return np.asarray(np.median(np.abs(differences), axis=0) / (0.6745 * np.sqrt(20)))


def holds_a_difference(log: Trajectory) -> bool:
    """Whether the roughness of one state is that of another's differences, as with a rate made from an encoder."""
    rough, rougher = np.diff(log.x[1:], 2, axis=0), np.diff(log.x, 3, axis=0)
    rough, rougher = (each / (np.linalg.norm(each, axis=0) + 1e-300) for each in (rough, rougher))
    # Any rough signal is much like its own differences, and so like those of a signal that moves with it.
    return bool((np.abs(rough.T @ rougher) > np.maximum(0.9, np.abs(rough.T @ rough) + 0.005)).any())


def smaller_frames(parts: Sequence[Trajectory], frame: Frame) -> tuple[list[Frame], int]:
    """The frames without the 0, 1, 2, ... quietest directions, and how many directions do not show at all."""
    measured = sensor_noise(parts, frame)
    # A state that is all noise was never measured, which is not the same as quiet.
    # Nor is a direction that a short log gave no time to move.
    if measured.max() > 0.5 or sum(len(part.t) for part in parts) < _FEWEST_ROWS or frame.feedback.any():
        return [frame], 0
    noise = np.maximum(measured, _BEST_SENSOR)
    scale = noise * frame.spread
    x = np.vstack([part.x for part in parts]) / scale
    x -= x.mean(axis=0)
    # White noise is uncorrelated with later samples, so this is the covariance of the signal alone.
    rows, n = x.shape
    later = np.mean([x[lag : rows - _LAGS + lag] for lag in range(1, _LAGS + 1)], axis=0)
    lagged = later.T @ x[:-_LAGS] / rows
    power, directions = np.linalg.eigh((lagged + lagged.T) / 2)
    size, total = np.sqrt(np.abs(power)), (x @ directions).std(axis=0)
    share = size / np.linalg.norm(directions / noise[:, None], axis=0)
    quiet = (total < _QUIET) & (share < _SMALL)
    unseen = quiet & (np.abs(power) < 3 * np.sqrt(n / (rows * _LAGS)) * total**2)
    least, most = (int(np.cumprod(mask[:-1]).sum()) for mask in (unseen, quiet))
    example = combination(directions[:, 0] / noise, numbered("x", n))

    def without(dropped: int) -> Frame:
        note = (
            f"{dropped} of the {n} directions of the state, such as {example} (each state over its spread), "
            "barely moved. The gains leave them alone, and the certificate assumes that they are stable and "
            "stay as quiet."
        )
        kept, spread = directions[:, dropped:], total[dropped:]
        states, lift = (kept / spread).T / scale, scale[:, None] * kept * spread
        return replace(frame, states=states, lift=lift, left_out=example, warnings=(*frame.warnings, note))

    return [frame, *map(without, range(1, most + 1))], least


def least_margin(parts: Sequence[Trajectory], plants: PlantSet, duration: float) -> float | None:
    """The margin to ask of a model that leaves directions out, or None if it cannot be trusted at all.

    People log under feedback because the plant is not stable. If the model shows no mode that clearly needed
    it, that mode may be among those left out, with the feedback all that kept it quiet.
    """
    if not any(_under_feedback(part) for part in parts):
        return 2.0
    growth = np.linalg.eigvals(plants.dynamics.centre[:, : plants.n]).real.max()
    return 3.0 if growth * duration > 2 else None


def _under_feedback(log: Trajectory) -> bool:
    if len(log.t) < 10 * (log.x.shape[1] + _LAGS * log.u.shape[1]):
        return bool((np.diff(log.u, axis=0) != 0).mean() > 0.75)
    past = np.hstack([np.ones_like(log.u[_LAGS:, :1]), *(log.u[_LAGS - k : -k] for k in range(1, _LAGS + 1))])
    for u in log.u.T:
        change = np.abs(np.diff(u))
        if np.quantile(change, 0.25) == 0:  # plain steps
            continue
        if np.median(change) < 0.3 * change.std():  # steps, with something riding on them
            return True
        alone, helped = (_unexplained(u[_LAGS:], known) for known in (past, np.hstack([past, log.x[_LAGS:]])))
        if alone > 1e-10 * u.var() and len(u) * (1 - helped / alone) > chdtri(log.x.shape[1], 1e-4):
            return True
    return False


def _unexplained(target: Array, columns: Array) -> float:
    basis = np.linalg.qr(columns)[0]
    return float(((target - basis @ (basis.T @ target)) ** 2).mean())
