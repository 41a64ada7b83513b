"""The forward operator: from a forecast column to bending angles, in a spherically symmetric atmosphere."""

import numpy as np

from limbstream.core.air import SMITH_WEINTRAUB, RefractivityCoefficients, refractivity, virtual_temperature
from limbstream.core.numerics.arrays import Array, Indices
from limbstream.core.numerics.compiled import compiled, compiled_sum
from limbstream.core.observation import Background

_STEP_ALTITUDES, _STEPS = (5e3, 15e3, 60e3, 100e3), (50.0, 200.0, 500.0, 2000.0)  # the longest step of the integral, m
_MOST_STEPS_IN_A_LAYER = 200


def bending_of_column(
    column: Background, impact: Array, geoid_radius: float, coefficients: RefractivityCoefficients = SMITH_WEINTRAUB
) -> Array:
    """α at impact parameters, rad, through a column that reaches well above them; see `bending_through`.

    `geoid_radius` is the radius of curvature plus the geoid's undulation, m. Rays that meet the ground have no value.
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
    temperature = _limited_parabolas(altitude, levels, temperature)
    vapour = np.exp(_limited_parabolas(altitude, levels, np.log(np.where(humidity > 0, humidity, np.nan))))
    if (unknown := np.isnan(vapour)).any():
        vapour[unknown] = np.interp(altitude[unknown], levels, humidity)
    pressure = np.exp(_hydrostatic(altitude, virtual_temperature(temperature, vapour), at_levels, np.log(pressure)))
    return Background(altitude, temperature, pressure, vapour, column.source)


@compiled
def _divided(levels: Array, longest: Array) -> tuple[Array, Indices]:
    """Altitudes that divide each layer evenly, in steps up to the longest at its bottom; and which are the levels."""
    at_levels = np.zeros(len(levels), np.intp)
    for i in range(len(levels) - 1):
        steps = np.ceil((levels[i + 1] - levels[i]) / longest[i])
        at_levels[i + 1] = at_levels[i] + (int(min(steps, _MOST_STEPS_IN_A_LAYER)) if steps > 1 else 1)
    altitude = np.full(at_levels[-1] + 1, levels[-1])
    for i in range(len(levels) - 1):
        count = at_levels[i + 1] - at_levels[i]
        for j in range(count):
            altitude[at_levels[i] + j] = levels[i] + j * (levels[i + 1] - levels[i]) / count
    return altitude, at_levels


@compiled
def _hydrostatic(altitude: Array, virtual: Array, at_levels: Indices, log_pressure: Array) -> Array:
    """ln p at the altitudes, from that at the levels among them: in each layer, linear in ∫ dz/Tv."""
    result, weight = np.full(len(altitude), log_pressure[-1]), np.zeros(len(altitude))
    for j in range(len(altitude) - 1):
        weight[j + 1] = weight[j] + 2 * (altitude[j + 1] - altitude[j]) / (virtual[j + 1] + virtual[j])
    for i in range(len(at_levels) - 1):
        low, high = at_levels[i], at_levels[i + 1]
        slope = (log_pressure[i + 1] - log_pressure[i]) / (weight[high] - weight[low])
        for j in range(low, high):
            result[j] = log_pressure[i] + slope * (weight[j] - weight[low])
    return result


@compiled
def _limited_parabolas(wanted: Array, levels: Array, values: Array) -> Array:
    """Linear interpolation to ascending heights, bowed in each layer whose two ends are curved the same way.

    The curvature is their mean, and at most twice the lesser. So a straight stretch stays straight up to a corner such
    as the tropopause, and a step does not ring, while a smooth curve loses the error of its chords.
    """
    result, slope, at_levels = np.empty(len(wanted)), np.empty(len(levels) - 1), np.zeros(len(levels))
    for i in range(len(slope)):
        slope[i] = (values[i + 1] - values[i]) / (levels[i + 1] - levels[i])
        if i:
            at_levels[i] = (slope[i] - slope[i - 1]) / (levels[i + 1] - levels[i - 1])
    layer = 0
    for i, z in enumerate(wanted):
        while layer < len(slope) - 1 and levels[layer + 1] <= z:
            layer += 1
        lower, upper = at_levels[layer], at_levels[layer + 1]
        size = min(abs(lower + upper) / 2, 2 * min(abs(lower), abs(upper)))
        curvature = np.copysign(size, lower) if lower * upper > 0 else 0.0
        result[i] = values[layer] + (z - levels[layer]) * (slope[layer] + curvature * (z - levels[layer + 1]))
    return result


def bending_through(radius: Array, refractivity: Array, impact: Array) -> Array:
    """α(a) = −2a ∫ (d ln n/dx) dx / √(x² − a²), rad, with x = n r, from a positive N at ascending radii r, m.

    N is exponential between the radii. There is no value (NaN) for a ray that would pass outside them, or below the
    top of the highest duct: a layer in which x does not grow.
    """
    log_index = np.log1p(1e-6 * refractivity)
    return _abel_integral(radius * (1 + 1e-6 * refractivity), log_index, np.log(log_index), np.asarray(impact, float))


@compiled_sum
def _abel_integral(reduced: Array, log_index: Array, exponent: Array, impact: Array) -> Array:
    """With u = x², it is −2a ∫ g du / √(u − a²), for g = slope + curvature (u − the middle of the layer).

    With Δ the growth of √(u − a²) across it, a whole layer gives 2Δ (slope − curvature Δ²/6). `exponent` is ln ln n.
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
