"""The geometry of one event against time, and the tangent points of its rays.

The retrieval sees every event as a setting one. Its clock reads zero at the reference point, and runs backwards for a
rising event.
"""

from dataclasses import dataclass

import numpy as np
from numpy.polynomial import chebyshev
from scipy.special import expit

from limbstream.core.exceptions import RetrievalError
from limbstream.core.geometry import ellipsoid
from limbstream.core.geometry.frames import to_earth_fixed, to_inertial
from limbstream.core.geometry.plane import Geometry
from limbstream.core.geometry.reference import satellite_states
from limbstream.core.numerics.arrays import Array, doubles
from limbstream.core.numerics.polynomials import chebyshev_basis, chebyshev_derivative
from limbstream.core.observation import Frame, Occultation
from limbstream.core.profile import ReferencePoint

_DEGREE = 12
_NODES = -np.cos(np.linspace(0, np.pi, 49))  # from −1 at the start to 1 at the end
_FIT = np.linalg.pinv(chebyshev.chebvander(_NODES, _DEGREE))  # from values at the nodes to coefficients
_NEWTON_STEPS = 3
_LOWEST_ORBIT = 150e3  # altitude, m
# A typical ray's impact height is a logistic function of the straight line's height, with this ceiling, middle and
# width, m. Below 100 km it is right to about 5 km, which places the tangent point as well as that.
_TYPICAL_RAY = (120e3, 55e3, 28e3)


@dataclass(frozen=True)
class Trajectory:
    """The geometry of one event as polynomials in the retrieval's time, so that values and rates agree exactly."""

    reference: ReferencePoint
    start: float
    """The first time that the polynomials cover, s."""
    end: float
    """The last time that they cover, s."""
    plane: Array
    """The Chebyshev coefficients of the fields of `Geometry` about the `sliding_centre`, with a column for each."""
    positions: Array
    """The Chebyshev coefficients of the receiver's and the transmitter's position from the centre, in six columns."""
    centre: Array
    """The centre of curvature, true of date, m. It does not turn with the Earth, whose figure does not either."""

    def at(self, time: Array) -> Geometry:
        """The geometry at some of the retrieval's times, s."""
        return Geometry(*self._values(self.plane, time))

    def arrival_time(self, impact: Array, bending: Array) -> Array:
        """When the rays with these impact parameters in m and bending angles in rad reach the receiver, s.

        Newton's method solves `Geometry.bending_angle` for the time, which is held between `start` and `end`.
        """
        if np.shape(impact) != np.shape(bending):
            raise ValueError("each ray needs one bending angle")
        time = np.full(len(impact), np.clip(0.0, self.start, self.end))
        for _ in range(_NEWTON_STEPS):
            geometry = self.at(time)
            time += (bending - geometry.bending_angle(impact)) / geometry.path_rate_slope(impact)
            time = np.clip(time, self.start, self.end)
        return time

    def tangent_points(self, impact: Array, bending: Array) -> tuple[Array, Array, Array]:
        """The latitude, longitude and azimuth (transmitter to receiver) of the lowest point of each ray, degrees.

        The rays have these impact parameters a in m and bending angles α in rad. Seen from the centre of curvature,
        the lowest point lies at the angle arccos(a/r_R) + α/2 from the receiver.
        """
        time = self.arrival_time(impact, bending)
        receiver, transmitter = np.hsplit(self._values(self.positions, time).T, 2)
        angle = np.arccos(impact / np.linalg.norm(receiver, axis=1)) + bending / 2
        up, forward = _axes_in_plane(receiver, transmitter, angle)
        vectors = np.array([self.centre + impact[:, None] * up, forward])
        point, direction = to_earth_fixed(vectors, self.reference.epoch, receive_time(self.reference, time))
        latitude, longitude, _ = ellipsoid.to_geodetic(point)
        return latitude, longitude, ellipsoid.azimuth(direction, latitude, longitude)

    def _values(self, coefficients: Array, time: Array) -> Array:
        """The polynomials at some times, with a row for each."""
        return coefficients.T @ chebyshev_basis(doubles(time), self.start, self.end, _DEGREE)


def retrieval_time(reference: ReferencePoint, offsets: Array) -> Array:
    """The retrieval's time, s, for times of reception in seconds after the track's epoch."""
    return (reference.offset - offsets) if reference.rising else (offsets - reference.offset)


