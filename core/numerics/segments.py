"""Windowed segments of a series, and the moments of their spectra."""

from functools import lru_cache

import numpy as np
from scipy import fft

from limbstream.core.numerics.arrays import Array, Indices, doubles
from limbstream.core.numerics.compiled import compiled, compiled_sum


@lru_cache(maxsize=32)
def hann(length: int) -> Array:
    """A Hann window with its two zeros. It must not be changed."""
    return np.hanning(length)


def segments(values: np.ndarray, starts: Indices, window: Array, size: int = 0) -> np.ndarray:
    """(starts, size): the values from each start on, times a window, and then zeros."""
    if len(starts) and not 0 <= starts.min() <= starts.max() <= len(values) - len(window):
        raise ValueError("a segment lies outside the series")
    return _segments(np.ascontiguousarray(values), starts, window, max(size, len(window)))


@compiled
def _segments(values: np.ndarray, starts: Indices, window: Array, size: int) -> np.ndarray:
    result = np.zeros((len(starts), size), values.dtype)
    for row, start in enumerate(starts):
        part = values[start:]
        for i in range(len(window)):
            result[row, i] = part[i] * window[i]
    return result


def power_spectra(values: np.ndarray, starts: Indices, window: Array, size: int) -> np.ndarray:
    """The squared magnitude of the Fourier transforms of the `segments` of a complex series, in its precision."""
    spectra = fft.fft(segments(values, starts, window, size), overwrite_x=True)
    return _squares_of_pairs(spectra.view(values.real.dtype))


@compiled
def _squares_of_pairs(parts: np.ndarray) -> np.ndarray:
    result = np.empty((len(parts), parts.shape[1] // 2), parts.dtype)
    for row in range(len(parts)):
        for i in range(result.shape[1]):
            result[row, i] = parts[row, 2 * i] * parts[row, 2 * i] + parts[row, 2 * i + 1] * parts[row, 2 * i + 1]
    return result


def moments_above(power: np.ndarray, floor: Array | float, frequency: Array) -> Array:
    """(3, spectra): Σ P, Σ P f and Σ P f², for the power P beyond a floor: one for all, or one for each."""
    if power.shape[1] != len(frequency):
        raise ValueError("the frequencies do not fit the spectra")
    return _moments_above(np.ascontiguousarray(power), np.full(len(power), floor, float), doubles(frequency))


@compiled_sum
def _moments_above(power: np.ndarray, floor: Array, frequency: Array) -> Array:
    moments = np.empty((3, len(power)))
    for row in range(len(power)):
        total, first, second = 0.0, 0.0, 0.0
        for i in range(len(frequency)):
            clear = 0.0 if power[row, i] < floor[row] else power[row, i] - floor[row]
            total, first, second = total + clear, first + clear * frequency[i], second + clear * frequency[i] ** 2
        moments[0, row], moments[1, row], moments[2, row] = total, first, second
    return moments
