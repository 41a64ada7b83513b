"""Whose a structure δ in α₁ − α₂ is: the ionosphere's, or the tracking of the first or of the second carrier.

The neutral bending is α₁ + c δ, where c is γ for the ionosphere (both carriers, as 1/f²), −1 for an error of the first
carrier, and 0 for one of the second. The right c leaves the smoothest profile. Besides, only an error of the first
carrier's phase is missing from its amplitude. Where the evidence is weak c is a mean, and its spread is an error.
"""

from dataclasses import dataclass

import numpy as np

from limbstream.core.numerics.arrays import Array
from limbstream.core.numerics.filters import half_sine, local_square

_PRIOR_HEIGHTS = (20e3, 40e3)
_PRIOR_ODDS = ((0.3, 0.08), (1.5, 0.2))  # of mistracking on each carrier against the ionosphere, at those heights
_EVERYDAY, _EVERYDAY_ODDS = (2e-6, 10e-6), 0.15  # any ionosphere has structure under this, rad; mistracking is rarer
_MISMATCH = 0.15  # of δ: what even the right c leaves, by diffraction and by the rays' different paths
_LEVER_ERROR = 0.5  # irregularities far from the tangent point change the amplitude more or less than the air would
_LEFT = np.array([0.12, 0.1, 0.02])  # the error of each c, where it is the right one


@dataclass(frozen=True)
class Attribution:
    """At each level."""

    factor: Array
    """The mean of c."""
    spread: Array
    """Its standard deviation."""
    in_l1: Array
    """The rms of the share of δ that is in the first carrier."""
    mistracking: Array
    """The chance that it is not the ionosphere's."""


def smoothness_evidence(structure: Array, departure: Array, floor: Array, gamma: float, width: float) -> Array:
    """(3, levels): −½ ln⟨(y + c δ)²⟩ for each cause, where y is the first carrier's departure from the model.

    That is the log likelihood of one degree of freedom of unknown variance. `floor` is a variance that y has anyway.
    """
    floor = floor + _MISMATCH**2 * local_square(structure, width) + 1e-30
    return -0.5 * np.log([local_square(departure + c * structure, width) + floor for c in (gamma, -1, 0)])


def amplitude_evidence(structure: Array, phase_error: Array, floor: Array, gamma: float, width: float) -> Array:
    """The same from the error that the first carrier's amplitude finds in its phase: δ for its mistracking, else 0."""
    size = local_square(structure, width)
    none, whole = (local_square(phase_error - share * structure, width) for share in (0, 1))
    floor = floor + _MISMATCH**2 * size + 1e-30
    ionospheric = np.maximum(none - (_LEVER_ERROR * gamma) ** 2 * size / 2, np.minimum(none, whole))
    return -0.5 * np.log([ionospheric + floor, whole + floor, none + floor])


def attribute(evidence: Array, size: Array, height: Array, gamma: float) -> Attribution:
    """By Bayes' rule, from log likelihoods and the running rms `size` of δ, rad."""
    rare = _EVERYDAY_ODDS + (1 - _EVERYDAY_ODDS) * half_sine(size, *_EVERYDAY)
    odds = [np.ones(len(height)), *(rare * np.interp(height, _PRIOR_HEIGHTS, carrier) for carrier in _PRIOR_ODDS)]
    chance = np.exp(evidence - evidence.max(axis=0)) * odds
    chance /= chance.sum(axis=0)
    factors = np.array([gamma, -1, 0])
    mean = factors @ chance
    variance = (factors**2 + _LEFT**2) @ chance - mean**2
    return Attribution(mean, np.sqrt(variance), np.sqrt(factors**2 @ chance), 1 - chance[0])
