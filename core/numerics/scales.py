"""A profile split by vertical scale, and how far each part stands out from noise."""

from functools import cache

import numpy as np
from scipy import fft

from limbstream.core.numerics.arrays import Array
from limbstream.core.numerics.filters import blackman_sinc, half_sine

DRAWS = 16
"""Of noise. With the mean over a window, they give its variance to about a fifth."""
_TABLE_LENGTH = 1 << 14


def standard_normal(series: int, count: int) -> Array:
    """(DRAWS, count) numbers that depend on `series` alone, so that a retrieval is repeatable."""
    table = _table(series)
    return (table if count <= _TABLE_LENGTH else np.tile(table, count // _TABLE_LENGTH + 1))[:, :count]


@cache
def _table(series: int) -> Array:
    return np.random.default_rng(series).standard_normal((DRAWS, _TABLE_LENGTH))


def low_passed(values: Array, periods: list[float]) -> np.ndarray:
    """(periods, ...): along the last axis, as `low_pass` would with zeros beyond the ends; periods are in grid steps.

    Rows, which are a profile and its draws of noise, serve only to weigh evidence: they take single precision.
    """
    count, kind = values.shape[-1], np.float32 if values.ndim > 1 else np.float64
    size = fft.next_fast_len(count + round(max(periods)), real=True)
    gains = np.array([_gain(max(round(period), 1), size) for period in periods], kind)
    spectra = fft.rfft(values.astype(kind, copy=False), size) * (gains[:, None] if values.ndim > 1 else gains)
    return fft.irfft(spectra, size, overwrite_x=True)[..., :count]


@cache
def _gain(period: int, size: int) -> Array:
    kernel = blackman_sinc(fft.fftfreq(size, 1 / size), period)
    return fft.rfft(kernel / kernel.sum()).real


def bands(values: Array, scale: Array, periods: list[float]) -> Array:
    """(bands, ..., steps): the parts between ascending cutoff periods, for values whose size follows a `scale`.

    The filters act on values / scale, or the large values lower down would leak into the small ones above.
    """
    reach = round(periods[-1])
    last = len(scale) - 1
    mirrored = np.abs(np.arange(last - reach, 2 * last + 1 + reach) % (2 * last) - last)
    passed = low_passed((values / scale).take(mirrored, axis=-1), periods)[..., reach:-reach]
    return (passed[:-1] - passed[1:]) * scale.astype(passed.dtype)


def evidence(found: Array, expected: Array, ratios: tuple[float, float] = (5.0, 10.0)) -> Array:
    """0 where a local variance may be chance, rising to 1 where it cannot.

    Over two periods a band has about four degrees of freedom, for which 5 times the mean has a chance of 5·10⁻⁴.
    """
    return half_sine(found / np.maximum(expected, 1e-30), *ratios)
