"""A reconstruction and its errors, carried into the levels of dry air."""

from dataclasses import replace

import numpy as np

from limbstream.core.air import RefractivityCoefficients
from limbstream.core.constants import DRY_AIR_GAS_CONSTANT
from limbstream.core.error_summary import describe
from limbstream.core.geometry.ellipsoid import geopotential_height, gravity
from limbstream.core.numerics.arrays import Array
from limbstream.core.numerics.differences import running_integral
from limbstream.core.numerics.errors import spread
from limbstream.core.profile import ReferencePoint, RefractivityLevels
from limbstream.core.quantity import Quantity
from limbstream.core.refractivity.ducts.reconstruction import Reconstruction

_PRIOR_SPREAD = 0.05  # of refractivity in a boundary layer, before any observation
_VARIABLES = "refractivity", "dry_pressure", "dry_temperature"


def corrected(
    dry: RefractivityLevels, result: Reconstruction, reference: ReferencePoint, coefficients: RefractivityCoefficients
) -> RefractivityLevels:
    """With the reconstruction on the lowest levels, where N = 10⁶ (x − h) / r; pressure and temperature follow.

    Its errors join refractivity's random uncertainty, which is the one that centres read. In pressure and temperature
    they are apparent systematic ones: moist air must not trade them for a forecast, which was used already and is at
    its worst near a duct. The observation weight is scaled by s² / (s² + c² + σ²), for the correction c, its
    uncertainty σ, and s = 5 % of N.
    """
    count = len(result.altitude)
    refractivity = 1e6 * (result.x - result.altitude) / (reference.geoid_radius + result.altitude)

    def joined(lowest: Array, values: Array) -> Array:
        return np.append(lowest, values[count:])

    altitude, refractivity = joined(result.altitude, dry.altitude), joined(refractivity, dry.refractivity.value)
    weight = _weight_above(altitude[: count + 1], refractivity[: count + 1, None], reference, coefficients)[:count, 0]
    pressure = joined(dry.dry_pressure.value[count] + weight, dry.dry_pressure.value)
    ideal = coefficients.k1 * pressure[:count] / refractivity[:count]
    temperature = joined(ideal / coefficients.compressibility(pressure[:count], ideal), dry.dry_temperature.value)
    values = dict(zip(_VARIABLES, (refractivity, pressure, temperature), strict=True))
    height = geopotential_height(reference.latitude, altitude)
    dry = replace(dry, altitude=altitude, geopotential_height=height)
    dry = _with(dry, {name: replace(getattr(dry, name), value=value) for name, value in values.items()})

    assumed = _responses(dry, np.column_stack([result.errors, result.correction]), reference, coefficients)
    kept = 1 / (1 + (spread(assumed["refractivity"]) / (_PRIOR_SPREAD * refractivity)) ** 2)
    spacing = joined(np.gradient(altitude)[:count], np.zeros(len(altitude)))

    def described(name: str, added: Array) -> Quantity:
        quantity = getattr(dry, name)
        resolution, share = np.maximum(quantity.resolution, spacing), kept * quantity.observation_weight
        if name != "refractivity":
            errors = replace(quantity.errors, apparent=np.hstack([quantity.errors.apparent, added[::2]]))
            apparent = np.hypot(quantity.systematic_apparent, spread(added))
            moved = replace(quantity, errors=errors, error_heights=altitude[::2], systematic_apparent=apparent)
            return replace(moved, resolution=resolution, observation_weight=share)
        errors = replace(quantity.errors, random=np.hstack([quantity.errors.random, added[::2]]))
        sigma = np.hypot(quantity.uncertainty, spread(added))
        return describe(quantity.value, altitude, errors, altitude[::2], resolution, share, sigma)

    return _with(dry, {name: described(name, part[:, :-1]) for name, part in assumed.items()})


def doubted(
    dry: RefractivityLevels, error: Array, reference: ReferencePoint, coefficients: RefractivityCoefficients
) -> RefractivityLevels:
    """With one more apparent systematic error: `error` in the refractional height of the lowest levels, m."""

    def widened(quantity: Quantity, added: Array) -> Quantity:
        errors, apparent = quantity.errors, quantity.systematic_apparent
        assert errors is not None and apparent is not None
        errors = replace(errors, apparent=np.hstack([errors.apparent, added[::2]]))
        return replace(quantity, errors=errors, systematic_apparent=np.hypot(apparent, added[:, 0]))

    responses = _responses(dry, error[:, None], reference, coefficients)
    return _with(dry, {name: widened(getattr(dry, name), part) for name, part in responses.items()})


def _with(dry: RefractivityLevels, quantities: dict[str, Quantity]) -> RefractivityLevels:
    refractivity, pressure, temperature = (quantities[name] for name in _VARIABLES)
    return replace(dry, refractivity=refractivity, dry_pressure=pressure, dry_temperature=temperature)


def _responses(
    dry: RefractivityLevels, changes: Array, reference: ReferencePoint, coefficients: RefractivityCoefficients
) -> dict[str, Array]:
    """Of each variable on all levels, to columns of δx: δN = 10⁶ δx / r, and δT / T = δp / p − δN / N."""
    low, (refractivity, pressure, temperature) = (
        slice(len(changes) + 1),
        np.zeros((3, len(dry.altitude), changes.shape[1])),
    )
    refractivity[: len(changes)] = 1e6 * changes / reference.geoid_radius
    pressure[low] = _weight_above(dry.altitude[low], refractivity[low], reference, coefficients)
    relative = pressure[low] / dry.dry_pressure.value[low, None] - refractivity[low] / dry.refractivity.value[low, None]
    temperature[low] = dry.dry_temperature.value[low, None] * relative
    return dict(zip(_VARIABLES, (refractivity, pressure, temperature), strict=True))


def _weight_above(
    altitude: Array, refractivity: Array, reference: ReferencePoint, coefficients: RefractivityCoefficients
) -> Array:
    """∫ g N dz / (k₁ R) from each altitude to the last, Pa, for each column of N."""
    gain = gravity(reference.latitude, altitude) / (coefficients.k1 * DRY_AIR_GAS_CONSTANT)
    below = running_integral(gain[:, None] * refractivity, altitude)
    return below[-1] - below
