"""Convolutions: direct for a short kernel, and through the spectrum for a long one."""

import math

import numpy as np
from numpy.lib.stride_tricks import sliding_window_view
from scipy import fft

from limbstream.core.numerics.arrays import Array, doubles
from limbstream.core.numerics.compiled import compiled

_LONGEST_DIRECT_KERNEL = 192
"""A real series is convolved by Fourier transform if the kernel has more samples than this."""
_TAPS = 6
"""The number of weights that the direct loop applies in one pass over the series."""
_GAUSSIAN_REACH = 7.0
"""A Gaussian kernel is cut off at this many standard deviations."""
_BAND_LIMITED = 1.8
"""A Gaussian with a standard deviation of this many samples has a gain of only 1e-7 at the Nyquist frequency."""


def convolve(values: np.ndarray, kernel: Array) -> np.ndarray:
    """Convolves real or complex values with a centred kernel of odd length, taking zeros beyond their ends."""
    half, is_complex = len(kernel) // 2, values.dtype.kind == "c"
    if len(kernel) <= _LONGEST_DIRECT_KERNEL or is_complex:
        values = np.ascontiguousarray(values, complex if is_complex else float)
        return _convolve(values.view(float), doubles(kernel), 1 + is_complex).view(values.dtype)
    size = fft.next_fast_len(len(values) + len(kernel), real=True)
    return fft.irfft(fft.rfft(values, size) * fft.rfft(kernel, size), size)[half : half + len(values)]


@compiled
def _convolve(values: Array, kernel: Array, stride: int) -> Array:
    """Convolves `stride` interleaved series, such as real and imaginary parts.

    Each pass applies several weights, which spares most of the writing. It saves 1 % of a retrieval against NumPy.
    """
    weights = np.zeros((len(kernel) + _TAPS - 1) // _TAPS * _TAPS)
    for k in range(len(kernel)):
        weights[k] = kernel[len(kernel) - 1 - k]
    result, padded = np.zeros(len(values)), np.zeros(len(values) + stride * len(weights))
    inner = padded[len(kernel) // 2 * stride :]
    for i in range(len(values)):
        inner[i] = values[i]
    for k in range(0, len(weights), _TAPS):
        taps = weights[k], weights[k + 1], weights[k + 2], weights[k + 3], weights[k + 4], weights[k + 5]
        for i in range(len(result)):
            total = result[i]
            for n in range(_TAPS):
                total += taps[n] * padded[np.uintp(i + stride * (k + n))]
            result[i] = total
    return result


def convolve_at(values: Array, kernel: Array, positions: Array) -> Array:
    """The result of `convolve` at a few fractional indices, interpolated linearly and constant beyond the ends."""
    positions = np.fmin(np.fmax(positions, 0), len(values) - 1)
    below = positions.astype(np.intp)
    padded = np.concatenate([np.zeros(len(kernel) // 2), values, np.zeros(len(kernel) // 2 + 1)])
    windows, weights = sliding_window_view(padded, len(kernel) + 1)[below], kernel[::-1].copy()
    lower, upper = windows[:, :-1] @ weights, windows[:, 1:] @ weights
    return lower + (positions - below) * (upper - lower)


def gaussian(values: np.ndarray, sigma: float, box: float = 0.0) -> np.ndarray:
    """Smooths with a Gaussian of standard deviation `sigma` and a running mean of width `box`, both in samples.

    The gain at f cycles per sample is exp(−2 (π σ f)²) sinc(box f). The ends of the result are not reliable, because
    the series is either padded with zeros or wrapped around.
    """

    def gain(frequency: Array) -> Array:
        bell = np.exp(-2 * np.minimum(np.pi * sigma * np.abs(frequency), 10) ** 2)
        return bell * np.sinc(box * frequency) if box else bell

    half = math.ceil(box / 2 + _GAUSSIAN_REACH * sigma)
    if sigma >= _BAND_LIMITED and 2 * half < _LONGEST_DIRECT_KERNEL:  # the kernel is then short
        side = fft.irfft(gain(np.arange(half + 1) / (2 * half + 1)), 2 * half + 1)[: half + 1]
        return convolve(values, np.concatenate([side[:0:-1], side]))
    size = fft.next_fast_len(len(values), real=np.isrealobj(values))
    if np.isrealobj(values):
        return fft.irfft(fft.rfft(values, size) * gain(fft.rfftfreq(size)), size)[: len(values)]
    return fft.ifft(fft.fft(values, size) * gain(fft.fftfreq(size)))[: len(values)]
