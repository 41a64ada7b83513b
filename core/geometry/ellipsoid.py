"""The WGS84 ellipsoid, its gravity and the EGM96 geoid. Angles are in degrees, latitudes geodetic."""

import math
from functools import cache
from importlib import resources

import erfa
import numpy as np

from limbstream.core.constants import (
    ECCENTRICITY_SQUARED,
    EQUATORIAL_RADIUS,
    FLATTENING,
    POLAR_RADIUS,
    STANDARD_GRAVITY,
)
from limbstream.core.numerics.arrays import Array, doubles
from limbstream.core.numerics.compiled import compiled

_STRETCH = np.array([1.0, 1.0, EQUATORIAL_RADIUS / POLAR_RADIUS])
_EQUATORIAL_GRAVITY, _SOMIGLIANA_CONSTANT = 9.7803253359, 0.00193185265241  # WGS84: γₑ in m/s², and k
_CENTRIFUGAL_RATIO = 0.00344978650684  # WGS84: m = ω² a² b / GM


def to_geodetic(position: Array) -> tuple[Array, Array, Array]:
    """Latitude, longitude and height above the ellipsoid of (…, 3) Earth-fixed positions."""
    longitude, latitude, height, _ = erfa.ufunc.gc2gd(erfa.WGS84, position)
    return np.degrees(latitude), np.degrees(longitude), height


def from_geodetic(latitude: Array | float, longitude: Array | float, height: Array | float = 0.0) -> Array:
    """The Earth-fixed position, m."""
    return erfa.ufunc.gd2gc(erfa.WGS84, np.radians(longitude), np.radians(latitude), height)[0]


def local_axes(latitude: Array | float, longitude: Array | float) -> tuple[Array, Array, Array]:
    """Unit vectors east, north and up."""
    if np.shape(latitude) != np.shape(longitude):
        latitude, longitude = np.array(np.broadcast_arrays(latitude, longitude))
    axes = _local_axes(doubles(latitude).ravel(), doubles(longitude).ravel()).reshape(3, *np.shape(longitude), 3)
    return axes[0], axes[1], axes[2]


@compiled
def _local_axes(latitude: Array, longitude: Array) -> Array:
    axes = np.empty((3, len(latitude), 3))
    for i in range(len(latitude)):
        phi, lam = np.radians(latitude[i]), np.radians(longitude[i])
        sin_phi, cos_phi, sin_lam, cos_lam = np.sin(phi), np.cos(phi), np.sin(lam), np.cos(lam)
        axes[0, i, 0], axes[0, i, 1], axes[0, i, 2] = -sin_lam, cos_lam, 0.0
        axes[1, i, 0], axes[1, i, 1], axes[1, i, 2] = -sin_phi * cos_lam, -sin_phi * sin_lam, cos_phi
        axes[2, i, 0], axes[2, i, 1], axes[2, i, 2] = cos_phi * cos_lam, cos_phi * sin_lam, sin_phi
    return axes


def azimuth(direction: Array, latitude: Array | float, longitude: Array | float) -> Array:
    """The bearing of Earth-fixed directions, 0 to 360 degrees east of north."""
    east, north, _ = local_axes(latitude, longitude)
    return np.degrees(np.arctan2(np.vecdot(direction, east), np.vecdot(direction, north))) % 360


def radius_of_curvature(latitude: float, bearing: float) -> float:
    """Of the normal section along a bearing, by Euler's formula 1/R = cos²A/M + sin²A/N, m.

    N = a / √(1 − e² sin²φ) is that of the prime vertical, and M = N (1 − e²) / (1 − e² sin²φ) that of the meridian.
    """
    w2 = 1 - ECCENTRICITY_SQUARED * math.sin(math.radians(latitude)) ** 2
    prime_vertical = EQUATORIAL_RADIUS / math.sqrt(w2)
    meridian = prime_vertical * (1 - ECCENTRICITY_SQUARED) / w2
    angle = math.radians(bearing)
    return 1 / (math.cos(angle) ** 2 / meridian + math.sin(angle) ** 2 / prime_vertical)


