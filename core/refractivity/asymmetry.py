"""The error of refractivity from horizontal structure that the forecast resolves, such as a front."""

import numpy as np

from limbstream.core.air import RefractivityCoefficients
from limbstream.core.background.climatology import refractivity_at
from limbstream.core.background.surroundings import along_ray_gradient
from limbstream.core.constants import EQUATORIAL_RADIUS
from limbstream.core.numerics.arrays import Array
from limbstream.core.numerics.phasors import phasor
from limbstream.core.numerics.windows import gaussian_means
from limbstream.core.observation import Background

_LEAST_DISTANCE = 40e3  # m; this and the next were chosen on the calibration events of benchmarks/asymmetry.py
_MISPLACED_DEPTH = 1.5e3  # how far in height a forecast may misplace a sloping front, m
_CORRELATION_DEPTH = 6e3  # m
_TOP, _LARGEST = 60e3, 0.05  # m; and as a share of N, which no weather exceeds


def gradient_errors(
    forecast: Background | None, altitude: Array, angle: Array, coefficients: RefractivityCoefficients
) -> Array:
    """(altitudes, sources): δN/N against the column at the reference point; no sources without columns along the ray.

    δN² = (D ∂N/∂s)² + (N̄ − N)², as a running rms in height. A ray bent by α touches R α/2 from the reference point,
    so D² = (R α/2)² + (40 km)². About that point a linear change cancels, and what is left is the curvature: the mean
    N̄ of the columns before and behind, less the centre's.
    """
    around, low = forecast and forecast.valid_surroundings, altitude < _TOP
    if not forecast or not around or len(around.along_ray) != 2 or not low.any():
        return np.zeros((len(altitude), 0))
    z, columns = altitude[low], (forecast, *(end.column for end in around.along_ray))
    with np.errstate(all="ignore"):
        centre, before, behind = (refractivity_at(column, z, coefficients) for column in columns)
        gradient = along_ray_gradient(forecast, z, coefficients)
        assert gradient is not None
        distance = np.hypot(EQUATORIAL_RADIUS * angle[low] / 2, _LEAST_DISTANCE)
        share = np.nan_to_num(np.hypot(distance * gradient, (before + behind) / 2 - centre) / centre, posinf=0)
    sigma = np.zeros(len(altitude))
    sigma[low] = np.sqrt(gaussian_means(z / _MISPLACED_DEPTH, np.minimum(share, _LARGEST) ** 2)[0])
    # Overlapping half cosines, whose squares sum to one
    steps = (altitude[:, None] - altitude[0]) / _CORRELATION_DEPTH - np.arange(np.ptp(z) / _CORRELATION_DEPTH + 1)
    return sigma[:, None] * phasor(np.pi / 2 * np.clip(steps, -1, 1)).real
