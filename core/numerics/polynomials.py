"""A least-squares polynomial through several columns of values, with its derivative."""

from dataclasses import dataclass
from functools import cache

import numpy as np
from numpy.polynomial import chebyshev
from scipy.linalg import lapack

from limbstream.core.numerics.arrays import Array, doubles
from limbstream.core.numerics.compiled import compiled


@compiled
def chebyshev_basis(time: Array, start: float, end: float, degree: int) -> Array:
    """The polynomials T₀ … Tₙ of x, which runs from −1 at `start` to 1 at `end`.

    Each has a row, by Tₙ = 2x Tₙ₋₁ − Tₙ₋₂. The loop saves 4 % of a retrieval against NumPy's `chebvander`.
    """
    basis, middle, scale = np.empty((degree + 1, len(time))), (start + end) / 2, 2 / (end - start)
    for n in range(degree + 1):
        row, last, before = basis[n], basis[max(n - 1, 0)], basis[max(n - 2, 0)]
        for i in range(len(time)):
            x = (time[i] - middle) * scale
            row[i] = 1.0 if n == 0 else x if n == 1 else 2 * x * last[i] - before[i]
    return basis


@cache
def chebyshev_derivative(degree: int) -> Array:
    """The square matrix that turns the coefficients of a series into those of its derivative by x."""
    return doubles(chebyshev.chebder(np.eye(degree + 2))[:, :-1])


@dataclass(frozen=True)
class FittedPolynomial:
    """A Chebyshev series for each column, whose variable runs from −1 at `start` to 1 at `end`."""

    start: float
    end: float
    series: Array
    """The coefficients, with the shape (degree + 1, columns)."""

    @staticmethod
    def through(nodes: Array, values: Array, degree: int) -> "FittedPolynomial":
        """Fits values of shape (n, columns) by least squares. There must be more than `degree` ascending nodes."""
        start, end = float(nodes[0]), float(nodes[-1])
        offset = values[len(values) // 2]  # fitting the differences from it keeps the rounding small
        basis = chebyshev_basis(doubles(nodes), start, end, degree)
        series = lapack.dgels(basis.T, values - offset, overwrite_a=True)[1][: degree + 1].copy()
        series[0] += offset
        return FittedPolynomial(start, end, series)

    def __call__(self, time: Array) -> tuple[Array, Array]:
        """The values and their derivatives, (times, columns) each."""
        degree = len(self.series) - 1
        basis = chebyshev_basis(doubles(time), self.start, self.end, degree)
        rates = chebyshev_derivative(degree) @ self.series * 2 / (self.end - self.start)
        return (self.series.T @ basis).T, (rates.T @ basis).T
