"""The ionospheric correction of bending angles (Vorob'ev and Krasil'nikova, 1994).

α = α₁ + γ T + κ T² + c δ, where γ = f₂² / (f₁² − f₂²). T is the trend of α₁ − α₂ at one impact parameter, and δ is the
rest, low-pass filtered. In an undisturbed signal c = γ, which is the form of Schwarz (2018, A.1.3). Where δ is the
mistracking of one carrier, c is what takes that out.
"""

from dataclasses import dataclass

import numpy as np

from limbstream.core.bending.amplitude import PhaseError
from limbstream.core.exceptions import RetrievalError
from limbstream.core.ionosphere.settings import IonosphereSettings
from limbstream.core.ionosphere.structure import Structure, Waves, find_structure
from limbstream.core.ionosphere.trend import fit_trend
from limbstream.core.numerics.arrays import Array, Mask
from limbstream.core.numerics.band import Band
from limbstream.core.numerics.filters import half_sine, local_square, low_pass, runs
from limbstream.core.numerics.local_error import LocalError, shaped_errors
from limbstream.core.numerics.ranks import median
from limbstream.core.numerics.scales import low_passed
from limbstream.core.signal.recording import Recording

_SHALLOWEST_OVERLAP, _SHALLOWEST_TREND = 3e3, 12e3  # m
_ASTRAY, _LASTING = (0.5, 0.8), 0.8  # chances between which mistracking begins to count; and the share that is stated
_QUIET_STRUCTURE = 4e-7  # what a quiet ionosphere is taken to have in long waves about the trend, rad
_NOISY = (0.5, 2.0)  # ratios of structure to noise, in variance, between which the second carrier comes into use
_UNSEEN_REACH = 5e3  # over which a disturbance is taken to fade where the second carrier cannot see it, m
_PARTING = 0.7  # of the rays' distance at the receiver, where an irregularity is
_ROUGHNESS_HEIGHTS = (20e3, 60e3)
_CORRELATIONS = (
    (500.0, True),
    (3e3, False),
)  # for short and long waves: the length, m, and whether they sum to nothing


@dataclass(frozen=True)
class Correction:
    """What is added to the first carrier's bending."""

    angle: Array
    """NaN above the second carrier's top."""
    operator: Band
    """(levels, levels): its change for a change of the difference α₁ − α₂, at a fixed trend."""
    lowest_measured: float
    """The impact height below which the difference is extrapolated, m."""
    roughness: float
    """The root mean square of the difference about its trend, beyond noise, rad."""
    trend_error: Array
    """(levels, sources): the error that the trend brings in where it stands in for the difference, rad."""
    disturbances: tuple[LocalError, ...] = ()
    """The errors that the difference's structure leaves."""
    scintillation: Array | float = 0.0
    """The variance of the short waves that the structure puts in the first carrier, rad²."""


def first_order_factor(first: float, second: float) -> float:
    """γ = f₂² / (f₁² − f₂²): 1.55 for GPS L1 and L2."""
    if abs(first / second - 1) < 0.01:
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
    impact: Array,
    l1_bending: Array,
    difference: Array,
    noise: Array,
    phase_error: PhaseError,
    settings: IonosphereSettings,
) -> Correction:
    """γ T + κ T² + c δ, rad. `difference` is α₁ − α₂, NaN where it was not measured; `noise` has draws of its noise."""
    frequencies = recording.carriers[0].frequency, recording.carriers[1].frequency
    gamma, height, spacing = first_order_factor(*frequencies), impact - recording.model.radius, impact[1] - impact[0]
    measured = np.isfinite(difference) & (height >= settings.lowest_height)
    if np.count_nonzero(measured) * spacing < _SHALLOWEST_OVERLAP:
        raise RetrievalError(f"L2 has no usable signal above {settings.lowest_height / 1e3:g} km")
    lowest, highest = height[measured][[0, -1]]
    trend = fit_trend(height, difference, measured, noise, settings.tuning_heights)
    second_order = kappa(impact, recording.model.radius, *frequencies, settings)
    second_order *= settings.second_order and settings.method == "bending"
    smooth = gamma * trend.difference + second_order * trend.difference**2

    seen, model = _tapered(measured, settings.blend_depth / spacing), recording.model(impact)
    rest = np.where(measured, difference - trend.difference, 0)
    departure = np.nan_to_num(l1_bending + smooth - model)
    periods = sorted(set(settings.filter_periods))
    found = find_structure(height, seen * np.vstack([rest, noise]), departure, model, phase_error, periods, gamma)

    expected = _QUIET_STRUCTURE**2 + found.long.size**2 + found.short.size**2
    used = seen * half_sine(expected / np.maximum(found.long_noise, 1e-30), *_NOISY)
    operator = _filter(found, gamma, periods[-1], spacing).weighted(used)
    unused = np.clip(1 - low_passed(used, [periods[-1] / spacing])[0], 0, 1).round(2)
    trend_error = np.column_stack(
        [gamma * trend.error - operator.of_each(trend.error.T).T, gamma * _QUIET_STRUCTURE * unused]
    )
    astray = _mistracking(found)
    if astray.any() and np.count_nonzero(above := measured & (astray == 0)) * spacing > _SHALLOWEST_TREND:
        lasting = trend.difference - fit_trend(height, difference, above, noise, settings.tuning_heights).difference
        lasting = gamma * lasting + np.maximum(found.long.cause.factor, 0) * found.long.presence * found.long.difference
        trend_error = np.column_stack([trend_error, _LASTING * astray * lasting])
    errors = []
    for waves, correlation in zip((found.short, found.long), _CORRELATIONS, strict=True):
        if waves.presence.any():
            spread = waves.cause.spread
            errors += shaped_errors(spread * waves.presence * waves.difference, spread * waves.size, *correlation)
            errors.append(LocalError(_unseen(waves, seen, spacing), *correlation))
    if errors:
        errors += _parting_errors(recording, found, trend.difference, gamma, spacing)

    judged = measured & (height >= _ROUGHNESS_HEIGHTS[0]) & (height <= _ROUGHNESS_HEIGHTS[1])
    roughness = np.sqrt(np.mean((found.short.size**2 + found.long.size**2)[judged if judged.any() else measured]))
    angle = np.where(height <= highest, smooth + operator(rest), np.nan)
    scintillation = (found.short.size * found.short.cause.in_l1) ** 2
    return Correction(angle, operator, float(lowest), float(roughness), trend_error, tuple(errors), scintillation)


