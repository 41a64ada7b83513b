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
from limbstream.core.numerics.arrays import Array

_STRETCH = np.array([1.0, 1.0, EQUATORIAL_RADIUS / POLAR_RADIUS])
_EQUATORIAL_GRAVITY, _SOMIGLIANA_CONSTANT = 9.7803253359, 0.00193185265241  # WGS84: γₑ in m/s², and k
_CENTRIFUGAL_RATIO = 0.00344978650684  # WGS84: m = ω² a² b / GM


def to_geodetic(position: Array) -> tuple[Array, Array, Array]:
    """The latitude, the longitude and the height above the ellipsoid in m, of (…, 3) Earth-fixed positions in m."""
    longitude, latitude, height, _ = erfa.ufunc.gc2gd(erfa.WGS84, position)
    return np.degrees(latitude), np.degrees(longitude), height


def from_geodetic(latitude: Array | float, longitude: Array | float, height: Array | float = 0.0) -> Array:
    """The Earth-fixed position in m, (…, 3), of a place at a height in m above the ellipsoid."""
    return erfa.ufunc.gd2gc(erfa.WGS84, np.radians(longitude), np.radians(latitude), height)[0]


def local_axes(latitude: Array | float, longitude: Array | float) -> tuple[Array, Array, Array]:
    """The Earth-fixed unit vectors that point east, north and up at each place, (…, 3) each."""
    phi, lam = np.broadcast_arrays(np.radians(latitude), np.radians(longitude))
    sin_phi, cos_phi, sin_lam, cos_lam = np.sin(phi), np.cos(phi), np.sin(lam), np.cos(lam)
    east = np.stack([-sin_lam, cos_lam, np.zeros(lam.shape)], axis=-1)
    north = np.stack([-sin_phi * cos_lam, -sin_phi * sin_lam, cos_phi], axis=-1)
    up = np.stack([cos_phi * cos_lam, cos_phi * sin_lam, sin_phi], axis=-1)
    return east, north, up


def azimuth(direction: Array, latitude: Array | float, longitude: Array | float) -> Array:
    """The bearing of (…, 3) Earth-fixed directions at each place, 0 to 360 degrees east of north."""
    east, north, _ = local_axes(latitude, longitude)
    return np.degrees(np.arctan2(np.vecdot(direction, east), np.vecdot(direction, north))) % 360


def radius_of_curvature(latitude: float, bearing: float) -> float:
    """The ellipsoid's radius of curvature R along a bearing A, m, by Euler's formula 1/R = cos²A/M + sin²A/N.

    At the latitude φ, the prime vertical has the radius N = a / √(1 − e² sin²φ), and the meridian has
    M = N (1 − e²) / (1 − e² sin²φ).
    """
    w2 = 1 - ECCENTRICITY_SQUARED * math.sin(math.radians(latitude)) ** 2
    prime_vertical = EQUATORIAL_RADIUS / math.sqrt(w2)
    meridian = prime_vertical * (1 - ECCENTRICITY_SQUARED) / w2
    angle = math.radians(bearing)
    return 1 / (math.cos(angle) ** 2 / meridian + math.sin(angle) ** 2 / prime_vertical)


def closest_approach(receiver: Array, transmitter: Array) -> tuple[Array, Array]:
    """The point at which the line between (…, 3) positions passes nearest the ellipsoid, and its height, all in m.

    Stretching the polar axis makes the ellipsoid a sphere, so the zero of the height is exact; elsewhere it is within
    0.4 %. Any frame that shares the Earth's axis will do.
    """
    start, line = receiver * _STRETCH, (transmitter - receiver) * _STRETCH
    with np.errstate(invalid="ignore"):  # satellites at one place give NaN
        share = np.clip(-np.vecdot(start, line) / np.vecdot(line, line), 0, 1)
    point = start + share[..., None] * line
    return point / _STRETCH, np.linalg.norm(point, axis=-1) - EQUATORIAL_RADIUS


def _normal_gravity(latitude: Array | float) -> tuple[Array, Array]:
    """Somigliana's surface gravity, and the radius with which an inverse square has the right gradient.

    γ = γₑ (1 + k sin²φ) / √(1 − e² sin²φ), m/s², and R = a / (1 + f + m − 2 f sin²φ), m.
    """
    sin2 = np.sin(np.radians(latitude)) ** 2
    surface = _EQUATORIAL_GRAVITY * (1 + _SOMIGLIANA_CONSTANT * sin2) / np.sqrt(1 - ECCENTRICITY_SQUARED * sin2)
    return surface, EQUATORIAL_RADIUS / (1 + FLATTENING + _CENTRIFUGAL_RATIO - 2 * FLATTENING * sin2)


def gravity(latitude: Array | float, altitude: Array) -> Array:
    """The acceleration of gravity at an altitude z in m above the geoid, m/s².

    g = γ (R / (R + z))², with the surface gravity γ and the effective radius R of `_normal_gravity`.
    """
    surface, radius = _normal_gravity(latitude)
    return surface * (radius / (radius + altitude)) ** 2


def geopotential_height(latitude: Array | float, altitude: Array) -> Array:
    """The geopotential height Z of an altitude z above the geoid, both in m.

    It is the integral of `gravity` from the geoid up, divided by standard gravity g₀: Z = (γ/g₀) R z / (R + z).
    """
    surface, radius = _normal_gravity(latitude)
    return surface / STANDARD_GRAVITY * radius * altitude / (radius + altitude)


def geometric_altitude(latitude: Array | float, height: Array) -> Array:
    """The altitude z of a geopotential height Z, both in m: z = R Z / ((γ/g₀) R − Z). See `geopotential_height`."""
    surface, radius = _normal_gravity(latitude)
    return radius * height / (surface / STANDARD_GRAVITY * radius - height)


@cache
def _geoid() -> Array:
    """EGM96 on a 15′ grid from 90° S and 180° W, m. It is stored as centimetre steps along each parallel."""
    with resources.files(__package__).joinpath("egm96.npz").open("rb") as file:
        return np.cumsum(np.load(file)["steps"], axis=1) / 100


def geoid_undulation(latitude: float, longitude: float) -> float:
    """The height of the EGM96 geoid (NASA and NIMA, public domain) above the ellipsoid, m, interpolated bilinearly."""
    grid = _geoid()
    y, x = (latitude + 90) * 4, (longitude + 180) % 360 * 4
    row, column = min(int(y), len(grid) - 2), int(x)
    west, east = column % grid.shape[1], (column + 1) % grid.shape[1]
    south, north = (
        (column + 1 - x) * grid.item(at, west) + (x - column) * grid.item(at, east) for at in (row, row + 1)
    )
    return float((row + 1 - y) * south + (y - row) * north)
