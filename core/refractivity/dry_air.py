"""Refractivity, dry pressure and dry temperature from optimized bending angles (Schwarz, 2018, B.1.2 and B.1.3)."""

import numpy as np
from scipy.linalg import blas

from limbstream.core.air import SMITH_WEINTRAUB, RefractivityCoefficients
from limbstream.core.background.climatology import refractivity_at
from limbstream.core.background.surroundings import along_ray_gradient
from limbstream.core.constants import DRY_AIR_GAS_CONSTANT, EQUATORIAL_RADIUS
from limbstream.core.error_budget import UncertaintySettings
from limbstream.core.error_summary import describe
from limbstream.core.exceptions import RetrievalError
from limbstream.core.geometry.ellipsoid import geopotential_height, gravity
from limbstream.core.numerics.abel import inversion_matrix, log_index_from_bending
from limbstream.core.numerics.arrays import Array, Factor
from limbstream.core.numerics.compiled import compiled
from limbstream.core.numerics.errors import Errors, combine, single
from limbstream.core.numerics.windows import gaussian_means
from limbstream.core.observation import Background
from limbstream.core.profile import ReferencePoint, RefractivityLevels
from limbstream.core.quantity import Quantity
from limbstream.core.refractivity.optimization import OptimizedBending

# The heights at which the settings give the systematic errors, m (Schwarz, 2018, B.1)
_GAS_LAW_SCALE_HEIGHT = 7e3
_ASYMMETRY_ALTITUDES = (0, 7e3)
_SLANT_ALTITUDES = (0, 15e3, 60e3)

# The error from a front. The first two were chosen on the calibration events of benchmarks/asymmetry.py.
_LEAST_DISTANCE = 40e3  # how far along the ray even an unbent ray's tangent point may be misplaced, m
_MISPLACED_DEPTH = 1.5e3  # how far in height a forecast may misplace a sloping front, m
_CORRELATION_DEPTH = 6e3  # over which that error is correlated, m
_GRADIENT_TOP = 60e3  # above it the forecast's gradients are not used, m
_LARGEST_SHARE = 0.05  # of N, which no weather exceeds


def dry_air(
    bending: OptimizedBending,
    reference: ReferencePoint,
    settings: UncertaintySettings,
    coefficients: RefractivityCoefficients = SMITH_WEINTRAUB,
    forecast: Background | None = None,
) -> RefractivityLevels:
    """The Abel inversion, the hydrostatic integral from 150 km down, and the gas law, each with its errors.

    N = 10⁶ (n − 1) at the radius r = a/n. Then p(z) = ∫ g N dz / (k₁ R), Pa, and T = k₁ p / (Z N), K, with R the gas
    constant of dry air (Schwarz, 2018, B.1.2 and B.1.3). N is in proportion to density at any compressibility Z.

    Args:
        bending: The optimized bending angles, at the impact parameters a.
        reference: The sphere of curvature and the latitude.
        settings: The sizes of the systematic errors.
        coefficients: The source of k₁ and Z.
        forecast: With its surroundings, it enters the apparent systematic errors and nothing else.
    """
    both = np.array([bending.angle, bending.observation_weight * bending.angle])
    log_index, observed_log_index = log_index_from_bending(bending.impact, both)
    refractivity = 1e6 * np.expm1(log_index)
    altitude = bending.impact * np.exp(-log_index) - reference.radius_of_curvature - reference.geoid_undulation
    levels = slice(bending.count)
    if not (np.diff(altitude) > 0).all():
        raise RetrievalError("the bending angles give a refractivity that grows too fast with height")
    weight_per_unit = gravity(reference.latitude, altitude) / (coefficients.k1 * DRY_AIR_GAS_CONSTANT)
    pressure = _from_top(altitude, weight_per_unit, refractivity[:, None])[:, 0]
    physical = (refractivity > 0) & (pressure > 0)
    ideal = coefficients.k1 * pressure / np.where(physical, refractivity, np.nan)
    temperature = ideal / coefficients.compressibility(pressure, ideal)

    nodes, published = bending.nodes, (bending.count + 1) // 2
    stretch = np.gradient(altitude, bending.impact)
    gradients = gradient_errors(forecast, altitude[nodes], bending.angle[nodes], coefficients)
    errors = _refractivity_errors(bending, altitude[nodes], refractivity[nodes], gradients, settings)
    pressure_errors, temperature_errors = _dry_errors(
        errors,
        altitude[nodes],
        weight_per_unit[nodes],
        refractivity[nodes],
        pressure[nodes],
        published,
        coefficients.k1,
        settings,
    )
    # The observation's share of each integral (B.24 and B.42)
    observed = 1e6 * np.expm1(observed_log_index)
    observed_pressure = _from_top(altitude, weight_per_unit, observed[:, None])[:, 0]

    def summary(value: Array, errors: Errors, part: Array, whole: Array) -> Quantity:
        weight = np.clip(part[levels] / np.where(physical, whole, np.inf)[levels], 0, 1)
        resolution = (bending.resolution * stretch)[levels]
        return describe(value[levels], altitude[levels], errors, altitude[nodes[:published]], resolution, weight)

    return RefractivityLevels(
        altitude[levels],
        geopotential_height(reference.latitude, altitude[levels]),
        summary(refractivity, errors[:published], observed, refractivity),
        summary(np.where(physical, pressure, np.nan), pressure_errors, observed_pressure, pressure),
        summary(temperature, temperature_errors, observed_pressure, pressure),
        np.full(bending.count, 100.0),
    )


