"""The forecast around an event: where its columns are taken, and how they serve the levels."""

from collections.abc import Sequence

import numpy as np

from limbstream.core.air import SMITH_WEINTRAUB, RefractivityCoefficients
from limbstream.core.background.climatology import refractivity_at
from limbstream.core.geometry.ellipsoid import from_geodetic, local_axes
from limbstream.core.numerics.arrays import Array
from limbstream.core.numerics.compiled import compiled
from limbstream.core.observation import Background, Neighbour

_SAME_PLACE = 1e-20  # the square of an arc, rad²


def drift_shares(columns: Sequence[Neighbour], latitude: Array, longitude: Array) -> Array:
    """(columns, levels): the share of each column in each tangent point; none where that point is unknown.

    The point is dropped onto the nearest stretch of the line through the columns, and is shared linearly by its ends.
    """
    corners = local_axes(*np.array([(column.latitude, column.longitude) for column in columns]).T)[2]
    return _shares(corners, local_axes(latitude, longitude)[2])


@compiled
def _shares(corners: Array, points: Array) -> Array:
    """From unit vectors."""
    shares = np.zeros((len(corners), len(points)))
    for i in range(len(points)):
        least, nearest, share = np.inf, (0, 0), np.nan
        for first in range(max(len(corners) - 1, 1)):
            second, length, product, distance = min(first + 1, len(corners) - 1), 0.0, 0.0, 0.0
            for axis in range(3):
                stretch = corners[second, axis] - corners[first, axis]
                length, product = length + stretch**2, product + stretch * (points[i, axis] - corners[first, axis])
            along = min(max(product / max(length, _SAME_PLACE), 0.0), 1.0)
            for axis in range(3):
                stretch = corners[second, axis] - corners[first, axis]
                distance += (points[i, axis] - corners[first, axis] - along * stretch) ** 2
            if distance < least:
                least, nearest, share = distance, (first, second), along
        if least < np.inf:
            shares[nearest[0], i] += 1 - share
            shares[nearest[1], i] += share
    return shares


def along_ray_gradient(
    background: Background, altitude: Array, coefficients: RefractivityCoefficients = SMITH_WEINTRAUB
) -> Array | None:
    """∂N/∂s at the reference point, N-units per metre towards the receiver; None without both columns along the ray.

    It is the centred difference at constant altitude, and NaN above either column's top.
    """
    around = background.valid_surroundings
    if around is None or len(around.along_ray) != 2:
        return None
    before, behind = around.along_ray
    distance = np.linalg.norm(np.subtract(*(from_geodetic(end.latitude, end.longitude) for end in (behind, before))))
    first, second = (refractivity_at(end.column, altitude, coefficients) for end in (before, behind))
    top = min(end.column.altitude[-1] for end in (before, behind))
    return np.where(altitude <= top, (second - first) / distance, np.nan)
