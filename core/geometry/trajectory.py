"""The geometry of one event against time, and where its rays touch.

The retrieval sees every event as a setting one. Its clock reads zero at the reference point, and runs backwards for a
rising event.
"""

from dataclasses import dataclass

import numpy as np
from numpy.polynomial import chebyshev

from limbstream.core.exceptions import RetrievalError
from limbstream.core.geometry import ellipsoid
from limbstream.core.geometry.frames import to_earth_fixed, to_inertial
from limbstream.core.geometry.plane import Geometry, bending_of_rays, slope_of_rays
from limbstream.core.geometry.reference import satellite_states
from limbstream.core.numerics.arrays import Array, doubles
from limbstream.core.numerics.compiled import compiled
from limbstream.core.numerics.polynomials import series_values, with_rates
from limbstream.core.observation import Frame, Occultation
from limbstream.core.profile import ReferencePoint

_DEGREE = 12
_NODES = -np.cos(np.linspace(0, np.pi, 49))
_FIT = np.linalg.pinv(chebyshev.chebvander(_NODES, _DEGREE)).T
_TANGENT_POINT_ITERATIONS = 3
_LOWEST_ORBIT = 150e3  # altitude, m


@dataclass(frozen=True)
class Trajectory:
    """The geometry of one event as polynomials in the retrieval's time, so that values and rates agree exactly."""

    reference: ReferencePoint
    start: float
    end: float
    plane: Array
    """Chebyshev series of the rows of `Geometry`."""
    positions: Array
    """Those of the receiver's and the transmitter's position, from the centre of curvature."""
    centre: Array
    """Of curvature. It stays put in the inertial frame, as the figure of the Earth does."""

    def at(self, time: Array) -> Geometry:
        """The geometry at some times."""
        return Geometry(series_values(self.plane, self.start, self.end, doubles(time)))

    def arrival_time(self, impact: Array, bending: Array) -> Array:
        """When the rays with these impact parameters and bending angles reach the receiver."""
        if np.shape(impact) != np.shape(bending):
            raise ValueError("each ray needs one bending angle")
        return _arrival_time(self.plane, self.start, self.end, doubles(impact), doubles(bending))

    def tangent_points(self, impact: Array, bending: Array) -> tuple[Array, Array, Array]:
        """Latitude, longitude and azimuth (transmitter to receiver) of the lowest point of each ray, degrees.

        That point lies arccos(a/r_R) + α/2 from the receiver, seen from the centre of curvature.
        """
        time = self.arrival_time(impact, bending)
        positions = series_values(self.positions, self.start, self.end, time)
        tangents = _tangents(positions, self.centre, doubles(impact), doubles(bending))
        tangents = to_earth_fixed(tangents, self.reference.epoch, receive_time(self.reference, time))
        latitude, longitude, _ = ellipsoid.to_geodetic(tangents[0])
        return latitude, longitude, ellipsoid.azimuth(tangents[1], latitude, longitude)


@compiled
def _arrival_time(plane: Array, start: float, end: float, impact: Array, bending: Array) -> Array:
    """By Newton's method."""
    time = np.full(len(impact), min(max(0.0, start), end))
    for _ in range(_TANGENT_POINT_ITERATIONS):
        geometry = series_values(plane, start, end, time)
        found, slope = bending_of_rays(geometry, impact), slope_of_rays(geometry, impact)
        for i in range(len(time)):
            time[i] = np.minimum(np.maximum(time[i] + (bending[i] - found[i]) / slope[i], start), end)
    return time


@compiled
def _tangents(positions: Array, centre: Array, impact: Array, bending: Array) -> Array:
    """(2, rays, 3): the lowest point of each ray, and its direction there."""
    tangents = np.empty((2, len(impact), 3))
    for i in range(len(impact)):
        near, far, product = 0.0, 0.0, 0.0
        for axis in range(3):
            receiver, transmitter = positions[axis, i], positions[3 + axis, i]
            near, far, product = near + receiver**2, far + transmitter**2, product + receiver * transmitter
        radius, across = np.sqrt(near), np.sqrt(far - product**2 / near)
        turn = np.arccos(impact[i] / radius) + bending[i] / 2
        cos, sin = np.cos(turn), np.sin(turn)
        for axis in range(3):
            up, along = (
                positions[axis, i] / radius,
                (positions[3 + axis, i] - product / near * positions[axis, i]) / across,
            )
            tangents[0, i, axis] = centre[axis] + impact[i] * (cos * up + sin * along)
            tangents[1, i, axis] = sin * up - cos * along
    return tangents


def retrieval_time(reference: ReferencePoint, offsets: Array) -> Array:
    """The retrieval's time for offsets from the track's epoch."""
    return (reference.offset - offsets) if reference.rising else (offsets - reference.offset)


def receive_time(reference: ReferencePoint, time: Array) -> Array:
    """The inverse of `retrieval_time`."""
    return (reference.offset - time) if reference.rising else (reference.offset + time)


def fit_trajectory(occultation: Occultation, reference: ReferencePoint, start: float, end: float) -> Trajectory:
    """The geometry between two of the retrieval's times."""
    start, end = float(start), float(end)
    states = satellite_states(occultation, receive_time(reference, (start + end) / 2 + (end - start) / 2 * _NODES))
    centre = to_inertial(np.array(reference.centre_of_curvature), Frame.EARTH_FIXED, reference.epoch, reference.offset)
    coordinates = _coordinates(states, centre)
    if coordinates[:2].min() < reference.radius_of_curvature + _LOWEST_ORBIT:
        raise RetrievalError(f"a satellite is less than {_LOWEST_ORBIT / 1e3:.0f} km above the ground")
    series = coordinates @ _FIT
    return Trajectory(reference, start, end, with_rates(series[:3], start, end), series[3:], centre)


@compiled
def _coordinates(states: Array, centre: Array) -> Array:
    """(9, times): the two radii, the angle between them, and the two positions, all from the centre."""
    rows = np.empty((9, states.shape[1]))
    for i in range(states.shape[1]):
        for axis in range(3):
            rows[3 + axis, i], rows[6 + axis, i] = states[0, i, axis] - centre[axis], states[2, i, axis] - centre[axis]
        x, y, z, u, v, w = rows[3, i], rows[4, i], rows[5, i], rows[6, i], rows[7, i], rows[8, i]
        across = np.sqrt((y * w - z * v) ** 2 + (z * u - x * w) ** 2 + (x * v - y * u) ** 2)
        rows[0, i], rows[1, i] = np.sqrt(x * x + y * y + z * z), np.sqrt(u * u + v * v + w * w)
        rows[2, i] = np.arctan2(across, x * u + y * v + z * w)
    return rows