def closest_approach(receiver: Array, transmitter: Array) -> tuple[Array, Array]:
    """Where the segment between two satellites passes nearest the ellipsoid, and its height there, m.

    Stretching the polar axis makes the ellipsoid a sphere, so the zero of the height is exact; elsewhere it is within
    0.4 %. Any frame that shares the Earth's axis will do.
    """
    ends = np.array([receiver, transmitter], float)
    point, height = _closest_approach(ends.reshape(2, -1, 3))
    return point.reshape(ends.shape[1:]), height.reshape(ends.shape[1:-1])[()]


@compiled
def _closest_approach(ends: Array) -> tuple[Array, Array]:
    point, height = np.empty(ends.shape[1:]), np.empty(ends.shape[1])
    for i in range(len(point)):
        product, length, radius = 0.0, 0.0, 0.0
        for axis in range(3):
            step = (ends[1, i, axis] - ends[0, i, axis]) * _STRETCH[axis]
            product, length = product + ends[0, i, axis] * _STRETCH[axis] * step, length + step * step
        along = np.minimum(np.maximum(-product / length, 0.0), 1.0)
        for axis in range(3):
            point[i, axis] = ends[0, i, axis] + along * (ends[1, i, axis] - ends[0, i, axis])
            radius += (point[i, axis] * _STRETCH[axis]) ** 2
        height[i] = np.sqrt(radius) - EQUATORIAL_RADIUS
    return point, height


def _normal_gravity(latitude: Array | float) -> tuple[Array, Array]:
    """Somigliana's surface gravity, and the radius with which an inverse square has the right gradient.

    γ = γₑ (1 + k sin²φ) / √(1 − e² sin²φ), m/s², and R = a / (1 + f + m − 2 f sin²φ), m.
    """
    sin2 = np.sin(np.radians(latitude)) ** 2
    surface = _EQUATORIAL_GRAVITY * (1 + _SOMIGLIANA_CONSTANT * sin2) / np.sqrt(1 - ECCENTRICITY_SQUARED * sin2)
    return surface, EQUATORIAL_RADIUS / (1 + FLATTENING + _CENTRIFUGAL_RATIO - 2 * FLATTENING * sin2)


def gravity(latitude: Array | float, altitude: Array) -> Array:
    """At an altitude z above the geoid, g = γ (R / (R + z))², m/s²; γ and R are of `_normal_gravity`."""
    surface, radius = _normal_gravity(latitude)
    return surface * (radius / (radius + altitude)) ** 2


def geopotential_height(latitude: Array | float, altitude: Array) -> Array:
    """The integral of gravity from the geoid to an altitude z, over standard gravity: Z = (γ/g₀) R z / (R + z), m."""
    surface, radius = _normal_gravity(latitude)
    return surface / STANDARD_GRAVITY * radius * altitude / (radius + altitude)


def geometric_altitude(latitude: Array | float, height: Array) -> Array:
    """The inverse of `geopotential_height`: z = R Z / ((γ/g₀) R − Z), m."""
    surface, radius = _normal_gravity(latitude)
    return radius * height / (surface / STANDARD_GRAVITY * radius - height)


@cache
def _geoid() -> Array:
    """EGM96 on a 15′ grid from 90° S and 180° W, m. It is stored as centimetre steps along each parallel."""
    with resources.files(__package__).joinpath("egm96.npz").open("rb") as file:
        return np.cumsum(np.load(file)["steps"], axis=1) / 100


def geoid_undulation(latitude: float, longitude: float) -> float:
    """Height of the EGM96 geoid (NASA and NIMA, public domain) above the ellipsoid, m."""
    grid = _geoid()
    y, x = (latitude + 90) * 4, (longitude + 180) % 360 * 4
    row, column = min(int(y), len(grid) - 2), int(x)
    west, east = column % grid.shape[1], (column + 1) % grid.shape[1]
    south, north = (
        (column + 1 - x) * grid.item(at, west) + (x - column) * grid.item(at, east) for at in (row, row + 1)
    )
    return float((row + 1 - y) * south + (y - row) * north)
