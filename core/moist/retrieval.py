"""Retrieves temperature, humidity, pressure, vapour pressure and density from dry air and a forecast."""

from dataclasses import replace

import numpy as np

from limbstream.core.air import SMITH_WEINTRAUB, RefractivityCoefficients, vapour_pressure, virtual_temperature
from limbstream.core.background.climatology import Backgrounds
from limbstream.core.background.coarse_levels import InterpolationErrors
from limbstream.core.constants import DRY_AIR_GAS_CONSTANT
from limbstream.core.error_summary import describe
from limbstream.core.exceptions import RetrievalError
from limbstream.core.geometry.ellipsoid import geopotential_height
from limbstream.core.moist import direct
from limbstream.core.moist.background import (
    LEAST_HUMIDITY,
    inflate_humidity_error,
    interpolate_forecast,
    standard_errors,
    thin_layer_errors,
)
from limbstream.core.moist.direct import Air
from limbstream.core.moist.estimation import DryProfile, Estimate, moist_layer_weight, optimal_estimate
from limbstream.core.moist.gross_errors import Departures, gross_errors
from limbstream.core.moist.settings import MoistSettings
from limbstream.core.numerics.arrays import Array, Factor
from limbstream.core.numerics.errors import Errors, appended, combine, spread
from limbstream.core.numerics.square_roots import markov_factor
from limbstream.core.observation import Background
from limbstream.core.profile import MeteorologyLevels, RefractivityLevels
from limbstream.core.quantity import Quantity


def moist_air(
    dry: RefractivityLevels,
    known: Backgrounds,
    latitude: float,
    settings: MoistSettings,
    coefficients: RefractivityCoefficients,
) -> MeteorologyLevels:
    """Runs `retrieve_moist_air` with an event's forecast. Without one it fails, and says why there is none."""
    if known.forecast is None:
        raise RetrievalError(known.missing_forecast)
    return retrieve_moist_air(
        dry, known.forecast, latitude, settings, known.forecast_top, known.interpolation_errors, coefficients
    )


def retrieve_moist_air(
    dry: RefractivityLevels,
    background: Background,
    latitude: float,
    settings: MoistSettings,
    forecast_top: float = np.inf,
    interpolation: InterpolationErrors | None = None,
    coefficients: RefractivityCoefficients = SMITH_WEINTRAUB,
) -> MeteorologyLevels:
    """Retrieves moist air as in Schwarz (2018, chapter 5), with every cross-covariance.

    Temperature is retrieved directly with the forecast's humidity, and humidity with the forecast's temperature. Each
    result x_r is joined to the forecast x_b as x = x_b + B (B + C)⁻¹ (x_r − x_b). The errors of the results have the
    dry profile's sources, then those of the forecast's temperature, and then those of its humidity.

    Args:
        dry: The dry temperature, K, and dry pressure, Pa, with their covariances.
        background: The forecast.
        latitude: Degrees.
        settings: The errors of the forecast, and the limits of possible air.
        forecast_top: Above this altitude, m, the background is taken to be climatology, with larger errors.
        interpolation: The errors of interpolating between a coarse forecast's levels.
        coefficients: The formula of refractivity.

    Raises:
        RetrievalError: The dry profile is unusable, or the result is no possible atmosphere.
    """
    settings = replace(settings, background=settings.background.at(latitude))
    observed = _dry_profile(dry, latitude, settings.top, coefficients)
    try:
        with np.errstate(divide="raise", invalid="raise", over="raise"):
            temperature, humidity = _temperature_and_humidity(
                observed, background, settings, forecast_top, interpolation
            )
            _check_limits(temperature.value, humidity.value, settings)
            pressure, vapour, density = _derived(observed, temperature, humidity)
    except (FloatingPointError, np.linalg.LinAlgError):
        raise RetrievalError("the refractivity and the forecast do not make a possible moist atmosphere") from None
    count = len(observed.altitude)

    def quantity(estimate: Estimate, source: Quantity) -> Quantity:
        assert source.resolution is not None and source.observation_weight is not None
        own = source.resolution[:count]
        resolution = own + (1 - estimate.weight) * np.maximum(settings.background.resolution - own, 0)
        weight = estimate.weight * source.observation_weight[:count]
        return describe(estimate.value, observed.altitude, estimate.errors, observed.nodes, resolution, weight)

    return MeteorologyLevels(
        observed.altitude,
        dry.geopotential_height[:count],
        quantity(temperature, dry.dry_temperature),
        quantity(humidity, dry.refractivity),
        quantity(pressure, dry.dry_pressure),
        quantity(vapour, dry.refractivity),
        quantity(density, dry.refractivity),
        dry.percent_confidence[:count],
    )


