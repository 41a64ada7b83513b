"""The compiled loops of `Band`, on its `start`, `pointer` and `data`.

Rows are short, so the inner loops take offsets and not slices, which cost more to make than a row does to sum.
"""

import numpy as np

from limbstream.core.numerics.arrays import Array, Indices
from limbstream.core.numerics.compiled import compiled, compiled_sum, inlined

Parts = tuple[Indices, Indices, Array]
_FAR = 1 << 60
"""An index beyond any row or column, from which a search for the smallest one starts."""


@inlined
def _dot(first: Array, here: int, second: Array, there: int, count: int) -> float:
    total, one, other = 0.0, np.uintp(here), np.uintp(there)
    for i in range(count):
        total += first[one + np.uintp(i)] * second[other + np.uintp(i)]
    return total


@inlined
def _accumulate(target: Array, here: int, gain: float, source: Array, there: int, count: int) -> None:
    one, other = np.uintp(here), np.uintp(there)
    for i in range(count):
        target[one + np.uintp(i)] += gain * source[other + np.uintp(i)]


@compiled_sum
def apply(start: Indices, pointer: Indices, data: Array, series: Array) -> Array:
    """The product A x, for each row x of `series`."""
    result, values = np.empty((len(series), len(start))), series.reshape(series.size)
    for i in range(len(start)):
        for k in range(len(series)):
            result[k, i] = _dot(data, pointer[i], values, k * series.shape[1] + start[i], pointer[i + 1] - pointer[i])
    return result


@compiled_sum
def row_products(start: Indices, pointer: Indices, data: Array, other: Parts) -> Array:
    """The diagonal of A Bᵀ."""
    result, (other_start, other_pointer, other_data) = np.empty(len(start)), other
    for i in range(len(start)):
        low = max(start[i], other_start[i])
        high = min(start[i] + pointer[i + 1] - pointer[i], other_start[i] + other_pointer[i + 1] - other_pointer[i])
        result[i] = _dot(
            data, pointer[i] + low - start[i], other_data, other_pointer[i] + low - other_start[i], high - low
        )
    return result


@compiled_sum
def cross(start: Indices, pointer: Indices, data: Array, other: Parts, halved: bool) -> Parts:
    """The product A Bᵀ. If `halved` is true, it gives only the lower triangle, with the diagonal halved."""
    other_start, other_pointer, other_data = other
    stops, count = other_start + other_pointer[1:] - other_pointer[:-1], len(other_start)
    lowest, highest = np.full(stops.max() if count else 0, _FAR), np.zeros(stops.max() if count else 0, np.intp)
    for row in range(count):  # the rows of B that use each column
        for k in range(stops[row] - other_start[row]):
            column = np.uintp(other_start[row] + k)
            lowest[column], highest[column] = min(lowest[column], row), row + 1
    first, ends = np.zeros(len(start), np.intp), np.zeros(len(start) + 1, np.intp)
    for i in range(len(start)):
        low, high = _FAR, 0
        for k in range(min(pointer[i + 1] - pointer[i], len(lowest) - start[i])):
            low, high = min(low, lowest[np.uintp(start[i] + k)]), max(high, highest[np.uintp(start[i] + k)])
        high = min(high, i + 1) if halved else high
        first[i], ends[i + 1] = low if high > low else 0, ends[i] + max(high - low, 0)
    result = np.empty(ends[-1])
    for i in range(len(start)):
        stop = start[i] + pointer[i + 1] - pointer[i]
        for place in range(ends[i + 1] - ends[i]):
            j = np.uintp(first[i] + place)
            low, high = max(start[i], other_start[j]), min(stop, stops[j])
            total = _dot(
                data, pointer[i] + low - start[i], other_data, other_pointer[j] + low - other_start[j], high - low
            )
            result[np.uintp(ends[i] + place)] = total / 2 if halved and first[i] + place == i else total
    return first, ends, result


