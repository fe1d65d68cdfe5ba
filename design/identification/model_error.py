"""How far the plant's frequency response is from the model's, without assuming that x is the whole state.

The innovations are regressed on the past of the input and on their own, each through a bank of lags. That is a
predictor of high order, so it holds for coloured noise and for logs made under feedback. It gives, at each
frequency, an estimate of the model's error and its deviation. Time is in periods.
"""

from collections.abc import Sequence
from dataclasses import dataclass, replace

import numpy as np
from scipy.fft import irfft, next_fast_len, rfft
from scipy.linalg import block_diag, cho_factor, cho_solve, orth, solve_triangular

from coopreg.design.arrays import Array
from coopreg.design.identification.innovations import Run, error_dynamics, innovations, joined, sampled
from coopreg.design.identification.plant_set import CLEAR, LIGHT_DAMPING, ModelError, PlantSet
from coopreg.design.linalg import Numbers, root
from coopreg.design.validation.lags import LagBank, lag_poles
from coopreg.design.validation.systems import System, continuous_poles, frequency_grid

_LAGS = 12
_ROWS_PER_TERM = 4
_MOST_TERMS = 240
_MOST_FREQUENCIES = 600
_FOLDS = 8
_RIDGE = 1e-10
_RINGING = 16.0  # minus the log of the chance that noise rings as clearly at one frequency


@dataclass(frozen=True)
class _Banks:
    """The filters for the input as written, for the input that acted, and for the innovations."""

    u: LagBank
    late: LagBank
    eps: LagBank


@dataclass(frozen=True)
class _Regression:
    """eps = terms @ theta + left. Its columns are the banks' outputs and then the last x."""

    theta: Array
    lower: Array  # Cholesky's factor of the terms' Gram matrix
    left: Array
    shifts: Array  # (folds, terms, channels): how theta moves when a part of the log is held out


def model_error(some: Sequence[Run], plants: PlantSet) -> ModelError | None:
    """From the runs of the centre of `plants`. None if they are too short to say anything."""
    rows = sum(len(run.t) for run in some)
    long = [run for run in some if len(run.t) >= 4 * _LAGS]
    some = long if sum(len(run.t) for run in long) > rows / 2 else [joined(some)]
    if (banks := _banks(some, plants)) is None:
        return None
    F = error_dynamics(plants, rows)
    eps = [np.hstack([innovations(run, F), run.r_y]) for run in some]
    fit, u = _regress(some, eps, banks), np.vstack([run.u for run in some])
    poles = list(np.diag(banks.u.system.A))
    for _ in range(2):
        if (ringing := _resonance(fit.left, u)) is None:
            break
        poles += ringing
        banks = replace(banks, u=LagBank(poles))
        fit = _regress(some, eps, banks)
    return _resolved(fit, banks, plants, F, u)


