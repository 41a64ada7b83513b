"""The forward operator: from a forecast column to bending angles, in a spherically symmetric atmosphere."""

import numpy as np

from limbstream.core.air import SMITH_WEINTRAUB, RefractivityCoefficients, refractivity, virtual_temperature
from limbstream.core.numerics.arrays import Array, Indices
from limbstream.core.numerics.compiled import compiled_sum
from limbstream.core.observation import Background

_STEP_ALTITUDES = (5e3, 15e3, 60e3, 100e3)
"""The altitudes at which `_STEPS` are given, m."""
_STEPS = (50.0, 200.0, 500.0, 2000.0)
"""The longest step of the Abel integral at each of those altitudes, m."""
_MOST_STEPS_IN_A_LAYER = 200


def bending_of_column(
    column: Background, impact: Array, geoid_radius: float, coefficients: RefractivityCoefficients = SMITH_WEINTRAUB
) -> Array:
    """The bending angles that a forecast column gives, rad. The integral is that of `bending_through`.

    A ray that would meet the ground, or pass below the top of a duct, gets NaN.

    Args:
        column: The forecast, which must reach well above the rays.
        impact: The impact parameters of the rays, m.
        geoid_radius: The radius of curvature plus the geoid's undulation, m.
        coefficients: The coefficients that give the refractivity.
    """
    fine = between_levels(column)
    air = refractivity(fine.pressure, fine.temperature, fine.specific_humidity, coefficients)
    bending = bending_through(geoid_radius + fine.altitude, air, impact)
    if column.surface_altitude is not None:
        ground = column.surface_altitude
        bending[impact < (geoid_radius + ground) * (1 + 1e-6 * np.interp(ground, fine.altitude, air))] = np.nan
    return bending


def between_levels(column: Background) -> Background:
    """The column with each layer divided into short steps.

    T and ln q follow `_limited_parabolas`; q itself is linear next to a level with no vapour. ln p falls in proportion
    to ∫ dz/Tv, so it is hydrostatic and meets both levels. An exponential N would give a bias that swings from level
    to level (Burrows et al., 2014).
    """
    levels, temperature, pressure, humidity = np.array(
        [column.altitude, column.temperature, column.pressure, np.maximum(column.specific_humidity, 0)], float
    )
    altitude, at_levels = _divided(levels, np.asarray(np.interp(levels, _STEP_ALTITUDES, _STEPS)))
    log_humidity = np.log(np.where(humidity > 0, humidity, np.nan))
    temperature, log_humidity = _limited_parabolas(altitude, levels, np.array([temperature, log_humidity]))
    vapour = np.exp(log_humidity)
    if (unknown := np.isnan(vapour)).any():
        vapour[unknown] = np.interp(altitude[unknown], levels, humidity)
    pressure = np.exp(_hydrostatic(altitude, virtual_temperature(temperature, vapour), at_levels, np.log(pressure)))
    return Background(altitude, temperature, pressure, vapour, column.source)


def _divided(levels: Array, longest: Array) -> tuple[Array, Indices]:
    """Divides each layer evenly into steps of at most `longest`. Gives the altitudes, and the levels' indices."""
    steps = np.fmin(np.fmax(np.ceil(np.diff(levels) / longest[:-1]), 1), _MOST_STEPS_IN_A_LAYER)
    at_levels = np.append(0, np.cumsum(steps)).astype(np.intp)
    return np.interp(np.arange(at_levels[-1] + 1), at_levels, levels), at_levels


def _hydrostatic(altitude: Array, virtual: Array, at_levels: Indices, log_pressure: Array) -> Array:
    """ln p at the altitudes, from its values at the levels among them. Within a layer it is linear in ∫ dz/Tv."""
    weight = np.append(0, np.cumsum(2 * np.diff(altitude) / (virtual[1:] + virtual[:-1])))
    return np.interp(weight, weight[at_levels], log_pressure)


