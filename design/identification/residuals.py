"""What the residuals say about the model: how badly it fits, and whether its noise is white."""

from dataclasses import replace

import numpy as np
from scipy.linalg import block_diag

from coopreg.design.arrays import Array
from coopreg.design.identification.likelihood import Fit, Normal, first_fit, refine
from coopreg.design.linalg import adjoint

_NEGLIGIBLE = 0.005
_EXACT = 1e-5  # of a state's spread: noise below this is rounding
_CLEARLY = 30.0  # of a chi-square


def misfit(fit: Fit, lift: Array) -> float:
    """The largest share of a state's rate of change that is left over beyond sensor noise, or 0.

    It is judged below several frequencies, since noise hides a misfit in the high bands. `lift` gives the
    logged states from those of the fit.
    """
    count = fit.bands.count[:, None]
    left = (np.abs(lift @ fit.residual) ** 2).sum(axis=2)
    whole = (np.abs(lift @ fit.target) ** 2).sum(axis=2)
    # The highest bands show the sensors' own noise, whatever the fit has made of the misfit.
    high = fit.bands.frequency > 1.2
    predicted = count * np.einsum("bii->bi", lift @ fit.from_sensors @ lift.T).real
    noise = predicted * np.minimum(left[high].sum(axis=0) / predicted[high].sum(axis=0), 1)
    left, whole, noise, count = (np.cumsum(values, axis=0) for values in (left, whole, noise, count))
    enough = count >= max(2 * fit.theta.shape[1], 0.02 * count[-1, 0])
    clear = enough & (left > noise * (1.5 + 8 / np.sqrt(count)))
    share = float(np.sqrt(np.where(clear, (left - noise) / (whole + 1e-300), 0).max()))
    return min(share, 1.0) if share > _NEGLIGIBLE else 0.0


def with_coloured_noise(normal: Normal) -> Normal | None:
    """The fit with differenced noise on the sensors too, if white noise clearly does not describe the residual."""
    fit, n = normal.fit, len(normal.fit.theta)
    if np.trace(fit.noise) < _EXACT**2 or _seems_white(fit):
        return None
    # A white fit may have spent a pole on the noise, so this one starts afresh, from the low bands.
    start = first_fit(fit.bands, fit.target, fit.regressors)
    coloured = refine(refine(replace(start, sensor=block_diag(start.sensor, start.sensor))).fit)
    price = n * n * np.log(fit.bands.count.sum())  # BIC's, for the n^2 numbers that a sample's echo adds
    return coloured if coloured.fit.deviance + price + _CLEARLY < fit.deviance else None


def _seems_white(fit: Fit) -> bool:
    """Whether each band's residual has about the covariance that the fit predicts for it."""
    n, count = len(fit.theta), fit.bands.count
    excess = fit.weighted @ adjoint(fit.residual) / count[:, None, None] - np.eye(n)
    distance = (np.einsum("bij,bji->b", excess, excess).real * count / 2)[count >= 8]
    return bool(distance.sum() < 1.5 * n * n * len(distance) + _CLEARLY)
