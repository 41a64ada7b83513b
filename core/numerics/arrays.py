"""Names for array types, and three small helpers."""

from typing import Any

import numpy as np
from numpy.typing import ArrayLike, NDArray

Array = NDArray[np.float64]
Complex = NDArray[np.complex128]
Mask = NDArray[np.bool_]
Indices = NDArray[np.intp]
Factor = NDArray[Any]
"""A square-root factor of errors, in single or double precision."""


def doubles(values: Any) -> Array:
    """The values as a compiled loop takes them: contiguous, in double precision, and with at least one axis."""
    return np.ascontiguousarray(values, np.float64)


def held(values: Array, before: int, after: int) -> Array:
    """Pads a series with `before` copies of its first value and `after` copies of its last."""
    return np.concatenate([np.full(before, values[0]), values, np.full(after, values[-1])])


def interpolated(wanted: ArrayLike, nodes: ArrayLike, values: np.ndarray, axis: int = -1) -> np.ndarray:
    """NumPy's `interp` for all series along an `axis` of `values`: linear between the nodes, and held beyond them."""
    index = np.interp(np.asarray(wanted), np.asarray(nodes), np.arange(values.shape[axis]))
    below, shape = index.astype(np.intp), [1] * values.ndim
    shape[axis] = len(index)
    lower, upper = values.take(below, axis), values.take(below + 1, axis, mode="clip")
    return lower + (index - below).reshape(shape) * (upper - lower)
