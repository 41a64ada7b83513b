"""The two direct retrievals (Schwarz, 2018, C.1.1): temperature from a given humidity, and the reverse.

With the dry variables as the observation, and the unknown h = ln(p / p_dry), two equations hold at each height:

    refractivity    T / T_dry = eʰ (1 + b V + c V / T),    b = k₂ / k₁ − 1,  c = k₃ / k₁,  V = e / p
    hydrostatics    −dh/dZ = (g₀ / R) (1 / Tv − 1 / T_dry)

In a real gas, the T on the left, Tv and T_dry each come with their compressibility as a factor.

So only the errors of dry temperature reach T and q: those of dry pressure are in them already.
"""

from collections.abc import Callable
from dataclasses import dataclass
from functools import cached_property

import numpy as np

from limbstream.core.air import (
    SMITH_WEINTRAUB,
    STRATOSPHERIC_HUMIDITY,
    VIRTUAL_FACTOR,
    RefractivityCoefficients,
    specific_humidity,
    vapour_pressure,
    virtual_temperature,
)
from limbstream.core.constants import DRY_AIR_GAS_CONSTANT, STANDARD_GRAVITY, WATER_TO_AIR_MASS_RATIO
from limbstream.core.numerics.arrays import Array
from limbstream.core.numerics.compiled import compiled
from limbstream.core.numerics.errors import Errors, combine

_AUTOCONVECTIVE_LAPSE_RATE = STANDARD_GRAVITY / DRY_AIR_GAS_CONSTANT
_NEWTON_STEPS = 4
_ONE = np.array(1.0)


@compiled
def integrate_downward(source: Array, feedback: Array, height: Array) -> Array:
    """Overwrites `source` with the y of −dy/dZ = source + feedback · y, downward from 0 by the trapezoidal rule."""
    above, precision = source[-1].copy(), source.dtype.type
    source[-1] = 0.0
    for level in range(len(height) - 2, -1, -1):
        half = (height[level + 1] - height[level]) / 2
        scale = 1 / (1 - half * feedback[level] + 1e-300)
        carried, added = precision(scale * (1 + half * feedback[level + 1])), precision(scale * half)
        row, upper = source[level], source[level + 1]
        for column in range(len(row)):
            here = row[column]
            row[column] = carried * upper[column] + added * (here + above[column])
            above[column] = here
    return source


@dataclass(frozen=True)
class Slopes:
    """How one variable enters the two equations."""

    refractivity: Array
    """∂ ln N / ∂x at constant pressure."""
    density: Array
    """∂ ln ρ / ∂x at constant pressure."""


@dataclass(frozen=True)
class Gas:
    """The law of refractivity, and the dry pressure at each level, Pa, which matters only in a real gas."""

    coefficients: RefractivityCoefficients
    dry_pressure: Array

    @property
    def b(self) -> float:
        """k₂/k₁ − 1."""
        return self.coefficients.k2 / self.coefficients.k1 - 1

    @property
    def c(self) -> float:
        """k₃/k₁, K."""
        return self.coefficients.k3 / self.coefficients.k1


_IDEAL = Gas(SMITH_WEINTRAUB, _ONE)


