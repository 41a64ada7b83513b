"""What α₁ − α₂ holds beyond its trend and its noise: where, at which scales, and whose it is."""

from dataclasses import dataclass

import numpy as np

from limbstream.core.bending.amplitude import PhaseError
from limbstream.core.ionosphere.attribution import Attribution, amplitude_evidence, attribute, smoothness_evidence
from limbstream.core.ionosphere.unexplained import NOISE_SCALE
from limbstream.core.numerics.arrays import Array
from limbstream.core.numerics.filters import bell_mean, local_square
from limbstream.core.numerics.ranks import running_max
from limbstream.core.numerics.scales import evidence, low_passed

_SHORTEST_WINDOW, _LONG_WINDOW = 3e3, 5e3  # of the local variances, m
_FLOOR = 1e-7  # rad
_DIFFRACTION = 0.1  # of the air's own fine structure: the carriers' Fresnel zones differ
_LONGEST_WAVE = 20e3  # the evidence of smoothness comes from shorter ones, m
_CAUSE_WINDOWS, _FREEDOM = (8e3, 14e3), (5.0, 3.0)  # for short and for long waves: m, and degrees of freedom in them
_SAME_CAUSE = 2.0  # the most that the short waves' evidence counts for the long ones, in log likelihood
_CLIMATE_ERROR, _CLIMATE_FLOOR = 0.25, 1e-6  # of the model's bending: relative, and rad


@dataclass(frozen=True)
class Waves:
    """One range of scales."""

    difference: Array
    """δ, rad."""
    presence: Array
    """0 where δ is noise, 1 where it is structure."""
    size: Array
    """The running rms of that structure, rad."""
    cause: Attribution


@dataclass(frozen=True)
class Structure:
    """The waves shorter and longer than the longest of the filter periods."""

    period: Array
    """The cutoff period that keeps all the structure at each level, m."""
    short: Waves
    long: Waves
    long_noise: Array
    """The variance that noise gives the long waves, rad²."""


def find_structure(
    height: Array,
    residual: Array,
    departure: Array,
    model: Array,
    phase_error: PhaseError,
    periods: list[float],
    gamma: float,
) -> Structure:
    """From (1 + draws, levels) of α₁ − α₂ less its trend: first as measured, then as noise alone would make it.

    `departure` is that of α₁ from the `model`, with the trend's correction, and `periods` ascend. Each band between
    them holds structure where its local variance is far above that of the draws.
    """
    spacing = height[1] - height[0]
    steps = [period / spacing for period in (*periods, _LONGEST_WAVE)]
    *passed, slowest = low_passed(residual, steps)
    scale = model + NOISE_SCALE
    *neutral, neutral_slowest = (part * scale for part in low_passed(departure / scale, steps))

    period, presence = np.full(len(height), periods[-1]), np.zeros(len(height))
    for index in reversed(range(len(periods) - 1)):
        other, width = min(index + 2, len(periods) - 1), max(2 * periods[index], _SHORTEST_WINDOW) / spacing
        band = passed[index] - passed[other]
        expected = local_square(band[1:], width) + _FLOOR**2
        expected += _DIFFRACTION**2 * local_square(neutral[index] - neutral[other], width)
        found = _widened(evidence(local_square(band[0], width), expected), width / 2)
        period, presence = period + found * (periods[index] - period), np.maximum(presence, found)

    def log_likelihood(band: Array, bending: Array, displacement: Array, group: int) -> Array:
        width, error = _CAUSE_WINDOWS[group] / spacing, displacement * phase_error.gain
        smoothness = smoothness_evidence(band[0], bending, gamma**2 * local_square(band[1:], width), gamma, width)
        amplitude = amplitude_evidence(band[0], error[0], local_square(error[1:], width), gamma, width)
        return _FREEDOM[group] * (smoothness + amplitude)

    def waves(band: Array, presence: Array, likelihood: Array, width: float) -> Waves:
        size = presence * np.sqrt(np.maximum(local_square(band[0], width) - local_square(band[1:], width), 0))
        return Waves(band[0], presence, size, attribute(likelihood, size, height, gamma))

    short, long, width = passed[0] - passed[-1], passed[-1], _LONG_WINDOW / spacing
    noise = local_square(long[1:], width / 2)
    long_presence = _widened(evidence(local_square(long[0], width), bell_mean(noise, width) + _FLOOR**2), width / 2)
    if not (presence.any() or long_presence.any()):  # nothing to attribute
        cause = attribute(np.zeros((3, len(height))), presence, height, gamma)
        return Structure(
            period, Waves(short[0], presence, presence, cause), Waves(long[0], presence, presence, cause), noise
        )

    finest, coarsest, slow = low_passed(phase_error.displacement, [steps[0], *steps[-2:]])
    of_short = log_likelihood(short, neutral[0] - neutral[-1], finest - coarsest, 0)
    of_short -= of_short.max(axis=0)
    of_long = log_likelihood(long - slowest, neutral[-1] - neutral_slowest, coarsest - slow, 1)
    of_long += np.maximum(of_short, -_SAME_CAUSE) * presence
    climate = (_CLIMATE_ERROR * model) ** 2 + _CLIMATE_FLOOR**2
    of_long += 2 * smoothness_evidence(long[0], neutral[-1], climate, gamma, _CAUSE_WINDOWS[1] / spacing)
    return Structure(
        period,
        waves(short, presence, of_short, _SHORTEST_WINDOW / spacing),
        waves(long, long_presence, of_long, width),
        noise,
    )


def _widened(presence: Array, width: float) -> Array:
    """A disturbance's flanks are below the noise, and still its own."""
    if not presence.any():
        return presence
    return np.clip(bell_mean(running_max(presence, int(width / 2)), width / 2), 0, 1).round(6)
