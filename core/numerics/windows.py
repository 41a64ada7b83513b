"""Running means. A retrieval takes over a hundred, and the compiled loop saves 4 % of its time against SciPy's."""

import numpy as np

from limbstream.core.numerics.arrays import Array, doubles
from limbstream.core.numerics.compiled import compiled

_FARTHEST = 7.0
"""Gaussian weights are cut off at this many standard deviations, where they have fallen to 2e-11."""


def box_means(values: np.ndarray, half: int, passes: int) -> np.ndarray:
    """The running mean over 2 `half` + 1 samples along the last axis, taken `passes` times in a row.

    The values, which may be complex, are mirrored at the ends.
    """
    if half < 0:
        raise ValueError("the window is of a negative width")
    if values.dtype.kind == "c":
        result = np.empty(values.shape, complex)
        result.real, result.imag = box_means(np.array([values.real, values.imag]), half, passes)
        return result
    if not values.size:
        return np.zeros(values.shape)
    return _box_means(doubles(values).reshape(-1, values.shape[-1]), half, passes).reshape(values.shape)


@compiled
def _box_means(rows: Array, half: int, passes: int) -> Array:
    """The running sum takes two steps at a time, since each addition to it must wait for the one before."""
    count, width = rows.shape[1], 2 * half + 1
    result, buffers, share = np.empty(rows.shape), np.zeros((2, count + width + 1)), 1 / width
    for number in range(len(rows)):
        row = buffers[0, half:]
        for i in range(count):
            row[i] = rows[number, i]
        for turn in range(passes):
            padded = buffers[turn % 2]
            for i in range(half):
                folded = i if i < count else i % (2 * count)
                source = min(folded, 2 * count - 1 - folded)
                padded[half - 1 - i], row[count + i] = row[source], row[count - 1 - source]
            row, entering, total = buffers[1 - turn % 2, half:], padded[width:], 0.0
            for i in range(width):
                total += padded[i]
            for pair in range((count + 1) // 2):
                i = 2 * pair
                first, second = entering[i] - padded[i], entering[i + 1] - padded[i + 1]
                row[i], row[i + 1] = share * total, share * (total + first)
                total += first + second
        for i in range(count):
            result[number, i] = row[i]
    return result


def mean_squares(rows: np.ndarray, half: int, passes: int) -> Array:
    """The `box_means` of x², for one series or averaged over the rows of a matrix. It is never below zero."""
    squares = np.square(rows, dtype=float)
    return np.maximum(box_means(squares if rows.ndim == 1 else squares.sum(axis=0) / len(rows), half, passes), 0)


def gaussian_means(position: Array, *series: Array) -> Array:
    """The Gaussian running mean of each series, with the shape (series, positions).

    The weights are exp(−d²/2) for the distance d, so `position` is in units of the Gaussian's standard deviation.
    """
    sums = gaussian_sums(position, np.array([*series, np.ones(len(position))]))
    return sums[:-1] / sums[-1]


def gaussian_sums(position: Array, values: Array) -> Array:
    """Σ exp(−d²/2) x for each row x of `values`, over the distances d from each position to all others."""
    distance = np.abs(position[:, None] - position)
    return values @ np.exp(-0.5 * distance**2, where=distance <= _FARTHEST, out=np.zeros_like(distance))
