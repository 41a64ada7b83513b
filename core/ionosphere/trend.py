"""The smooth course of α₁ − α₂, which stands in wherever the second carrier is missing, noisy or astray."""

from dataclasses import dataclass

import numpy as np
from scipy.linalg import lapack

from limbstream.core.exceptions import RetrievalError
from limbstream.core.numerics.arrays import Array, Mask
from limbstream.core.numerics.filters import bell_mean, local_square
from limbstream.core.numerics.ranks import median
from limbstream.core.numerics.scales import low_passed

_STEP, _PERIOD, _NEIGHBOURHOOD = 1e3, 2.5e3, 5e3  # between the points of the fit, of their filter, of their misfit, m
_PIVOT, _DEPTH, _E_LAYER = 45e3, 30e3, 105e3  # m
_PRIOR = np.array([1e-2, 6e-6, 0.7e-6, 4e-6])  # rad: of a constant, slope and curvature over _DEPTH, and the E layer
_PRIOR_SHARE = np.array([0.0, 0.4, 0.1, 0.0])  # more, in proportion to the difference itself
_FLOOR, _FLOOR_SHARE = 1e-7, 0.003
_MISFIT_POINTS = 5.0  # a misfit is shared by this many points, and so counts as much more than noise
_PASSES = 12


@dataclass(frozen=True)
class Trend:
    """On all levels, rad."""

    difference: Array
    error: Array
    """(levels, sources): a square-root factor. It grows with the misfit, and with the reach from the good levels."""


def fit_trend(height: Array, difference: Array, measured: Mask, noise: Array, start: tuple[float, float]) -> Trend:
    """Δ(h) = A + B h + C h² + D (h_E − h)^(−3/2), fitted where it fits.

    The polynomial is the F layer's, and the last term that of a thin E layer at h_E. Each point is weighted by its
    `noise`, of which there are draws, and by the misfit about it; so from the median between the heights `start` the
    fit settles on the undisturbed heights. Priors hold it to the shapes that an ionosphere can have.
    """
    spacing = height[1] - height[0]
    series: tuple[np.ndarray, ...] = 1.0 * measured, np.where(measured, difference, 0), noise * measured
    coverage, smooth, draws = (low_passed(values, [_PERIOD / spacing])[0] for values in series)
    whole = np.abs(coverage - 1) < 0.01
    whole = whole if whole.any() else measured & (coverage >= coverage[measured].max())
    points = np.flatnonzero(whole)[:: max(round(_STEP / spacing), 1)]
    values = smooth[points] / coverage[points]
    first = (height[points] >= start[0]) & (height[points] <= start[1])
    typical = median(values[first if first.any() else ~first])
    variance = local_square(draws, _STEP / spacing)[points] + _FLOOR**2 + (_FLOOR_SHARE * typical) ** 2

    x = (height - _PIVOT) / _DEPTH
    layer = (np.maximum(_E_LAYER - height, _DEPTH / 2) / (_E_LAYER - _PIVOT)) ** -1.5
    basis = np.column_stack([np.ones(len(x)), x, x**2, layer]) * np.hypot(_PRIOR, _PRIOR_SHARE * typical)
    misfit, design, prior = values - typical, basis[points], np.eye(len(_PRIOR))
    for _ in range(_PASSES):
        weights = 1 / (
            variance + _MISFIT_POINTS * np.maximum(bell_mean(misfit**2, _NEIGHBOURHOOD / _STEP) - variance, 0)
        )
        upper, coefficients, failed = lapack.dposv((design.T * weights) @ design + prior, design.T @ (weights * values))
        if failed:
            raise RetrievalError("the difference between the carriers has no trend")
        misfit = values - design @ coefficients
    return Trend(basis @ coefficients, basis @ np.linalg.inv(np.triu(upper)))
