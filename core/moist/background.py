"""A forecast on the levels of a retrieval, and its errors."""

import numpy as np

from limbstream.core.air import saturation_vapour_pressure, specific_humidity
from limbstream.core.background.coarse_levels import InterpolationErrors
from limbstream.core.moist.settings import BackgroundErrorSettings
from limbstream.core.numerics.arrays import Array
from limbstream.core.numerics.filters import half_sine
from limbstream.core.numerics.markov import local_markov_factor
from limbstream.core.numerics.windows import gaussian_means
from limbstream.core.observation import Background

_STANDARD_LAPSE_RATE = 6.5e-3
_NEGLIGIBLE_MOISTNESS = 0.01
_TEST_DEPTH, _FAULT_DEPTH = 600.0, 10e3  # of the χ² test's Gaussian window, and of a misplaced weather system, m
_DEEP_LAYER, _WORST_CYCLONE, _DOUBT = 1200.0, (15.0, 25.0), 0.5  # m; K; and the share of a departure that is stated
_BEYOND_CHANCE = (3.5, 5.0)  # standard deviations, for the worst of a profile's layers
_THIN_LAYERS = (5e3, 8e3, 13e3, 16e3), (0.0, 0.25, 0.25, 0.0)  # altitudes, m, and shares of the humidity
_THIN_LAYER_DEPTH = 300.0  # m
_DEEPEST_HOLE = 0.5
"""How far a dry layer may pull the fit of log humidity down."""


def on_levels(background: Background, altitude: Array, least_humidity: float) -> tuple[Array, Array]:
    """Temperature, linear in height, and specific humidity, exponential. Below the forecast it warms by 6.5 K/km."""
    below = np.maximum(background.altitude[0] - altitude, 0)
    temperature = np.interp(altitude, background.altitude, background.temperature) + _STANDARD_LAPSE_RATE * below
    log_humidity = np.log(np.maximum(background.specific_humidity, least_humidity))
    return temperature, np.exp(np.interp(altitude, background.altitude, log_humidity))


def standard_errors(
    altitude: Array,
    humidity: Array,
    settings: BackgroundErrorSettings,
    forecast_top: float,
    interpolation: InterpolationErrors | None = None,
) -> tuple[Array, Array]:
    """The random uncertainty of a forecast's temperature, K, and of its specific humidity, kg/kg."""
    climate = np.clip((altitude - forecast_top) / settings.climatology_onset, 0, 1)

    def profile(of_forecast: tuple[float, ...], of_climatology: float) -> Array:
        return (1 - climate) * np.interp(altitude, settings.altitudes, of_forecast) + climate * of_climatology

    temperature = profile(settings.temperature, settings.climatology_temperature)
    fraction = profile(settings.humidity, settings.climatology_humidity)
    if interpolation is not None:
        temperature, fraction = np.hypot((temperature, fraction), interpolation.at(altitude))
    return temperature, fraction * _typical_humidity(altitude, humidity, settings)


def thin_layer_errors(altitude: Array, humidity: Array) -> Array:
    """(altitudes, sources): the layers of humidity that no forecast resolves, as an apparent systematic error, kg/kg.

    They count in the upper troposphere, where they are too dry for refractivity to show. The size is set on four
    sondes, against their own values every 500 m.
    """
    return local_markov_factor(altitude, np.interp(altitude, *_THIN_LAYERS) * humidity, _THIN_LAYER_DEPTH)


def _typical_humidity(altitude: Array, humidity: Array, settings: BackgroundErrorSettings) -> Array:
    """In moist air, an exponential fitted around each level; in dry air, the humidity itself.

    An error in proportion to the humidity at the level alone would trust a forecast most where it is far too dry, and
    push its fault into the temperature.
    """
    moistness = np.maximum.accumulate(1 / (1 + (settings.moist_humidity / humidity[::-1]) ** 2))[::-1]
    typical, low = humidity.copy(), slice(np.count_nonzero(moistness > _NEGLIGIBLE_MOISTNESS))
    if low.stop < 3:
        return typical
    distance = altitude[low] - altitude[low, None]
    weights = moistness[low] * np.exp(-0.5 * np.minimum((distance / settings.humidity_smoothing) ** 2, 100))
    first, second = (np.sum(weights * distance**power, axis=1, keepdims=True) for power in (1, 2))
    weights *= second - first * distance
    weights /= weights.sum(axis=1, keepdims=True)
    logarithm = np.log(humidity[low])
    fitted = weights @ np.maximum(logarithm, weights @ logarithm - _DEEPEST_HOLE)
    typical[low] += moistness[low] * (np.exp(fitted) - humidity[low])
    return typical


