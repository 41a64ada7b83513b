"""Windowed segments of a series, and the moments of their spectra."""

from functools import lru_cache

import numpy as np
from numpy.lib.stride_tricks import sliding_window_view
from scipy import fft

from limbstream.core.numerics.arrays import Array, Indices


@lru_cache(maxsize=32)
def hann(length: int) -> Array:
    """A Hann window that includes the zeros at both ends. The array is shared, and must not be changed."""
    return np.hanning(length)


def segments(values: np.ndarray, starts: Indices, window: Array) -> np.ndarray:
    """Cuts a segment at each index in `starts` and multiplies it by the window. Each segment is one row."""
    if len(starts) and not 0 <= starts.min() <= starts.max() <= len(values) - len(window):
        raise ValueError("a segment lies outside the series")
    if not len(starts):
        return np.zeros((0, len(window)), values.dtype)
    rows = sliding_window_view(values, len(window))[starts]
    rows *= window.astype(values.real.dtype)
    return rows


def power_spectra(values: np.ndarray, starts: Indices, window: Array, size: int) -> np.ndarray:
    """The squared magnitude of the Fourier transform of each segment, padded with zeros to `size` samples."""
    spectra = fft.fft(segments(values, starts, window), max(size, len(window)), overwrite_x=True)
    return spectra.real**2 + spectra.imag**2


def moments_above(power: np.ndarray, floor: Array | float, frequency: Array) -> Array:
    """The moments Σ P, Σ P f and Σ P f² of each spectrum, with the shape (3, spectra).

    P is the power in excess of `floor`, which is one number for all spectra or one for each, and f is the `frequency`.
    """
    return np.vander(frequency, 3, increasing=True).T @ np.maximum(power - np.reshape(floor, (-1, 1)), 0).T
