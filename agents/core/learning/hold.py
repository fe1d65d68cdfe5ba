"""The cautious feedback that keeps a drifting plant near its start. The solver runs this, not the tick."""

from collections.abc import Iterator

import numpy as np

from coopreg.agents.core.learning.envelope import Envelope
from coopreg.agents.core.learning.lag_model import LagModel, response
from coopreg.design.arrays import Array

_EFFORTS = (
    0.01,
    0.04,
    0.15,
    0.6,
    3.0,
)  # the input that a whole room's error is worth, in amplitudes that fill it
OUTLIERS = 2  # of the models, which may fail where no feedback suits them all
_LOST = 0.9  # of the room
_NEAR = 0.15  # of the room: a plant that will stay this near its start is held well enough


def choose_hold(
    model: LagModel,
    envelope: Envelope,
    start: Array,
    unit: Array,
    scale: Array,
    authority: Array | None,
    samples: int,
    proven: Array | None,
) -> tuple[Array | None, Array]:
    """The gentlest feedback, none if possible, under which every model that fits stays near the start.

    `start` (models, states, 1) is xi when it takes effect. `unit` (inputs,) and `scale` (signals,) are sizes of
    w and z that count alike. Feedback may reach `authority` (inputs,); without that there is none.
    If no feedback suits the models, they are doubted before a `proven` one that has held the plant so far.
    Returns the gain on [1; Z], and z under it, (models, samples, signals).
    """
    best: tuple[float, Array | None, Array] | None = None
    for hold in _ladder(model, envelope, unit, scale, samples):
        z, w = _under(model, hold, start, samples)
        if authority is None:
            return hold, z
        each, reach = envelope.used(z), np.fmin(envelope.reach, authority)
        doubtful = np.sort(each, axis=0)[-1 - OUTLIERS]
        beyond = np.maximum(-w - reach[0], w - reach[1]) / np.minimum(reach.sum(axis=0), unit)
        excess = float(np.nan_to_num(beyond).clip(0).max())
        # Feedback from a poor model can do harm, so doubt counts against it, and is no reason for it.
        used = np.minimum(each[0], np.median(each, axis=0)) if hold is None else each.max(axis=0)
        fragility = 0.0 if hold is None else _fragility(model, hold, unit, envelope.first_width)
        if _stays(used, envelope, hold is not None) and excess < 0.01 and fragility < 1:
            return hold, z
        late = doubtful[samples // 2 :].max()
        cost = late + doubtful.max() + 4 * excess + 2 * max(fragility - 1, 0)
        if hold is None:
            lost = used.max() > _LOST
        elif lost:  # with no feedback the plant would leave, so what suits most of the models is worth a try
            late = np.median(each, axis=0)[samples // 2 :].max()
        better = best is None or cost < 0.85 * best[0] or (lost and best[1] is None)
        if best is None or (better and late < max(1, doubtful[0] + _NEAR)):
            best = cost, hold, z
    assert best is not None
    return best[1:] if proven is None else (proven, _under(model, proven, start, samples)[0])


def _under(model: LagModel, hold: Array | None, start: Array, samples: int) -> tuple[Array, Array]:
    """z by each model, and w by the likeliest."""
    gain, signals = np.broadcast_to(model.gain(hold), (len(model.A), *model.B.T.shape)), model.C.shape[1]
    path = response(model.closed(hold), np.concatenate([model.C, gain], axis=1), start, samples)[..., 0]
    return path[..., :signals], path[0, :, signals:]


def _stays(used: Array, envelope: Envelope, held: bool) -> bool:
    early, late = used[: len(used) // 2].max(), used[len(used) // 2 :].max()
    # A one-sided input cannot bring a plant back, and feedback should not hurry to. It is enough that it turns.
    near = max(_NEAR, early) if early < (0.6 if held or envelope.sides.any() else 0.35) else _NEAR
    return bool(late <= near and early <= max(used[0], _NEAR) + _NEAR)


def _fragility(model: LagModel, hold: Array, unit: Array, delay: int) -> float:
    """Below 1 if the loop bears a gain that is 40 % off, and `delay` samples more: the small-gain test on T."""
    omega = np.geomspace(0.003, np.pi, 30)
    points = np.exp(1j * omega)[:, None, None] * np.eye(len(model.B))
    unseen = model.C[0] @ np.linalg.solve(points - (model.A[0] - model.F @ model.C[0]), model.B[None] * unit)
    T = model.gain(hold) / unit[:, None] @ np.linalg.solve(points - model.closed(hold)[0], model.F @ unseen)
    if not np.isfinite(T).all():
        return np.inf
    return float((np.linalg.norm(T, 2, axis=(1, 2)) * np.clip(omega * delay, 0.4, 2)).max())


def _ladder(
    model: LagModel, envelope: Envelope, unit: Array, scale: Array, samples: int
) -> Iterator[Array | None]:
    yield None
    C = model.C[0] / scale[:, None]
    for effort in () if envelope.closed_loop else _EFFORTS:
        size = effort * unit
        try:
            gain = size[:, None] * _lqr(model.A[0], model.B * size, C.T @ C, 2 * samples)
        except np.linalg.LinAlgError:
            continue
        if np.isfinite(gain).all():
            yield gain / model.units


def _lqr(A: Array, B: Array, Q: Array, samples: int) -> Array:
    """The gain for the cost xi' Q xi + w' w over at least `samples`, by doubling the Riccati recursion.

    The horizon is finite because xi holds a constant, and may hold a disturbance, which no input can move.
    """
    F, G, P, eye = A, B @ B.T, Q, np.eye(len(A))
    for _ in range(samples.bit_length()):
        WF, WG = np.hsplit(np.linalg.solve(eye + G @ P, np.hstack([F, G])), 2)
        F, G, P = F @ WF, G + F @ WG @ F.T, P + F.T @ P @ WF
    return np.asarray(-np.linalg.solve(np.eye(B.shape[1]) + B.T @ P @ B, B.T @ P @ A))
