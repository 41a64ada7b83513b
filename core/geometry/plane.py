"""The two satellites in the occultation plane, about the centre of curvature.

The retrieval sees every event as a setting one. Its clock reads zero at the reference point, and runs backwards for a
rising event.
"""

from dataclasses import dataclass
from functools import cached_property

import numpy as np
from numpy.polynomial import chebyshev

from limbstream.core.exceptions import RetrievalError
from limbstream.core.geometry import ellipsoid
from limbstream.core.geometry.frames import to_earth_fixed, to_inertial
from limbstream.core.geometry.reference import satellite_states
from limbstream.core.numerics.arrays import Array
from limbstream.core.numerics.compiled import compiled
from limbstream.core.numerics.phasors import arctangent, phasor
from limbstream.core.numerics.polynomials import chebyshev_basis, differentiated
from limbstream.core.observation import Frame, Occultation
from limbstream.core.profile import ReferencePoint

_DEGREE = 12
_NODES = -np.cos(np.linspace(0, np.pi, 49))
_FIT = np.linalg.pinv(chebyshev.chebvander(_NODES, _DEGREE))
_TANGENT_POINT_ITERATIONS = 3
_LOWEST_ORBIT = 150e3  # altitude, m


@dataclass(frozen=True)
class Geometry:
    """Radii, opening angle and their rates at a series of times. Methods take one impact parameter for each time."""

    receiver_radius: Array
    transmitter_radius: Array
    angle: Array
    receiver_radius_rate: Array
    transmitter_radius_rate: Array
    angle_rate: Array

    def __getitem__(self, samples: slice) -> "Geometry":
        return Geometry(*(getattr(self, name)[samples] for name in self.__dataclass_fields__))

    def distance(self) -> Array:
        """The straight distance between the satellites, √(r_R² + r_T² − 2 r_R r_T cos θ), m."""
        return self._straight_line[0]

    def straight_line_impact(self) -> Array:
        """The impact parameter of the straight line, r_R r_T sin θ / distance, m."""
        return self._straight_line[1]

    @cached_property
    def _straight_line(self) -> tuple[Array, Array]:
        r_r, r_t, turn = self.receiver_radius, self.transmitter_radius, phasor(self.angle)
        distance = np.sqrt(r_r**2 + r_t**2 - 2 * r_r * r_t * turn.real)
        return distance, r_r * r_t * turn.imag / distance

    def legs(self, impact: Array) -> tuple[Array, Array]:
        """√(r² − a²) for the receiver and the transmitter, m."""
        impact = self._at_each_time(impact)
        receiver, transmitter = _legs(self.receiver_radius, self.transmitter_radius, impact.ravel())
        return receiver.reshape(impact.shape), transmitter.reshape(impact.shape)

    def reduced_distance(self, impact: Array) -> Array:
        """The lever D that turns a bending angle into a displacement of the ray, m.

        1/D = 1/√(r_R² − a²) + 1/√(r_T² − a²) (Syndergaard, 1999, equation 3.25).
        """
        receiver_leg, transmitter_leg = self.legs(impact)
        return receiver_leg * transmitter_leg / (receiver_leg + transmitter_leg)

    def bending_angle(self, impact: Array) -> Array:
        """α = θ − arccos(a/r_R) − arccos(a/r_T), rad (Syndergaard, 1999, equation 3.22)."""
        impact = self._at_each_time(impact)
        return self.angle - _arcs(self.receiver_radius, self.transmitter_radius, impact.ravel()).reshape(impact.shape)

    def path_rate(self, impact: Array) -> Array:
        """The rate of the total phase path of a ray, m/s (Gorbunov et al., 2006, equation 2).

        dΨ/dt = a dθ/dt + Σ (dr/dt) √(r² − a²) / r, summed over the two satellites.
        """
        receiver_leg, transmitter_leg = self.legs(impact)
        return (
            self.angle_rate * impact
            + self.receiver_radius_rate / self.receiver_radius * receiver_leg
            + self.transmitter_radius_rate / self.transmitter_radius * transmitter_leg
        )

    def path_rate_slope(self, impact: Array) -> Array:
        """The derivative of `path_rate` by the impact parameter, which is also the rate of `bending_angle`, 1/s.

        It is dθ/dt − a Σ (dr/dt) / (r √(r² − a²)), summed over the two satellites.
        """
        receiver_leg, transmitter_leg = self.legs(impact)
        return self.angle_rate - impact * (
            self.receiver_radius_rate / (self.receiver_radius * receiver_leg)
            + self.transmitter_radius_rate / (self.transmitter_radius * transmitter_leg)
        )

    def _at_each_time(self, impact: Array) -> Array:
        if np.shape(impact)[-1:] != self.angle.shape:
            return impact + np.zeros(self.angle.shape)
        return np.asarray(impact, float)


