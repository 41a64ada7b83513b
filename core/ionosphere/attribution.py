"""Attributes a disturbance of the signal to the ionosphere, to mistracking of one carrier, or to a clock.

Three series are compared, in each band of vertical wavelengths and about each level:

    y   the first carrier's bending, less a smooth model and the trend of the ionosphere
    d   α₁ − α₂, less its trend
    m   the error of the first carrier's bending that its amplitude implies

Each cause leaves its own signature in them:

    cause                           y    d    m
    the neutral air                 1    0    0
    ionospheric irregularities     −γ    1    0
    mistracking of L1               1    1    1
    mistracking of L2               0    1    0
    a clock, on both carriers       1    0    1
    a fault of the amplitude        0    0    1

The series are taken as Gaussian. Their covariance is that of the noise, of the air, of the irregularities that the
event has at all heights, and of at most one local disturbance. Bayes' rule then gives the chance of each cause. A fade
or a step of the gain shows in m alone, so the amplitude counts against the phase only where y follows it.

The share c of d that is added to the first carrier is the one with the least expected error, c = −⟨yd⟩/⟨dd⟩ over all
but the air and the noise of y. That is γ for the ionosphere, −1 for L1, and 0 for L2 or for noise. What each cause
would leave of itself after that correction, weighted by its chance, is its term in the error budget.
"""

from dataclasses import dataclass
from itertools import pairwise
from typing import NamedTuple

import numpy as np

from limbstream.core.bending.amplitude import GAIN_SCALE, AmplitudeCheck
from limbstream.core.error_budget import FittedNumbers
from limbstream.core.numerics.arrays import Array, Mask, interpolated
from limbstream.core.numerics.filters import gaussian_smooth, half_sine, running_mean_square
from limbstream.core.numerics.ranks import median
from limbstream.core.numerics.scales import bands

IONOSPHERE, L1, L2, CLOCK = range(4)
"""The order of the causes."""

MOIST_HEIGHTS = (7e3, 13e3)
"""The impact heights between which the sharp layers of moist air run out, m."""
NOISE_SCALE = 3e-5
"""The bending under which noise, and not the air, sets the size of a departure, rad."""
NEGLIGIBLE_CHANCE = 0.05
"""A cause that is less likely than this adds no error."""

_CLIMATE_ERROR = 0.25  # the model's relative error in the longest waves; the layers of moist air are as strong
_NOISE_MARGIN = 1.25  # the variance of the noise is known only this well
_LEVER_ERROR = 0.6  # far from the tangent point, irregularities change the amplitude this much more or less than air


@dataclass(frozen=True)
class Link:
    """What the attribution must know about the link, on each level."""

    height: Array
    """The impact height, m."""
    model: Array
    """The smooth model's bending, rad."""
    gamma: float
    """γ = f₂² / (f₁² − f₂²)."""
    wavelength: float
    """The first carrier's wavelength, m."""
    distance: float
    """The reduced distance D, m."""
    trend: Array
    """The trend of α₁ − α₂, rad."""
    l2_weight: Array
    """One where the second carrier is used, and zero where it is not."""


@dataclass(frozen=True)
class Attribution:
    """The result for each band of wavelengths, from the shortest, and for each level."""

    periods: Array
    """(bands,): the wavelength that is typical of each band, m."""
    everyday: Array
    """(bands, 1): the variance in d of the irregularities that the event has at all heights, rad²."""
    factor: Array
    """(bands, levels): c. It is zero in the shortest band, and the same in the two longest."""
    chance: Array
    """(causes, bands, levels): the probability of each cause."""
    size: Array
    """(causes, bands, levels): the variance of each cause in d, or for a clock in y, times its chance, rad²."""
    error: Array
    """(causes, bands, levels): the variance that each cause leaves in the corrected bending, rad²."""
    mismatch: Array
    """(bands, levels): the share of the irregularities in y that does not follow d, in variance."""
    scintillation: Array
    """(levels,): the variance of the short waves in m that neither a sound signal nor a fade explains, rad²."""


class _Covariance(NamedTuple):
    """The six elements of a covariance of y, d and m, rad²."""

    yy: Array
    yd: Array
    ym: Array
    dd: Array
    dm: Array
    mm: Array

    def corrected(self, factor: Array) -> Array:
        """The variance of y + c d, for the factor c."""
        return self.yy + 2 * factor * self.yd + factor**2 * self.dd


