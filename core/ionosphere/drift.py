"""A drift of the phase on both carriers alike, as an error of an orbit's velocity or of a clock's rate makes it.

Above 62 km the neutral air adds almost no Doppler shift, so a drift can be measured there: the rate of the
ionosphere-free phase should be the model's. Three hypotheses are weighed by Bayes' rule: no drift, a steady one, and
one that grows. The posterior mean of the steady part is removed, and the posterior spread of the rest is its error.
"""

from collections.abc import Sequence
from dataclasses import dataclass, replace

import numpy as np
from scipy import linalg

from limbstream.core.ionosphere.correction import can_combine, first_order_factor
from limbstream.core.ionosphere.phase_path import dispersion_residual
from limbstream.core.ionosphere.settings import IonosphereSettings
from limbstream.core.numerics.arrays import Array
from limbstream.core.numerics.filters import MEDIAN_TO_SIGMA, running_mean
from limbstream.core.numerics.ranks import median
from limbstream.core.signal.excess_phase.assumptions import RateError
from limbstream.core.signal.noise import PhaseNoise
from limbstream.core.signal.recording import Recording

_LOWEST = 62e3  # m
_ODDS = 0.1  # of a drift against none, and of a growing drift against a steady one
_RATE, _GROWTH = 4e-3, 2e-4  # the prior spread of a drift, m/s, and of its growth, m/s²
_CLIMATE_ERROR, _CORRELATION_LENGTH = 0.35, 15e3  # the relative error of the model's Doppler shift; and m
_IONOSPHERIC_BIAS, _ROUGH_SHARE = 1e-4, 0.1  # what the combination leaves of the ionosphere: m/s, and of its roughness
_ECHO_TIME = 4.0  # s; echoes from the spacecraft change more slowly than this


@dataclass(frozen=True)
class Drift:
    """The drift that was removed, and the error of what is left."""

    rate: float
    """m/s."""
    error: Array
    """(2, sources): a square-root factor of the error of the rate at `time`, m/s, and of its growth, m/s²."""
    time: float
    measured: float = np.nan
    """The steady rate by least squares alone, without the prior, m/s. It is NaN if no samples are high enough."""
    measured_error: float = np.nan

    def error_at(self, time: Array) -> Array:
        """(times, sources): a square-root factor of the error of the rate at some times, m/s."""
        return self.error[0] + (time - self.time)[:, None] * self.error[1]


def estimate_drift(
    recording: Recording, noise: PhaseNoise, settings: IonosphereSettings, rate_errors: Sequence[RateError] = ()
) -> Drift:
    """Estimates the drift from the rates between one-second means of the ionosphere-free phase.

    The rates are r = X b + e, for the drift and its growth b, and errors e with the covariance R. A hypothesis is a
    prior covariance B of b. Its evidence is the Gaussian density of r with the covariance S = R + X B Xᵀ, and its
    estimate is B Xᵀ S⁻¹ r. With no samples high enough, the result is the prior: no drift, and a wide error.
    The passing ones of a total phase's `rate_errors` are part of e, lest they be taken for a drift.
    """
    time, rate, covariance = _rates(recording, noise, settings)
    origin = float(time[-1]) if len(time) else float(recording.time[0])
    echo = _echo_rate(recording) if _has_two_carriers(recording) else 0.0
    covariance = covariance + echo**2 * np.exp(-np.abs(time - time[:, None]) / _ECHO_TIME)
    covariance = sum((error.covariance(time) for error in rate_errors if np.isfinite(error.duration)), covariance)
    design = np.column_stack([np.ones(len(time)), time - origin])
    priors = [np.diag(np.square(sizes)) for sizes in ((0.0, 0.0), (_RATE, 0.0), (_RATE, _GROWTH))]
    if len(time) > len(priors):  # a misfit that no hypothesis explains widens the errors
        widest = covariance + design @ priors[-1] @ design.T
        covariance = covariance * np.maximum(rate @ np.linalg.solve(widest, rate) / len(time), 1)
    weights, means, spreads = np.log(_ODDS) * np.arange(3), [], []
    for index, prior in enumerate(priors):
        total = covariance + design @ prior @ design.T
        solved = np.linalg.solve(total, np.column_stack([rate, design @ prior])).T
        gain = solved[1:]
        weights[index] -= (rate @ solved[0] + np.linalg.slogdet(total)[1]) / 2
        means.append(gain @ rate)
        spreads.append(prior - gain @ design @ prior)
    weights = np.exp(weights - weights.max())
    weights /= weights.sum()
    removed = np.array([weights @ np.array(means)[:, 0], 0])
    left = sum(w * (c + np.outer(m - removed, m - removed)) for w, m, c in zip(weights, means, spreads, strict=True))
    values, vectors = np.linalg.eigh(left + np.diag([echo**2, 0]))
    error = vectors * np.sqrt(np.maximum(values, 0))
    return Drift(float(removed[0]), error, origin, *_least_squares(rate, covariance))