def _mistracking(found: Structure) -> Array:
    """The largest chance of mistracking at or above each level.

    A loop that has been astray may stay so. Further down, what differs from the trend of the levels above is then
    not sure to be the ionosphere's, however smooth it is.
    """
    chance = np.maximum(*(waves.presence * waves.cause.mistracking for waves in (found.short, found.long)))
    return np.maximum.accumulate(half_sine(chance, *_ASTRAY)[::-1])[::-1]


def _tapered(measured: Mask, depth: float) -> Array:
    """Rising from 0 to 1 inside each run of measured levels: the noise is a derivative, and an edge would let it in."""
    weight = np.zeros(len(measured))
    for start, stop in zip(*runs(measured), strict=True):
        index = np.arange(stop - start)
        weight[start:stop] = half_sine(np.minimum(index, index[::-1]) + 1.0, 0, depth)
    return weight


def _filter(found: Structure, gamma: float, longest: float, spacing: float) -> Band:
    """c_long L + c_short (S − L), where L passes the long waves, and S all that hold structure at each level."""
    long = gamma + found.long.presence * (found.long.cause.factor - gamma)
    short = np.where(found.short.presence > 0, found.short.cause.factor, 0)
    operator = low_pass(np.full(len(long), longest / spacing), narrowing=False).scaled(long - short)
    return operator + low_pass(found.period / spacing, narrowing=False).scaled(short) if short.any() else operator


def _parting_errors(
    recording: Recording, found: Structure, trend: Array, gamma: float, spacing: float
) -> list[LocalError]:
    """δα = (1 + γ) γ D T dδ/dh, rad, for the reduced distance D.

    The smooth ionosphere parts the two rays by D T, so they meet a distant irregularity at different heights.
    """
    apart = median(recording.geometry.reduced_distance(recording.rays.impact)) * np.abs(trend)
    ionospheric = sum(w.presence * np.maximum(w.cause.factor, 0) * w.difference for w in (found.short, found.long))
    shape = _PARTING * (1 + gamma) * apart * np.gradient(ionospheric, spacing)
    return shaped_errors(shape, np.sqrt(local_square(shape, _UNSEEN_REACH / spacing)), *_CORRELATIONS[0])


def _unseen(waves: Waves, seen: Array, spacing: float) -> Array:
    """The error of the first carrier where a disturbance may go on past the levels that show it, rad."""
    decay = spacing / _UNSEEN_REACH * np.cumsum(1 - seen)
    with np.errstate(divide="ignore"):
        size = np.log(waves.size * waves.cause.in_l1)
    reach = np.zeros(len(seen))
    for start, stop in zip(*runs(seen < 1), strict=True):
        near = slice(max(start - 1, 0), stop + 1)
        upward = np.maximum.accumulate(size[near] + decay[near]) - decay[near]
        downward = np.maximum.accumulate((size[near] - decay[near])[::-1])[::-1] + decay[near]
        reach[near] = np.exp(np.maximum(upward, downward))
    return reach * (1 - seen)
