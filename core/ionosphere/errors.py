"""The errors of the corrected bending angle, on the nodes: every second level."""

import numpy as np

from limbstream.core.bending.errors import add_spread, systematic_bending
from limbstream.core.bending.method_errors import multipath_error, wave_optics_error
from limbstream.core.bending.settings import Optics
from limbstream.core.bending.wave_optics.asymmetry import asymmetry_errors
from limbstream.core.bending.wave_optics.settings import WaveOpticsSettings
from limbstream.core.error_budget import UncertaintySettings
from limbstream.core.error_summary import describe
from limbstream.core.exceptions import RetrievalError
from limbstream.core.ionosphere.drift import Drift
from limbstream.core.ionosphere.neutral import NeutralBending
from limbstream.core.ionosphere.snr_error import snr_gain
from limbstream.core.ionosphere.unexplained import NOISE_SCALE, unexplained_errors
from limbstream.core.numerics.arrays import Array, doubles
from limbstream.core.numerics.band import Band
from limbstream.core.numerics.cholesky import upper_root
from limbstream.core.numerics.errors import Errors
from limbstream.core.numerics.filters import bell_mean, half_sine, local_square
from limbstream.core.numerics.local_error import LocalError
from limbstream.core.numerics.ranks import quantile
from limbstream.core.numerics.scales import bands, evidence
from limbstream.core.quantity import Quantity
from limbstream.core.signal.recording import Recording

NOISE_HEIGHTS = (60e3, 80e3)
_FINE_SHARE = 0.9
_BRIDGE_TIME, _BRIDGE_SCALE, _BRIDGE_LENGTH, _BRIDGE_GAIN = 0.6, 4e3, 500.0, 2.0  # s, m, m
_FINEST_PERIOD, _UNRESOLVED_SHARE = 2.5e3, 0.3
_CLEAR_OF_NOISE = 2.0  # standard deviations
_JITTER = 1e-7  # of each variance: filtered noise has a singular covariance


def node_operator(neutral: NeutralBending, spacing: float) -> Band:
    """From the levels to the nodes.

    A node is its level, except where the levels resolve more than the nodes can. There it is the mean over its layer,
    or noise that cancels from one level to the next would alias into refractivity.
    """
    levels = neutral.levels
    index = np.arange(levels.start, levels.stop, 2)
    fine = (neutral.carriers[0].resolution[index] < _FINE_SHARE * spacing) & (index > index[0]) & (index < index[-1])
    return Band.build(
        index - fine, index + 1 + fine, lambda row, level: np.where(fine[row], 0.25 + 0.25 * (level == index[row]), 1)
    )


def square_root(covariance: Array) -> Array:
    """The upper triangular F with F Fᵀ = C, in which a level feels only the sources at and above it."""
    factor = upper_root(doubles(covariance), _JITTER)
    if not 0 < factor.diagonal().min() <= factor.diagonal().max() < np.inf:
        raise RetrievalError("the covariance of the bending angles is not positive")
    return factor


def shared_spread(spread: Array, variance: Array) -> Array:
    """The part of a spectral width that stands clear of the noise. The rest is its level's own, and does not add up.

    The width is measured before the filter along the levels, so the noise that counts is that of the unfiltered ones.
    """
    noise = quantile(variance[spread > 0], 0.75) if spread.any() else 0.0
    return np.sqrt(np.maximum(spread**2 - _CLEAR_OF_NOISE**2 * np.maximum(variance, noise), 0))