def widened(sigma: Array, departure: Array, departure_sigma: Array, settings: BackgroundErrorSettings) -> Array:
    """The uncertainty of humidity, raised at the lower nodes to cover a departure that noise cannot explain."""
    unexplained = np.abs(departure) - settings.noise_allowance * departure_sigma
    result, low = sigma.copy(), slice(len(departure))
    result[low] = np.maximum(sigma[low], unexplained / settings.gross_departure)
    return result


def widened_temperature(
    altitude: Array, sigma: Array, departure: Array, noise: Array, by_humidity: Array, settings: BackgroundErrorSettings
) -> Array:
    """The uncertainty of a forecast's temperature, K, raised where a χ² test finds it too small.

    `departure` is the directly retrieved temperature less the forecast's. `noise` is its uncertainty from the
    observation, and `by_humidity` that from the forecast's humidity, which may itself be grossly wrong. Where the
    running mean of χ² = departure² / (σ² + noise² + (3 by_humidity)²) is gross, σ² is scaled by it. Below, moisture
    hides such a fault, so the widening goes on downward and fades slowly. It ends at the climatology's uncertainty.
    """
    variance = sigma**2 + noise**2 + (settings.gross_departure * by_humidity) ** 2
    chi_squared, limit = gaussian_means(altitude / _TEST_DEPTH, departure**2 / variance)[0], settings.gross_departure**2
    excess = sigma**2 * np.maximum(chi_squared - 1, 0) * half_sine(chi_squared, limit * 2 / 3, limit * 4 / 3)
    excess = np.minimum(excess, settings.climatology_temperature**2)
    fading = np.exp(-2 * (altitude - altitude[0]) / _FAULT_DEPTH)
    return np.sqrt(sigma**2 + np.maximum.accumulate((excess * fading)[::-1])[::-1] / fading)


def missing_vapour(shortfall: Array, forecast: Array, temperature: Array, pressure: Array, widening: Array) -> Array:
    """The uncertainty of a forecast's humidity, kg/kg, once it has failed the χ² test of temperature beyond chance.

    Too much refractivity is cold air, or vapour that the forecast lacks, and the test cannot tell which. So at every
    level the `shortfall` of humidity that would explain it counts as well, as far as the air can hold that much.
    `widening` is the factor by which the test has raised the temperature's uncertainty.
    """
    saturated = specific_humidity(pressure, np.minimum(saturation_vapour_pressure(temperature), pressure))
    return half_sine(widening, *_BEYOND_CHANCE).max() * np.maximum(np.minimum(shortfall, saturated - forecast), 0)


def doubted_temperature(
    altitude: Array, sigma: Array, departure: Array, others: Array, settings: BackgroundErrorSettings
) -> Array:
    """A systematic error of the forecast's temperature, K, where a departure could be its fault or the humidity's.

    The estimate blames humidity. But a departure of one sign through a deep layer, gross against `sigma` and the
    `others` and yet no more than a misplaced cyclone gives, may as well be temperature.
    """
    variance = sigma**2 + others**2
    weighted, precision = gaussian_means(altitude / _DEEP_LAYER, departure / variance, 1 / variance)
    mean = weighted / precision
    sigmas = np.abs(mean) * np.sqrt(precision)
    gross = half_sine(sigmas, settings.gross_departure / 2, settings.gross_departure)
    doubt = _DOUBT * np.abs(mean) * gross * (1 - half_sine(np.abs(mean), *_WORST_CYCLONE))
    fading = np.exp(-(altitude - altitude[0]) / _FAULT_DEPTH)
    return np.maximum.accumulate((doubt * fading)[::-1])[::-1] / fading
