"""A drift of the phase on both carriers alike, as an error of an orbit's velocity or of a clock's rate makes it.

It shows where the neutral air has no say. There the rate of the ionosphere-free phase should be the model's, and a
Bayesian choice is made between no drift, a steady one and a growing one. The steady part is removed; what is in doubt
is stated.
"""

from dataclasses import dataclass, replace

import numpy as np
from scipy import linalg

from limbstream.core.ionosphere.correction import first_order_factor
from limbstream.core.ionosphere.phase_path import dispersion_residual
from limbstream.core.ionosphere.settings import IonosphereSettings
from limbstream.core.numerics.arrays import Array, held
from limbstream.core.numerics.filters import MEDIAN_TO_SIGMA
from limbstream.core.numerics.ranks import median
from limbstream.core.signal.noise import PhaseNoise
from limbstream.core.signal.recording import Recording

_LOWEST, _BLOCK = 62e3, 1.0  # m, s
_CHANCES = np.array([0.9, 0.09, 0.01])
_SIZES = np.array([[0.0, 0.0], [4e-3, 0.0], [4e-3, 2e-4]])  # of each hypothesis: rate, m/s, and its growth, m/s²
_CLIMATE_ERROR, _CLIMATE_LENGTH = 0.35, 15e3  # of the model's Doppler shift: relative, and its correlation length, m
_SECOND_ORDER_ERROR, _E_LAYER_ERROR, _ROUGH_ERROR = 0.5, 0.01, 0.1  # shares of what the ionosphere does
_SMALLEST_RESIDUAL = 1e-4  # of the ionosphere, m/s
_RIPPLE_TIME, _UNFOCUSED, _RIPPLE_GAIN = 4.0, 35e3, 2.2  # s; m; and of the ionosphere-free phase, from χ₁ − χ₂
_UNSTEADY = 0.1  # of a drift that was removed: lower down it may not be quite the same


@dataclass(frozen=True)
class Drift:
    """The rate that was removed, m/s, and the error of the rate that is left."""

    rate: float
    error: Array
    """(2, sources): a square-root factor of the error of the rate at `time`, m/s, and of its growth, m/s²."""
    time: float

    def error_at(self, time: Array) -> Array:
        """(times, sources), m/s."""
        return self.error[0] + (time - self.time)[:, None] * self.error[1]


def estimate_drift(recording: Recording, noise: PhaseNoise, settings: IonosphereSettings) -> Drift:
    """By generalized least squares on the rates between one-second means, for each hypothesis."""
    time, rate, covariance = _rates(recording, noise, settings)
    origin = float(time[-1]) if len(time) else float(recording.time[0])
    ripple = _multipath_rate(recording) if len(noise.thermal) > 1 else 0.0
    covariance = covariance + ripple**2 * np.exp(-np.abs(time - time[:, None]) / _RIPPLE_TIME)
    design = np.column_stack([np.ones(len(time)), time - origin])
    if len(time) > 4:  # a misfit that no hypothesis explains widens the errors
        whole = covariance + (design * _SIZES[-1] ** 2) @ design.T
        covariance = covariance * np.maximum(rate @ np.linalg.solve(whole, rate) / len(time), 1)
    weights, means, moments = np.log(_CHANCES), [], []
    for index, prior in enumerate(map(np.diag, _SIZES**2)):
        total = covariance + design @ prior @ design.T
        solved = np.linalg.solve(total, np.column_stack([rate, design @ prior])).T
        gain = solved[1:]
        weights[index] -= (rate @ solved[0] + np.linalg.slogdet(total)[1]) / 2
        means.append(gain @ rate)
        moments.append(prior - gain @ design @ prior)
    weights = np.exp(weights - weights.max())
    weights /= weights.sum()
    removed = np.array([weights @ np.array(means)[:, 0], 0])
    left = sum(w * (c + np.outer(m - removed, m - removed)) for w, m, c in zip(weights, means, moments, strict=True))
    values, vectors = np.linalg.eigh(left + np.diag([(_UNSTEADY * removed[0]) ** 2 + ripple**2, 0]))
    return Drift(float(removed[0]), vectors * np.sqrt(np.maximum(values, 0)), origin)