def band_edges(filter_periods: tuple[float, ...]) -> list[float]:
    """The wavelengths that part the bands, m: the periods of the filters on α₁ − α₂, and one longer."""
    periods = sorted(set(filter_periods))
    return [*periods, max(GAIN_SCALE, 2 * periods[-1])]


def strongest_waves(height: Array, model: Array, periods: Array, fitted: FittedNumbers) -> Array:
    """(bands, levels): the largest rms bending that the air itself is taken to have in a band, rad.

    Saturated gravity waves give each octave a variance of the bending in proportion to its wavelength.
    """
    stratosphere = fitted.strongest_waves * np.sqrt(periods / 1e3)[:, None]
    troposphere = 1 - half_sine(height, *MOIST_HEIGHTS)
    return (stratosphere + troposphere * (_CLIMATE_ERROR - stratosphere)) * model


def attribute(
    departure: Array,
    difference: Array,
    amplitude: AmplitudeCheck,
    link: Link,
    edges: list[float],
    fitted: FittedNumbers,
) -> Attribution:
    """Weighs the causes, and finds the correction and its errors.

    Args:
        departure: (1 + draws, levels): y, rad; first as measured, and then as noise alone would make it.
        difference: The same for d, continued smoothly where the second carrier is not used.
        amplitude: What the first carrier's amplitude says, which gives m.
        link: The geometry and the model.
        edges: The wavelengths that part the bands, from `band_edges`, m.
        fitted: The prior odds, and the sizes of what is normal.
    """
    # 1. Measure the running covariance of y, d and m. It is smooth, so a coarse grid of levels serves.
    spacing, gamma = link.height[1] - link.height[0], link.gamma
    short, long = np.array([edges[0] / 2, *edges]), np.array([*edges, 2 * edges[-1]])
    periods, windows = np.sqrt(short * long), np.minimum(2 * long, edges[-1]) / spacing
    bandwidth, wavenumber = (1 / short - 1 / long)[:, None], 2 * np.pi / periods[:, None]
    freedom = 2 * spacing * windows[:, None] * bandwidth
    coarse = slice(None, None, max(int(edges[0] / 3 / spacing), 1))
    found, noise_y, noise_d = _local_moments(departure, difference, amplitude, link, edges, windows, coarse)
    gain, l2_weight = amplitude.gain[coarse], link.l2_weight[coarse]

    # 2. Work out what a sound signal has. Diffraction over the phase φ = π λ D / Λ² leaks the air's waves of the
    # wavelength Λ into d and m by up to φ/3, where D is shortened by defocusing to 1 / gain.
    strongest = strongest_waves(link.height, link.model, periods, fitted)
    strongest = np.array([running_mean_square(*pair)[coarse] for pair in zip(strongest, windows, strict=True)])
    air, fresnel = np.minimum(found.yy, strongest), link.wavelength * wavenumber**2 / (4 * np.pi)
    leak = (fresnel / gain / 3) ** 2
    energy = fitted.amplitude_ripple**2 + amplitude.thermal_variance[coarse] * 2 * spacing * bandwidth
    ripple = energy * (gain / wavenumber) ** 2
    noise_m = ripple + (leak + fitted.amplitude_leak**2) * air
    noise_d = noise_d + np.minimum(leak, 1) * air
    noise_y[-1] += (_CLIMATE_ERROR * (link.model[coarse] + NOISE_SCALE / 4)) ** 2
    measured = _everyday_variance(found.dd - _NOISE_MARGIN * noise_d, l2_weight == 1, fitted)
    everyday = measured + fitted.quiet_irregularities**2 * (long >= edges[-1])[:, None]  # however well noise hides them
    zero = np.zeros_like(noise_d)
    calm = _Covariance(noise_y + gamma**2 * everyday, zero - gamma * everyday, zero, noise_d + everyday, zero, noise_m)

    # 3. Give each cause the variance that explains the excess over that. Irregularities diffract each carrier
    # differently, and the smooth ionosphere parts the two rays by D T, so a share of them does not scale as 1/f².
    parting = (wavenumber * link.distance * link.trend[coarse]) ** 2
    mismatch = np.minimum((fresnel * link.distance) ** 2 + (1 + gamma) ** 2 * parting / 2, 2)
    in_d = np.maximum(found.dd - calm.dd, 0)
    shared = np.maximum(np.maximum(found.ym, found.yy - noise_y - strongest), 0)
    shared[-1] = 0
    variance = np.array([in_d, in_d, in_d, shared])
    signatures = _signatures(gamma, parting)
    disturbed = _Covariance(*(base + variance * part for base, part in zip(calm, signatures, strict=True)))

    # 4. Apply Bayes' rule. A loop is likelier to stray as refraction weakens its signal, by the factor D × gain.
    def log_likelihood(expected: _Covariance, irregularities: Array) -> Array:
        slack_y, slack_m = (
            strongest + mismatch * gamma**2 * irregularities,
            (_LEVER_ERROR * gamma) ** 2 * irregularities,
        )
        return _log_likelihood(found, expected, slack_y, slack_m, freedom, fitted.amplitude_odds)

    is_ionosphere = np.arange(len(variance))[:, None, None] == IONOSPHERE
    evidence = log_likelihood(disturbed, everyday + is_ionosphere * variance) - log_likelihood(calm, everyday)
    evidence -= 1  # Akaike's penalty for the variance that was fitted
    weakness = (link.distance * gain) ** 2
    odds = np.outer([fitted.ionosphere_odds, fitted.l1_odds, fitted.l2_odds, fitted.clock_odds], np.ones(len(gain)))
    odds[[L1, L2]] *= weakness
    chance = _posterior(evidence, odds[:, None])
    weight = np.maximum(chance - NEGLIGIBLE_CHANCE, 0) / (1 - NEGLIGIBLE_CHANCE)
    size = weight * variance

    # 5. Choose the factor c with the least expected error. One filter passes both of the two longest bands.
    cross, power = calm.yd + (size * signatures.yd).sum(axis=0), calm.dd + (size * signatures.dd).sum(axis=0)
    cross[-2:], power[-2:] = cross[-2:].sum(axis=0), power[-2:].sum(axis=0)
    factor = np.clip(-cross / power, -1, gamma)
    factor[0] = 0

    # 6. State what each cause leaves in y + c d: at least all that this has beyond noise and the strongest waves.
    applied = factor * l2_weight
    error = size * (signatures.corrected(applied) + is_ionosphere * mismatch * gamma**2)
    error = np.maximum(error, weight * (found.corrected(applied) - noise_y - applied**2 * noise_d - strongest))

    scintillation = _scintillation(found, noise_m + 2 * ripple)
    levels = np.arange(len(link.height))
    on_coarse = factor, chance, size, error, mismatch, scintillation
    on_levels = (interpolated(levels, levels[coarse], values) for values in on_coarse)
    return Attribution(periods, measured, *on_levels)


