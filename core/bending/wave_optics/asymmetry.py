"""What the transformed field shows of air that is not spherical.

In spherical air each impact parameter has one ray, so the field's amplitude is flat however sharp the layers are.
Eddies send several rays to one impact parameter: the amplitude scintillates and the spectrum broadens. A front crowds
the rays together or spreads them, over kilometres.

The figures were chosen on the calibration events of benchmarks/asymmetry.py, at L1.
"""

import numpy as np

from limbstream.core.bending.wave_optics.canonical_transform import TransformedField
from limbstream.core.bending.wave_optics.local_spectra import local_spectral_width
from limbstream.core.bending.wave_optics.radio_holography import holographic_filter
from limbstream.core.bending.wave_optics.settings import WaveOpticsSettings
from limbstream.core.numerics.arrays import Array, held
from limbstream.core.numerics.filters import bell_mean, half_sine
from limbstream.core.numerics.markov import local_markov_factor
from limbstream.core.numerics.ranks import median, quantile

_SPECKLE_DEPTH, _RAY_DEPTH, _MEAN_DEPTH = 30.0, 300.0, 1000.0  # m
_QUIETEST_SHARE, _NOISE_ALLOWANCE = 0.1, 2.5  # the noise's variance stays under so many times that quantile of it
_SCINTILLATING = (0.1, 0.25)  # spherical air stays under 0.05, and δN/N of 0.5 % gives 0.5 near the ground
_COVERED_WIDTH = 1.3e-3  # up to this spectral width the random uncertainty covers the error, rad
_ERROR_PER_WIDTH, _ERROR_PER_DEPARTURE = 0.7, 0.6
_SCATTERING_LENGTH, _FOCUSING_LENGTH = 1e3, 3e3  # of those errors' exponential correlation, m
_FOCUSING_DEPTH, _REFERENCE_HEIGHTS = 1.5e3, (10e3, 20e3)  # m
_SPHERICAL_DEPARTURE, _CLEAR_OF_CHANCE = 3e-3, (3.0, 4.0)  # the transform's own ripple; and standard deviations
_FREE_SPACE_GAIN = 0.6  # per radian of bending: what P gains where an SNR leaves out the loss with distance
_SPREAD_SHARE = 0.3  # of the strongest departure: a front errs at heights where the power does not show it too
_LARGEST_FOCUSING = (4e3, 8e3, 10e3), (0.03, 0.007, 0.0)  # impact heights, m, and shares of the bending
_LEAST_RAY_SHARE = 0.4  # noise alone has about 0.3


def asymmetry_errors(transformed: TransformedField, levels: Array, angle: Array, radius: float) -> Array:
    """(levels, sources): apparent systematic errors of the bending `angle`, rad, at ascending impact parameters.

    Air that looks spherical gives no sources.
    """
    inside = levels[levels < transformed.top]
    if len(inside) < 2:
        return np.zeros((len(levels), 0))
    index = _scintillation_index(transformed, inside)
    scattered = _scattering_error(transformed, inside, index)
    focused = _focusing_error(transformed, inside, inside - radius, np.abs(angle[: len(inside)]), index)
    parts = (scattered, _SCATTERING_LENGTH), (focused, _FOCUSING_LENGTH)
    return np.hstack([local_markov_factor(levels, sigma, length) for sigma, length in parts])


def _scintillation_index(transformed: TransformedField, levels: Array) -> Array:
    """The running rms of P/P̄ − 1, for the power P over 30 m and P̄ over 1 km. Thermal noise is in it."""
    power = transformed.power
    fine, mean = (_lit_mean(transformed, power, levels, depth) for depth in (_SPECKLE_DEPTH, _MEAN_DEPTH))
    square = _lit_mean(transformed, (fine / mean - 1) ** 2, levels, _MEAN_DEPTH)
    return np.sqrt(np.interp(levels, transformed.impact, square))


def _scintillating(index: Array) -> Array:
    """From 0 for a flat amplitude to 1. Noise is the same at every impact parameter: the quietest levels show it."""
    noise = _NOISE_ALLOWANCE * quantile(index**2, _QUIETEST_SHARE)
    return half_sine(np.sqrt(np.maximum(index**2 - noise, 0)), *_SCINTILLATING)