def _dry_profile(
    dry: RefractivityLevels, latitude: float, top: float, coefficients: RefractivityCoefficients
) -> DryProfile:
    temperature, pressure = dry.dry_temperature, dry.dry_pressure
    if temperature.errors is None or pressure.errors is None or temperature.error_heights is None:
        raise RetrievalError("the dry profile carries no covariance")
    count = int(np.count_nonzero(temperature.error_heights <= top))
    if count < 2:
        raise RetrievalError(f"the profile has no levels under the {top / 1e3:g} km top of the moist-air retrieval")
    height, errors = geopotential_height(latitude, dry.altitude), (temperature.errors, pressure.errors)
    observed = DryProfile(
        dry.altitude, height, temperature.value, pressure.value, temperature.error_heights, *errors, coefficients
    )
    observed = observed.lowest(count)
    ascending = len(observed.altitude) > 1 and np.all(np.diff(observed.altitude) > 0)
    if not (ascending and np.all(observed.temperature > 0) and np.all(observed.pressure > 0)):
        raise RetrievalError("the dry profile has missing or impossible values, or heights that do not ascend")
    return observed


def _temperature_and_humidity(
    observed: DryProfile,
    background: Background,
    settings: MoistSettings,
    forecast_top: float,
    interpolation: InterpolationErrors | None,
) -> tuple[Estimate, Estimate]:
    """Returns the estimates of temperature, K, and of specific humidity, kg/kg."""
    moist = observed.lowest(int(np.count_nonzero(moist_layer_weight(observed.nodes, settings))) + 2)
    model, levels = settings.background, slice(len(moist.altitude))
    temperature, humidity = interpolate_forecast(background, observed.altitude)
    at_nodes = observed.at_nodes(humidity)
    temperature_sigma, humidity_sigma = standard_errors(observed.nodes, at_nodes, model, forecast_top, interpolation)

    # 1. Retrieve each variable directly, with the forecast of the other.
    given_humidity = direct.temperature_given_humidity(observed.height, observed.temperature, humidity, observed.gas)
    guess = direct.log_pressure_ratio(given_humidity)[levels]
    given_temperature = direct.humidity_given_temperature(
        moist.height, moist.temperature, temperature[levels], guess, moist.gas
    )

    # 2. Find out whether the forecast has gross errors besides its ordinary ones.
    aloft, air = observed.air_at_nodes(given_humidity), moist.air_at_nodes(given_temperature)
    low = slice(len(moist.nodes))
    pressure = moist.pressure * np.exp(direct.log_pressure_ratio(given_temperature))
    ordinary = markov_factor(moist.nodes, temperature_sigma[low], model.temperature_correlation_length)
    temperature_bias, humidity_bias = (
        np.full(low.stop, model.systematic_temperature),
        model.systematic_humidity * at_nodes,
    )
    of_humidity = markov_factor(moist.nodes, humidity_sigma[low], model.humidity_correlation_length)
    gross = gross_errors(
        moist.nodes,
        (moist.at_nodes(pressure), air.temperature, at_nodes[low]),
        (np.column_stack([ordinary, temperature_bias]), np.column_stack([of_humidity, humidity_bias[low]])),
        _departures(moist, air, at_nodes[low], moist.at_nodes(pressure), background),
    )

    # 3. Propagate the errors of the forecast's temperature to the direct retrieval of humidity.
    dry_errors = observed.temperature_errors, observed.pressure_errors
    certain, doubtful = np.sqrt([gross.certain_share, 1 - gross.certain_share])
    temperature_errors, gross_humidity = (
        appended(dry_errors, np.hstack([own * ordinary, certain * factor]), own * temperature_bias, doubtful * factor)
        for own, factor in ((1, gross.temperature), (0, gross.humidity))
    )
    errors = direct.direct_errors(
        air, air.humidity_slopes, air.temperature_slopes, moist.temperature_errors, temperature_errors
    )
    found_humidity = Estimate.of(given_temperature.humidity, errors, 1.0)

    # 4. Propagate the errors of the forecast's humidity to the direct retrieval of temperature.
    departure = air.humidity - at_nodes[: len(moist.nodes)]
    humidity_sigma = inflate_humidity_error(humidity_sigma, departure, spread(found_humidity.errors.random))
    of_humidity = markov_factor(observed.nodes, humidity_sigma, model.humidity_correlation_length)
    humidity_errors = appended(
        (temperature_errors,),
        of_humidity,
        humidity_bias,
        thin_layer_errors(observed.nodes, at_nodes),
    )
    humidity_errors = combine((np.ones(len(at_nodes)), humidity_errors), (np.ones(low.stop), gross_humidity))
    errors = direct.direct_errors(
        aloft, aloft.temperature_slopes, aloft.humidity_slopes, observed.temperature_errors, humidity_errors
    )
    found_temperature = Estimate.of(given_humidity.temperature, errors, 1.0)

    # 5. Join each direct retrieval to the forecast.
    prior_temperature = Estimate.of(temperature, temperature_errors, 0.0)
    prior_humidity = Estimate.of(humidity, humidity_errors, 0.0)
    best = optimal_estimate(moist, prior_humidity, found_humidity, prior_humidity, settings)
    return (
        optimal_estimate(moist, prior_temperature, found_temperature, found_temperature, settings),
        replace(best, value=np.maximum(best.value, LEAST_HUMIDITY)),
    )


