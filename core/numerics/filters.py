"""Windows and low-pass filters that several stages share."""

import numpy as np
from scipy import fft

from limbstream.core.numerics.arrays import Array, Indices, Mask
from limbstream.core.numerics.band import Band
from limbstream.core.numerics.compiled import compiled
from limbstream.core.numerics.ranks import running_median
from limbstream.core.numerics.windows import box_means

_LONGEST_DIRECT_KERNEL = 128
MEDIAN_TO_SIGMA = 1.4826  # 1 / Φ⁻¹(3/4)


def blackman_sinc(lag: Array, half_width: Array | float) -> Array:
    """w(m) = sinc(2m/M) (0.42 + 0.5 cos(πm/M) + 0.08 cos(2πm/M)) for |m| < M (Schwarz, 2018, A.5), not normalized.

    Its cutoff period is the half width M.
    """
    x = np.pi * lag / half_width
    cos = np.cos(x)
    return np.sinc(2 * x / np.pi) * (0.34 + cos * (0.5 + 0.16 * cos)) * (np.abs(x) < np.pi)


def low_pass(half_width: Array, first: int = 0, stop: int | None = None, *, narrowing: bool = True) -> Band:
    """A Blackman-windowed sinc on an even grid, with each row's cutoff period in grid steps.

    It reads and fills rows `first` to `stop` only, and narrows towards their ends so as to stay symmetric. A period
    of two steps or less leaves a row as it is. Without `narrowing`, it takes zeros beyond the ends of the grid.
    """
    index = np.arange(len(half_width))
    room = np.minimum(index - first, (len(index) if stop is None else stop) - 1 - index)
    periods = np.maximum(np.minimum(np.rint(half_width).astype(np.intp), room + 1 if narrowing else len(index)), 1)
    periods[periods == 2] = 1
    distinct, which = np.unique(periods, return_inverse=True)
    lag = np.arange(1 - distinct[-1], distinct[-1])
    kernels = blackman_sinc(lag.astype(float), distinct[:, None].astype(float))
    kernels /= kernels.sum(axis=1, keepdims=True)
    start, end = (np.clip(edge, 0, len(index)) * (room >= 0) for edge in (index - periods + 1, index + periods))
    return Band.from_table(start, end, kernels.ravel(), which * len(lag) + start - index - lag[0])


def convolve(values: Array, kernel: Array) -> Array:
    """Convolution with a centred kernel of odd length, with zeros beyond the ends."""
    half = len(kernel) // 2
    if len(kernel) <= _LONGEST_DIRECT_KERNEL:
        return np.convolve(values, kernel)[half : half + len(values)]
    size = fft.next_fast_len(len(values) + len(kernel), real=True)
    return fft.irfft(fft.rfft(values, size) * fft.rfft(kernel, size), size)[half : half + len(values)]


def running_mean(values: np.ndarray, width: float) -> np.ndarray:
    """The mean over an odd number of samples near `width`, mirrored at the ends; complex values too."""
    return box_means(values, int(width / 2), 1)


def bell_mean(values: np.ndarray, width: float) -> np.ndarray:
    """Three running means in a row: close to a Gaussian with this full width at half maximum, in samples."""
    return box_means(values, int(0.85 * width / 2), 3)


def running_scatter(departure: Array, samples: int) -> Array:
    """σ = 1.4826 median|x| over a running window: the standard deviation of Gaussian noise, whatever the outliers."""
    return MEDIAN_TO_SIGMA * running_median(np.abs(departure), samples)


def half_sine(x: Array, low: float, high: float) -> Array:
    """A smooth step from 0 at `low` to 1 at `high`."""
    position = (np.asarray(x, float) - low) / (high - low)
    return _half_sine(position.ravel()).reshape(position.shape)[()]


@compiled
def _half_sine(position: Array) -> Array:
    """Most positions lie to one side of the step, and need no cosine."""
    result = np.empty(len(position))
    for i, x in enumerate(position):
        result[i] = 0.0 if x <= 0 else 1.0 if x >= 1 else 0.5 - 0.5 * np.cos(np.pi * x)
    return result


def runs(mask: Mask) -> tuple[Indices, Indices]:
    """The start and the stop of each run of true values."""
    edges = np.flatnonzero(np.diff(mask, prepend=False, append=False))
    return edges[::2], edges[1::2]