def _least_squares(rate: Array, covariance: Array) -> tuple[float, float]:
    """The mean of correlated rates, 1ᵀR⁻¹r / 1ᵀR⁻¹1, and its standard error, m/s."""
    if not len(rate):
        return np.nan, np.nan
    weights = np.linalg.solve(covariance, np.ones(len(rate)))
    return float(weights @ rate / weights.sum()), float(weights.sum() ** -0.5)


def without_drift(recording: Recording, drift: Drift) -> Recording:
    """Takes the drift's rate times the time off each carrier's phase."""
    carriers = tuple(
        replace(c, residual=c.residual - drift.rate * recording.time * (c.snr > 0)) for c in recording.carriers
    )
    return replace(recording, carriers=carriers)


def _has_two_carriers(recording: Recording) -> bool:
    carriers = recording.carriers
    return len(carriers) > 1 and carriers[1].present and can_combine(carriers[0].frequency, carriers[1].frequency)


def _echo_rate(recording: Recording) -> float:
    """The error of the ionosphere-free Doppler shift that echoes from the spacecraft make, m/s.

    An echo ripples the phase and the log-amplitude χ alike, and differently on each carrier, which the antenna's gain
    hardly does. So each carrier's Doppler shift errs by d(χ₁ − χ₂)/dt / (√2 k), less what thermal noise gives, and the
    combination weights the two with 1 + γ and γ.
    """
    first, second = recording.carriers[:2]
    size = max(round(_ECHO_TIME / recording.step), 1)
    span = slice(second.span.start, min(second.span.stop, np.count_nonzero(recording.model_height > _LOWEST / 2)))
    if span.stop - span.start < 3 * size:
        return 0.0
    l1, l2 = (running_mean(carrier.snr[span], size)[size // 2 : -size // 2] for carrier in (first, second))
    ratio = np.log(l1 / l2)
    change = MEDIAN_TO_SIGMA * median(np.abs(ratio[size:] - ratio[:-size]))
    thermal = 2 * median(1 / l1**2 + 1 / l2**2) / _ECHO_TIME
    gamma = first_order_factor(first.frequency, second.frequency)
    gain = np.hypot((1 + gamma) / first.wavenumber, gamma / second.wavenumber) / np.sqrt(2)
    return float(gain * np.sqrt(max(change**2 - 2 * thermal, 0)) / _ECHO_TIME)


def _rates(recording: Recording, noise: PhaseNoise, settings: IonosphereSettings) -> tuple[Array, Array, Array]:
    """The times, s, the rates of the ionosphere-free residual phase, m/s, and the covariance of all but a drift."""
    size, nothing = max(round(1 / recording.step), 2), (np.empty(0), np.empty(0), np.empty((0, 0)))
    if not _has_two_carriers(recording):
        return nothing
    first, second = recording.carriers[:2]
    count = (min(second.span.stop, np.count_nonzero(recording.model_height > _LOWEST)) - second.span.start) // size
    if count < 4:
        return nothing
    span, block = slice(second.span.start, second.span.start + count * size), size * recording.step

    def means(values: Array) -> Array:
        return values.reshape(count, size).mean(axis=1)

    def rates(values: Array) -> Array:
        return np.diff(means(values)) / block

    gamma, difference = first_order_factor(first.frequency, second.frequency), (first.residual - second.residual)[span]
    dispersion = dispersion_residual(recording, span, difference, (first.frequency, second.frequency), settings)
    rate = rates(first.residual[span] + gamma * difference - dispersion)
    time, height = (np.convolve(means(v[span]), [0.5, 0.5], "valid") for v in (recording.time, recording.model_height))

    # White noise, and the clocks' walk: successive differences of its means have the covariances 2n/3 and n/6.
    white = (1 + gamma) ** 2 * noise.variance(0) + gamma**2 * noise.variance(1)
    white -= 2 * gamma * (1 + gamma) * noise.steady[0, 1]
    steps = np.diff(np.eye(count), axis=0) / block
    covariance = steps * (means(white[span]) / size) @ steps.T
    covariance += noise.random_walk_variance * size / block**2 * linalg.toeplitz(np.pad([2 / 3, 1 / 6], (0, count - 3)))
    # The error of the model's air, and what is left of the ionosphere
    air = _CLIMATE_ERROR * rates(recording.rays.excess_phase[span])
    correlation = np.exp(-np.abs(height - height[:, None]) / _CORRELATION_LENGTH)
    second_order = rates(dispersion) / 2  # it rests on a model of the layer, and may be wrong by half
    covariance += (np.outer(air, air) + np.outer(second_order, second_order) + _IONOSPHERIC_BIAS**2) * correlation
    roughness = np.pad(np.diff(gamma * rates(difference), 2), 1, mode="edge")
    covariance += np.diag(running_mean((_ROUGH_SHARE * roughness) ** 2, 3))
    filled = means((first.filled | second.filled)[span].astype(float))
    measured = filled[1:] + filled[:-1] < 1 / 4
    return time[measured], rate[measured], covariance[np.ix_(measured, measured)]
