"""Names for array types, and padding at less cost than NumPy's."""

from typing import Any

import numpy as np
from numpy.typing import NDArray

Array = NDArray[np.float64]
Complex = NDArray[np.complex128]
Mask = NDArray[np.bool_]
Indices = NDArray[np.intp]
Factor = NDArray[Any]
"""A square-root factor of errors, in single or double precision."""


def held(values: Array, before: int, after: int) -> Array:
    """A series that keeps its first value for so many samples before it, and its last after it."""
    return np.concatenate([np.full(before, values[0]), values, np.full(after, values[-1])])
