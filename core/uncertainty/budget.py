"""Sums the terms of the error budget into the errors of the corrected bending angle.

The full errors are carried on the nodes, which are every second level.
"""

from dataclasses import replace

import numpy as np

from limbstream.core.bending.settings import Optics
from limbstream.core.error_budget import UncertaintySettings
from limbstream.core.error_summary import describe
from limbstream.core.exceptions import RetrievalError
from limbstream.core.ionosphere.drift import Drift
from limbstream.core.ionosphere.neutral import NeutralBending
from limbstream.core.numerics.arrays import Array, doubles
from limbstream.core.numerics.band import Band
from limbstream.core.numerics.errors import Errors, spread
from limbstream.core.numerics.filters import running_mean
from limbstream.core.numerics.local_error import LocalError
from limbstream.core.numerics.square_roots import upper_root
from limbstream.core.quantity import Quantity
from limbstream.core.signal.excess_phase.assumptions import RateError
from limbstream.core.signal.recording import Recording
from limbstream.core.uncertainty import random_terms, systematic_terms
from limbstream.core.uncertainty.observed import Observed

NOISE_HEIGHTS = (60e3, 80e3)
"""The impact heights between which the scatter of a profile is taken as its noise, m."""

SYSTEMATIC_TERMS = tuple(term.__name__ for term in (*systematic_terms.APPARENT, *systematic_terms.BASIC))
"""The names of the terms that are systematic within one event. All others are random."""

_JITTER = 1e-7  # of each variance: filtered noise has a singular covariance


def corrected_bending(
    recording: Recording,
    neutral: NeutralBending,
    drift: Drift | None,
    optics: Optics,
    settings: UncertaintySettings,
    rate_errors: tuple[RateError, ...] = (),
) -> tuple[Quantity, Array]:
    """Gives the corrected bending angle its errors and its budget.

    The random covariance is that of the phase noise, propagated, plus that of each random term. Each systematic term
    adds its own columns to the square-root factor.

    Returns:
        The bending on the published levels, and the part of its random uncertainty that disturbances make, rad.
    """
    levels, spacing = neutral.levels, 2 * optics.bending.level_spacing
    impact = neutral.impact[levels]
    white, walk, covariance = neutral.noise_covariance(node_operator(neutral, spacing))
    event = Observed(recording, neutral, drift, optics, settings, white + walk, rate_errors)
    noise = {"thermal_noise": white[levels], "clock_noise": walk[levels]}
    if settings.geometric_optics == "snr":
        gain = _snr_gain(event)
        covariance *= np.outer(gain[::2], gain[::2])
        noise = {name: variance * gain**2 for name, variance in noise.items()}

    def variance_of(errors: list[LocalError]) -> Array:
        return sum((error.sigma**2 for error in errors), np.zeros(len(white)))

    random = random_terms.random_errors(event)
    for errors in random.values():
        for error in errors:
            error.add_to(covariance, event.nodes, spacing)
    variances = noise | {name: variance_of(errors)[levels] for name, errors in random.items()}
    apparent = {term.__name__: term(event) for term in systematic_terms.APPARENT}
    basic = {term.__name__: term(event) for term in systematic_terms.BASIC}

    budget = {name: np.sqrt(variance) for name, variance in variances.items()}
    for name, factor in (apparent | basic).items():
        budget[name] = np.interp(impact, impact[::2], spread(factor))
    factors = Errors(square_root(covariance), np.hstack([*basic.values()]), np.hstack([*apparent.values()]))
    resolution, sigma = neutral.carriers[0].resolution[levels], np.sqrt(sum(variances.values()))
    bending = describe(neutral.angle[levels], impact, factors, impact[::2], resolution, np.ones(len(impact)), sigma)
    disturbance = sum(variances[term.__name__] for term in random_terms.DISTURBANCES)
    return replace(bending, budget=budget), np.sqrt(disturbance)


def node_operator(neutral: NeutralBending, spacing: float) -> Band:
    """The operator from the levels to the nodes, which are `spacing` metres apart.

    A node is its level, except where the levels resolve more than the nodes can. There it is the mean over its layer,
    or noise that cancels from one level to the next would alias into refractivity.
    """
    levels = neutral.levels
    index = np.arange(levels.start, levels.stop, 2)
    fine = (neutral.carriers[0].resolution[index] < 0.9 * spacing) & (index > index[0]) & (index < index[-1])
    return Band.build(
        index - fine, index + 1 + fine, lambda row, level: np.where(fine[row], (1 + (level == index[row])) / 4, 1)
    )


def square_root(covariance: Array) -> Array:
    """The upper triangular F with F Fᵀ = C, in which a level feels only the sources at and above it."""
    factor = upper_root(doubles(covariance), _JITTER)
    if not 0 < factor.diagonal().min() <= factor.diagonal().max() < np.inf:
        raise RetrievalError("the covariance of the bending angles is not positive")
    return factor


def _snr_gain(event: Observed) -> Array:
    """The factor that turns the propagated noise into σ(a) = σᵘ (SNRᵘ / SNR(a))^(3/2) (ROAM algorithms, addendum 2).

    u marks the layer of `NOISE_HEIGHTS`, and σᵘ is the scatter there about the model, scaled and shifted to fit. The
    range of wave optics keeps its own error.
    """
    recording, neutral, levels = event.recording, event.neutral, event.neutral.levels
    height, angle = event.height[levels], neutral.angle[levels]
    bottom, top = NOISE_HEIGHTS
    high = (height >= min(bottom, height[-1] - (top - bottom) / 2)) & (height <= top)
    model = event.model[levels][high]
    scatter = np.std(angle[high] - np.polynomial.Polynomial.fit(model, angle[high], 1)(model))
    smooth = running_mean(recording.carriers[0].snr, 1 / recording.step)  # over a second
    snr = np.maximum(neutral.carriers[0].on_levels(neutral.impact[levels], smooth), 1.0)
    gain = scatter * np.sqrt((snr[high].mean() / snr) ** 3 / event.noise_variance[levels])
    return gain + (1 - gain) * event.wave_share[levels]
