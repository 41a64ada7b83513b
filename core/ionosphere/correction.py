"""The ionospheric correction of bending angles (Vorob'ev and Krasil'nikova, 1994).

α = α₁ + γ T + κ T² + c δ, where γ = f₂² / (f₁² − f₂²). T is the trend of α₁ − α₂ at one impact parameter, and δ is the
rest. With c = γ and a low-pass filter on δ, this is the form of Schwarz (2018, A.1.3). Here c depends on height and on
wavelength: it is γ where δ is the ionosphere's, zero where δ is noise, and −1 where L1 was mistracked.
"""

from dataclasses import dataclass, replace
from functools import lru_cache

import numpy as np

from limbstream.core.bending.carriers import L1Bending
from limbstream.core.error_budget import FittedNumbers
from limbstream.core.exceptions import RetrievalError
from limbstream.core.ionosphere.attribution import (
    IONOSPHERE,
    L1,
    L2,
    NEGLIGIBLE_CHANCE,
    Attribution,
    Link,
    attribute,
    band_edges,
)
from limbstream.core.ionosphere.settings import IonosphereSettings
from limbstream.core.ionosphere.trend import fit_trend
from limbstream.core.numerics.arrays import Array, Mask, interpolated
from limbstream.core.numerics.band import Band
from limbstream.core.numerics.filters import gaussian_smooth, half_sine, low_pass, runs
from limbstream.core.numerics.ranks import median
from limbstream.core.signal.recording import Recording

_ROUGHNESS_HEIGHTS = (20e3, 60e3)  # m
_HIGHEST_ASTRAY = 55e3  # m; the levels above this are too few, and too near the E layer, to predict a trend alone


@dataclass(frozen=True)
class Correction:
    """What is added to the first carrier's bending, and what the error budget needs to know about it."""

    angle: Array
    """The correction, rad; NaN above the top of the second carrier."""
    operator: Band
    """(levels, levels): the change of the correction for a change of α₁ − α₂, at a fixed trend."""
    lowest_measured: float
    """The impact height below which the difference is extrapolated, m."""
    roughness: float
    """The root mean square of the difference about its trend, beyond noise, rad."""
    trend_error: Array
    """(levels, sources): the error that the trend brings in where it stands in for the difference, rad."""
    attribution: Attribution | None = None
    """The causes of the structure in the signal. A microwave link has none."""
    l2_weight: Array | None = None
    """One where the second carrier is used, and zero where it is not."""
    lasting_mistracking: Array | None = None
    """The error if a loop that strayed higher up has stayed astray, rad."""


def can_combine(first: float, second: float) -> bool:
    """Whether two frequencies differ by enough to remove the ionosphere with."""
    return abs(first / second - 1) >= 0.01


def first_order_factor(first: float, second: float) -> float:
    """γ = f₂² / (f₁² − f₂²): 1.55 for GPS L1 and L2."""
    if not can_combine(first, second):
        raise RetrievalError("the two carriers are too close in frequency to remove the ionosphere")
    return second**2 / (first**2 - second**2)


def kappa(impact: Array, radius: float, first: float, second: float, settings: IonosphereSettings) -> Array:
    """κ = (3/8π) (f₁f₂ / (f₁² − f₂²))² r √(r² − a²) / (a H), 1/rad (Healy and Culverwell, 2015).

    r is the radius of the peak of a Chapman layer, and H its scale height. It is about 14 at 60 km for GPS.
    """
    peak = radius + settings.layer_height
    frequencies = (first * second / (first**2 - second**2)) ** 2
    return 3 / (8 * np.pi) * frequencies * peak * np.sqrt(peak**2 - impact**2) / (impact * settings.layer_scale_height)


