"""Finds out whether a forecast is far more wrong than its stated errors allow, and in which variable.

Refractivity that disagrees with a forecast does not say whether temperature or humidity is at fault. An optimal
estimate shares the blame by the ordinary errors, so its error bars are false when the other variable is grossly wrong.
Several hypotheses H about the forecast's errors are therefore weighed against each other by Bayes's rule,

    P(H | d) ∝ P(H) · N(d; 0, K B_H Kᵀ + R) · P(0 ≤ q ≤ q_sat | d, H).

Here d holds the departures of the observation from the forecast, K is their response to the forecast's errors, B_H is
the covariance of those errors under H, and R is the covariance that the observation gives d. Three things tell the
hypotheses apart. Dry air shows an error of temperature directly. A wrong temperature makes a layer too thick or too
thin, which shows in the pressure beneath it. And humidity can be neither negative nor far above saturation.

Each gross error is then added to the forecast's covariance in proportion to its probability. While there is doubt, it
counts as an apparent systematic error, which widens the error bars and leaves the values alone. The constants are
round figures that were chosen with `benchmarks/forecast_faults.py --tuning`.
"""

from dataclasses import dataclass
from functools import lru_cache
from typing import NamedTuple

import numpy as np
from scipy.linalg import block_diag
from scipy.special import log_ndtr, softmax

from limbstream.core.air import saturation_vapour_pressure, specific_humidity
from limbstream.core.numerics.arrays import Array
from limbstream.core.numerics.filters import half_sine
from limbstream.core.numerics.square_roots import markov_factor

_PRIOR_ODDS = 0.01  # the odds of each gross error against none, before the observation is seen
_NEGLIGIBLE_PROBABILITY = 0.03  # a gross error with a smaller probability is ignored
_BEYOND_DOUBT = 0.9, 0.99  # between these probabilities of a gross error, it begins to change the estimate
_GROSS_TEMPERATURE = 8.0  # the standard deviation of a gross error, K
_FAULT_DEPTHS = 3e3, 9e3, 40e3  # such an error reaches from the lowest level up through one of these depths, m
_TROPOPAUSE_ZONE = 7e3, 13e3  # or it sets in between these altitudes and leaves the lower air alone, m
_CORRELATION_LENGTH = 5e3  # gross errors have the correlation exp(−distance / this length), m
_PRESSURE_ERROR, _GROSS_PRESSURE_ERROR = 0.0015, 0.01  # relative errors of the forecast at the lowest level
_MEAN_SATURATION, _SATURATION_SPREAD = 0.5, 0.25  # of q / q_sat, where the forecast's humidity is worthless
_SUSPECT_SATURATION = 0.11  # a forecast whose mean q / q_sat is this low has even odds of being worthless
_TROPOSPHERE = 8e3  # that mean is taken, and the bounds on humidity are tested, below this altitude, m
_COLD_TRAP = 5e3  # above this altitude, air holds no more vapour than the coldest air beneath it can, m
_TOP_OF_VAPOUR = 10e3, 14e3  # between these altitudes vapour becomes too scarce to be grossly wrong, m
_BOUND_TOLERANCE = 0.05  # the standard deviation of the bounds on humidity, as a fraction of q_sat
_LAYER_NODES = 5  # the test takes means over about 1 km, since no forecast has the finer structure


@dataclass(frozen=True)
class Departures:
    """How far the observation is from the forecast, on the n nodes of the moist layer."""

    value: Array
    """(n + 1,): the directly retrieved humidity less the forecast's, kg/kg, and last the same of ln p at the bottom."""
    noise: Array
    """(n + 1, sources): a factor of the covariance that the errors of the observation give the departures."""
    by_temperature: Array
    """(n + 1, n): the response of the departures to an error of the forecast's temperature at each node, per K."""


@dataclass(frozen=True)
class GrossErrors:
    """Factors (nodes, sources) of a forecast's gross errors, which share their sources. An ordinary one has none."""

    temperature: Array
    """K."""
    humidity: Array
    """kg/kg."""
    certain_share: float
    """The share of their variance that is beyond doubt. Only that may change the estimate; the rest is only stated."""


class _Hypothesis(NamedTuple):
    """One way in which a forecast may be wrong: the standard deviations of its gross errors on the nodes."""

    odds: float
    temperature: Array
    coupled_humidity: Array
    """The error of humidity that comes with that of temperature when the relative humidity is right."""
    independent_humidity: Array
    pressure: float


