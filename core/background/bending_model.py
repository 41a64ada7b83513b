"""A smooth model of the bending, and the signal that it would give.

Filters act on the difference from this model (the baseband approach of Schwarz, 2018), since smoothing an exponential
biases it. The result hardly depends on the model, and not at all on any forecast.
"""

from dataclasses import dataclass

import numpy as np

from limbstream.core.air import saturation_vapour_pressure
from limbstream.core.background.climatology import TOP, extended_down, refractivity_at
from limbstream.core.constants import WET_REFRACTIVITY
from limbstream.core.geometry.plane import Geometry
from limbstream.core.numerics.abel import bending_from_log_index
from limbstream.core.numerics.arrays import Array
from limbstream.core.numerics.filters import gaussian_smooth
from limbstream.core.numerics.ranks import median
from limbstream.core.numerics.spline import EvenSpline
from limbstream.core.observation import Background
from limbstream.core.profile import ReferencePoint

_STEP = 500.0
"""The spacing of the model's grid of impact heights, m."""
_HEIGHTS = np.arange(-3e3, TOP + 1, _STEP)
_SURFACE_RELATIVE_HUMIDITY = 0.7
"""The relative humidity that the model assumes at the surface."""
_HUMIDITY_SCALE_HEIGHT = 2400.0
"""The scale height of the model's wet refractivity, m."""
_UNDERGROUND_SCALE_HEIGHT = 1000.0
"""The largest scale height of the bending angle for rays that would pass below the surface, m."""
_LARGEST_SCALE_HEIGHT = 20e3
"""The largest scale height of the bending angle for all other rays, m."""
_SMOOTHING = 2500.0
"""The full width at half maximum over which the slope of ln α is smoothed, m."""
_NEWTON_STEPS = 3
_VAPOUR_TOP = 12e3
"""The altitude about which the model's water vapour is cut off, m."""
_STRATOSPHERE = (20e3, 60e3)
"""The impact heights between which the smoothed model is scaled to match the unsmoothed one, m."""


@dataclass(frozen=True)
class ModelRays:
    """The model's one ray at each of a series of times."""

    impact: Array
    impact_rate: Array
    """The rate of change of the impact parameter, m/s. It is negative, since the retrieval sees a setting event."""
    excess_phase: Array
    path_rate_slope: Array
    """The value of `Geometry.path_rate_slope` for these rays, 1/s."""

    def __getitem__(self, samples: slice) -> "ModelRays":
        return ModelRays(*(values[samples] for values in vars(self).values()))


@dataclass(frozen=True)
class BendingModel:
    """Bending angle against impact parameter, continued below the ground so that every time has a ray."""

    radius: float
    """The radius of curvature, from which impact heights count, m."""
    spline: EvenSpline
    """The bending angle in radians against impact height in m."""

    def __call__(self, impact: Array) -> Array:
        return self.spline(np.minimum(np.maximum(impact - self.radius, _HEIGHTS[0]), _HEIGHTS[-1]))

    def rays(self, geometry: Geometry) -> ModelRays:
        """Finds the model's ray at each time of the geometry, and the excess phase that it gives.

        Newton's method solves α(a) = θ − arccos(a/r_R) − arccos(a/r_T) for the impact parameter a. Here r_R and r_T are
        the radii of the receiver and the transmitter, and θ is the angle between them. The phase path is then √(r_R² −
        a²) + √(r_T² − a²) + aα + ∫ α da, with the integral taken from a upwards. The excess phase is that path less the
        distance between the satellites.
        """
        lever = geometry.reduced_distance(self.radius)
        straight = geometry.straight_line_impact() - self.radius
        height = np.interp(straight, _HEIGHTS - median(lever) * self.spline(_HEIGHTS), _HEIGHTS)
        gradient = self.spline.derivative()
        for _ in range(_NEWTON_STEPS):
            slope = 1 / lever - gradient(height)
            height += (self.spline(height) - geometry.bending_angle(self.radius + height)) / slope
            height = np.clip(height, _HEIGHTS[0], _HEIGHTS[-1])
        impact = self.radius + height
        near, far = geometry.legs(impact)
        path = near + far - geometry.distance + impact * geometry.bending_angle(impact)
        slope = 1 / near + 1 / far - gradient(height)
        rate_slope = geometry.path_rate_slope(impact)
        return ModelRays(impact, -rate_slope / slope, path + self.spline.integral_to_end()(height), rate_slope)


def column_bending(column: Background, radius: float, undulation: float) -> BendingModel:
    """The bending angle through a column, α(a) = −2a ∫ (d ln n/dx) dx / √(x² − a²) with x = n r, on a 500 m grid.

    Args:
        column: The air from the ground up to 150 km.
        radius: The radius of curvature, m.
        undulation: The height of the geoid above the ellipsoid, m.
    """
    altitude = _HEIGHTS[_HEIGHTS >= 0]
    return _model(radius, _bending(refractivity_at(column, altitude), radius, undulation))


def smooth_model(climate: Background, reference: ReferencePoint) -> BendingModel:
    """The bending through the climatology with a typical load of water vapour, made to fall steadily with height.

    Args:
        climate: The dry climatology at the event, up to 150 km.
        reference: The event's reference point, which gives the radius of curvature and the geoid's undulation.
    """
    radius, undulation = reference.radius_of_curvature, reference.geoid_undulation
    altitude, surface = _HEIGHTS[_HEIGHTS >= 0], climate.temperature[:1]
    vapour = _SURFACE_RELATIVE_HUMIDITY * saturation_vapour_pressure(surface)
    wet = (
        WET_REFRACTIVITY
        * vapour
        / surface**2
        * np.exp(-altitude / _HUMIDITY_SCALE_HEIGHT - (altitude / _VAPOUR_TOP) ** 4)
    )
    log = np.log(_bending(refractivity_at(climate, altitude) + wet, radius, undulation))
    # However late a real ray arrives, it has not passed below the surface, so the model's must linger near it too.
    underground = _HEIGHTS[1:] < 1e-6 * (refractivity_at(climate, altitude[:1]) + wet[0]) * radius
    scale_limit = np.where(underground, _UNDERGROUND_SCALE_HEIGHT, _LARGEST_SCALE_HEIGHT)
    slope = gaussian_smooth(np.minimum(np.diff(log), -_STEP / scale_limit), _SMOOTHING / _STEP)
    smooth = np.append(0, np.cumsum(slope))
    stratosphere = (_STRATOSPHERE[0] < _HEIGHTS) & (_STRATOSPHERE[1] > _HEIGHTS)
    return _model(radius, np.exp(smooth + np.mean((log - smooth)[stratosphere])))


def _model(radius: float, bending: Array) -> BendingModel:
    return BendingModel(radius, EvenSpline.through(_HEIGHTS, bending))


def _bending(refractivity: Array, radius: float, undulation: float) -> Array:
    """The bending angle at the impact heights `_HEIGHTS`, rad, from N at the altitudes `_HEIGHTS[_HEIGHTS >= 0]`."""
    height = (1 + 1e-6 * refractivity) * (radius + undulation + _HEIGHTS[_HEIGHTS >= 0]) - radius
    height = np.maximum.accumulate(height)  # a duct has no tangent rays
    log = np.log(np.log1p(1e-6 * refractivity))
    on_grid = extended_down(_HEIGHTS, height, log)
    bending = bending_from_log_index(radius + _HEIGHTS, np.exp(on_grid))
    bending[-1] = bending[-2] / 2
    return np.maximum(bending, 1e-15)
