"""The forecast around an event: where its columns are taken, and how they serve the levels."""

from collections.abc import Sequence

import numpy as np

from limbstream.core.air import SMITH_WEINTRAUB, RefractivityCoefficients
from limbstream.core.background.climatology import refractivity_at
from limbstream.core.geometry.ellipsoid import from_geodetic, local_axes
from limbstream.core.numerics.arrays import Array
from limbstream.core.observation import Background, Neighbour

_SAME_PLACE = 1e-20  # the square of an arc, rad²


def drift_shares(columns: Sequence[Neighbour], latitude: Array, longitude: Array) -> Array:
    """(columns, levels): the share of each column in each tangent point; none where that point is unknown.

    The point is dropped onto the nearest stretch of the line through the columns, and is shared linearly by its ends.
    """
    corners = local_axes(*np.array([(column.latitude, column.longitude) for column in columns]).T)[2]
    known = np.flatnonzero(np.isfinite(latitude + longitude))
    points, shares = local_axes(latitude[known], longitude[known])[2], np.zeros((len(columns), len(latitude)))
    if len(columns) == 1:
        shares[0, known] = 1
        return shares
    stretch, offset = np.diff(corners, axis=0), np.ascontiguousarray(points.T) - corners[:-1, :, None]
    along = (stretch[:, None] @ offset)[:, 0] / np.maximum(np.sum(stretch**2, axis=1), _SAME_PLACE)[:, None]
    along = np.clip(along, 0, 1)
    nearest = np.argmin(np.sum((offset - along[:, None] * stretch[..., None]) ** 2, axis=1), axis=0)
    share = along[nearest, np.arange(len(known))]
    shares[nearest, known], shares[nearest + 1, known] = 1 - share, share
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
