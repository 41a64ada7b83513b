"""The two satellites in the occultation plane, in polar coordinates about the centre of curvature.

The formulas here write r_R and r_T for the radii of the receiver and the transmitter, θ for the angle between them, and
a for the impact parameter of a ray. They hold wherever the air is spherically symmetric about that centre.
"""

from dataclasses import dataclass, fields
from functools import cached_property

import numpy as np

from limbstream.core.numerics.arrays import Array


@dataclass(frozen=True)
class Geometry:
    """The satellites at a series of times. The methods take one impact parameter in m, or one for each time."""

    receiver_radius: Array
    """r_R, m."""
    transmitter_radius: Array
    """r_T, m."""
    angle: Array
    """θ, rad."""
    receiver_radius_rate: Array
    """dr_R/dt, m/s."""
    transmitter_radius_rate: Array
    """dr_T/dt, m/s."""
    angle_rate: Array
    """dθ/dt, rad/s."""

    def __getitem__(self, samples: slice) -> "Geometry":
        return Geometry(*(getattr(self, field.name)[samples] for field in fields(self)))

    @cached_property
    def distance(self) -> Array:
        """The straight distance between the satellites, √(r_R² + r_T² − 2 r_R r_T cos θ), m."""
        receiver, transmitter = self.receiver_radius, self.transmitter_radius
        return np.sqrt(receiver**2 + transmitter**2 - 2 * receiver * transmitter * np.cos(self.angle))

    def straight_line_impact(self) -> Array:
        """The impact parameter of the straight line between the satellites, r_R r_T sin θ / distance, m."""
        return self.receiver_radius * self.transmitter_radius * np.sin(self.angle) / self.distance

    def legs(self, impact: Array | float) -> tuple[Array, Array]:
        """The distances L = √(r² − a²) from the receiver and from the transmitter to the limb, m."""
        receiver, transmitter = self.receiver_radius, self.transmitter_radius
        return (
            np.sqrt((receiver - impact) * (receiver + impact)),
            np.sqrt((transmitter - impact) * (transmitter + impact)),
        )

    def reduced_distance(self, impact: Array | float) -> Array:
        """The distance D by which a bending angle is multiplied to give the displacement of the ray, m.

        1/D = 1/√(r_R² − a²) + 1/√(r_T² − a²) (Syndergaard, 1999, equation 3.25).
        """
        receiver_leg, transmitter_leg = self.legs(impact)
        return receiver_leg * transmitter_leg / (receiver_leg + transmitter_leg)

    def bending_angle(self, impact: Array | float) -> Array:
        """The bending that a ray needs in order to join the satellites, rad.

        α = θ − arccos(a/r_R) − arccos(a/r_T) (Syndergaard, 1999, equation 3.22).
        """
        return self.angle - np.arccos(impact / self.receiver_radius) - np.arccos(impact / self.transmitter_radius)

    def path_rate(self, impact: Array | float) -> Array:
        """The rate of the total phase path of a ray, m/s (Gorbunov et al., 2006, equation 2).

        dΨ/dt = a dθ/dt + Σ (dr/dt) √(r² − a²) / r, summed over the two satellites.
        """
        receiver_leg, transmitter_leg = self.legs(impact)
        return (
            impact * self.angle_rate
            + self.receiver_radius_rate / self.receiver_radius * receiver_leg
            + self.transmitter_radius_rate / self.transmitter_radius * transmitter_leg
        )

    def path_rate_slope(self, impact: Array | float) -> Array:
        """The derivative of `path_rate` by the impact parameter, which is also the rate of `bending_angle`, 1/s.

        It is dθ/dt − a Σ (dr/dt) / (r √(r² − a²)), summed over the two satellites.
        """
        receiver_leg, transmitter_leg = self.legs(impact)
        return self.angle_rate - impact * (
            self.receiver_radius_rate / (self.receiver_radius * receiver_leg)
            + self.transmitter_radius_rate / (self.transmitter_radius * transmitter_leg)
        )
