"""The local spectral width: how widely the rays of one impact parameter spread in bending angle."""

import numpy as np
from scipy import fft

from limbstream.core.bending.wave_optics.canonical_transform import TransformedField
from limbstream.core.numerics.arrays import Array
from limbstream.core.numerics.ranks import median
from limbstream.core.numerics.segments import hann, moments_above, power_spectra

_HALF_WINDOW = 500.0
"""Half the length of the spectral window, m. It is not a setting, since the error model is fitted to one definition."""
_NOISE_BAND = 1 / 40  # cycles per metre, or 5 mrad at L1; a 50 Hz signal's noise fills that much
_NOISE_MARGIN = 14.0  # over its median; one harmonic of noise in 16,000 is stronger
_LEAST_WIDTH = 1e-6  # rad; a reader of the width as an error must never meet zero


def local_spectral_width(transformed: TransformedField, levels: Array) -> Array:
    """δα = √(Σ P ξ² / Σ P − δ₀²), rad, at ascending impact parameters above the shadow.

    P(ξ) is the power spectrum of the field, less a phase smoothed over 250 m, in a Hann window 1 km long (after
    Gorbunov et al., 2006, equations 6 and 7). The field is unfiltered, so rays count however far out they lie. Only
    power clear of the noise counts, and the window's own width δ₀ is taken off, so one ray has little even in noise.
    Windows stay above the lowest level.
    """
    compressed, step = transformed.compressed[1:].astype(np.complex64), transformed.step
    window = hann(2 * round(_HALF_WINDOW / step) + 1)
    starts = np.searchsorted(transformed.impact, np.maximum(levels - _HALF_WINDOW, levels[0]))
    size = fft.next_fast_len(len(window))
    power = power_spectra(compressed, np.minimum(starts, len(compressed) - len(window)), window, size)
    frequency = fft.fftfreq(size, step)
    noise = median(power.compress(np.abs(frequency) < _NOISE_BAND, axis=1).ravel())
    moments = moments_above(power, _NOISE_MARGIN * noise, frequency)
    if (faint := moments[0] == 0).any():  # where all is noise, that is the width
        moments[:, faint] = moments_above(power[faint], 0.0, frequency)
    squared = moments[2] / moments[0] - 1 / (12 * _HALF_WINDOW**2)
    return np.maximum(2 * np.pi / transformed.wavenumber * np.sqrt(np.maximum(squared, 0)), _LEAST_WIDTH)
