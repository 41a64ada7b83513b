"""The WGS84 ellipsoid, its gravity and the EGM96 geoid. Angles are in degrees, latitudes geodetic."""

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
from limbstream.core.numerics.arrays import Array

_STRETCH = np.array([1.0, 1.0, EQUATORIAL_RADIUS / POLAR_RADIUS])
_EQUATORIAL_GRAVITY, _SOMIGLIANA_CONSTANT = 9.7803253359, 0.00193185265241  # WGS84: γₑ in m/s², and k
_CENTRIFUGAL_RATIO = 0.00344978650684  # WGS84: m = ω² a² b / GM


def to_geodetic(position: Array) -> tuple[Array, Array, Array]:
    """Latitude, longitude and height above the ellipsoid of (…, 3) Earth-fixed positions."""
    longitude, latitude, height = erfa.gc2gd(erfa.WGS84, position)
    return np.degrees(latitude), np.degrees(longitude), height


def from_geodetic(latitude: Array | float, longitude: Array | float, height: Array | float = 0.0) -> Array:
    """The Earth-fixed position, m."""
    return erfa.gd2gc(erfa.WGS84, np.radians(longitude), np.radians(latitude), height)


def local_axes(latitude: Array | float, longitude: Array | float) -> tuple[Array, Array, Array]:
    """Unit vectors east, north and up."""
    phi, lam = np.radians(latitude), np.radians(longitude)
    sin_phi, cos_phi, sin_lam, cos_lam = np.sin(phi), np.cos(phi), np.sin(lam), np.cos(lam)
    east, north, up = np.zeros((3, *np.shape(lam), 3))
    east[..., 0], east[..., 1] = -sin_lam, cos_lam
    north[..., 0], north[..., 1], north[..., 2] = -sin_phi * cos_lam, -sin_phi * sin_lam, cos_phi
    up[..., 0], up[..., 1], up[..., 2] = cos_phi * cos_lam, cos_phi * sin_lam, sin_phi
    return east, north, up


def azimuth(direction: Array, latitude: Array | float, longitude: Array | float) -> Array:
    """The bearing of Earth-fixed directions, 0 to 360 degrees east of north."""
    east, north, _ = local_axes(latitude, longitude)
    return np.degrees(np.arctan2(np.vecdot(direction, east), np.vecdot(direction, north))) % 360


def radius_of_curvature(latitude: float, bearing: float) -> float:
    """Of the normal section along a bearing, by Euler's formula 1/R = cos²A/M + sin²A/N, m.

    N = a / √(1 − e² sin²φ) is that of the prime vertical, and M = N (1 − e²) / (1 − e² sin²φ) that of the meridian.
    """
    w2 = 1 - ECCENTRICITY_SQUARED * np.sin(np.radians(latitude)) ** 2
    prime_vertical = EQUATORIAL_RADIUS / np.sqrt(w2)
    meridian = prime_vertical * (1 - ECCENTRICITY_SQUARED) / w2
    angle = np.radians(bearing)
    return float(1 / (np.cos(angle) ** 2 / meridian + np.sin(angle) ** 2 / prime_vertical))


def closest_approach(receiver: Array, transmitter: Array) -> tuple[Array, Array]:
    """Where the segment between two satellites passes nearest the ellipsoid, and its height there, m.

    Stretching the polar axis makes the ellipsoid a sphere, so the zero of the height is exact; elsewhere it is within
    0.4 %. Any frame that shares the Earth's axis will do.
    """
    start, step = receiver * _STRETCH, (transmitter - receiver) * _STRETCH
    along = np.clip(-np.sum(start * step, axis=-1) / np.sum(step * step, axis=-1), 0, 1)
    point = start + along[..., None] * step
    return point / _STRETCH, np.linalg.norm(point, axis=-1) - EQUATORIAL_RADIUS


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
    cell = grid[row : row + 2].take([column, column + 1], axis=1, mode="wrap")
    return float(np.array([row + 1 - y, y - row]) @ cell @ np.array([column + 1 - x, x - column]))