@dataclass(frozen=True)
class Air:
    """A state on ascending levels."""

    height: Array
    """Geopotential, m."""
    dry_temperature: Array
    temperature: Array
    humidity: Array
    gas: Gas = _IDEAL

    @cached_property
    def compressibility(self) -> Array:
        """The factor Z of the gas law, at the pressure that gives this state the observed refractivity."""
        if not self.gas.coefficients.non_ideal:
            return _ONE
        pressure = self.gas.dry_pressure * self.temperature / self.dry_temperature / self._moist_factor
        return self.gas.coefficients.compressibility(
            pressure, self.temperature, vapour_pressure(pressure, self.humidity)
        )

    @cached_property
    def dry_compressibility(self) -> Array:
        """The factor Z of the gas law for the dry profile."""
        return self.gas.coefficients.compressibility(self.gas.dry_pressure, self.dry_temperature)

    @cached_property
    def inverse_scale_height(self) -> Array:
        """g₀ / (R Tv), 1/m."""
        return _AUTOCONVECTIVE_LAPSE_RATE / virtual_temperature(self.temperature, self.humidity) / self.compressibility

    @cached_property
    def pressure_ratio_slope(self) -> Array:
        """−dh/dZ, 1/m."""
        return self.inverse_scale_height - _AUTOCONVECTIVE_LAPSE_RATE / self.dry_temperature / self.dry_compressibility

    @cached_property
    def _mixing_ratio(self) -> Array:
        """The volume mixing ratio of vapour, V = e / p."""
        return vapour_pressure(_ONE, self.humidity)

    @cached_property
    def _wet(self) -> Array:
        """w = c V / T."""
        return self.gas.c * self._mixing_ratio / self.temperature

    @cached_property
    def _moist_factor(self) -> Array:
        """m = 1 + b V + w."""
        return 1 + self.gas.b * self._mixing_ratio + self._wet

    @cached_property
    def temperature_slopes(self) -> Slopes:
        """∂ ln N / ∂T = −(1 + w/m) / T and ∂ ln ρ / ∂T = −1/T, 1/K."""
        return Slopes(-(1 + self._wet / self._moist_factor) / self.temperature, -1 / self.temperature)

    @cached_property
    def humidity_slopes(self) -> Slopes:
        """∂ ln N / ∂q = (b + c/T) (dV/dq) / m and ∂ ln ρ / ∂q = −0.608 / (1 + 0.608 q), per kg/kg."""
        wet_slope = (self.gas.b + self.gas.c / self.temperature) * mixing_ratio_slope(self.humidity)
        return Slopes(wet_slope / self._moist_factor, -VIRTUAL_FACTOR / (1 + VIRTUAL_FACTOR * self.humidity))


def mixing_ratio_slope(humidity: Array) -> Array:
    """dV/dq = 0.622 / (0.622 + 0.378 q)²."""
    return WATER_TO_AIR_MASS_RATIO / (WATER_TO_AIR_MASS_RATIO + (1 - WATER_TO_AIR_MASS_RATIO) * humidity) ** 2


def log_pressure_ratio(air: Air) -> Array:
    """h = ln(p / p_dry) of a state, by −dh/dZ = (g₀/R) (1/Tv − 1/T_dry) from the top down."""
    change = integrate_downward(air.pressure_ratio_slope[:, None], np.zeros_like(air.height), air.height)[:, 0]
    return _ratio_at_top(air.dry_temperature, air.gas) + change


def _ratio_at_top(dry_temperature: Array, gas: Gas) -> float:
    """h at the last level. Under a stratosphere of constant humidity the temperature is the dry temperature."""
    wet = gas.c * STRATOSPHERIC_HUMIDITY / WATER_TO_AIR_MASS_RATIO / dry_temperature[-1]
    return -float(np.log1p(wet))


def temperature_given_humidity(height: Array, dry_temperature: Array, humidity: Array, gas: Gas = _IDEAL) -> Air:
    """Returns the state that has the observed refractivity and the given humidity (Schwarz, 2018, C.1.1).

    The refractivity equation is a quadratic in T: T = T′ (u + √(u² + 4 c V / T′)) / 2, K, with T′ = T_dry eʰ and
    u = 1 + b V.

    Args:
        height: The ascending geopotential heights, m.
        dry_temperature: The observation, K.
        humidity: The given specific humidity, kg/kg.
        gas: The law of refractivity.
    """
    mixing_ratio = vapour_pressure(_ONE, humidity)
    u, wet = 1 + gas.b * mixing_ratio, gas.c * mixing_ratio

    def state(ratio: Array) -> Air:
        scaled = dry_temperature * np.exp(ratio)
        return Air(height, dry_temperature, scaled * (u + np.sqrt(u**2 + 4 * wet / scaled)) / 2, humidity, gas)

    return _balance(
        state, lambda air: air.temperature_slopes, np.full(len(height), _ratio_at_top(dry_temperature, gas))
    )