def _everyday_variance(excess: Array, measured: Mask, fitted: FittedNumbers) -> Array:
    """(bands, 1): the variance in d of the irregularities that the event has at all heights, rad².

    It is the median of d's `excess` over noise, without the levels that a strong local disturbance holds.
    """
    largest = fitted.everyday_irregularities**2
    ordinary = measured & (excess < 4 * largest)
    medians = [median(band[used]) if used.any() else largest for band, used in zip(excess, ordinary, strict=True)]
    return np.clip(medians, 0, largest)[:, None]


def _scintillation(found: _Covariance, sound: Array) -> Array:
    """(levels,): the variance of m in the two shortest bands that only scintillation explains, rad².

    A fade or a step of the gain gives m a spectrum that falls steeply: those two bands then hold under a third of the
    variance of the next. Irregularities give a flat one. `sound` is the most that a sound signal has in each band.
    """
    return np.maximum((found.mm - sound)[:2].sum(axis=0) - found.mm[2] / 3, 0)


def _signatures(gamma: float, parting: Array) -> _Covariance:
    """(causes, bands, levels): the covariance that each cause makes at unit variance, by this module's table.

    `parting` is the variance in d that a clock makes, since the two rays pass a level at different times.
    """
    y, d, m = np.array([[-gamma, 1, 0, 1], [1, 1, 1, 0], [0, 1, 0, 1]])[:, :, None, None]
    return _Covariance(y * y, y * d, y * m, d * d + (1 - d) * parting, d * m, m * m)


