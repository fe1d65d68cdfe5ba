"""A rough model of the plant from the experiment so far, with its doubt. The solver runs this, not the tick.

Each watched signal z is regressed on the past of z and of the input w, as a bank of lags holds it. That needs
no order, allows for drift and noise, and stays right when the data were taken under feedback.
"""

from dataclasses import dataclass

import numpy as np

from coopreg.agents.core.learning import lags
from coopreg.design.arrays import Array

_DRAWS = 4  # each is taken with both signs
_DOUBT = 1.5  # standard deviations
_MOST_STATES = 80
_RIDGE, _EXACT = 1e-3, 1e-8  # relative to the signals


@dataclass(frozen=True)
class Predictor:
    """xi <- A xi + B w and z = C xi, where xi = [1; Z] / units.

    A and C have a leading axis of models that fit the data. The likeliest is first.
    """

    A: Array
    B: Array
    C: Array
    F: Array  # how z enters xi, so that A - F C is the bank alone
    units: Array
    now: Array  # xi after the last sample
    noise: Array  # (signals,): the deviation of the error one sample ahead
    exact: bool  # that error is rounding alone

    def closed(self, hold: Array | None) -> Array:
        """A, under the feedback w = hold [1; Z]."""
        return self.A if hold is None else self.A + self.B @ self.gain(hold)

    def after(self, hold: Array | None, signal: Array) -> Array:
        """xi once `signal` (samples, inputs) has been played under `hold`, (models, states, 1)."""
        A, xi = self.closed(hold), np.tile(self.now[:, None], (len(self.A), 1, 1))
        for push in signal @ self.B.T:
            xi = A @ xi + push[:, None]
        return xi

    def gain(self, hold: Array | None) -> Array:
        """`hold` as a gain on xi, (inputs, states)."""
        gain: Array = np.zeros(self.B.T.shape)
        if hold is not None:
            gain[:, : hold.shape[1]] = hold[:, : gain.shape[1]]
        return gain * self.units


def fit_predictor(z: Array, w: Array, seed: int) -> Predictor:
    """From z (samples, signals) and w (samples, inputs), where w[k] acts after z[k] was measured."""
    signals = np.hstack([z, w])
    (samples, channels), nz = signals.shape, z.shape[1]
    spread = np.sqrt(np.mean(signals**2, axis=0))
    spread[spread == 0] = 1.0
    most = sum(tau <= samples / 12 for tau in lags.TIME_CONSTANTS)
    most = max(2, min(most, _MOST_STATES // channels, samples // (3 * channels)))
    # The answer to an impulse stands for the state that the plant started from.
    Z = lags.bank_states(np.hstack([signals / spread, np.eye(samples, 1)]), most)
    X = np.hstack([np.ones((samples + 1, 1)), Z.reshape(samples + 1, -1)])
    Y = z[1:] / spread[:nz]
    exact = bool(
        np.sqrt(np.mean((Y - X[1:-1] @ np.linalg.lstsq(X[1:-1], Y, 1e-10)[0]) ** 2, axis=0)).max() < _EXACT
    )
    # A quiet sensor lets slight nonlinearity pass for wild modes. The ridge acts as a little noise would.
    Theta, residual = _regress(X[1:-1], Y, channels + 1, _EXACT / 100 if exact else _RIDGE, seed)
    columns = np.arange(Theta.shape[2])
    kept = columns[(columns == 0) | (columns % (channels + 1) > 0)]  # by now the impulse has died away
    n, sections = len(kept), len(kept) // channels
    C, feed = Theta[:, :, kept], np.vstack([np.zeros(channels), np.kron(lags.B[:sections], np.eye(channels))])
    A = np.eye(n)
    A[1:, 1:] = np.kron(lags.A[:sections, :sections], np.eye(channels))
    noise = np.sqrt(np.mean(residual[len(residual) // 2 :] ** 2, axis=0))
    return Predictor(
        A=A + feed[:, :nz] @ C,
        B=feed[:, nz:] / spread[nz:],
        C=C * spread[:nz, None],
        F=feed[:, :nz] / spread[:nz],
        units=np.concatenate([[1.0], np.tile(spread, sections)]),
        now=X[-1, kept],
        noise=noise * spread[:nz],
        exact=exact,
    )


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
    signs = np.random.default_rng(seed).choice([-_DOUBT, _DOUBT], (_DRAWS, len(Y), 1))
    doubts = Q[:, :n].T @ (signs * residual)
    draws = along[:n] + np.concatenate([np.zeros_like(doubts[:1]), doubts, -doubts])
    return np.linalg.solve(R[:n, :n], draws).transpose(0, 2, 1), residual


def response(A: Array, C: Array, X: Array, samples: int) -> Array:
    """C A^k X for k below `samples`, (models, samples, rows of C, columns of X), in about log(samples) steps."""
    rows, columns = C.shape[1], X.shape[2]
    short, long = 1, 1
    while short * short < samples:
        C, A, short = np.concatenate([C, C @ A], axis=1), A @ A, 2 * short
    while short * long < samples:
        X, A, long = np.concatenate([X, A @ X], axis=2), A @ A, 2 * long
    blocks = (C @ X).reshape(len(A), short, rows, long, columns).transpose(0, 3, 1, 2, 4)
    return np.nan_to_num(blocks.reshape(len(A), -1, rows, columns)[:, :samples], nan=1e30).clip(-1e30, 1e30)


def forced(model: Predictor, hold: Array | None, signal: Array, samples: int) -> Array:
    """What each input's column of `signal` alone does to z, (models, samples, signals, inputs)."""
    B = np.broadcast_to(model.B, (len(model.A), *model.B.shape))
    markov = response(model.closed(hold), model.C, B, samples).transpose(0, 2, 3, 1)
    size = 1 << (samples + len(signal)).bit_length()
    spectra = np.fft.rfft(markov, size) * np.fft.rfft(signal.T, size)
    return np.fft.irfft(spectra, size)[..., :samples].transpose(0, 3, 1, 2)