def corrected_bending(
    recording: Recording, neutral: NeutralBending, drift: Drift | None, optics: Optics, settings: UncertaintySettings
) -> tuple[Quantity, Array]:
    """The corrected bending with its errors, and the part of its random uncertainty that disturbances make, rad.

    The random covariance is Σ A C Aᵀ over the series of phase noise (Schwarz, 2018, A.48), plus the spectral width of
    wave optics, plus that of each disturbance.
    """
    levels, spacing, wave = neutral.levels, 2 * optics.bending.level_spacing, optics.wave_optics
    impact, angle, spread = neutral.impact[levels], neutral.angle[levels], neutral.carriers[0].spread[levels]
    variance, covariance = neutral.noise_covariance(node_operator(neutral, spacing))
    variance = variance[levels]
    if settings.geometric_optics == "snr":
        gain = snr_gain(recording, neutral, np.sqrt(variance), NOISE_HEIGHTS, wave)
        covariance, variance = covariance * np.outer(gain[::2], gain[::2]), variance * gain**2
    clear = shared_spread(spread, variance)
    add_spread(covariance, clear[::2], optics)
    if wave.error == "spectral_width":
        spread = np.sqrt(spread**2 + (wave.fine_structure_factor**2 - 1) * clear**2)

    height, model = neutral.impact - recording.model.radius, recording.model(neutral.impact)
    known = np.isfinite(neutral.angle)
    departure = np.vstack([np.interp(height, height[known], (neutral.angle - model)[known]), neutral.noise_draws()])
    local = [*neutral.correction.disturbances, _bridge_error(recording, neutral, departure[0])]
    if neutral.phase_error:  # where the air absorbs, the amplitude tells nothing of it
        local.append(multipath_error(recording, neutral.carriers[0], neutral.impact, wave))
    stated = np.sum([error.shape**2 for error in local], axis=0)
    local += unexplained_errors(
        height, departure, model, stated, neutral.correction.scintillation, neutral.phase_error, settings
    )
    method = wave_optics_error(height, model, neutral.transformed is not None, wave)
    for error in (*local, method):
        error.add_to(covariance, slice(levels.start, levels.stop, 2), spacing)
    disturbance = np.sum([error.shape[levels] ** 2 for error in local], axis=0)

    errors = Errors(square_root(covariance), *_systematic(recording, neutral, drift, settings))
    resolution = neutral.carriers[0].resolution[levels]
    unresolved = (_unresolved_variance(height, departure, model, wave) + method.shape**2)[levels]
    sigma = np.sqrt(variance + spread**2 + disturbance + unresolved)
    return describe(angle, impact, errors, impact[::2], resolution, np.ones(len(impact)), sigma), np.sqrt(disturbance)


def _systematic(
    recording: Recording, neutral: NeutralBending, drift: Drift | None, settings: UncertaintySettings
) -> tuple[Array, Array]:
    """Basic and apparent, on the nodes: of one carrier, the ionosphere, asymmetry, and a drift, δv / |da/dt|."""
    nodes = slice(neutral.levels.start, neutral.levels.stop, 2)
    impact = neutral.impact[nodes]
    basic, apparent = systematic_bending(recording, impact, settings)
    parts = [apparent, neutral.correction.trend_error[nodes]]
    if neutral.transformed:
        parts.append(asymmetry_errors(neutral.transformed, impact, neutral.angle[nodes], recording.model.radius))
    if drift is not None:
        time = np.interp(-impact, -recording.rays.impact, recording.time)
        parts.append(drift.error_at(time) / -np.interp(time, recording.time, recording.rays.impact_rate)[:, None])
    return np.column_stack([basic, np.full(len(impact), settings.residual_ionosphere)]), np.hstack(parts)


def _bridge_error(recording: Recording, neutral: NeutralBending, departure: Array) -> LocalError:
    """A bridge over a gap in the first carrier misses the structure there, which is taken to be like that about it."""
    spacing, first = neutral.impact[1] - neutral.impact[0], neutral.carriers[0]
    filled = recording.carriers[0].filled
    if len(filled) != len(first.impact_by_sample) or not filled.any():
        return LocalError(np.zeros(len(departure)), _BRIDGE_LENGTH)
    share = first.on_levels(neutral.impact, bell_mean(1.0 * filled, _BRIDGE_TIME / recording.step))
    departure = departure - bell_mean(departure, _BRIDGE_SCALE / spacing)
    size = np.sqrt(local_square(departure, 2 * _BRIDGE_SCALE / spacing))
    return LocalError(_BRIDGE_GAIN * size * np.maximum(share, 0).round(6), _BRIDGE_LENGTH)


def _unresolved_variance(height: Array, departure: Array, model: Array, wave: WaveOpticsSettings) -> Array:
    """What geometric optics and the filters lose of the air's structure, as a share of the finest that they keep."""
    spacing = height[1] - height[0]
    (fine,) = bands(departure, model + NOISE_SCALE, [(1, _FINEST_PERIOD / spacing)])
    found, noise = (local_square(part, _FINEST_PERIOD / spacing) for part in (fine[0], fine[1:]))
    geometric = half_sine(height, wave.top - wave.merge_half_width, wave.top + wave.merge_half_width)
    return _UNRESOLVED_SHARE**2 * geometric * np.maximum(found - noise, 0) * evidence(found, noise, (3.0, 6.0))
