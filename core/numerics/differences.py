"""The derivative and the integral of a series on an uneven grid. SciPy's integral takes 0.15 s to import."""

import numpy as np

from limbstream.core.numerics.arrays import Array, doubles
from limbstream.core.numerics.compiled import compiled


def derivative(values: Array, nodes: Array, edge_order: int = 1) -> Array:
    """The slope of the parabola through each value and its neighbours; at the ends, of a line or of that parabola."""
    if len(values) != len(nodes) or len(values) <= edge_order:
        raise ValueError("the series is too short to differentiate, or does not fit its grid")
    return _derivative(doubles(values), doubles(nodes), edge_order == 2)


def running_integral(values: Array, nodes: Array) -> Array:
    """From the first node to each, by trapezoids along the first axis."""
    pieces = ((values[1:] + values[:-1]).T * np.diff(nodes) / 2).T
    return np.concatenate([np.zeros_like(values[:1]), np.cumsum(pieces, axis=0)])


@compiled
def _derivative(values: Array, nodes: Array, curved_ends: bool) -> Array:
    result, chord = np.empty(len(values)), np.empty(len(values) - 1)
    for i in range(len(chord)):
        chord[i] = (values[i + 1] - values[i]) / (nodes[i + 1] - nodes[i])
    for i in range(len(chord) - 1):
        result[i + 1] = chord[i] + (chord[i + 1] - chord[i]) * (nodes[i + 1] - nodes[i]) / (nodes[i + 2] - nodes[i])
    result[0] = 2 * chord[0] - result[1] if curved_ends else chord[0]
    result[-1] = 2 * chord[-1] - result[-2] if curved_ends else chord[-1]
    return result