def ionospheric_correction(
    recording: Recording,
    l1: L1Bending,
    l1_noise: Array,
    difference: Array,
    noise: Array,
    settings: IonosphereSettings,
    fitted: FittedNumbers,
) -> Correction:
    """Finds the correction γ T + κ T² + c δ of the first carrier's bending.

    Args:
        recording: The signal.
        l1: The first carrier's bending.
        l1_noise: (draws, levels): what noise alone makes of its filtered bending, rad.
        difference: α₁ − α₂, rad; NaN where it was not measured.
        noise: (draws, levels): what noise alone makes of that difference, rad.
        settings: The heights and the filters.
        fitted: The numbers by which the causes of a disturbance are weighed.
    """
    impact, first = l1.impact, recording.carriers[0]
    frequencies = first.frequency, recording.carriers[1].frequency
    gamma, height, spacing = first_order_factor(*frequencies), impact - recording.model.radius, impact[1] - impact[0]
    measured = np.isfinite(difference) & (height >= settings.lowest_height)
    if np.count_nonzero(measured) * spacing < settings.blend_depth:
        raise RetrievalError(f"L2 has no usable signal above {settings.lowest_height / 1e3:g} km")
    lowest, highest = height[measured][[0, -1]]
    trend = fit_trend(height, difference, measured, noise)
    second_order = kappa(impact, recording.model.radius, *frequencies, settings)
    second_order *= settings.second_order and settings.method == "bending"
    smooth = gamma * trend.difference + second_order * trend.difference**2

    weight, model = _tapered(measured, settings.blend_depth / spacing), recording.model(impact)
    rest = np.where(measured, difference - trend.difference, 0)
    known = l1.filtered.levels
    departure = np.interp(height, height[known], (l1.filtered.angle + smooth - model)[known])
    distance = float(median(recording.geometry.reduced_distance(recording.rays.impact)))
    link = Link(height, model, gamma, 2 * np.pi / first.wavenumber, distance, trend.difference, weight)
    edges = band_edges(settings.filter_periods)
    # The three series that are compared all pass through the first carrier's filter.
    continued = _continued(np.vstack([rest, noise]), weight, settings.blend_depth / spacing)
    filtered_rest = l1.level_filter.of_each(continued)
    filtered_rest[:, : known.start], filtered_rest[:, known.stop :] = (
        continued[:, : known.start],
        continued[:, known.stop :],
    )
    displacement = np.interp(height, height[known], l1.level_filter(l1.amplitude.displacement)[known])
    amplitude = replace(l1.amplitude, displacement=displacement)
    found = attribute(np.vstack([departure, l1_noise]), filtered_rest, amplitude, link, edges, fitted)

    # Σ c (L_short − L_long) over the bands, for the low-pass filters L at their edges, with each filter taken once
    operator = Band.diagonal(np.zeros(len(height)))
    for edge, step in zip(edges[:-1], np.diff(found.factor, axis=0), strict=False):
        operator = operator.blended(1.0, _steady_low_pass(len(height), round(edge / spacing)), step)
    operator = operator.weighted(weight)
    correction = smooth + operator(rest)
    missed = fitted.quiet_irregularities * (gamma - weight * found.factor[-1])  # long waves that noise may hide
    trend_error = np.column_stack([gamma * trend.error - operator.of_each(trend.error.T).T, missed])

    # Under a level that may have been mistracked, the loop may still be astray, however smooth the difference is.
    # The correction is then in doubt as far as it departs from the trend of the levels above, beyond 2σ.
    astray, lasting = _chance_of_being_astray(found, weight * (height < _HIGHEST_ASTRAY)), np.zeros(len(height))
    if astray.any() and np.count_nonzero(above := measured & (astray == 0)) * spacing > edges[-1]:
        upper = fit_trend(height, difference, above, noise)
        long_waves = gaussian_smooth((found.factor[-1] > 0) * operator(rest), edges[-2] / spacing)
        change = gamma * (trend.difference - upper.difference) + long_waves
        lasting = np.sqrt(astray * np.maximum(change**2 - (2 * gamma) ** 2 * (upper.error**2).sum(axis=1), 0))

    judged = measured & (height >= _ROUGHNESS_HEIGHTS[0]) & (height <= _ROUGHNESS_HEIGHTS[1])
    structure = found.size[[IONOSPHERE, L1, L2]].sum(axis=(0, 1))
    roughness = float(np.sqrt(structure[judged if judged.any() else measured].mean()))
    angle = np.where(height <= highest, correction, np.nan)
    return Correction(angle, operator, float(lowest), roughness, trend_error, found, weight, lasting)


@lru_cache(maxsize=8)
def _steady_low_pass(count: int, period: int) -> Band:
    """A low-pass filter with one cutoff period, in grid steps. All events have the same grid, and so share it."""
    return low_pass(np.full(count, period), narrowing=False)


def _chance_of_being_astray(found: Attribution, l2_weight: Array) -> Array:
    """The largest chance of mistracking at or above each level, where that is well above negligible."""
    chance = (found.chance[L1] + found.chance[L2]).max(axis=0) * l2_weight
    return np.maximum.accumulate((chance * (chance > 2 * NEGLIGIBLE_CHANCE))[::-1])[::-1]


def _continued(series: Array, weight: Array, depth: float) -> Array:
    """Each row where its `weight` is one, and elsewhere its running mean over `depth` levels, interpolated or held.

    A series that merely faded to zero would have an edge, which the other series lack.
    """
    used, index = np.flatnonzero(weight), np.arange(len(weight))
    means = gaussian_smooth(series * weight, depth)[:, used] / gaussian_smooth(weight, depth)[used]
    return weight * series + (1 - weight) * interpolated(index, used, means)


def _tapered(measured: Mask, depth: float) -> Array:
    """A weight that rises from 0 to 1 over `depth` levels inside each run of measured levels.

    The noise of a bending angle is a derivative, so a low-pass filter removes it only if it has no sharp edge.
    """
    weight = np.zeros(len(measured))
    for start, stop in zip(*runs(measured), strict=True):
        index = np.arange(stop - start)
        weight[start:stop] = half_sine(np.minimum(index, index[::-1]) + 1.0, 0, depth)
    return weight