@compiled
def _legs(receiver: Array, transmitter: Array, impact: Array) -> Array:
    """From the radii at some times, and one or more runs of impact parameters at those times."""
    result = np.empty((2, len(impact)))
    for start in range(0, len(impact), max(len(receiver), 1)):
        rays, near, far = impact[start:], result[0, start:], result[1, start:]
        for i in range(len(receiver)):
            near[i] = np.sqrt((receiver[i] - rays[i]) * (receiver[i] + rays[i]))
            far[i] = np.sqrt((transmitter[i] - rays[i]) * (transmitter[i] + rays[i]))
    return result


@compiled
def _arcs(receiver: Array, transmitter: Array, impact: Array) -> Array:
    """arccos(a/r_R) + arccos(a/r_T), which is the phase of (a + i L_R)(a + i L_T) for the legs L."""
    legs, result = _legs(receiver, transmitter, impact), np.empty(len(impact))
    for i in range(len(impact)):
        result[i] = arctangent(impact[i] * (legs[0, i] + legs[1, i]), impact[i] * impact[i] - legs[0, i] * legs[1, i])
    return result


@dataclass(frozen=True)
class Trajectory:
    """The geometry of one event as polynomials in the retrieval's time, so that values and rates agree exactly."""

    reference: ReferencePoint
    start: float
    end: float
    series: Array
    """Chebyshev coefficients of the two radii, the angle, and the two position vectors."""

    def at(self, time: Array) -> Geometry:
        """The geometry at some times."""
        return Geometry(*(self._with_rates @ self._basis(time)))

    @cached_property
    def _with_rates(self) -> Array:
        scalars = self.series[:, :3]
        return np.concatenate([scalars.T, differentiated(scalars).T * 2 / (self.end - self.start)])

    def arrival_time(self, impact: Array, bending: Array) -> Array:
        """When the rays with these impact parameters and bending angles reach the receiver."""
        time = np.full(len(impact), min(max(0.0, self.start), self.end))
        for _ in range(_TANGENT_POINT_ITERATIONS):
            geometry = self.at(time)
            step = (bending - geometry.bending_angle(impact)) / geometry.path_rate_slope(impact)
            time = np.minimum(np.maximum(time + step, self.start), self.end)
        return time

    def tangent_points(self, impact: Array, bending: Array) -> tuple[Array, Array, Array]:
        """Latitude, longitude and azimuth (transmitter to receiver) of the lowest point of each ray, degrees.

        That point lies arccos(a/r_R) + α/2 from the receiver, seen from the centre of curvature.
        """
        time = self.arrival_time(impact, bending)
        values = self.series.T @ self._basis(time)
        radius, transmitter, up = values[0], values[6:], values[3:6] / values[0]
        along = transmitter - (transmitter * up).sum(axis=0) * up
        along /= np.sqrt((along * along).sum(axis=0))
        turn = phasor(np.arccos(impact / radius) + bending / 2)
        point = _centre(self.reference) + (impact * (turn.real * up + turn.imag * along)).T
        heading = (turn.imag * up - turn.real * along).T
        epoch, offsets = self.reference.epoch, receive_time(self.reference, time)
        point, heading = to_earth_fixed(np.array([point, heading]), epoch, offsets)
        latitude, longitude, _ = ellipsoid.to_geodetic(point)
        return latitude, longitude, ellipsoid.azimuth(heading, latitude, longitude)

    def _basis(self, time: Array) -> Array:
        scaled_time = (2 * time - self.start - self.end) / (self.end - self.start)
        return chebyshev_basis(scaled_time, _DEGREE)


def retrieval_time(reference: ReferencePoint, offsets: Array) -> Array:
    """The retrieval's time for offsets from the track's epoch."""
    return (reference.offset - offsets) if reference.rising else (offsets - reference.offset)


def receive_time(reference: ReferencePoint, time: Array) -> Array:
    """The inverse of `retrieval_time`."""
    return (reference.offset - time) if reference.rising else (reference.offset + time)


def fit_trajectory(occultation: Occultation, reference: ReferencePoint, start: float, end: float) -> Trajectory:
    """The geometry between two of the retrieval's times."""
    time = (start + end) / 2 + (end - start) / 2 * _NODES
    receiver, _, transmitter, _ = satellite_states(occultation, receive_time(reference, time))
    receiver, transmitter = receiver - _centre(reference), transmitter - _centre(reference)
    radii = np.linalg.norm([receiver, transmitter], axis=2)
    if radii.min() < reference.radius_of_curvature + _LOWEST_ORBIT:
        raise RetrievalError(f"a satellite is less than {_LOWEST_ORBIT / 1e3:.0f} km above the ground")
    angle = np.arctan2(np.linalg.norm(np.cross(receiver, transmitter), axis=1), np.sum(receiver * transmitter, axis=1))
    return Trajectory(reference, start, end, _FIT @ np.column_stack([*radii, angle, receiver, transmitter]))


def _centre(reference: ReferencePoint) -> Array:
    """The centre of curvature stays put in the inertial frame, as the figure of the Earth does."""
    return to_inertial(np.array(reference.centre_of_curvature), Frame.EARTH_FIXED, reference.epoch, reference.offset)
