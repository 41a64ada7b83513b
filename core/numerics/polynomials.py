"""Short Chebyshev series of several columns, at less cost than NumPy's."""

from dataclasses import dataclass

import numpy as np

from limbstream.core.numerics.arrays import Array, doubles
from limbstream.core.numerics.compiled import compiled, compiled_sum


@compiled
def _basis_over(time: Array, start: float, end: float, degree: int) -> Array:
    """(degree + 1, times): Tₙ(x), by Tₙ = 2x Tₙ₋₁ − Tₙ₋₂, where x runs from −1 at `start` to 1 at `end`."""
    x, basis = np.empty(len(time)), np.empty((degree + 1, len(time)))
    for i in range(len(time)):
        x[i] = (2 * time[i] - start - end) / (end - start)
    for n in range(degree + 1):
        row, last, before = basis[n], basis[max(n - 1, 0)], basis[max(n - 2, 0)]
        for i in range(len(x)):
            row[i] = 1.0 if n == 0 else x[i] if n == 1 else 2 * x[i] * last[i] - before[i]
    return basis


@compiled
def series_values(series: Array, start: float, end: float, time: Array) -> Array:
    """(columns, times): the values of (columns, degree + 1) coefficients, whose variable runs from `start` to `end`."""
    basis, values = _basis_over(time, start, end, series.shape[1] - 1), np.zeros((len(series), len(time)))
    for column in range(len(series)):
        for n in range(len(basis) - 1, -1, -1):
            coefficient = series[column, n]
            for i in range(len(time)):
                values[column, i] += coefficient * basis[n, i]
    return values


@compiled
def with_rates(series: Array, start: float, end: float) -> Array:
    """The columns of a series, followed by their derivatives: c′ₙ₋₁ = c′ₙ₊₁ + 2n cₙ, halved for the constant."""
    count, terms = series.shape
    both = np.zeros((2 * count, terms))
    for column in range(count):
        rate, above = 0.0, 0.0
        for n in range(terms - 1, -1, -1):
            both[column, n], both[count + column, n] = series[column, n], rate * (2 if n else 1) / (end - start)
            rate, above = above + 2 * n * series[column, n], rate
    return both


@compiled_sum
def fitted_series(nodes: Array, values: Array, degree: int) -> Array:
    """By least squares, from (n, columns) values at more than `degree` ascending nodes; modified Gram-Schmidt."""
    basis, columns, middle = _basis_over(nodes, nodes[0], nodes[-1], degree), values.shape[1], len(nodes) // 2
    rest, shares = np.empty((columns, len(nodes))), np.zeros((degree + 1 + columns, degree + 1))
    for column in range(columns):
        for i in range(len(nodes)):
            rest[column, i] = values[i, column] - values[middle, column]
    for n in range(degree + 1):
        own, norm = basis[n], 0.0
        for i in range(len(own)):
            norm += own[i] * own[i]
        for later in range(n + 1, len(shares)):
            other, product = basis[later] if later <= degree else rest[later - degree - 1], 0.0
            for i in range(len(own)):
                product += own[i] * other[i]
            shares[later, n] = share = product / norm
            for i in range(len(own)):
                other[i] -= share * own[i]
    series = shares[degree + 1 :]
    for column in range(columns):
        for n in range(degree - 1, -1, -1):
            for later in range(n + 1, degree + 1):
                series[column, n] -= shares[later, n] * series[column, later]
        series[column, 0] += values[middle, column]
    return series


@dataclass(frozen=True)
class FittedPolynomial:
    """A least-squares polynomial in each column."""

    start: float
    end: float
    series: Array
    """With its rates."""

    @staticmethod
    def through(nodes: Array, values: Array, degree: int) -> "FittedPolynomial":
        """From (n, k) values at more than `degree` ascending nodes."""
        start, end, series = float(nodes[0]), float(nodes[-1]), fitted_series(doubles(nodes), doubles(values), degree)
        return FittedPolynomial(start, end, with_rates(series, start, end))

    def __call__(self, time: Array) -> tuple[Array, Array]:
        """The values and their derivatives, (times, k) each."""
        both, count = series_values(self.series, self.start, self.end, doubles(time)), len(self.series) // 2
        return both[:count].T, both[count:].T
