"""Linear operators whose rows each touch one run of neighbouring columns.

Filters, derivatives and interpolation are all of this kind, and so are their products. Their cost grows with the
number of samples, where dense products grow with its cube.
"""

from collections.abc import Callable
from dataclasses import dataclass
from functools import cached_property

import numpy as np

from limbstream.core.numerics import band_kernels as kernels
from limbstream.core.numerics.arrays import Array, Indices, doubles


@dataclass(frozen=True)
class Band:
    """A band matrix, stored row by row.

    Row i holds `data[pointer[i]:pointer[i + 1]]`, from column `start[i]` on. A row may be empty.
    """

    start: Indices
    pointer: Indices
    data: Array

    @staticmethod
    def build(start: Indices, stop: Indices, weight: Callable[[Indices, Indices], Array]) -> "Band":
        """Builds a matrix whose row i spans the columns from `start[i]` up to `stop[i]`.

        `weight` takes arrays of row and column numbers, and gives the elements there.
        """
        width = np.maximum(stop - start, 0)
        pointer = np.append(0, np.cumsum(width))
        rows = np.repeat(np.arange(len(start)), width)
        columns = np.arange(pointer[-1]) + np.repeat(start - pointer[:-1], width)
        return Band(start.astype(np.intp), pointer, np.asarray(weight(rows, columns), float))

    @staticmethod
    def from_table(start: Indices, stop: Indices, table: Array, first: Indices) -> "Band":
        """Builds a matrix whose row i spans `start[i]` up to `stop[i]`, with the values from `table[first[i]]` on."""
        pointer = np.append(0, np.cumsum(np.maximum(stop - start, 0)))
        return Band(start.astype(np.intp), pointer, kernels.gather(table, first, pointer, np.ones(len(start))))

    @staticmethod
    def diagonal(values: Array) -> "Band":
        """A diagonal matrix."""
        return Band(np.arange(len(values)), np.arange(len(values) + 1), np.asarray(values, float))

    @cached_property
    def columns(self) -> int:
        """One more than the last column in use."""
        return int((self.start + self.pointer[1:] - self.pointer[:-1]).max(initial=0))

    @property
    def _parts(self) -> kernels.Parts:
        return self.start, self.pointer, self.data

    def __len__(self) -> int:
        return len(self.start)

    def __call__(self, values: Array) -> Array:
        """The product with a vector, which must cover every column in use."""
        return self.of_each(values[None])[0]

    def of_each(self, series: Array) -> Array:
        """The product with each row of a matrix. The shape is (series, rows)."""
        if series.shape[1] < self.columns:
            raise ValueError("the vector is shorter than the operator is wide")
        return kernels.apply(*self._parts, doubles(series))

    def __matmul__(self, other: "Band") -> "Band":
        if len(other) < self.columns:
            raise ValueError("the operators do not fit")
        return Band(*kernels.compose(*self._parts, *other._parts))

    def __add__(self, other: "Band") -> "Band":
        return self.blended(1.0, other, 1.0)

    def blended(self, gain: Array | float, other: "Band", other_gain: Array | float) -> "Band":
        """The sum of two operators, each `scaled` by its gains."""
        if len(other) != len(self):
            raise ValueError("the operators do not fit")
        gain, other_gain = np.full(len(self), gain, float), np.full(len(self), other_gain, float)
        return Band(*kernels.blend(self._parts, gain, other._parts, other_gain))

    def __getitem__(self, rows: slice) -> "Band":
        chosen = np.arange(len(self))[rows]
        return self._rows(chosen, np.ones(len(chosen)))

    def scaled(self, gain: Array | float) -> "Band":
        """Multiplies each row by its gain. Rows with a gain of zero become empty."""
        return self._rows(np.arange(len(self)), np.full(len(self), gain, float))

    def _rows(self, chosen: Indices, gain: Array) -> "Band":
        width = np.where(gain != 0, self.pointer[chosen + 1] - self.pointer[chosen], 0)
        pointer = np.append(0, np.cumsum(width))
        data = kernels.gather(self.data, self.pointer[chosen], pointer, gain)
        return Band(self.start[chosen] * (width > 0), pointer, data)

    def weighted(self, weights: Array) -> "Band":
        """Multiplies each column by its weight."""
        if len(weights) < self.columns:
            raise ValueError("the weights are fewer than the operator is wide")
        return Band(self.start, self.pointer, kernels.weigh(*self._parts, weights))

    def of_steps(self) -> "Band":
        """The operator that gives the same result from the increments xᵢ − xᵢ₋₁ of a series as this one does from x.

        The rows must sum to zero, so that a constant added to the series has no effect.
        """
        total = np.append(0, np.cumsum(self.data))
        return Band(self.start, self.pointer, np.repeat(total[self.pointer[1:]], np.diff(self.pointer)) - total[:-1])

    def cross(self, other: "Band") -> "Band":
        """A Bᵀ: the cross-covariance of two results, when the columns are independent and of unit variance."""
        return Band(*kernels.cross(*self._parts, other._parts, False))

    def half_gram(self) -> "Band":
        """The lower triangular H with H + Hᵀ = A Aᵀ."""
        return Band(*kernels.cross(*self._parts, self._parts, True))

    def plus_transpose(self) -> Array:
        """The sum A + Aᵀ, as a dense matrix."""
        if len(self) < self.columns:
            raise ValueError("the operator is not square")
        return kernels.plus_transpose(*self._parts)

    def row_products(self, other: "Band") -> Array:
        """The diagonal of A Bᵀ."""
        if len(other) != len(self):
            raise ValueError("the operators do not fit")
        return kernels.row_products(*self._parts, other._parts)

    def row_squares(self) -> Array:
        """The diagonal of A Aᵀ."""
        return self.row_products(self)