def _banks(some: Sequence[Run], plants: PlantSet) -> _Banks | None:
    """As many lags as the rows bear. The input has first call on them."""
    rows, channels = sum(len(run.t) for run in some), plants.n + len(plants.frame.outputs)
    late = 4 * (plants.delay > 3 * plants.period)
    terms = min(rows // _ROWS_PER_TERM, _MOST_TERMS) - plants.n - late * plants.m
    own = min(terms // (2 * plants.m + 1), _LAGS)
    if own < 3:
        return None
    noise = int(np.clip((terms - own * plants.m) // channels, 2, _LAGS))
    longest = max(len(run.t) for run in some) / 25
    return _Banks(
        LagBank(lag_poles(own, longest, taps=own // 4)),
        LagBank(lag_poles(late, plants.delay / plants.period / 2, taps=1)[:late]),
        LagBank(lag_poles(noise, longest, taps=1 + noise // 8)),
    )


def _table(run: Run, eps: Array, banks: _Banks) -> Array:
    """[terms, eps], less what the run's unknown start and the known signals explain."""
    rows = len(run.t)
    pairs = (banks.u, run.u), (banks.late, run.late), (banks.eps, eps)
    terms = [bank.filter((signal - signal.mean(axis=0)).T).reshape(-1, rows).T for bank, signal in pairs]
    table = np.hstack([*terms, np.vstack([run.x[:1], run.x[:-1]]) - run.x.mean(axis=0), eps])
    impulse = np.eye(1, rows)
    start = np.vstack([impulse, banks.u.filter(impulse)[0], banks.eps.filter(np.ones((1, rows)))[0]])
    given = np.hstack([start.T, run.known])
    basis = orth(given / (np.linalg.norm(given, axis=0) + 1e-300), 1e-4)
    return np.asarray(table - basis @ (basis.T @ table))


def _regress(some: Sequence[Run], eps: Sequence[Array], banks: _Banks) -> _Regression:
    table = np.vstack([_table(run, each, banks) for run, each in zip(some, eps, strict=True)])
    k, n, channels = table.shape[1] - eps[0].shape[1], some[0].x.shape[1], eps[0].shape[1]
    grams = np.array([fold.T @ fold for fold in np.array_split(table, _FOLDS)])
    gram = grams.sum(axis=0)
    # An output that is computed from x has no innovation of its own, and its rounding must not pass for one.
    size = gram.diagonal()[:k].copy()
    noise = slice(k - n - channels * banks.eps.size, k - n)
    size[noise] = np.maximum(size[noise], 1e2 * size[noise].mean())
    gram[:k, :k] += np.diag(_RIDGE * size + 1e-200)
    lower = np.linalg.cholesky(gram[:k, :k])
    theta = cho_solve((lower, True), gram[:k, k:])
    others = np.array([cho_solve(cho_factor(rest[:k, :k]), rest[:k, k:]) for rest in gram - grams * 0.999])
    return _Regression(theta, lower, table[:, k:] - table[:, :k] @ theta, others - theta)


def _resonance(left: Array, u: Array) -> list[complex] | None:
    """Poles at which the input clearly rings in what is left. A bank of real lags smooths such a peak away."""
    rows, size = len(u), next_fast_len(2 * len(u), real=True)
    left = left @ root(left.T @ left / rows, -0.5, 1e-8)
    U = rfft(np.diff(u, axis=0, prepend=u[:1]), size, axis=0)
    best, pole = _RINGING, None
    cross = irfft(rfft(left, size, axis=0)[:, :, None] * U.conj()[:, None], size, axis=0)[1 : rows // 4]
    own = irfft(np.abs(U) ** 2, size, axis=0)[: rows // 4]
    own[0] /= 2
    for memory in (tau for tau in (8, 25, 80, 250) if tau < rows / 12):
        window = np.exp(-np.arange(min(5 * memory, len(cross))) / memory)
        points = 16 * memory
        variance = memory * rfft(own[: len(window)] * window[:, None], points, axis=0).real
        variance = np.maximum(variance, 1e-3 * variance.max(axis=0) + 1e-300)
        rung = np.abs(rfft(cross[: len(window)] * window[:, None, None], points, axis=0)) ** 2
        score = (rung / variance[:, None]).max(axis=(1, 2))[3:-1]
        if score.max() > best:
            best, pole = score.max(), np.exp(-1 / memory + 2j * np.pi * (score.argmax() + 3) / points)
    return None if pole is None else [pole, abs(pole) ** 2 * np.exp(1j * np.angle(pole))]


def _resolved(fit: _Regression, banks: _Banks, plants: PlantSet, F: Array, u: Array) -> ModelError:
    """On frequencies that are close enough to miss no peak of the model or of its error."""
    poles = np.linalg.eigvals(plants.dynamics.centre[:, : plants.n]) * plants.period
    poles = np.append(poles, continuous_poles(banks.u.system.A, 1))
    omega = frequency_grid(2 * np.pi / len(u), np.pi, poles, per_decade=60)
    for _ in range(4):
        error = _response(fit, banks, plants, F, u, omega)
        size, L, R = (np.linalg.norm(each, axis=(1, 2)) for each in (error.estimate, error.L, error.R))
        change = np.linalg.norm(np.diff(error.estimate, axis=0), axis=(1, 2))
        coarse = (change > 0.3 * np.maximum(size[1:], size[:-1])) & (change > (L * R)[1:])
        if not coarse.any() or len(omega) > _MOST_FREQUENCIES:
            break
        omega = np.union1d(omega, np.linspace(omega[:-1][coarse], omega[1:][coarse], 5)[1:-1])
    return replace(error, share=_share(error, plants, u, 0), share_of_level=_share(error, plants, u, 1))


def _response(
    fit: _Regression, banks: _Banks, plants: PlantSet, F: Array, u: Array, omega: Array
) -> ModelError:
    n, m, h, (rows, channels) = plants.n, plants.m, plants.period, fit.left.shape
    Phi = sampled(plants.dynamics.centre[:, :n], h)[0]
    z = np.exp(1j * omega)
    zs, (G, lateness) = z[:, None, None], _centre_response(plants, z)
    # From the innovations of [x; y] back to the errors of those signals.
    colour = np.tile(np.eye(channels, dtype=complex), (len(z), 1, 1))
    colour[:, :n, :n] = np.linalg.solve(zs * np.eye(n) - Phi, zs * np.eye(n) - F)

    def through(bank: LagBank, count: int) -> Numbers:
        return np.kron(np.eye(count), bank.system.response(z))

    # The terms are from_u @ u + from_eps @ eps.
    inputs = np.concatenate([through(banks.u, m), lateness * through(banks.late, m)], axis=1)
    lagged = through(banks.eps, channels)
    from_u = np.concatenate([inputs, np.zeros((len(z), lagged.shape[1], m)), G / zs], axis=1)
    from_eps = np.concatenate([np.zeros((*inputs.shape[:2], channels)), lagged, colour[:, :n] / zs], axis=1)
    closing = np.linalg.inv(np.eye(channels) - fit.theta.T @ from_eps)
    eps = closing @ fit.theta.T @ from_u
    terms = from_u + from_eps @ eps
    scatter = root(
        fit.left.T @ fit.left / max(rows - len(fit.theta) - 2 * banks.u.size, rows / 4), 0.5, 1e-12
    )
    flat = terms.swapaxes(0, 1).reshape(len(fit.theta), -1)
    whitened = solve_triangular(fit.lower, flat, lower=True).reshape(len(flat), len(z), m).swapaxes(0, 1)
    R = np.linalg.qr(whitened, mode="r")
    R = R * _unsteadiness(fit.shifts @ np.linalg.pinv(scatter), terms @ np.linalg.inv(R))[:, None, None]
    # The variance of an estimate is in proportion to how finely its filters resolve that frequency.
    resolution = (np.abs(banks.u.system.response(z)) ** 2).sum(axis=(1, 2))
    sharpness = np.sqrt(np.maximum(2 / np.maximum(LIGHT_DAMPING * omega, 2 / rows) / resolution, 1))
    return ModelError(
        omega / h, G, colour @ eps, colour @ closing @ scatter, R, sharpness, u.mean(axis=0), scatter[:n]
    )


def _centre_response(plants: PlantSet, z: Numbers) -> tuple[Numbers, Numbers]:
    """From the input as written to x, and to the mean over a step of the input that acts."""
    n, m, h = plants.n, plants.m, plants.period
    A, B = plants.dynamics.centre[:, :n], plants.dynamics.centre[:, n : n + m]
    whole, rest = divmod(plants.delay / h, 1)
    (Phi, integral), newer = sampled(A, h), sampled(A, h * (1 - rest))[1]
    both = System(Phi, np.hstack([newer @ B, (integral - newer) @ B]), np.eye(n), np.zeros((n, 2 * m)))
    G, zs = both.response(z), z[:, None, None]
    return (G[..., :m] + G[..., m:] / zs) / zs**whole, (1 - rest + rest / zs) / zs**whole


def _unsteadiness(shifts: Array, terms: Numbers) -> Array:
    """The jackknife's deviation over the predicted one, if larger: parts of the log that disagree widen the band."""
    moved = (shifts - shifts.mean(axis=0)).swapaxes(1, 2).reshape(-1, shifts.shape[1]) @ terms
    by_channel = (np.abs(moved) ** 2).mean(axis=2).reshape(len(terms), _FOLDS, -1).sum(axis=1)
    counted = by_channel > 1e-3 * by_channel.max(axis=1, keepdims=True)
    variance = (1 - 1 / _FOLDS) * by_channel.sum(axis=1) / np.maximum(counted.sum(axis=1), 1)
    return np.asarray(np.sqrt(np.maximum(variance, 1)))


def _share(error: ModelError, plants: PlantSet, u: Array, sums: int) -> float:
    """The largest share of a signal's changes, summed `sums` times, that is clearly linear and not modelled."""
    n, m, omega = plants.n, plants.m, error.frequencies * plants.period
    power = np.abs(rfft(np.diff(u, axis=0), axis=0)) ** 2
    nearest = np.searchsorted(np.sqrt(omega[1:] * omega[:-1]), 2 * np.pi * np.fft.rfftfreq(len(u) - 1))
    weights = np.column_stack([np.bincount(nearest, each, len(omega)) for each in power.T])[:, None]
    weights = weights / (2 * np.sin(omega / 2))[:, None, None] ** (2 * sums)
    lift = plants.frame.lift / plants.frame.spread[:, None]
    shown = block_diag(lift, np.eye(len(plants.frame.outputs)))  # from [x; y - C x] to the logged [x; y]
    shown[len(lift) :, :n] = plants.output.centre[:, :n]
    model = shown[:, :n] @ error.centre
    model[:, len(lift) :] += plants.output.centre[:, n : n + m]
    deviation = np.linalg.norm(shown @ error.L, axis=2)[:, :, None] * np.linalg.norm(error.R, axis=1)[:, None]
    clear = np.maximum(np.abs(shown @ error.estimate) - CLEAR * deviation, 0)
    whole = (weights * np.maximum(np.abs(model), clear) ** 2).sum(axis=(0, 2))
    return float(np.sqrt(((weights * clear**2).sum(axis=(0, 2)) / (whole + 1e-300)).max()))
