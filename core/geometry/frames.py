"""Earth-fixed, true-of-date and J2000 frames.

The working inertial frame is true of date. UT1 is taken as UTC and polar motion as zero: that moves a profile by at
most 420 m on the ground, and changes no bending angle as long as both orbits are Earth-fixed or both inertial. For the
others, see `orientation`.
"""

from functools import lru_cache

import erfa
import numpy as np

from limbstream.core.constants import EARTH_ROTATION_RATE
from limbstream.core.geometry.timescales import TAI_MINUS_GPS, leap_seconds
from limbstream.core.numerics.arrays import Array, doubles
from limbstream.core.numerics.compiled import compiled
from limbstream.core.observation import Frame

_GPS_ORIGIN_JULIAN_DAY = 2444244.5
_TT_MINUS_TAI = 32.184
_SPIN = EARTH_ROTATION_RATE * np.array([[0, 1, 0], [-1, 0, 0], [0, 0, 0]])


@lru_cache(maxsize=256)
def _orientation(epoch: int) -> tuple[float, Array]:
    """Apparent sidereal angle, and the matrix from J2000 to true of date (IAU 2006/2000A)."""
    days, seconds = divmod(epoch, 86400)
    day = _GPS_ORIGIN_JULIAN_DAY + days
    terrestrial = (seconds + TAI_MINUS_GPS + _TT_MINUS_TAI) / 86400
    matrix = erfa.pnm06a(day, terrestrial)
    return float(erfa.gst06(day, (seconds - leap_seconds(epoch)) / 86400, day, terrestrial, matrix)), matrix


def sidereal_angle(epoch: int, time: Array | float) -> Array:
    """Greenwich apparent sidereal angle, rad. Precession and nutation are held at the epoch."""
    return _orientation(int(epoch))[0] + EARTH_ROTATION_RATE * np.asarray(time, float)


def rotate_about_pole(vectors: Array, angle: Array | float) -> Array:
    """Turns (…, 3) vectors eastward about the z axis."""
    places, angles = vectors.shape[:-1], np.shape(angle)
    if vectors.shape[-1] != 3:
        raise ValueError("a vector must have three components")
    if places[len(places) - len(angles) :] != angles:
        places = np.broadcast_shapes(places, angles)
        vectors, angle = np.broadcast_to(vectors, (*places, 3)).copy(), np.broadcast_to(angle, places).copy()
    return _rotated(doubles(vectors).ravel(), doubles(angle).ravel()).reshape(vectors.shape)


@compiled
def _rotated(components: Array, angles: Array) -> Array:
    """One or more runs of vectors, each with one vector for each angle."""
    turned = components.copy()
    for i, angle in enumerate(angles):
        cos, sin = np.cos(angle), np.sin(angle)
        for x in range(3 * i, len(components), 3 * len(angles)):
            turned[x] = cos * components[x] - sin * components[x + 1]
            turned[x + 1] = sin * components[x] + cos * components[x + 1]
    return turned


def spin_velocity(position: Array) -> Array:
    """The inertial velocity of a point that turns with the Earth, ω × r."""
    return position @ _SPIN


def to_inertial(vectors: Array, frame: Frame, epoch: int, time: Array | float) -> Array:
    """Rotates (…, 3) vectors into the true-of-date frame. An Earth-fixed velocity needs `spin_velocity` added."""
    if frame == Frame.EARTH_FIXED:
        return rotate_about_pole(vectors, sidereal_angle(epoch, time))
    return vectors @ _orientation(int(epoch))[1].T if frame == Frame.J2000 else vectors


def to_earth_fixed(vectors: Array, epoch: int, time: Array | float) -> Array:
    """Rotates (…, 3) true-of-date vectors into the Earth-fixed frame."""
    return rotate_about_pole(vectors, -sidereal_angle(epoch, time))
