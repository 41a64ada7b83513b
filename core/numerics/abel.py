"""The Abel transform pair between bending angle and refractive index.

With u = a², both directions are the half integral ∫ g(u) du / √(u − u₀). For g linear between nodes it has a closed
form in square roots alone; taking a twelfth of the second difference off the nodes first removes the error of the
chords, which leaves about 1e-6 on a 100 m grid.
"""

import numba
import numpy as np

from limbstream.core.numerics.arrays import Array
from limbstream.core.numerics.differences import derivative


def log_index_from_bending(impact: Array, bending: Array) -> Array:
    """ln n(x) = (1/π) ∫ α(a) da / √(a² − x²), at x = each ascending impact parameter; zero above the last."""
    squares = _squares(impact)
    return _half_integral(squares, _without_chord_error(squares, bending / (2 * np.pi * impact)))


def bending_from_log_index(impact: Array, log_index: Array) -> Array:
    """α(a) = −2a ∫ (d ln n/dx) dx / √(x² − a²), with ln n given at x = each ascending impact parameter."""
    squares = _squares(impact)
    if (log_index > 0).all():  # differences of the logarithm are exact for an exponential
        slope = log_index * derivative(np.log(log_index), squares, edge_order=2)
    else:
        slope = derivative(log_index, squares, edge_order=2)
    return -2 * impact * _half_integral(squares, _without_chord_error(squares, slope))


def inversion_matrix(impact: Array) -> Array:
    """The matrix of `log_index_from_bending`."""
    squares = _squares(impact)
    return _half_integral_matrix(squares, *_chord_weights(squares)) / (2 * np.pi * impact)


def _squares(impact: Array) -> Array:
    return (impact - impact[0]) * (impact + impact[0])


def _chord_weights(nodes: Array) -> tuple[Array, Array]:
    """For each node, the share of its difference from the node below, and above, that is taken off it."""
    step = np.diff(nodes)
    below, above = np.zeros(len(nodes)), np.zeros(len(nodes))
    scale = (step[:-1] ** 3 + step[1:] ** 3) / (6 * (step[:-1] + step[1:]) ** 2)
    below[1:-1], above[1:-1] = scale / step[:-1], scale / step[1:]
    return below, above


def _without_chord_error(nodes: Array, values: Array) -> Array:
    below, above = _chord_weights(nodes)
    return values - below * (np.roll(values, 1) - values) - above * (np.roll(values, -1) - values)


@numba.njit(cache=True, fastmath=True)
def _half_integral(nodes: Array, values: Array) -> Array:
    """By parts twice: each change of slope counts with (4/3)(u − u₀)^(3/2)."""
    count = len(nodes)
    slope = (values[1:] - values[:-1]) / (nodes[1:] - nodes[:-1])
    kink = np.zeros(count)
    kink[:-1] = slope
    kink[1:] -= slope
    result = np.zeros(count)
    for i in range(count - 1):
        above, kinks, total = nodes[i + 1 :], kink[i + 1 :], 0.0
        for j in range(len(above)):
            span = above[j] - nodes[i]
            total += kinks[j] * span * np.sqrt(span)
        result[i] = 4 / 3 * total + 2 * values[-1] * np.sqrt(nodes[-1] - nodes[i])
    return result


@numba.njit(cache=True, fastmath=True)
def _half_integral_matrix(nodes: Array, below: Array, above: Array) -> Array:
    count = len(nodes)
    matrix = np.zeros((count, count))
    inverse_step = 1 / (nodes[1:] - nodes[:-1])
    power, plain = np.zeros(count), np.zeros(count)
    for i in range(count - 1):
        for j in range(i, count):
            span = nodes[j] - nodes[i]
            power[j] = 4 / 3 * span * np.sqrt(span)
        previous = 0.0
        for j in range(i, count - 1):
            mean_root = (power[j + 1] - power[j]) * inverse_step[j]
            plain[j], previous = mean_root - previous, mean_root
        plain[-1] = 2 * np.sqrt(nodes[-1] - nodes[i]) - previous
        matrix[i, i:] = plain[i:]
        for j in range(max(i, 1), count - 1):
            matrix[i, j - 1] -= plain[j] * below[j]
            matrix[i, j] += plain[j] * (below[j] + above[j])
            matrix[i, j + 1] -= plain[j] * above[j]
    return matrix
