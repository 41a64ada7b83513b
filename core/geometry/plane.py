"""The two satellites in the occultation plane, about the centre of curvature."""

from dataclasses import dataclass
from functools import cached_property

import numpy as np

from limbstream.core.numerics.arrays import Array, doubles
from limbstream.core.numerics.compiled import compiled, inlined
from limbstream.core.numerics.phasors import arctangent, phasor

_RECEIVER, _TRANSMITTER, _ANGLE, _RATE = 0, 1, 2, 3  # rows; a rate is so many after its value


@dataclass(frozen=True)
class Geometry:
    """At a series of times. Methods take one impact parameter, or one for each time."""

    rows: Array
    """(6, times): the receiver's radius, the transmitter's, and the opening angle; then their rates."""

    @property
    def receiver_radius(self) -> Array:
        """m."""
        return self.rows[_RECEIVER]

    @property
    def transmitter_radius(self) -> Array:
        """m."""
        return self.rows[_TRANSMITTER]

    @property
    def angle(self) -> Array:
        """rad."""
        return self.rows[_ANGLE]

    @property
    def angle_rate(self) -> Array:
        """rad/s."""
        return self.rows[_ANGLE + _RATE]

    def __getitem__(self, samples: slice) -> "Geometry":
        return Geometry(doubles(self.rows[:, samples]))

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

    def legs(self, impact: Array | float) -> tuple[Array, Array]:
        """√(r² − a²) for the receiver and the transmitter, m."""
        return _legs(self.rows, self._at_each_time(impact))

    def reduced_distance(self, impact: Array | float) -> Array:
        """The lever D that turns a bending angle into a displacement of the ray, m.

        1/D = 1/√(r_R² − a²) + 1/√(r_T² − a²) (Syndergaard, 1999, equation 3.25).
        """
        receiver_leg, transmitter_leg = self.legs(impact)
        return receiver_leg * transmitter_leg / (receiver_leg + transmitter_leg)

    def bending_angle(self, impact: Array | float) -> Array:
        """α = θ − arccos(a/r_R) − arccos(a/r_T), rad (Syndergaard, 1999, equation 3.22)."""
        return bending_of_rays(self.rows, self._at_each_time(impact))

    def path_rate(self, impact: Array | float) -> Array:
        """The rate of the total phase path of a ray, m/s (Gorbunov et al., 2006, equation 2).

        dΨ/dt = a dθ/dt + Σ (dr/dt) √(r² − a²) / r, summed over the two satellites.
        """
        return _path_rate(self.rows, self._at_each_time(impact))

    def path_rate_slope(self, impact: Array | float) -> Array:
        """The derivative of `path_rate` by the impact parameter, which is also the rate of `bending_angle`, 1/s.

        It is dθ/dt − a Σ (dr/dt) / (r √(r² − a²)), summed over the two satellites.
        """
        return slope_of_rays(self.rows, self._at_each_time(impact))

    def _at_each_time(self, impact: Array | float) -> Array:
        times = self.rows.shape[1:]
        return doubles(impact) if np.shape(impact) == times else np.full(times, impact, float)


@inlined
def _leg(radius: float, impact: float) -> float:
    return np.sqrt((radius - impact) * (radius + impact))


@compiled
def _legs(rows: Array, impact: Array) -> tuple[Array, Array]:
    near, far = np.empty(len(impact)), np.empty(len(impact))
    for i in range(len(impact)):
        near[i], far[i] = _leg(rows[_RECEIVER, i], impact[i]), _leg(rows[_TRANSMITTER, i], impact[i])
    return near, far


@compiled
def bending_of_rays(rows: Array, impact: Array) -> Array:
    """`Geometry.bending_angle`. The two arccosines sum to the phase of (a + i L_R)(a + i L_T), for the legs L."""
    result = np.empty(len(impact))
    for i in range(len(impact)):
        near, far = _leg(rows[_RECEIVER, i], impact[i]), _leg(rows[_TRANSMITTER, i], impact[i])
        result[i] = rows[_ANGLE, i] - arctangent(impact[i] * (near + far), impact[i] * impact[i] - near * far)
    return result


@compiled
def _path_rate(rows: Array, impact: Array) -> Array:
    result = np.empty(len(impact))
    for i in range(len(impact)):
        near = rows[_RECEIVER + _RATE, i] / rows[_RECEIVER, i] * _leg(rows[_RECEIVER, i], impact[i])
        far = rows[_TRANSMITTER + _RATE, i] / rows[_TRANSMITTER, i] * _leg(rows[_TRANSMITTER, i], impact[i])
        result[i] = rows[_ANGLE + _RATE, i] * impact[i] + near + far
    return result


@compiled
def slope_of_rays(rows: Array, impact: Array) -> Array:
    """`Geometry.path_rate_slope`."""
    result = np.empty(len(impact))
    for i in range(len(impact)):
        near = rows[_RECEIVER + _RATE, i] / (rows[_RECEIVER, i] * _leg(rows[_RECEIVER, i], impact[i]))
        far = rows[_TRANSMITTER + _RATE, i] / (rows[_TRANSMITTER, i] * _leg(rows[_TRANSMITTER, i], impact[i]))
        result[i] = rows[_ANGLE + _RATE, i] - impact[i] * (near + far)
    return result
