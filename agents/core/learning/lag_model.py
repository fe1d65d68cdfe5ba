"""A rough model of the plant with its doubt, and what it forecasts. The solver runs this, not the tick.

Each watched signal z is predicted from the past of z and of the input w, as a bank of lags holds it. The tick runs
that bank too, so a gain on the model's state is feedback that it can apply.
"""

from dataclasses import dataclass

import numpy as np

from coopreg.design.arrays import Array


@dataclass(frozen=True)
class LagModel:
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
    linear: bool  # a transfer function of few parameters explains the data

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


def forced(model: LagModel, hold: Array | None, signal: Array, samples: int) -> Array:
    """What each input's column of `signal` alone does to z, (models, samples, signals, inputs)."""
    B = np.broadcast_to(model.B, (len(model.A), *model.B.shape))
    markov = response(model.closed(hold), model.C, B, samples).transpose(0, 2, 3, 1)
    size = 1 << (samples + len(signal)).bit_length()
    spectra = np.fft.rfft(markov, size) * np.fft.rfft(signal.T, size)
    return np.fft.irfft(spectra, size)[..., :samples].transpose(0, 3, 1, 2)