def gross_errors(
    altitude: Array, forecast: tuple[Array, Array, Array], ordinary: tuple[Array, Array], departures: Departures
) -> GrossErrors:
    """Returns the gross errors that the forecast probably has, to be added to its ordinary ones.

    Args:
        altitude: The ascending nodes, m.
        forecast: The pressure, Pa, temperature, K, and specific humidity, kg/kg, on the nodes.
        ordinary: Factors (nodes, sources) of the covariances of the ordinary errors of temperature and of humidity.
        departures: The observation less the forecast.
    """
    (pressure, temperature, humidity), count = forecast, len(altitude)
    saturated, warmer = (
        specific_humidity(pressure, np.minimum(saturation_vapour_pressure(temperature + change), pressure))
        for change in (0, 1)
    )
    coupling = humidity * (warmer / saturated - 1)
    hypotheses = _hypotheses(altitude, humidity, saturated, coupling)
    odds, warming, coupled, independent, pressure_error = map(np.array, zip(*hypotheses, strict=True))
    correlation = markov_factor(altitude, np.ones(count), _CORRELATION_LENGTH)

    # The vector that is tested holds layer means of the departures, then of the true q, and then of q − q_sat.
    tested = _layer_means(count)
    means = tested[:-1, :-1]
    bounded = means[means @ altitude <= _TROPOSPHERE]
    by_temperature = np.vstack([tested @ departures.by_temperature, 0 * bounded, bounded * (warmer - saturated)])
    by_humidity = -np.vstack([means, np.zeros(count), bounded, bounded])
    usual = np.hstack([by_temperature @ ordinary[0], by_humidity @ ordinary[1]])
    responses = by_temperature * warming[:, None] + by_humidity * coupled[:, None], by_humidity * independent[:, None]
    gross = np.concatenate([response @ correlation for response in responses], axis=-1)
    covariance = usual @ usual.T + gross @ gross.transpose(0, 2, 1)
    size, noise = len(tested), tested @ departures.noise
    covariance[:, :size, :size] += noise @ noise.T
    covariance[:, size - 1, size - 1] += pressure_error**2
    evidence = _log_evidence(covariance, tested @ departures.value, bounded @ humidity, bounded @ saturated)
    probability = softmax(evidence + np.log(odds))

    def factor(sigmas: Array) -> Array:
        chance = probability @ sigmas.any(axis=1)
        if chance <= _NEGLIGIBLE_PROBABILITY:
            return np.zeros((count, 0))
        return np.sqrt((1 - _NEGLIGIBLE_PROBABILITY / chance) * probability @ sigmas**2)[:, None] * correlation

    is_coupled = coupled.any(axis=1, keepdims=True)
    alone, together, moisture = factor(warming * ~is_coupled), factor(warming * is_coupled), factor(independent)
    return GrossErrors(
        np.hstack([alone, together, 0 * moisture]),
        np.hstack([0 * alone, coupling[:, None] * together, moisture]),
        float(np.interp(1 - probability[0], _BEYOND_DOUBT, (0, 1))),
    )


@lru_cache(maxsize=64)
def _layer_means(count: int) -> Array:
    """The matrix that takes the mean over each layer of `count` nodes, and passes one further value on."""
    means = [rows.mean(axis=0) for rows in np.array_split(np.eye(count), max(count // _LAYER_NODES, 1))]
    return block_diag(means, 1.0)


def _hypotheses(altitude: Array, humidity: Array, saturated: Array, coupling: Array) -> list[_Hypothesis]:
    """Lists the hypotheses, of which the first is that the forecast has its ordinary errors.

    `saturated` is q_sat over water at the forecast's temperature, kg/kg, and `coupling` is q d ln q_sat / dT, 1/K.
    """
    capacity, high, none = saturated.copy(), altitude > _COLD_TRAP, np.zeros(len(altitude))
    capacity[high] = np.minimum.accumulate(saturated[high])
    worthless = np.hypot(_MEAN_SATURATION * capacity - humidity, _SATURATION_SPREAD * capacity)
    worthless *= 1 - half_sine(altitude, *_TOP_OF_VAPOUR)
    low = altitude <= _TROPOSPHERE
    too_dry = (_SUSPECT_SATURATION / np.mean(humidity[low] / saturated[low])) ** 4 if low.any() else 0.0
    hypotheses = [
        _Hypothesis(1.0, none, none, none, _PRESSURE_ERROR),
        _Hypothesis(_PRIOR_ODDS + too_dry, none, none, worthless, _PRESSURE_ERROR),
    ]
    from_below = (1 - half_sine(altitude - altitude[0], depth / 2, 1.5 * depth) for depth in _FAULT_DEPTHS)
    for shape in (*from_below, half_sine(altitude, *_TROPOPAUSE_ZONE)):
        sigma = _GROSS_TEMPERATURE * shape
        pressure = _GROSS_PRESSURE_ERROR if shape[0] > 0 else _PRESSURE_ERROR
        hypotheses += [
            _Hypothesis(_PRIOR_ODDS, sigma, none, none, pressure),
            _Hypothesis(_PRIOR_ODDS, sigma, sigma * coupling, none, pressure),
            _Hypothesis(_PRIOR_ODDS * hypotheses[1].odds, sigma, none, worthless, pressure),
        ]
    return hypotheses


def _log_evidence(covariance: Array, departure: Array, humidity: Array, saturated: Array) -> Array:
    """Returns ln [N(d; 0, C) · P(0 ≤ q ≤ q_sat | d)] for each hypothesis, apart from a constant.

    `covariance` is that of d, q and q − q_sat together. Neighbouring layers err alike, so the second factor is that of
    the layer in which it is least.
    """
    size = len(departure)
    own, cross = covariance[:, :size, :size], covariance[:, :size, size:]
    inverse_root = np.linalg.inv(np.linalg.cholesky(own))
    innovation, gain = inverse_root @ departure, inverse_root @ cross
    log_density = -0.5 * np.sum(innovation**2, axis=1) + np.log(np.einsum("hii->hi", inverse_root)).sum(axis=1)
    mean = np.append(humidity, humidity - saturated) + np.einsum("hi,hij->hj", innovation, gain)
    variance = np.einsum("hii->hi", covariance)[:, size:] - np.sum(gain**2, axis=1)
    sigma = np.sqrt(np.maximum(variance, 0) + np.tile(_BOUND_TOLERANCE * saturated, 2) ** 2)
    return log_density + log_ndtr(np.min(np.repeat([1, -1], len(humidity)) * mean / sigma, axis=1, initial=np.inf))
