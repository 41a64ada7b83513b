"""Short Chebyshev series of several columns, at less cost than NumPy's."""

from dataclasses import dataclass
from functools import cache, cached_property

import numpy as np
from numpy.polynomial import chebyshev
from scipy.linalg import lapack

from limbstream.core.numerics.arrays import Array
from limbstream.core.numerics.compiled import compiled


@compiled
def chebyshev_basis(x: Array, degree: int) -> Array:
    """(degree + 1, points): Tₙ(x), by Tₙ = 2x Tₙ₋₁ − Tₙ₋₂."""
    basis = np.empty((degree + 1, len(x)))
    for n in range(degree + 1):
        row, last, before = basis[n], basis[max(n - 1, 0)], basis[max(n - 2, 0)]
        for i in range(len(x)):
            row[i] = 1.0 if n == 0 else x[i] if n == 1 else 2 * x[i] * last[i] - before[i]
    return basis


@cache
def _derivative(degree: int) -> Array:
    return np.vstack([chebyshev.chebder(np.eye(degree + 1))[:degree], np.zeros(degree + 1)])


def differentiated(series: Array) -> Array:
    """The (degree + 1, columns) coefficients of the derivative by the scaled variable."""
    return _derivative(len(series) - 1) @ series


@dataclass(frozen=True)
class FittedPolynomial:
    """A least-squares polynomial in each column."""

    middle: float
    half_span: float
    offset: Array
    series: Array

    @staticmethod
    def through(nodes: Array, values: Array, degree: int) -> "FittedPolynomial":
        """From (n, k) values at more than `degree` ascending nodes."""
        middle, half = (nodes[0] + nodes[-1]) / 2, (nodes[-1] - nodes[0]) / 2
        offset = values[len(values) // 2]
        basis = chebyshev_basis((nodes - middle) / half, degree)
        series = lapack.dgels(basis.T, values - offset, overwrite_a=True)[1][: degree + 1]
        return FittedPolynomial(middle, half, offset, series)

    def __call__(self, time: Array) -> tuple[Array, Array]:
        """The values and their derivatives, (times, k) each."""
        basis = chebyshev_basis((time - self.middle) / self.half_span, len(self.series) - 1).T
        return basis @ self.series + self.offset, basis @ self._rates

    @cached_property
    def _rates(self) -> Array:
        return differentiated(self.series) / self.half_span
