"""Medians, quantiles and maxima. NumPy's `quantile` and `median` would add 2 % to a retrieval, and warn of NaN."""

import math
from typing import Any

import numpy as np
from scipy import ndimage

from limbstream.core.numerics.arrays import Array, doubles


def quantile(values: np.ndarray, share: float) -> Any:
    """The quantile along the last axis, interpolated between ranks. It is NaN if a series is empty or holds a NaN."""
    count = values.shape[-1]
    if not count:
        return np.full(values.shape[:-1], np.nan)[()]
    below, part = int(share * (count - 1)), share * (count - 1) % 1
    if values.ndim > 1:
        ranked = np.sort(values)
        lower, upper = (
            np.where(np.isnan(ranked[..., -1]), np.nan, ranked[..., at]) for at in (below, below + (part > 0))
        )
    else:
        ranked = np.partition(values, below)
        lower, upper = ranked[below], np.minimum.reduce(ranked[min(below + 1, count - 1) :])
        if math.isnan(upper):
            return upper
    return (1 - part) * lower + part * upper if part else lower


def median(values: np.ndarray) -> Any:
    """The median along the last axis. It is NaN if a series is empty or holds a NaN."""
    return quantile(values, 0.5)


def finite_medians(rows: Array) -> Array:
    """The median of each row, without its NaNs. It is NaN for a row that holds nothing else."""
    ordered, counts, index = np.sort(rows), np.isfinite(rows).sum(axis=1), np.arange(len(rows))
    return (ordered[index, np.maximum(counts - 1, 0) // 2] + ordered[index, counts // 2]) / 2


def median_step(time: Array) -> float:
    """The median of the steps from each time to the next, which gaps do not disturb. It is NaN without any step."""
    return median(time[1:] - time[:-1])


def running_median(values: Array, samples: int) -> Array:
    """The median of finite values over an odd number of samples. They are mirrored about each end sample."""
    half = samples // 2
    if not len(values):
        return np.zeros(0)
    margin = half if half >= len(values) else 0  # SciPy mirrors a series only once
    padded = np.pad(doubles(values), margin, mode="reflect") if margin else doubles(values)
    return ndimage.median_filter(padded, 2 * half + 1, mode="mirror")[margin : margin + len(values)]


def running_max(values: np.ndarray, half: int) -> np.ndarray:
    """The largest value within `half` samples. For a mask, it is whether any is true."""
    return ndimage.maximum_filter1d(values, 2 * half + 1, mode="nearest")
