"""Thermodynamics of moist air. Pressures are in Pa, temperatures in K, specific humidity in kg/kg."""

from dataclasses import dataclass

import numpy as np

from limbstream.core.constants import DRY_REFRACTIVITY, WATER_TO_AIR_MASS_RATIO, WET_REFRACTIVITY
from limbstream.core.numerics.arrays import Array

VIRTUAL_FACTOR = 1 / WATER_TO_AIR_MASS_RATIO - 1
STRATOSPHERIC_HUMIDITY = 3e-6
_TRIPLE_POINT, _ALL_ICE = 273.16, 250.16
_ZERO_CELSIUS = 273.15


@dataclass(frozen=True)
class RefractivityCoefficients:
    """N = [k₁ (p − e)/T + k₂ e/T + k₃ e/T²] / Z, with k₁ and k₂ in K/Pa and k₃ in K²/Pa."""

    name: str
    k1: float
    k2: float
    k3: float
    non_ideal: bool = False
    """Whether Z is the `compressibility` of real air, here and in the gas law; otherwise it is 1."""

    def compressibility(self, pressure: Array, temperature: Array, vapour_pressure: Array | float = 0.0) -> Array:
        """The Z that goes with these coefficients."""
        return compressibility(pressure, temperature, vapour_pressure) if self.non_ideal else np.array(1.0)


SMITH_WEINTRAUB = RefractivityCoefficients("smith_weintraub", DRY_REFRACTIVITY, DRY_REFRACTIVITY, WET_REFRACTIVITY)
BEVIS = RefractivityCoefficients("bevis", 0.776, 0.704, 3739.0)
RUEGER = RefractivityCoefficients("rueger", 0.77689, 0.712952, 3754.63, non_ideal=True)
COEFFICIENTS = {known.name: known for known in (SMITH_WEINTRAUB, BEVIS, RUEGER)}
"""Of Smith and Weintraub (1953), Bevis et al. (1994) and Rüeger (2002)."""


def virtual_temperature(temperature: Array, specific_humidity: Array) -> Array:
    """Tv = T (1 + 0.608 q): dry air at this temperature has the density of the moist air."""
    return temperature * (1 + VIRTUAL_FACTOR * specific_humidity)


def vapour_pressure(pressure: Array, specific_humidity: Array) -> Array:
    """e = p q / (0.622 + 0.378 q)."""
    return pressure * specific_humidity / (WATER_TO_AIR_MASS_RATIO + (1 - WATER_TO_AIR_MASS_RATIO) * specific_humidity)


def specific_humidity(pressure: Array, vapour_pressure: Array) -> Array:
    """q = 0.622 e / (p − 0.378 e)."""
    return WATER_TO_AIR_MASS_RATIO * vapour_pressure / (pressure - (1 - WATER_TO_AIR_MASS_RATIO) * vapour_pressure)


def refractivity(
    pressure: Array,
    temperature: Array,
    specific_humidity: Array,
    coefficients: RefractivityCoefficients = SMITH_WEINTRAUB,
) -> Array:
    """In N-units; by default N = 0.776 p/T + 3730 e/T² (Smith and Weintraub, 1953)."""
    vapour = vapour_pressure(pressure, specific_humidity)
    wet = coefficients.k3 * vapour / temperature + (coefficients.k2 - coefficients.k1) * vapour
    ideal = (coefficients.k1 * pressure + wet) / temperature
    return ideal / coefficients.compressibility(pressure, temperature, vapour)


def compressibility(pressure: Array, temperature: Array, vapour_pressure: Array | float = 0.0) -> Array:
    """Z = p / (ρ R Tv) of moist air, by the CIPM's formula (Picard et al., 2008); about 0.9996 at the ground."""
    celsius, share, density = temperature - _ZERO_CELSIUS, vapour_pressure / pressure, pressure / temperature
    dry = 1.58123e-6 - 2.9331e-8 * celsius + 1.1043e-10 * celsius**2
    wet = (5.707e-6 - 2.051e-8 * celsius) * share + (1.9898e-4 - 2.376e-6 * celsius) * share**2
    return 1 - density * (dry + wet) + density**2 * (1.83e-11 - 0.765e-8 * share**2)


def saturation_vapour_pressure(temperature: Array, mixed_phase: bool = False) -> Array:
    """Over water, by Tetens's formula with the constants of ECMWF's model.

    With `mixed_phase` it is over ice below −23 °C, with a quadratic blend from there up to 0 °C.
    """
    water = 611.21 * np.exp(17.502 * (temperature - _TRIPLE_POINT) / (temperature - 32.19))
    if not mixed_phase:
        return water
    ice = 611.21 * np.exp(22.587 * (temperature - _TRIPLE_POINT) / (temperature + 0.7))
    return ice + (water - ice) * np.clip((temperature - _ALL_ICE) / (_TRIPLE_POINT - _ALL_ICE), 0, 1) ** 2
