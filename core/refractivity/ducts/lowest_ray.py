"""The lowest direct ray in a transformed field, to a few tens of metres."""

import numpy as np

from limbstream.core.bending.wave_optics.canonical_transform import TransformedField
from limbstream.core.numerics.arrays import Array
from limbstream.core.numerics.filters import bell_mean
from limbstream.core.numerics.phasors import argument
from limbstream.core.refractivity.ducts.family import SLOPE

_RANGE = (-500.0, 1000.0)  # of the search about the lowest level, m
_EDGE_POWER = 0.5  # of the usual, at the ray that grazes the ground
_REFLECTED, _SMOOTHING = 400.0, 30.0  # the most that reflected rays span, and the smoothing of their bending, m
_CLEARANCE = 60.0  # a fit ends so far above x₀, and so far under the duct, m
_UNEXPLAINED = 0.1  # the share of the bending's variance that a reflection may leave


def lowest_ray(field: TransformedField, lowest_level: float, duct: float) -> float:
    """Its impact parameter, m, given those of the lowest level and of a duct.

    The light ends where a step from no power to the usual power fits best. But rays that the surface x₀ reflects go on
    below the direct ones, with 2 (dh/dx) √(2 (x₀ − a) / x₀) less bending. An x₀ is taken if it explains such a fall.
    """
    part = slice(*np.searchsorted(field.impact, lowest_level + np.array(_RANGE)))
    impact, values = field.impact[part], field.field[part]
    power = np.abs(values) ** 2
    edge = float(impact[np.argmin(np.cumsum(power - _EDGE_POWER * power[impact > lowest_level].mean()))])
    lit = (impact[1:] >= edge) & (impact[1:] < min(edge + _REFLECTED, duct - _CLEARANCE))
    if np.count_nonzero(lit) < 2:
        return edge
    turn = argument(bell_mean(values[1:] * values[:-1].conj(), _SMOOTHING / field.step))[lit]
    impact, bending = impact[1:][lit], -turn / (field.wavenumber * field.step)
    depth = impact[:, None] - impact
    direct = bending + 2 * SLOPE * np.sqrt(2 * np.maximum(depth, 0) / edge)
    near = (depth > -_CLEARANCE).astype(float)
    left = _squares_about_mean(direct, near) / _squares_about_mean(bending, near)
    return float(impact[np.argmin(left)]) if left.min() < _UNEXPLAINED else edge


def _squares_about_mean(values: Array, weights: Array) -> Array:
    mean = np.sum(values * weights, axis=1) / weights.sum(axis=1)
    return np.sum(weights * (values - mean[:, None]) ** 2, axis=1)
