"""The smooth trend of α₁ − α₂, which stands in wherever the second carrier is missing, noisy or mistracked."""

from dataclasses import dataclass

import numpy as np

from limbstream.core.numerics.arrays import Array, Mask
from limbstream.core.numerics.filters import gaussian_smooth, running_mean_square
from limbstream.core.numerics.ranks import median
from limbstream.core.numerics.scales import low_passed

_PERIOD = 2.5e3  # m; the fit sees the difference through a low-pass filter of this period, at two points in each
_DEPTH = 30e3  # m; the slope and the curvature are stated over this
_LEAST_SLOPE, _SLOPE_SHARE = 6e-6, 0.4  # the prior spread of the slope: rad, and a share of the difference itself
_FLOOR = 1e-7  # rad; no point of the fit is taken to be better than this
_START = (35e3, 70e3)  # m; the fit starts from the median between these impact heights
_PASSES = 10


@dataclass(frozen=True)
class Trend:
    """The trend on all levels."""

    difference: Array
    """rad."""
    error: Array
    """(levels, sources): a square-root factor of its error, rad. It grows with the misfit, and with the distance from
    the levels that fit."""


def fit_trend(height: Array, difference: Array, measured: Mask, noise: Array) -> Trend:
    """Fits the parabola T = A + B h + C h² by iteratively reweighted least squares, with priors on B and C.

    A ray passes far below the ionosphere, so the bending by smooth layers changes slowly with height. Each point is
    weighted by its noise and by the misfit of its neighbours, so the fit settles on the undisturbed heights.

    Args:
        height: Even impact heights h, m.
        difference: α₁ − α₂ at each, rad.
        measured: Where that difference may be used.
        noise: (draws, levels): what noise alone makes of the difference, rad.
    """
    period = _PERIOD / (height[1] - height[0])
    series: tuple[np.ndarray, ...] = 1.0 * measured, np.where(measured, difference, 0), noise * measured
    coverage, smooth, draws = (low_passed(values, [period])[0] for values in series)
    whole = np.abs(coverage - 1) < 0.01
    whole = whole if whole.any() else measured & (coverage >= coverage[measured].max())
    points = np.flatnonzero(whole)[:: max(round(period / 2), 1)]
    values = smooth[points] / coverage[points]
    first = (height[points] >= _START[0]) & (height[points] <= _START[1])
    typical = median(values[first if first.any() else ~first])
    variance = running_mean_square(draws, period)[points] + _FLOOR**2

    slope = np.hypot(_LEAST_SLOPE, _SLOPE_SHARE * typical)
    basis = np.vander((height - np.mean(_START)) / _DEPTH, 3) * [slope / 4, slope, 1.0]  # scaled by the priors
    misfit, design = values - typical, basis[points]
    for _ in range(_PASSES):
        # Four neighbouring points share a misfit, so it counts four times as much as their independent noise.
        weights = 1 / (variance + 4 * np.maximum(gaussian_smooth(misfit**2, 4) - variance, 0))
        precision = (design.T * weights) @ design + np.eye(3)
        coefficients = np.linalg.solve(precision, design.T @ (weights * values))
        misfit = values - design @ coefficients
    return Trend(basis @ coefficients, basis @ np.linalg.inv(np.linalg.cholesky(precision)).T)