def without_drift(recording: Recording, drift: Drift) -> Recording:
    """Each carrier's phase less rate × time."""
    carriers = tuple(
        replace(c, residual=c.residual - drift.rate * recording.time * (c.snr > 0)) for c in recording.carriers
    )
    return replace(recording, carriers=carriers)


def _multipath_rate(recording: Recording) -> float:
    """The error of the Doppler shift that reflections from the spacecraft make, m/s.

    An echo ripples phase and log-amplitude χ alike, and differently on each carrier, which the antenna's gain hardly
    does. So δv ≈ d(χ₁ − χ₂)/dt / k over a few seconds, less what thermal noise gives.
    """
    first, second = recording.carriers[:2]
    size = max(round(_RIPPLE_TIME / recording.step), 1)
    span = slice(second.span.start, min(second.span.stop, np.count_nonzero(recording.model_height > _UNFOCUSED)))
    if span.stop - span.start < 3 * size:
        return 0.0
    sums = np.cumsum([np.append(0, carrier.snr[span]) for carrier in (first, second)], axis=1)
    l1, l2 = (sums[:, size:] - sums[:, :-size]) / size
    ratio = np.log(l1 / l2)
    change = MEDIAN_TO_SIGMA * median(np.abs(ratio[size:] - ratio[:-size]))
    thermal = 2 * median(1 / l1**2 + 1 / l2**2) / _RIPPLE_TIME
    return float(_RIPPLE_GAIN * np.sqrt(max(change**2 - 2 * thermal, 0)) / (_RIPPLE_TIME * first.wavenumber))


def _rates(recording: Recording, noise: PhaseNoise, settings: IonosphereSettings) -> tuple[Array, Array, Array]:
    """Times, rates of the ionosphere-free residual phase, m/s, and the covariance of all that is no drift."""
    size, nothing = max(round(_BLOCK / recording.step), 2), (np.empty(0), np.empty(0), np.empty((0, 0)))
    if len(noise.thermal) < 2 or abs(recording.carriers[0].frequency / recording.carriers[1].frequency - 1) < 0.01:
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
    rate, ionosphere = rates(first.residual[span] + gamma * difference - dispersion), gamma * rates(difference)
    time, height = (np.convolve(means(v[span]), [0.5, 0.5], "valid") for v in (recording.time, recording.model_height))

    white = (
        (1 + gamma) ** 2 * noise.variance(0)
        + gamma**2 * noise.variance(1)
        - 2 * gamma * (1 + gamma) * noise.steady[0, 1]
    )
    steps = np.diff(np.eye(count), axis=0) / block
    covariance = steps * (means(white[span]) / size) @ steps.T
    if noise.wander:
        covariance += noise.wander * size / block**2 * linalg.toeplitz(np.pad([2 / 3, 1 / 6], (0, count - 3)))
    correlation = np.exp(-np.abs(height - height[:, None]) / _CLIMATE_LENGTH)
    neutral, e_layer = rates(recording.rays.excess_phase[span]), ionosphere - median(ionosphere[-4:])
    for shape in (_CLIMATE_ERROR * neutral, _SECOND_ORDER_ERROR * rates(dispersion), _E_LAYER_ERROR * e_layer):
        covariance += np.outer(shape, shape) * correlation
    rough = _ROUGH_ERROR * held(np.diff(ionosphere, 2), 1, 1)
    covariance += np.diag(np.convolve(rough**2, [1 / 3] * 3, "same")) + _SMALLEST_RESIDUAL**2 * correlation
    filled = means((first.filled | second.filled)[span].astype(float))
    bridged = filled[1:] + filled[:-1] > 0.2
    return time[~bridged], rate[~bridged], covariance[np.ix_(~bridged, ~bridged)]
