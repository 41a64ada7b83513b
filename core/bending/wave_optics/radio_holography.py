"""From a transformed field to bending angles: the radio-holographic filter, the shadow border and the spectral width.

All three follow Gorbunov et al. (2006).
"""

from dataclasses import dataclass

import numpy as np

from limbstream.core.bending.wave_optics.canonical_transform import TransformedField, canonical_transform
from limbstream.core.bending.wave_optics.settings import (
    REFERENCE_WIDTH,
    SHADOW_MARGIN,
    SPECTRAL_WINDOW,
    WaveOpticsSettings,
)
from limbstream.core.numerics.arrays import Array, Complex
from limbstream.core.numerics.convolution import convolve_at, gaussian
from limbstream.core.numerics.filters import gaussian_smooth
from limbstream.core.numerics.ranks import quantile
from limbstream.core.numerics.segments import hann
from limbstream.core.signal.recording import Carrier, Recording

FULL_WIDTH_PER_SIGMA = 2.3548
EDGE_SHARE = 0.12
"""A level is the mean over one resolution, with edges softened by a Gaussian of this share of it. Means over
adjoining layers keep the integral of the bending, so no fine structure or noise aliases into refractivity."""
_DARK_SHARE = 0.05  # at least this much of a transformed field lies in the shadow or above the signal
_FINEST_SHARE = 0.45
"""Structure finer than this share of the resolution cannot reach a level."""
_QUIETEST_SHARE = 0.2
"""This quantile of the squared spectral width over the levels is taken to be thermal noise."""
_NOISE_ALLOWANCE = 1.1
"""The factor by which the mean of that noise exceeds the quantile."""


@dataclass(frozen=True)
class WaveBending:
    """What a wave-optics method gives on the levels asked for."""

    angle: Array
    """The bending angle, rad. It is NaN below the shadow border."""
    spread: Array
    """The angle's error beyond that of thermal noise, rad."""
    resolution: float
    transformed: TransformedField | None = None
    """The field by CT2, where the method made it."""


def ct2(recording: Recording, carrier: Carrier, levels: Array, settings: WaveOpticsSettings) -> WaveBending:
    """Finds the bending angle by the canonical transform of the second type (section 2).

    α(p) = θ(t) − arccos(p/r_R) − arccos(p/r_T), where t is the time at which the ray of impact parameter p arrived. The
    slope of the transformed field's phase gives t.

    Args:
        recording: The cleaned signal, with its geometry and model.
        carrier: The carrier to transform.
        levels: The ascending impact parameters p, m.
        settings: The resolution and the width of the radio-holographic filter.
    """
    transformed = canonical_transform(recording, carrier, levels[-1])
    arrival, spread, border = arrival_coordinate(transformed, levels, settings)
    time = np.interp(arrival, transformed.coordinate, transformed.time)
    angle = recording.trajectory.at(time).bending_angle(levels)
    angle = np.where(levels >= border + SHADOW_MARGIN, angle, np.nan)
    return WaveBending(angle, spread, settings.resolution, transformed)


def arrival_coordinate(
    transformed: TransformedField, levels: Array, settings: WaveOpticsSettings
) -> tuple[Array, Array, float]:
    """Y = −dΨ/dp at the levels, its spectral width there, and the shadow border.

    Y is the slope of the filtered field's phase. A mean weighted by power would be pulled towards the middle of the
    record by noise.
    """
    reference, compressed = holographic_filter(transformed, settings)
    step, scale = transformed.step, -1 / (transformed.wavenumber * transformed.step)
    turn = reference + np.angle(compressed[1:] * compressed[:-1].conj())
    smooth = gaussian(turn, EDGE_SHARE * settings.resolution / step, settings.resolution / step)
    between = transformed.impact[:-1] + step / 2
    border = shadow_border(transformed.impact, lit_amplitude(transformed, settings.resolution), levels[-1])
    width = _spectral_width(transformed, np.abs(compressed), turn - smooth, border, levels, settings)
    return scale * np.interp(levels, between, smooth), abs(scale) * width, border


def lit_amplitude(transformed: TransformedField, width: float) -> Array:
    """The root of the power over `width` metres, less the noise floor. Unlike a filtered field it loses no rays."""
    power = gaussian_smooth(transformed.power, width / transformed.step)
    return np.sqrt(np.maximum(power - quantile(power, _DARK_SHARE), 0))


def holographic_filter(transformed: TransformedField, settings: WaveOpticsSettings) -> tuple[Array, Complex]:
    """The steps of a smooth reference phase, and the field divided by that reference and smoothed (equation 3).

    The filter runs twice. The phase that its first pass leaves improves the reference for the second.
    """
    width, reference_width = settings.filter_width / transformed.step, REFERENCE_WIDTH / transformed.step
    first = gaussian(transformed.compressed, width)
    turn = transformed.reference_steps + np.angle(gaussian_smooth(first[1:] * first[:-1].conj(), reference_width))
    return turn, gaussian(transformed.less_phase(turn), width)


def shadow_border(impact: Array, amplitude: Array, top: float) -> float:
    """Where a step correlates best with the amplitude A, m: the peak of ∫ₚ A dp / √(top − p) (paragraph 25)."""
    below = amplitude[: max(int(np.searchsorted(impact, top)), 1)][::-1]
    score = np.cumsum(below) / np.sqrt(np.arange(1, len(below) + 1))
    return float(impact[len(below) - 1 - np.argmax(score)])


def _spectral_width(
    transformed: TransformedField,
    amplitude: Array,
    unresolved: Array,
    border: float,
    levels: Array,
    settings: WaveOpticsSettings,
) -> Array:
    """The width of the running spectra of the filtered field about the published phase (equations 6 and 7), per step.

    By Parseval's theorem its square is Σ h²|dv|² / Σ h²|v|² for a field v in a window h, plus the window's own width,
    which is no error and is left out. Thermal noise is left out too, since it is propagated on its own: it sets the
    width at the quietest levels.
    """
    impact, step = transformed.impact[:-1], transformed.step
    lit = impact > border + SHADOW_MARGIN
    power = amplitude[1:] * amplitude[:-1] * lit
    finest = _FINEST_SHARE * settings.resolution / step
    radial, across = (gaussian_smooth(part * lit, finest) for part in (np.diff(amplitude), np.sqrt(power) * unresolved))
    change = radial**2 + across**2
    window = hann(2 * max(int(SPECTRAL_WINDOW / step), 1) + 1) ** 2
    total, spread = (convolve_at(values, window, (levels - impact[0]) / step) for values in (power, change))
    squared = np.maximum(spread, 0) / np.maximum(total, 1e-9 * total.max())
    noise = quantile(squared[levels >= min(border + SHADOW_MARGIN, levels[-1])], _QUIETEST_SHARE)
    return np.sqrt(np.maximum(squared - _NOISE_ALLOWANCE * noise, 0))