def _limited_parabolas(wanted: Array, levels: Array, values: Array) -> Array:
    """Interpolates each row of `values` linearly, bowed in each layer whose two ends are curved the same way.

    The curvature is their mean, and at most twice the lesser. So a straight stretch stays straight up to a corner such
    as the tropopause, and a step does not ring, while a smooth curve loses the error of its chords.
    """
    slope, at_levels = np.diff(values) / np.diff(levels), np.zeros(values.shape)
    at_levels[:, 1:-1] = np.diff(slope) / (levels[2:] - levels[:-2])
    lower, upper = at_levels[:, :-1], at_levels[:, 1:]
    size = np.minimum(np.abs(lower + upper) / 2, 2 * np.minimum(np.abs(lower), np.abs(upper)))
    curvature = np.where(lower * upper > 0, np.copysign(size, lower), 0)
    layer = np.searchsorted(levels[1:-1], wanted, side="right")
    bottom, slope, curvature = (part.take(layer, axis=1) for part in (values, slope, curvature))
    return bottom + (wanted - levels[layer]) * (slope + curvature * (wanted - levels[layer + 1]))


def bending_through(radius: Array, refractivity: Array, impact: Array) -> Array:
    """The bending angles through a profile of refractivity, by the forward Abel transform, rad.

    α(a) = −2a ∫ (d ln n/dx) dx / √(x² − a²), with x = n r. N is exponential between the radii. A ray gets NaN if it
    would pass outside them, or below the top of the highest duct, which is a layer in which x does not grow.

    Args:
        radius: The ascending distances r from the centre of curvature, m.
        refractivity: The positive refractivity N at each radius, N-units.
        impact: The impact parameters a of the rays, m.
    """
    log_index = np.log1p(1e-6 * refractivity)
    return _abel_integral(radius * (1 + 1e-6 * refractivity), log_index, np.log(log_index), np.asarray(impact, float))


@compiled_sum
def _abel_integral(reduced: Array, log_index: Array, exponent: Array, impact: Array) -> Array:
    """Sums the Abel integral layer by layer. `reduced` is x = n r, `log_index` is ln n, and `exponent` is ln ln n.

    With u = x², the integral is −2a ∫ g du / √(u − a²), where g = d ln n/du. Within a layer, g = slope + curvature (u −
    the middle of the layer). If √(u − a²) grows by Δ across a whole layer, that layer adds 2Δ (slope − curvature Δ²/6)
    to the integral.
    """
    count = len(reduced)
    nodes, slope, curvature, root, lowest = np.zeros(count), np.zeros(count), np.zeros(count), np.empty(count), 0
    for i in range(count - 1):
        nodes[i + 1] = (reduced[i + 1] - reduced[0]) * (reduced[i + 1] + reduced[0])
        slope[i] = (log_index[i + 1] - log_index[i]) / (nodes[i + 1] - nodes[i])
        curvature[i] = slope[i] * (exponent[i + 1] - exponent[i]) / (nodes[i + 1] - nodes[i])
        lowest = lowest if reduced[i + 1] > reduced[i] else i + 1
    bending, own = np.full(len(impact), np.nan), lowest
    for i, a in enumerate(impact):
        if reduced[lowest] <= a < reduced[-1]:
            own = own if reduced[own] <= a else lowest
            while reduced[own + 1] <= a:
                own += 1
            ray = (a - reduced[0]) * (a + reduced[0])
            above, slopes, curvatures = nodes[own + 1 :], slope[own + 1 : -1], curvature[own + 1 :]
            for j in range(len(above)):
                root[j] = np.sqrt(abs(above[j] - ray))
            from_middle = ray + root[0] ** 2 / 3 - (nodes[own] + nodes[own + 1]) / 2
            total = root[0] * (slope[own] + curvature[own] * from_middle)
            for j in range(len(slopes)):
                growth = root[j + 1] - root[j]
                total += growth * (slopes[j] - curvatures[j] * growth * growth * (1 / 6))
            bending[i] = -4 * a * total
    return bending