def _local_moments(
    departure: Array,
    difference: Array,
    amplitude: AmplitudeCheck,
    link: Link,
    edges: list[float],
    windows: Array,
    coarse: slice,
) -> tuple[_Covariance, Array, Array]:
    """The running covariance of y, d and m in each band, and the variances that noise alone gives y and d."""
    steps = [1.0, *(np.array(edges) / (link.height[1] - link.height[0])), np.inf]
    ranges = list(pairwise(steps))
    ys, ds = (bands(series, link.model + NOISE_SCALE, ranges) for series in (departure, difference))
    ms = bands(amplitude.displacement, np.ones(len(link.height)), ranges) * amplitude.gain
    ms[-1] = 0
    moments = []
    for y, d, m, window in zip(ys, ds, ms, windows, strict=True):
        products = np.array([y[0] * y[0], y[0] * d[0], y[0] * m, d[0] * d[0], d[0] * m, m * m])
        moments.append(
            [*gaussian_smooth(products, window), running_mean_square(y[1:], window), running_mean_square(d[1:], window)]
        )
    *found, noise_y, noise_d = np.array(moments)[..., coarse].swapaxes(0, 1)
    return _Covariance(*found), noise_y + 1e-20, noise_d + 1e-20


def _log_likelihood(
    found: _Covariance, expected: _Covariance, slack_y: Array, slack_m: Array, freedom: Array, amplitude_odds: float
) -> Array:
    """ln p of the covariance that was `found`, as p(d) p(m | d) p(y | d, m) with some degrees of `freedom`.

    Beyond what is `expected`, y and m each have the variance that fits them best, up to a slack. For y that is mostly
    the air's. With the prior odds of a fault of the amplitude, the slack of m has no limit, and m says nothing of y.
    """

    def gaussian(square: Array, variance: Array) -> Array:
        return -freedom / 2 * (np.log(variance) + square / variance)

    m_by_d, y_by_d = expected.dm / expected.dd, expected.yd / expected.dd
    variance_m, variance_y = expected.mm - m_by_d * expected.dm, expected.yy - y_by_d * expected.yd
    square_m = found.mm - 2 * m_by_d * found.dm + m_by_d**2 * found.dd
    square_y = found.yy - 2 * y_by_d * found.yd + y_by_d**2 * found.dd
    product = found.ym - y_by_d * found.dm - m_by_d * found.yd + m_by_d * y_by_d * found.dd
    variance_m = np.clip(square_m, variance_m, variance_m + slack_m)
    y_by_m = (expected.ym - m_by_d * expected.yd) / variance_m

    def with_air(square: Array, variance: Array) -> Array:
        return gaussian(square, np.clip(square, variance, variance + slack_y))

    sound = gaussian(square_m, variance_m) + with_air(
        square_y - 2 * y_by_m * product + y_by_m**2 * square_m, variance_y - y_by_m**2 * variance_m
    )
    faulty = gaussian(square_m, np.maximum(square_m, variance_m)) + with_air(square_y, variance_y)
    return gaussian(found.dd, expected.dd) + np.logaddexp(sound, faulty + np.log(amplitude_odds))


def _posterior(evidence: Array, odds: Array) -> Array:
    """(causes, bands, levels): the chance of each cause, from its log likelihood and its prior odds against calm.

    A level may have a cause that is common to its bands. Each band has that one half of the time, and otherwise a cause
    of its own or none. So the short waves, which tell the causes apart best, speak for the long ones too.
    """
    best = np.maximum(evidence.max(axis=0), 0)
    likelihood = np.exp(evidence - best)
    own = (np.exp(-best) + (odds * likelihood).sum(axis=0)) / (1 + odds.sum(axis=0))
    given_common = (likelihood + own) / 2
    common = odds * np.prod(given_common / own, axis=1, keepdims=True)
    common = common / (1 + common.sum(axis=0))
    from_common = common * likelihood / (2 * given_common)
    return from_common + (1 - from_common.sum(axis=0)) * odds * likelihood / (own * (1 + odds.sum(axis=0)))
