"""Compiled running means. A retrieval takes hundreds, mostly too short to repay SciPy's cost for a call."""

import numpy as np

from limbstream.core.numerics.compiled import compiled


def box_means(values: np.ndarray, half: int, passes: int) -> np.ndarray:
    """Running means over 2 `half` + 1 samples, `passes` in a row, along the last axis; each end sample is doubled."""
    values = np.ascontiguousarray(values, complex if values.dtype.kind == "c" else float)
    result = np.empty_like(values)
    if values.size:
        _box_sums(values.ravel(), result.ravel(), values.shape[-1], half, passes)
        parts = result.view(float)
        parts /= float(2 * half + 1) ** passes
    return result


@compiled
def _box_sums(values: np.ndarray, result: np.ndarray, count: int, half: int, passes: int) -> None:
    """Of each run of `count` values. The sum advances two samples at a time, which halves the chain of additions."""
    width = 2 * half + 1
    padded, sums = np.zeros(count + width + 1, values.dtype), np.zeros(count + width + 1, values.dtype)
    for start in range(0, len(values), count):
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
            row[i] = inner[i]