def humidity_given_temperature(
    height: Array, dry_temperature: Array, temperature: Array, guess: Array, gas: Gas = _IDEAL
) -> Air:
    """Returns the state that has the observed refractivity and the given temperature (Schwarz, 2018, C.1.1).

    V = (T e⁻ʰ / T_dry − 1) T / (c + b T), and q = 0.622 V / (1 − 0.378 V), kg/kg. The humidity may be negative,
    because a floor here would bias the estimate that follows.

    Args:
        height: The ascending geopotential heights, m.
        dry_temperature: The observation, K.
        temperature: The given temperature, K.
        guess: A first guess of h = ln(p / p_dry), which must be exact at the top.
        gas: The law of refractivity.
    """

    def state(ratio: Array) -> Air:
        mixing_ratio = (temperature / dry_temperature * np.exp(-ratio) - 1) * temperature
        mixing_ratio /= gas.c + gas.b * temperature
        return Air(height, dry_temperature, temperature, specific_humidity(_ONE, mixing_ratio), gas)

    return _balance(state, lambda air: air.humidity_slopes, guess)


def _balance(state: Callable[[Array], Air], free: Callable[[Air], Slopes], ratio: Array) -> Air:
    """Newton's method for the h with which the state that fits the refractivity is also hydrostatic."""
    at_top, real_gas = ratio[-1], np.array(0.0)
    for _ in range(_NEWTON_STEPS):
        air = state(ratio + real_gas)
        real_gas = np.log(air.dry_compressibility / air.compressibility)
        feedback = _feedback(air, free(air))
        source = air.pressure_ratio_slope - feedback * (ratio - at_top)
        ratio = at_top + integrate_downward(source[:, None], feedback, air.height)[:, 0]
    return state(ratio + real_gas)


def _feedback(air: Air, free: Slopes) -> Array:
    """∂(−dh/dZ)/∂h at constant refractivity."""
    return -air.inverse_scale_height * free.density / free.refractivity


def direct_errors(air: Air, free: Slopes, given: Slopes, dry_errors: Errors, given_errors: Errors) -> Errors:
    """Returns the errors of a direct retrieval's free variable, in K or kg/kg.

    Both equations are linearized together, so an error at one level reaches all levels below it through the pressure.

    Args:
        air: The retrieved state on the nodes.
        free: How the retrieved variable enters the equations.
        given: How the given variable enters them.
        dry_errors: The errors of dry temperature, K.
        given_errors: The errors of the given variable, in kg/kg or K.
    """
    feedback, inverse = _feedback(air, free), 1 / air.dry_temperature
    dry_source = inverse * (feedback + _AUTOCONVECTIVE_LAPSE_RATE * inverse)
    given_source = feedback * given.refractivity + air.inverse_scale_height * given.density
    source = combine((dry_source, dry_errors), (given_source, given_errors))
    ratio = source.apply(lambda factor: integrate_downward(factor, feedback, air.height))
    gain = -1 / free.refractivity
    return combine((gain, ratio), (gain * inverse, dry_errors), (gain * given.refractivity, given_errors))


def log_pressure_ratio_errors(air: Air, dry_errors: Errors, temperature: Errors, humidity: Errors) -> Errors:
    """The errors of h, from those of dry temperature, temperature and humidity."""
    source = combine(
        (_AUTOCONVECTIVE_LAPSE_RATE / air.dry_temperature**2, dry_errors),
        (air.inverse_scale_height * air.temperature_slopes.density, temperature),
        (air.inverse_scale_height * air.humidity_slopes.density, humidity),
    )
    return source.apply(lambda factor: integrate_downward(factor, np.zeros_like(air.height), air.height))
