"""Fits the rough model to the experiment so far. The solver runs this, not the tick.

A regression on the bank of lags needs no order, and bears friction, disturbances and feedback. But it has many
parameters, and says little of motion that is slower than the bursts. A transfer function says much more of that,
so it is taken whenever it explains the data as closely.
"""

from contextlib import suppress

import numpy as np

from coopreg.agents.core.learning import lags
from coopreg.agents.core.learning.lag_model import LagModel
from coopreg.agents.core.learning.transfer import Transfer, fit_transfer, stacked
from coopreg.design.arrays import Array

_DRAWS = 4
# The likeliest model, and then each draw of the noise with both signs, in standard deviations.
_BOOTSTRAP_WEIGHTS = 1.5 * np.vstack([np.zeros(_DRAWS), np.eye(_DRAWS), -np.eye(_DRAWS)])
_MOST_STATES = 80
_RIDGE, _EXACT = 1e-3, 1e-8  # relative to the signals
_MISFIT = 1.7  # times the noise: a plant that leaves more is not linear, or is disturbed


def fit_predictor(z: Array, w: Array, width: int | None, held: int, seed: int) -> LagModel:
    """From z (samples, signals) and w (samples, inputs), where w[k] acts after z[k] was measured.

    With the `width` of the widest bursts a transfer function is tried. The model has at least `held` states.
    """
    signals = np.hstack([z, w])
    (samples, channels), nz = signals.shape, z.shape[1]
    spread = np.sqrt(np.mean(signals**2, axis=0))
    spread[spread == 0] = 1.0
    signals /= spread
    most = max(_sections(samples / 6, channels), held // channels)
    # The answer to an impulse stands for the state that the plant started from.
    Z = lags.bank_states(np.hstack([signals, np.eye(samples, 1)]), most)
    few = min(_sections(samples / 12, channels), max(samples // (3 * channels), 2))
    C, noise, exact = _by_regression(signals[:, :nz], Z[:, :few], seed)
    Z = Z[..., :-1].reshape(samples + 1, -1)
    linear = exact
    if width is not None and not exact:
        floored = np.maximum(noise, _RIDGE)
        with suppress(np.linalg.LinAlgError):
            transfer = fit_transfer(
                signals[:, :nz], signals[:, nz:], floored, width, _BOOTSTRAP_WEIGHTS, seed
            )
            if transfer is not None and _explains(transfer, signals[:, :nz], floored):
                C, linear = _by_transfer(transfer, signals[:, :nz], Z[:-1], floored), True
    C = np.pad(C, ((0, 0), (0, 0), (0, max(held - C.shape[2], 0))))
    n = C.shape[2]
    sections = n // channels
    feed = np.vstack([np.zeros(channels), np.kron(lags.B[:sections], np.eye(channels))])
    A = np.eye(n)
    A[1:, 1:] = np.kron(lags.A[:sections, :sections], np.eye(channels))
    return LagModel(
        A=A + feed[:, :nz] @ C,
        B=feed[:, nz:] / spread[nz:],
        C=C * spread[:nz, None],
        F=feed[:, :nz] / spread[:nz],
        units=np.concatenate([[1.0], np.tile(spread, sections)]),
        now=np.concatenate([[1.0], Z[-1, : n - 1]]),
        noise=noise * spread[:nz],
        exact=exact,
        linear=linear,
    )


def _sections(slowest: float, channels: int) -> int:
    """The bank must have forgotten the time before the experiment."""
    return max(2, min(sum(tau <= slowest for tau in lags.TIME_CONSTANTS), _MOST_STATES // channels))


def _explains(transfer: Transfer, z: Array, noise: Array) -> bool:
    """A coarse sensor's rounding is as slow as the motion, so all of it may lie among the fitted frequencies."""
    steps = np.abs(np.diff(z, axis=0))
    count = np.where(steps > 0, steps, np.inf).min(axis=0).clip(0, np.ptp(z, axis=0))
    return bool((transfer.misfit**2 < (_MISFIT * noise) ** 2 + count**2 / 12 * np.pi / transfer.top).all())


def _by_transfer(transfer: Transfer, z: Array, Z: Array, noise: Array) -> Array:
    """What a regression would give for endless data from each of those models, under white input and noise."""
    (samples, nz), (models, _, inputs, _) = z.shape, transfer.B.shape
    channels = nz + inputs
    sections = Z.shape[1] // channels
    omega = np.geomspace(0.5 / samples, np.pi, 48)
    q = np.exp(1j * omega + 1 / samples)  # just off the circle, so that no resonance falls between two points
    sources = np.zeros((models, len(q), channels, channels), complex)  # of each source in each channel
    sources[..., :inputs, :nz], sources[..., :inputs, nz:] = transfer.at(q), np.eye(inputs)
    sources[..., inputs:, :nz] = np.diag(noise)
    sources *= np.sqrt(omega)[:, None, None]
    bank = np.linalg.solve(
        q[:, None, None] * np.eye(sections) - lags.A[:sections, :sections], lags.B[None, :sections]
    )
    X = (bank[None, :, None] * sources[..., None, :]).reshape(models, -1, n := Z.shape[1])
    both = stacked(np.concatenate([X, sources[..., :nz].reshape(models, -1, nz)], axis=2), axis=1)
    R = np.asarray(np.linalg.qr(both, mode="r"))
    C = np.linalg.solve(R[:, :n, :n], R[:, :n, n:]).transpose(0, 2, 1)
    # The drift is the mean error. Its noise is a difference, which a smooth window cancels at both ends.
    window = np.hanning(samples) ** 1.5
    window /= window.sum()
    return np.concatenate([(window @ z - C @ (window @ Z))[..., None], C], axis=2)


def _by_regression(z: Array, Z: Array, seed: int) -> tuple[Array, Array, bool]:
    """The models' C, the deviation of their error one sample ahead, and whether that is rounding alone."""
    X, Y, block = np.hstack([np.ones((len(Z), 1)), Z.reshape(len(Z), -1)])[1:-1], z[1:], Z.shape[2]
    exact = bool(np.sqrt(np.mean((Y - X @ np.linalg.lstsq(X, Y, 1e-10)[0]) ** 2, axis=0)).max() < _EXACT)
    # A quiet sensor lets slight nonlinearity pass for wild modes. The ridge acts as a little noise would.
    Theta, residual = _regress(X, Y, block, _EXACT / 100 if exact else _RIDGE, seed)
    columns = np.arange(Theta.shape[2])
    kept = columns[(columns == 0) | (columns % block > 0)]  # by now the impulse has died away
    return Theta[:, :, kept], np.sqrt(np.mean(residual[len(residual) // 2 :] ** 2, axis=0)), exact


def _regress(X: Array, Y: Array, block: int, ridge: float, seed: int) -> tuple[Array, Array]:
    """Least squares on a constant and as many blocks of X as the Bayesian information criterion takes.

    The doubt is a wild bootstrap, which allows for errors that grow with the motion, as friction's do.
    """
    Q, R = np.linalg.qr(np.vstack([X, ridge * np.sqrt(len(X)) * np.eye(X.shape[1])]))
    Q = Q[: len(X)]
    along, leverage = Q.T @ Y, np.cumsum(Q**2, axis=1).clip(0, 0.98)

    def errors(n: int) -> Array:
        return np.asarray(Y - Q[:, :n] @ along[:n])

    # Where the errors grow with the motion, the quiet samples do not count. Their kurtosis tells how many do.
    squares = errors(X.shape[1]) ** 2 + _EXACT**2
    counted = min(len(X), max(4 * block, np.mean(3 * squares.sum(axis=0) ** 2 / (squares**2).sum(axis=0))))

    def cost(n: int) -> float:
        variance = np.mean(errors(n) ** 2, axis=0) + _EXACT**2 / 100
        return float(np.log(variance).mean() + np.log(len(X)) * n / max(counted - n, 1 / n))

    n = min(range(1 + 2 * block, X.shape[1] + 1, block), key=cost)
    residual = errors(n) / np.sqrt(1 - leverage[:, n - 1, None])
    signs = np.random.default_rng(seed).choice([-1.0, 1.0], (_DRAWS, len(Y), 1))
    draws = along[:n] + np.tensordot(_BOOTSTRAP_WEIGHTS, Q[:, :n].T @ (signs * residual), 1)
    return np.linalg.solve(R[:n, :n], draws).transpose(0, 2, 1), residual