def _departures(moist: DryProfile, air: Air, humidity: Array, pressure: Array, background: Background) -> Departures:
    """Compares the direct retrieval of humidity, `air`, and its `pressure` with the forecast, on the nodes."""
    # The response to a unit error at each node: first of the forecast's temperature, then of the dry temperature.
    count, none = len(moist.nodes), np.zeros((len(moist.nodes), 0))
    temperature, dry = (Errors(np.eye(count, 2 * count, first), none, none) for first in (0, count))
    found = direct.direct_errors(air, air.humidity_slopes, air.temperature_slopes, dry, temperature)
    bottom = min(int(np.searchsorted(moist.nodes, background.altitude[0])), count - 1)
    ratio = direct.log_pressure_ratio_errors(air, dry, temperature, found).random[bottom]
    response = np.vstack([found.random, ratio])
    noise = response[:, count:] @ _all_sources(moist.temperature_errors)
    noise[-1] += _all_sources(moist.pressure_errors[bottom : bottom + 1])[0] / air.gas.dry_pressure[bottom]
    forecast = np.interp(moist.nodes[bottom], background.altitude, np.log(background.pressure))
    value = np.append(air.humidity - humidity, np.log(pressure[bottom]) - forecast)
    return Departures(value, noise, response[:, :count])


def _all_sources(errors: Errors) -> Factor:
    return np.hstack([errors.random, errors.basic, errors.apparent])


def _check_limits(temperature: Array, humidity: Array, settings: MoistSettings) -> None:
    if not (settings.coldest <= temperature.min() and temperature.max() <= settings.warmest):
        raise RetrievalError(f"moist-air temperature runs from {temperature.min():.0f} to {temperature.max():.0f} K")
    if not humidity.max() <= settings.wettest:
        raise RetrievalError(f"specific humidity reaches {1e3 * humidity.max():.0f} g/kg")


def _derived(observed: DryProfile, temperature: Estimate, humidity: Estimate) -> tuple[Estimate, ...]:
    """Returns pressure, Pa, vapour pressure, Pa, and density, kg/m³ (Schwarz, 2018, C.1.3).

    Pressure p comes from the hydrostatic equation, e = p q / (0.622 + 0.378 q), and ρ = p / (Z R Tv).
    """
    state = Air(observed.height, observed.temperature, temperature.value, humidity.value, observed.gas)
    pressure = observed.pressure * np.exp(direct.log_pressure_ratio(state))
    vapour = vapour_pressure(pressure, humidity.value)
    density = pressure / (
        DRY_AIR_GAS_CONSTANT * virtual_temperature(temperature.value, humidity.value) * state.compressibility
    )

    air = observed.air_at_nodes(state)
    p, e, rho, dry_pressure = map(observed.at_nodes, (pressure, vapour, density, observed.pressure))
    ratio_errors = direct.log_pressure_ratio_errors(
        air, observed.temperature_errors, temperature.errors, humidity.errors
    )
    pressure_errors = combine((p, ratio_errors), (p / dry_pressure, observed.pressure_errors))
    vapour_errors = combine((e / p, pressure_errors), (p * direct.mixing_ratio_slope(air.humidity), humidity.errors))
    density_errors = combine(
        (rho / p, pressure_errors),
        (rho * air.temperature_slopes.density, temperature.errors),
        (rho * air.humidity_slopes.density, humidity.errors),
    )

    # Pressure is the weight of the air above, and so takes the mean share of the densities there.
    layers = -np.diff(pressure, append=0.0)
    pressure_weight = np.clip(np.cumsum((layers * temperature.weight)[::-1])[::-1] / pressure, 0, 1)
    return (
        Estimate(pressure, pressure_errors, pressure_weight),
        Estimate(vapour, vapour_errors, humidity.weight),
        Estimate(density, density_errors, temperature.weight),
    )
