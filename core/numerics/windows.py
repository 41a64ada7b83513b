"""Compiled running means. A retrieval takes hundreds, mostly too short to repay SciPy's cost for a call."""

import numpy as np

from limbstream.core.numerics.arrays import Array, doubles
from limbstream.core.numerics.compiled import compiled

_FARTHEST = 7.0  # standard deviations; the weight there is 2e-11


def box_means(values: np.ndarray, half: int, passes: int) -> np.ndarray:
    """Running means over 2 `half` + 1 samples, `passes` in a row, along the last axis; each end sample is doubled."""
    values = np.ascontiguousarray(values, complex if values.dtype.kind == "c" else float)
    if values.ndim == 1:
        return _box_means(values, len(values), half, passes)
    return _box_means(values.ravel(), values.shape[-1], half, passes).reshape(values.shape)


def mean_squares(rows: np.ndarray, half: int, passes: int) -> Array:
    """The same of x², for one series or as the mean over (series, samples); never below zero."""
    rows = np.ascontiguousarray(rows, np.float32 if rows.dtype == np.float32 else float)
    return _mean_squares(rows[None] if rows.ndim == 1 else rows, half, passes)


@compiled
def _mean_squares(rows: np.ndarray, half: int, passes: int) -> Array:
    squares = np.zeros(rows.shape[1])
    for row in range(len(rows)):
        for i in range(len(squares)):
            squares[i] += np.float64(rows[row, i]) ** 2
    result, share = _box_means(squares, len(squares), half, passes), 1 / len(rows)
    for i in range(len(result)):
        result[i] = 0.0 if result[i] < 0 else share * result[i]
    return result


@compiled
def _box_means(values: np.ndarray, count: int, half: int, passes: int) -> np.ndarray:
    """Of each run of `count` values. The sum advances two samples at a time, which halves the chain of additions."""
    if half < 0:
        raise ValueError("the window is of a negative width")
    width, result = 2 * half + 1, np.empty_like(values)
    share = 1 / float(width) ** passes
    padded, sums = np.zeros(count + width + 1, values.dtype), np.zeros(count + width + 1, values.dtype)
    for start in range(0, len(values), max(count, 1)):
        row, inner = values[start:], padded[half:]
        for i in range(count):
            inner[i] = row[i]
        for _ in range(passes):
            inner, entering, row = padded[half:], padded[width:], sums[half:]
            for i in range(half):
                folded = i if i < count else i % (2 * count)
                source = min(folded, 2 * count - 1 - folded)
                padded[half - 1 - i], inner[count + i] = inner[source], inner[count - 1 - source]
            total = padded[0]
            for i in range(1, width):
                total += padded[i]
            for pair in range((count + 1) // 2):
                even, odd = np.uintp(2 * pair), np.uintp(2 * pair + 1)
                first, second = entering[even] - padded[even], entering[odd] - padded[odd]
                row[even], row[odd] = total, total + first
                total += first + second
            padded, sums = sums, padded
        row, inner = result[start:], padded[half:]
        for i in range(count):
            row[i] = share * inner[i]
    return result


def gaussian_means(position: Array, *series: Array) -> Array:
    """(series, positions): the running means whose weights are those of `gaussian_sums`."""
    sums = gaussian_sums(position, np.array([*series, np.ones(len(position))]))
    return sums[:-1] / sums[-1]


def gaussian_sums(position: Array, values: Array) -> Array:
    """Σ exp(−d²/2) times each of (series, positions) values, for the distances d about each ascending position."""
    if np.shape(values)[1:] != position.shape:
        raise ValueError("the values do not fit their positions")
    return _gaussian_sums(doubles(position), doubles(values))


@compiled
def _gaussian_sums(position: Array, values: Array) -> Array:
    total = values.copy()
    for i in range(len(position)):
        for j in range(i + 1, len(position)):
            if position[j] - position[i] > _FARTHEST:
                break
            weight = np.exp(-0.5 * (position[j] - position[i]) ** 2)
            for row in range(len(values)):
                total[row, i] += weight * values[row, j]
                total[row, j] += weight * values[row, i]
    return total