def gradient_errors(
    forecast: Background | None, altitude: Array, angle: Array, coefficients: RefractivityCoefficients
) -> Array:
    """The error δN/N from horizontal structure that the forecast resolves, such as a front: (altitudes, sources).

    It is the error against the column at the reference point, at altitudes in m whose rays have the bending `angle` in
    rad. There are no sources unless the forecast has columns along the ray.

    δN² = (D ∂N/∂s)² + (N̄ − N)², as a running rms in height. A ray bent by α touches R α/2 from the reference point,
    so D² = (R α/2)² + (40 km)². About that point a linear change cancels, and what is left is the curvature: the mean
    N̄ of the columns before and behind, less the centre's.
    """
    around, low = forecast and forecast.valid_surroundings, altitude < _GRADIENT_TOP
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
    sigma[low] = np.sqrt(gaussian_means(z / _MISPLACED_DEPTH, np.minimum(share, _LARGEST_SHARE) ** 2)[0])
    # Overlapping half cosines, whose squares sum to one
    steps = (altitude[:, None] - altitude[0]) / _CORRELATION_DEPTH - np.arange(np.ptp(z) / _CORRELATION_DEPTH + 1)
    return sigma[:, None] * np.cos(np.pi / 2 * np.clip(steps, -1, 1)) * (np.abs(steps) < 1)


def _refractivity_errors(
    bending: OptimizedBending, altitude: Array, refractivity: Array, gradients: Array, settings: UncertaintySettings
) -> Errors:
    """The errors of refractivity at fixed altitudes, in N-units, from those of the bending, of fronts and of the geoid.

    A level that gains refractivity also moves down, to where the air is denser anyway, so its error shrinks by the
    factor dx/dr (Syndergaard, 1999, equation 3.37).
    """
    impact = bending.impact[bending.nodes]
    # The matrix is triangular but for one diagonal, so a column of zeros before it makes it wholly so.
    matrix, gain = np.zeros((len(impact) + 1,) * 2, np.float32), 1e6 * np.gradient(impact, altitude)
    matrix[:-1, 1:] = inversion_matrix(impact)
    matrix[:-1] *= single(gain[:, None])

    def invert(factor: Factor) -> Factor:
        padded = np.concatenate([np.zeros((1, factor.shape[1]), np.float32), single(factor)])
        return blas.strmm(1.0, matrix.T, padded.T, side=1, lower=1, overwrite_b=1).T[:-1]

    errors = bending.errors.apply(invert)
    least = np.interp(altitude, _ASYMMETRY_ALTITUDES, settings.asymmetry)
    asymmetry = np.column_stack([least, gradients]) * refractivity[:, None]
    geoid = settings.geoid * np.gradient(refractivity, altitude)
    return Errors(errors.random, errors.basic, single(np.column_stack([errors.apparent, asymmetry, geoid])))


def _dry_errors(
    errors: Errors,
    altitude: Array,
    weight_per_unit: Array,
    refractivity: Array,
    pressure: Array,
    count: int,
    k1: float,
    settings: UncertaintySettings,
) -> tuple[Errors, Errors]:
    """The errors of pressure in Pa and of temperature in K on the first `count` nodes, from the refractivity's."""
    gas_law = settings.non_ideal_gas * np.exp(-altitude / _GAS_LAW_SCALE_HEIGHT)
    added = np.column_stack([settings.refractivity_constant * refractivity, gas_law * refractivity])
    density = Errors(errors.random, single(np.hstack([errors.basic, added])), errors.apparent)
    integral = density.apply(lambda factor: _from_top(altitude, weight_per_unit, single(factor)))
    slant = np.interp(altitude, _SLANT_ALTITUDES, settings.slant_profile) * pressure
    integral = Errors(integral.random, integral.basic, single(np.column_stack([integral.apparent, slant])))[:count]
    inverse = 1 / np.where((refractivity > 0) & (pressure > 0), refractivity, np.inf)[:count]
    by_pressure, by_density = k1 * inverse, -k1 * pressure[:count] * inverse**2
    return integral, combine((by_pressure, integral), (by_density, density[:count]))


@compiled
def _from_top(altitude: Array, gain: Array, values: np.ndarray) -> np.ndarray:
    """The integral of `gain` times each column of `values`, from each altitude in m to the top, by trapezoids.

    The sums run in double precision. Compiled, it saves about 3 % of a retrieval.
    """
    result, total = np.empty_like(values), np.zeros(values.shape[1])
    result[-1] = 0.0
    for i in range(len(altitude) - 2, -1, -1):
        half = (altitude[i + 1] - altitude[i]) / 2
        lower, upper = half * gain[i], half * gain[i + 1]
        for j in range(values.shape[1]):
            total[j] += lower * values[i, j] + upper * values[i + 1, j]
            result[i, j] = total[j]
    return result