def receive_time(reference: ReferencePoint, time: Array) -> Array:
    """The inverse of `retrieval_time`."""
    return (reference.offset - time) if reference.rising else (reference.offset + time)


def fit_trajectory(occultation: Occultation, reference: ReferencePoint, start: float, end: float) -> Trajectory:
    """Fits polynomials to the geometry between two of the retrieval's times, s."""
    start, end = float(start), float(end)
    if not start < end:
        raise RetrievalError("the track has no duration near the limb")
    states = satellite_states(occultation, receive_time(reference, (start + end) / 2 + (end - start) / 2 * _NODES))
    centre = to_inertial(np.array(reference.centre_of_curvature), Frame.EARTH_FIXED, reference.epoch, reference.offset)
    positions, radius = states[::2] - centre, reference.radius_of_curvature
    if np.linalg.norm(positions, axis=2).min() < radius + _LOWEST_ORBIT:
        raise RetrievalError(f"a satellite is less than {_LOWEST_ORBIT / 1e3:.0f} km above the ground")
    values = _FIT @ np.column_stack(_polar(*(states[::2] - sliding_centre(states[0], states[2], centre, radius))))
    plane = np.hstack([values, chebyshev_derivative(_DEGREE) @ values * 2 / (end - start)])
    return Trajectory(reference, start, end, plane, _FIT @ np.hstack(tuple(positions)), centre)


def sliding_centre(receiver: Array, transmitter: Array, centre: Array, radius: float) -> Array:
    """The centre of the sphere that touches the ellipsoid under the tangent point at each time, (times, 3), m.

    The sphere of curvature fits the ellipsoid only in the plane of the reference point (Syndergaard, 1999, section
    4.2.1). The tangent point slides out of that plane, by 100 km and more in an event that looks sideways. At the
    distance y from the plane, the ellipsoid lies above the sphere by about

        δ = y² (1/R − 1/R⊥) / 2,

    where R⊥ is its radius of curvature across the plane. That is up to 5 m at 100 km, and each metre changes the
    bending by 0.015 %. So the sphere keeps its radius R, and is lifted by the exact δ at the tangent point. The
    ellipsoid also tilts against the sphere there, but that lifts one half of a ray as much as it lowers the other.

    Args:
        receiver: Its positions, (times, 3), m, in any frame that shares the Earth's centre and axis.
        transmitter: Its positions in the same frame.
        centre: The centre of curvature at the reference point, in the same frame.
        radius: The radius of curvature R there, m.
    """
    receiver, transmitter = receiver - centre, transmitter - centre
    receiver_radius, transmitter_radius, opening = _polar(receiver, transmitter)
    straight = receiver_radius * transmitter_radius * np.sin(opening) / np.linalg.norm(receiver - transmitter, axis=1)
    ceiling, middle, width = _TYPICAL_RAY
    impact = radius + ceiling * expit((straight - radius - middle) / width)
    angle = (opening + np.arccos(impact / receiver_radius) - np.arccos(impact / transmitter_radius)) / 2
    up, _ = _axes_in_plane(receiver, transmitter, angle)
    height_of_sphere = ellipsoid.to_geodetic(centre + radius * up)[2]
    return centre - height_of_sphere[:, None] * up


def _polar(receiver: Array, transmitter: Array) -> tuple[Array, Array, Array]:
    """The lengths of two series of (times, 3) positions, m, and the angle between them, rad."""
    near, far = np.linalg.norm([receiver, transmitter], axis=2)
    return near, far, np.arccos(np.minimum(np.vecdot(receiver, transmitter) / (near * far), 1))


def _axes_in_plane(receiver: Array, transmitter: Array, angle: Array) -> tuple[Array, Array]:
    """Two unit vectors at the place that lies `angle` radians from the receiver towards the transmitter.

    The first points up, and the second horizontally towards the receiver. The positions count from the centre.
    """
    first = receiver / np.linalg.norm(receiver, axis=1, keepdims=True)
    second = transmitter - np.vecdot(transmitter, first)[:, None] * first
    second /= np.linalg.norm(second, axis=1, keepdims=True)
    cos, sin = np.cos(angle)[:, None], np.sin(angle)[:, None]
    return cos * first + sin * second, sin * first - cos * second