@compiled
def plus_transpose(start: Indices, pointer: Indices, data: Array) -> Array:
    """The sum A + Aᵀ, as a dense matrix."""
    result = np.zeros((len(start), len(start)))
    for i in range(len(start)):
        for place in range(pointer[i + 1] - pointer[i]):
            j, value = np.uintp(start[i] + place), data[np.uintp(pointer[i] + place)]
            result[i, j] += value
            result[j, i] += value
    return result


@compiled
def gather(table: Array, first: Indices, pointer: Indices, gain: Array) -> Array:
    """Builds a band's `data`, by copying row i from `table[first[i]]` on and multiplying it by `gain[i]`."""
    result = np.empty(pointer[-1])
    for i in range(len(first)):
        here, there, factor = np.uintp(pointer[i]), np.uintp(first[i]), gain[i]
        for j in range(pointer[i + 1] - pointer[i]):
            result[here + np.uintp(j)] = factor * table[there + np.uintp(j)]
    return result


@compiled
def weigh(start: Indices, pointer: Indices, data: Array, weights: Array) -> Array:
    """The data of A diag(w)."""
    result = np.empty_like(data)
    for i in range(len(start)):
        here, there = np.uintp(pointer[i]), np.uintp(start[i])
        for j in range(pointer[i + 1] - pointer[i]):
            result[here + np.uintp(j)] = data[here + np.uintp(j)] * weights[there + np.uintp(j)]
    return result


@compiled
def compose(
    start: Indices, pointer: Indices, data: Array, inner_start: Indices, inner_pointer: Indices, inner_data: Array
) -> Parts:
    """The matrix product A B, where B is the inner operator, which acts first."""
    first, ends = np.zeros(len(start), np.intp), np.zeros(len(start) + 1, np.intp)
    lows, highs = np.empty_like(inner_start), np.empty_like(inner_start)
    for row in range(len(inner_start)):
        width = inner_pointer[row + 1] - inner_pointer[row]
        lows[row], highs[row] = (inner_start[row], inner_start[row] + width) if width else (_FAR, 0)
    for i in range(len(start)):
        low, high = _FAR, 0
        for j in range(pointer[i + 1] - pointer[i]):
            k, used = np.uintp(start[i] + j), data[np.uintp(pointer[i] + j)] != 0
            own_low, own_high = lows[k], highs[k]
            low, high = min(low, own_low if used else _FAR), max(high, own_high if used else 0)
        first[i] = low if high else 0
        ends[i + 1] = ends[i] + high - first[i]
    result = np.zeros(ends[-1])
    for i in range(len(start)):
        origin = ends[i] - first[i]
        for j in range(pointer[i + 1] - pointer[i]):
            k, gain = np.uintp(start[i] + j), data[np.uintp(pointer[i] + j)]
            if gain != 0:
                _accumulate(result, origin + lows[k], gain, inner_data, inner_pointer[k], highs[k] - lows[k])
    return first, ends, result


@compiled
def blend(one: Parts, gain: Array, other: Parts, other_gain: Array) -> Parts:
    """The sum of A and B, with a gain for each row of each. A row whose gain is zero takes no room."""
    (start, pointer, data), (other_start, other_pointer, other_data) = one, other
    first, ends = np.zeros(len(start), np.intp), np.zeros(len(start) + 1, np.intp)
    widths, other_widths = np.zeros_like(first), np.zeros_like(first)
    for i in range(len(start)):
        widths[i] = (pointer[i + 1] - pointer[i]) * (gain[i] != 0)
        other_widths[i] = (other_pointer[i + 1] - other_pointer[i]) * (other_gain[i] != 0)
        other_low = other_start[i] if other_widths[i] else start[i] if widths[i] else 0
        low = start[i] if widths[i] else other_low
        first[i] = min(low, other_low)
        ends[i + 1] = ends[i] + max(low + widths[i], other_low + other_widths[i]) - first[i]
    result = np.zeros(ends[-1])
    for i in range(len(start)):
        origin = ends[i] - first[i]
        _accumulate(result, origin + start[i], gain[i], data, pointer[i], widths[i])
        _accumulate(result, origin + other_start[i], other_gain[i], other_data, other_pointer[i], other_widths[i])
    return first, ends, result
