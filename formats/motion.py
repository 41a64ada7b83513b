"""Tells from the laws of motion whether a satellite's positions are in an inertial or an Earth-fixed frame."""

import numpy as np

from limbstream.core.constants import EARTH_GM, EQUATORIAL_RADIUS
from limbstream.core.exceptions import InputError
from limbstream.core.geometry.frames import spin_velocity
from limbstream.core.numerics.arrays import Array
from limbstream.core.numerics.ranks import median
from limbstream.core.observation import Frame

_J2 = 1.08263e-3
_NEGLIGIBLE = 0.02
"""An unexplained acceleration below this, m/s², raises no doubt; it allows for an orbit computed without J2."""
_CLEAR_RATIO = 3.0


def check_frame(name: str, frame: Frame, position: Array, velocity: Array, acceleration: Array) -> float:
    """Refuses an orbit whose frame is mislabelled.

    In an inertial frame, gravity explains a satellite's acceleration. An Earth-fixed frame adds the Coriolis and
    centrifugal terms, −2 ω × v − ω × (ω × r), which reach 1 m/s².

    Args:
        name: What the error calls the orbit.
        frame: The frame that the file states.
        position: (n, 3), m, in the frame in question.
        velocity: Its first derivative, m/s.
        acceleration: Its second derivative, m/s².

    Returns:
        The median acceleration that is left unexplained in the stated frame, m/s².
    """
    inertial, fixed = _unexplained(position, velocity, acceleration)
    labelled, other = (fixed, inertial) if frame == Frame.EARTH_FIXED else (inertial, fixed)
    if labelled > _NEGLIGIBLE and other < labelled / 2:
        said, found = ("Earth-fixed", "inertial") if frame == Frame.EARTH_FIXED else ("inertial", "Earth-fixed")
        raise InputError(f"the frame of {name} is mislabelled: it should be {said}, but the motion is {found}")
    return labelled


def turns_with_earth(position: Array, velocity: Array, acceleration: Array) -> bool | None:
    """Returns whether the frame is Earth-fixed, or None unless exactly one of the two frames explains the motion."""
    inertial, fixed = _unexplained(position, velocity, acceleration)
    return fixed < inertial if min(inertial, fixed) < _NEGLIGIBLE < max(inertial, fixed) / _CLEAR_RATIO else None


def _unexplained(position: Array, velocity: Array, acceleration: Array) -> tuple[float, float]:
    """The acceleration that gravity leaves if the frame is inertial, and if it is Earth-fixed, m/s²."""
    excess = acceleration - _gravity(position)
    turning = excess + 2 * spin_velocity(velocity) + spin_velocity(spin_velocity(position))
    inertial, fixed = median(np.linalg.norm([excess, turning], axis=2)).tolist()
    return inertial, fixed


def _gravity(position: Array) -> Array:
    """The Earth's attraction with its oblateness, m/s²."""
    radius = np.linalg.norm(position, axis=1, keepdims=True)
    oblateness = 1.5 * _J2 * (EQUATORIAL_RADIUS / radius) ** 2
    factor = 1 + oblateness * (np.array([1, 1, 3]) - 5 * (position[:, 2:] / radius) ** 2)
    return -EARTH_GM * position / radius**3 * factor