def _scattering_error(transformed: TransformedField, levels: Array, index: Array) -> Array:
    """σ = 0.7 (δα − 1.3 mrad), rad, for the local spectral width δα, where the amplitude scintillates.

    The random uncertainty misses this part, since it is measured behind the radio-holographic filter. It is mostly a
    loss of bending, alike over a kilometre, and so adds up in refractivity.
    """
    share = _scintillating(index)
    if not share.any():
        return share
    return share * _ERROR_PER_WIDTH * np.maximum(local_spectral_width(transformed, levels) - _COVERED_WIDTH, 0)


def _focusing_error(transformed: TransformedField, levels: Array, height: Array, angle: Array, index: Array) -> Array:
    """σ = 0.6 α √(d² + (0.3 max d)²), rad, where d = |P/P₀ − 1| compares the power over 1.5 km with that aloft.

    A gradient along the ray changes its impact parameter by δp, so that P/P₀ = 1 − dδp/dp. It counts once d stands
    clear of noise and speckle at some level. Absorption and the antenna's gain cannot be told from it, so the error is
    held to what a strong front makes.
    """
    power = _lit_mean(transformed, transformed.power, levels, _FOCUSING_DEPTH)
    power, largest = np.interp(levels, transformed.impact, power), np.interp(height, *_LARGEST_FOCUSING)
    aloft = (height > _REFERENCE_HEIGHTS[0]) & (height < _REFERENCE_HEIGHTS[1])
    if not aloft.any():
        return np.zeros(len(levels))
    gain = (power / median(power[aloft]) - 1) * (height < _REFERENCE_HEIGHTS[0])
    departure, unexplained = np.abs(gain), np.maximum(-gain, gain - _FREE_SPACE_GAIN * angle)
    chance = np.hypot(_SPHERICAL_DEPARTURE, index * np.sqrt(_SPECKLE_DEPTH / _FOCUSING_DEPTH))
    strongest = np.max(departure * half_sine(unexplained / chance, *_CLEAR_OF_CHANCE))
    size = np.hypot(np.minimum(departure, strongest), _SPREAD_SHARE * strongest)
    return np.minimum(_ERROR_PER_DEPARTURE * size, largest) * angle


def lowest_ray(transformed: TransformedField, levels: Array) -> int:
    """The first level at which the field carries a ray.

    It does where its amplitude is flat, or where 40 % of its power over 300 m passes the radio-holographic filter,
    which is about 3 mrad wide. Below that the phase is the mean of a broad spectrum, or of noise.
    """
    levels = levels[levels < transformed.top]
    if len(levels) < 2:
        return 0
    flat = _scintillating(_scintillation_index(transformed, levels)) < 1
    if flat[0]:
        return 0
    ray, whole = (
        np.interp(levels, transformed.impact, _lit_mean(transformed, np.abs(field) ** 2, levels, _RAY_DEPTH))
        for field in (holographic_filter(transformed, WaveOpticsSettings())[1], transformed.field)
    )
    return int(np.argmax(flat | (ray > _LEAST_RAY_SHARE * whole)))


def _lit_mean(transformed: TransformedField, values: Array, levels: Array, depth: float) -> Array:
    """The running mean, over `depth` metres, of positive values among the levels; it is held beyond them."""
    impact, width = transformed.impact, depth / transformed.step
    start, stop = int(np.searchsorted(impact, levels[0])), int(np.searchsorted(impact, levels[-1], side="right"))
    # The windows reach no further from the levels than this, so the rest is left out.
    low, high = max(start - 2 * int(width) - 2, 0), min(stop + 2 * int(width) + 2, len(values))
    lit, both = slice(start - low, stop - low), np.zeros((2, high - low))
    both[0, lit], both[1, lit] = values[start:stop], 1.0
    mean = np.maximum(np.divide(*bell_mean(both, width)[:, lit]), 1e-30)
    return held(mean, start, len(values) - stop)
