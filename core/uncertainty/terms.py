"""The terms of the error budget, but for the noise of the phase, which is propagated through the operators.

Each term is a function of what the retrieval has `Observed`. A random term gives local errors on all levels. A
systematic term gives a column for each of its independent sources, on the nodes. All are in radians.
"""

from collections.abc import Callable
from dataclasses import dataclass
from functools import cached_property
from itertools import pairwise

import numpy as np

from limbstream.core.bending.amplitude import is_smoothed
from limbstream.core.bending.errors import systematic_bending
from limbstream.core.bending.settings import Optics
from limbstream.core.bending.wave_optics.asymmetry import asymmetry_errors
from limbstream.core.bending.wave_optics.settings import ERROR_CORRELATION
from limbstream.core.error_budget import UncertaintySettings
from limbstream.core.geometry.trajectory import receive_time
from limbstream.core.ionosphere.attribution import (
    CLOCK,
    IONOSPHERE,
    L1,
    L2,
    MOIST_HEIGHTS,
    NOISE_SCALE,
    strongest_waves,
)
from limbstream.core.ionosphere.correction import first_order_factor
from limbstream.core.ionosphere.drift import Drift
from limbstream.core.ionosphere.neutral import NeutralBending
from limbstream.core.numerics.arrays import Array
from limbstream.core.numerics.filters import gaussian_smooth, half_sine, running_mean_square
from limbstream.core.numerics.local_error import LocalError, exponential, triangular, wavelike
from limbstream.core.numerics.ranks import quantile
from limbstream.core.numerics.scales import bands
from limbstream.core.signal.excess_phase.assumptions import Cause, RateError
from limbstream.core.signal.recording import Recording

_CLEAR_OF_NOISE = 2.0  # a local variance counts as far as it exceeds this many times that of the noise
_BAND_EDGES = (2.5e3, 6e3, 15e3)  # m; they part the corrected profile into fine, middle and long waves
_QUIET_ABOVE = 50e3  # m; above this the air's own waves are about as small as the noise
_LASTING = 3e3  # m; the correlation length of an error that does not change sign from level to level
_BEATING = (0.1, 0.3)  # the amplitude's relative scatter: one ray has less, and two equal rays have 0.48


@dataclass(frozen=True)
class Observed:
    """What the terms are worked out from."""

    recording: Recording
    neutral: NeutralBending
    drift: Drift | None
    optics: Optics
    settings: UncertaintySettings
    noise_variance: Array
    """What the noise of the phase gives each level, rad²."""
    rate_errors: tuple[RateError, ...] = ()
    """What the assumptions that were made about a total phase may cost."""

    @property
    def spacing(self) -> float:
        """Between levels, m."""
        return self.optics.bending.level_spacing

    @property
    def nodes(self) -> slice:
        """Every second published level."""
        return slice(self.neutral.levels.start, self.neutral.levels.stop, 2)

    @cached_property
    def height(self) -> Array:
        """The impact height of each level, m."""
        return self.neutral.impact - self.recording.model.radius

    @cached_property
    def model(self) -> Array:
        """The smooth model's bending, rad."""
        return self.recording.model(self.neutral.impact)

    @cached_property
    def systematic(self) -> tuple[Array, Array]:
        """The basic errors from the phase and the apparent ones from the orbits, on the nodes, rad."""
        return systematic_bending(self.recording, self.neutral.impact[self.nodes], self.settings)

    @cached_property
    def wave_share(self) -> Array:
        """The share of wave optics in each level."""
        wave, used = self.optics.wave_optics, self.neutral.carriers[0].transformed is not None
        return used * (1 - half_sine(self.height, wave.top - wave.merge_half_width, wave.top + wave.merge_half_width))

    @cached_property
    def waves(self) -> Array:
        """(bands, 1 + draws, levels): the corrected bending less the model; as retrieved, then from noise alone."""
        known = np.isfinite(self.neutral.angle)
        departure = np.interp(self.height, self.height[known], (self.neutral.angle - self.model)[known])
        steps = [1.0, *(edge / self.spacing for edge in _BAND_EDGES)]
        ranges = list(pairwise(steps))
        return bands(np.vstack([departure, self.neutral.noise_draws()]), self.model + NOISE_SCALE, ranges)


def ionospheric_irregularities(event: Observed) -> list[LocalError]:
    """What the correction leaves of the ionosphere's structure: σ² = v ((γ − c)² + μ² γ²) in each band.

    v is the variance of the structure in α₁ − α₂, c the share of that difference which was applied, and μ the part that
    diffraction and the parting of the two rays keep from scaling as 1/f². Where the second carrier is not used, c is
    zero. There the irregularities that the event has at all heights are taken to go on.
    """
    correction = event.neutral.correction
    if (found := correction.attribution) is None or (weight := correction.l2_weight) is None:
        return []
    gamma = first_order_factor(*(carrier.frequency for carrier in event.recording.carriers[:2]))
    everyday = found.everyday * ((gamma - weight * found.factor) ** 2 + weight * found.mismatch * gamma**2)
    return _by_band(event, everyday + found.error[IONOSPHERE])


def scintillation(event: Observed) -> list[LocalError]:
    """Irregularities that only the first carrier's amplitude shows, where L2 is not used: σ = k s in each band.

    s is the error of the bending that the amplitude's fastest changes imply, and k is fitted. Irregularities with the
    usual power-law spectrum bend rays about equally in every octave. In moist air the amplitude cannot show them.
    """
    correction = event.neutral.correction
    if (found := correction.attribution) is None or (weight := correction.l2_weight) is None:
        return []
    variance = event.settings.fitted.scintillation_scale**2 * found.scintillation
    variance *= (1 - weight) * half_sine(event.height, *MOIST_HEIGHTS)
    return _by_band(event, np.tile(variance, (len(found.periods), 1)))


def mistracking(event: Observed) -> list[LocalError]:
    """What the correction leaves of a loop's error: σ² = P₁ v (1 + c)² + P₂ v c², for the chances P of L1 and L2."""
    found = event.neutral.correction.attribution
    return [] if found is None else _by_band(event, found.error[L1] + found.error[L2])


def clock_disturbance(event: Observed) -> list[LocalError]:
    """An error of the phase that both carriers share, so that their difference cannot remove it: σ² = max(P v, v₀).

    A local one shows where the amplitude does not bear out the phase, or where the bending swings more than any air
    can. v₀ is what all heights above 50 km have, which is taken to go on below, where the air hides it.
    """
    found = event.neutral.correction.attribution
    local = [] if found is None else _by_band(event, found.error[CLOCK])
    periods, steady = _unexplained_aloft(event)
    covered = sum((error.sigma**2 for error in local), np.zeros(len(event.height)))
    share = np.maximum(1 - covered / max(steady.sum(), 1e-30), 0)
    return local + [LocalError(np.sqrt(share * v), wavelike(period)) for period, v in zip(periods, steady, strict=True)]


def _unexplained_aloft(event: Observed) -> tuple[Array, Array]:
    """The periods of some bands, m, and the variance in each that no other cause explains above 50 km, rad².

    Each band is measured in the quietest of three layers, which a local disturbance leaves alone.
    """
    periods = np.array(_BAND_EDGES) / np.sqrt(2)
    high = np.flatnonzero((event.height > _QUIET_ABOVE) & np.isfinite(event.neutral.angle))
    if len(high) * event.spacing < _BAND_EDGES[1]:
        return periods, np.zeros(len(periods))
    others = sum(error.sigma**2 for error in ionospheric_irregularities(event) + mistracking(event)) / len(periods)
    air = strongest_waves(event.height, event.model, periods, event.settings.fitted) ** 2
    excess = event.waves[:, 0] ** 2 - _CLEAR_OF_NOISE * (event.waves[:, 1:] ** 2).mean(axis=1) - air - others
    least = np.min([excess[:, layer].mean(axis=1) for layer in np.array_split(high, 3)], axis=0)
    return periods, event.settings.fitted.disturbance_scale**2 * np.maximum(least, 0)


def _by_band(event: Observed, variance: Array) -> list[LocalError]:
    """Errors with a variance for each band of the attribution. The longest waves do not sum to nothing."""
    found = event.neutral.correction.attribution
    assert found is not None
    correlations = [*map(wavelike, found.periods[:-1]), exponential(found.periods[-1] / np.pi)]
    sigma = event.settings.fitted.disturbance_scale * np.sqrt(np.maximum(variance, 0))
    return [LocalError(*pair) for pair in zip(sigma, correlations, strict=True)]


def bridged_gap(event: Observed) -> list[LocalError]:
    """A bridge over a gap in the first carrier misses the air's structure: σ = k f s.

    f is the share of a level's samples that were made up, s the running rms of the waves shorter than 6 km about it,
    and k is fitted.
    """
    first, filled = event.neutral.carriers[0], event.recording.carriers[0].filled
    if len(filled) != len(first.impact_by_sample) or not filled.any():
        return []
    window = 1 / (event.optics.filter.cutoff * event.recording.step)
    share = np.maximum(first.on_levels(event.neutral.impact, gaussian_smooth(1.0 * filled, 2 * window)), 0).round(6)
    size = np.sqrt(running_mean_square(event.waves[:2, 0].sum(axis=0), _BAND_EDGES[1] / event.spacing))
    return [LocalError(event.settings.fitted.gap_scale * size * share, wavelike(_BAND_EDGES[0]))]


def unresolved_structure(event: Observed) -> list[LocalError]:
    """The air's structure that is finer than a level's resolution.

    Wave optics resolves it, so there σ is the running rms of what the filter along the levels took out. Geometric
    optics does not. Saturated gravity waves give the bending a variance that grows in proportion to the longest
    wavelength that is counted, so there σ = k s α √(2 Δ / 2.5 km), for the resolution Δ and a fitted k. s is the
    relative rms of the waves shorter than 2.5 km that the event shows above wave optics. Noise counts in neither.
    """
    width, wave, fitted = _BAND_EDGES[0] / event.spacing, event.optics.wave_optics, event.settings.fitted
    above = (event.height > wave.top + wave.merge_half_width) & np.isfinite(event.neutral.angle)
    if (found := event.neutral.correction.attribution) is not None:
        above &= found.chance.sum(axis=0).max(axis=0) < 1 / 2
    square = (event.waves[0][:, above] ** 2).sum(axis=1) / max(event.model[above] @ event.model[above], 1e-30)
    strength = np.clip(square[0] - _CLEAR_OF_NOISE * square[1:].mean(), 0, fitted.strongest_waves**2)
    lost = 2 * np.nan_to_num(event.neutral.carriers[0].resolution) / _BAND_EDGES[0]
    variance = fitted.unresolved_scale**2 * strength * lost * event.model**2 * (1 - event.wave_share)
    if (l1 := event.neutral.l1) is not None and l1.junction is not None:
        share, noise = event.wave_share, event.neutral.noise
        operator = l1.merged.operator.blended(share, l1.filtered.operator, -share)
        removed = running_mean_square(np.nan_to_num(share * (l1.merged.angle - l1.filtered.angle)), width / 2)
        from_noise = gaussian_smooth(operator.weighted(np.sqrt(noise.variance(0))).row_squares(), width / 2)
        variance += np.maximum(removed - from_noise, 0) * (share > 0)
    return [LocalError(np.sqrt(variance), wavelike(event.optics.bending.filter_period + 2 * event.spacing))]


def wave_optics(event: Observed) -> list[LocalError]:
    """The width of the transformed field's running spectra (Gorbunov et al., 2006), and a least error of the method.

    The part of the width that stands clear of the noise is correlated as a triangle. It leaves out structure finer
    than 50 m, so each level gets a fitted multiple of it. The width is measured before the filter along the levels, so
    the noise that counts is that of the unfiltered ones.
    """
    wave, fitted, width = event.optics.wave_optics, event.settings.fitted, event.neutral.carriers[0].spread
    noise = quantile(event.noise_variance[width > 0], 0.75) if width.any() else 0.0
    clear = np.maximum(width**2 - _CLEAR_OF_NOISE**2 * np.maximum(event.noise_variance, noise), 0)
    finer = (fitted.fine_structure_factor**2 - 1) * (wave.error == "spectral_width")
    return [
        LocalError(np.sqrt(clear), triangular(ERROR_CORRELATION)),
        LocalError(np.sqrt(np.maximum(width**2 + (finer - 1) * clear, 0)), None),
        LocalError(
            fitted.wave_optics_floor * event.model * event.wave_share * bool(event.neutral.l1), exponential(_LASTING)
        ),
    ]


def smoothed_snr(event: Observed) -> list[LocalError]:
    """Wave optics needs the true amplitude. Where the receiver has smoothed its SNR, σ = k s for a fitted k.

    s is the running rms of what wave optics changed against geometric optics, which uses no amplitude.
    """
    l1 = event.neutral.l1
    if l1 is None or l1.junction is None:
        return []
    smoothed = l1.geometric.on_levels(
        l1.impact, is_smoothed(event.recording.carriers[0], event.recording.step).astype(float)
    )
    change = np.nan_to_num(l1.filtered.angle - l1.geometric.angle) * event.wave_share
    size = np.sqrt(running_mean_square(change, _BAND_EDGES[0] / 2 / event.spacing))
    return [LocalError(event.settings.fitted.smoothed_snr_scale * smoothed * size, wavelike(4 * event.spacing))]


def multipath(event: Observed) -> list[LocalError]:
    """Without wave optics, several rays at once give σ = k α in moist air, for a fitted share k.

    It counts from where the amplitude first beats beyond its noise. The Doppler shift of several rays swings about
    that of the strongest, so the error soon changes sign. A signal that is sampled too slowly for wave optics hides
    its beat and aliases it. Then the error is always counted, lasts, and reaches the tropopause. Nor can such a signal
    tell where the direct ray ended, so towards its last level the error grows fourfold, at whatever height.
    """
    recording, first = event.recording, event.neutral.carriers[0]
    if event.neutral.l1 is None or first.transformed is not None:
        return []
    size, (low, high) = event.settings.fitted.multipath_share * event.model, MOIST_HEIGHTS
    if 1 / recording.step < event.optics.wave_optics.lowest_rate:
        moist = 1 - half_sine(event.height, low, high + _BAND_EDGES[0])
        end = 1 - half_sine(event.height - event.height[event.neutral.levels.start], 0, _BAND_EDGES[0])
        return [LocalError(size * np.maximum(moist, 4 * end), exponential(_LASTING))]
    snr, width = recording.carriers[0].snr, 2 / recording.step
    mean = gaussian_smooth(snr, width)
    scatter = np.sqrt(np.maximum(running_mean_square(snr - mean, width) - _CLEAR_OF_NOISE / recording.step, 0))
    beating = half_sine(scatter / np.maximum(mean, 1.0), *_BEATING) * (recording.model_height < high)
    share = first.on_levels(event.neutral.impact, np.maximum.accumulate(beating))
    return [LocalError(size * share * (1 - half_sine(event.height, low, high)), triangular(4 * event.spacing))]


def orbits(event: Observed) -> Array:
    """The errors of both satellites' positions and velocities, as the settings give them (Schwarz, 2018, A.1.2)."""
    return event.systematic[1]


def doppler_drift(event: Observed) -> Array:
    """δα = δv / |da/dt|, for what may be left of a drift δv that both carriers share."""
    recording, impact = event.recording, event.neutral.impact[event.nodes]
    if event.drift is None:
        return np.zeros((len(impact), 0))
    time = np.interp(-impact, -recording.rays.impact, recording.time)
    return event.drift.error_at(time) / -np.interp(time, recording.time, recording.rays.impact_rate)[:, None]


def antenna_offsets(event: Observed) -> Array:
    """Antennas that are not known, and a transmitter's yaw in a turn."""
    return _assumed(event, Cause.ANTENNAS)


def attitude(event: Observed) -> Array:
    """The receiver's antennas move with an attitude that is not known."""
    return _assumed(event, Cause.ATTITUDE)


def clock_interpolation(event: Observed) -> Array:
    """Clocks wander between the points at which they are known."""
    return _assumed(event, Cause.CLOCKS)


def time_tags(event: Observed) -> Array:
    """The receiver's clock is not known, so its tags are taken as GPS time."""
    return _assumed(event, Cause.TIME_TAGS)


def earth_orientation(event: Observed) -> Array:
    """An error of UT1 turns an Earth-fixed orbit against an inertial one."""
    return _assumed(event, Cause.EARTH_ORIENTATION)


def clear_links(event: Observed) -> Array:
    """What is left of a fault of the receiver's orbit or time tags, once its clear links have measured it."""
    return _assumed(event, Cause.LINKS)


def _assumed(event: Observed, cause: Cause) -> Array:
    """δα = δv / |da/dt|, for the errors δv of the phase's rate that the assumptions of one cause may make.

    An error that stays alike for a time τ is a sum of independent Gaussian pulses, which are τ wide and τ/2 apart.
    One that also raises the rays by δh adds δh dα/da.
    """
    recording, impact = event.recording, event.neutral.impact[event.nodes]
    if not (errors := [error for error in event.rate_errors if error.cause == cause]):
        return np.zeros((len(impact), 0))
    time, columns = np.interp(-impact, -recording.rays.impact, recording.time), []
    sinking = -np.interp(time, recording.time, recording.rays.impact_rate)[:, None]
    reference = recording.trajectory.reference
    for shape in (error.shape for error in errors if error.shape):
        raised = np.gradient(event.model[event.nodes], impact)[:, None] * shape.height * sinking
        columns.append(shape.at(receive_time(reference, time)) * (-1 if reference.rising else 1) + raised)
    errors = [error for error in errors if not error.shape]
    for duration in sorted({error.duration for error in errors}):
        pulses = np.ones((len(time), 1))
        if np.isfinite(duration):
            centres = np.arange(time.min() - duration, time.max() + duration, duration / 2)
            pulses = np.exp(-2 * ((time[:, None] - centres) / duration) ** 2)
        size = np.hypot.reduce([error.size for error in errors if error.duration == duration])
        columns.append(size * pulses / np.linalg.norm(pulses, axis=1, keepdims=True))
    return np.hstack(columns) / sinking


def ionospheric_trend(event: Observed) -> Array:
    """Where the trend of α₁ − α₂ stands in for the measured difference, σ = (γ − c) √(σ_T² + q²).

    σ_T is the error of the fitted trend, and q the size of the long waves that even a quiet ionosphere has.
    """
    return event.neutral.correction.trend_error[event.nodes]


def lasting_mistracking(event: Observed) -> Array:
    """Under a level that was probably mistracked, the part of the correction that the levels above do not predict."""
    error = event.neutral.correction.lasting_mistracking
    return np.zeros((len(event.height), 0))[event.nodes] if error is None else error[event.nodes, None]


def horizontal_structure(event: Observed) -> Array:
    """Turbulence and fronts, as the amplitude of the transformed field shows them."""
    neutral, nodes = event.neutral, event.nodes
    if neutral.l1 is None or neutral.transformed is None:
        return np.zeros((len(event.height), 0))[nodes]
    depth = neutral.l1.amplitude.optical_depth[nodes]
    levels = neutral.impact[nodes], event.height[nodes], neutral.angle[nodes]
    return asymmetry_errors(neutral.transformed, *levels, depth, event.settings.fitted)


def phase_bias(event: Observed) -> Array:
    """A bias of the phase that grows with depth in the lower troposphere, as the settings give it (Schwarz, 2018)."""
    return event.systematic[0]


def residual_ionosphere(event: Observed) -> Array:
    """The bias that the correction of a smooth ionosphere leaves, as the settings give it (Schwarz, 2018, A.1.3)."""
    return np.full((len(event.height), 1), event.settings.residual_ionosphere)[event.nodes]


def random_errors(event: Observed) -> dict[str, list[LocalError]]:
    """Every random term by its name, but for the noise of the phase."""
    return {term.__name__: term(event) for term in (*DISTURBANCES, *METHODS)}


DISTURBANCES: list[Callable[[Observed], list[LocalError]]] = [
    ionospheric_irregularities,
    scintillation,
    mistracking,
    clock_disturbance,
    bridged_gap,
    smoothed_snr,
    multipath,
]
"""The random terms that come from something that happened to the signal."""
METHODS: list[Callable[[Observed], list[LocalError]]] = [unresolved_structure, wave_optics]
"""The random terms that a perfect signal would have too."""
APPARENT: list[Callable[[Observed], Array]] = [
    orbits,
    doppler_drift,
    antenna_offsets,
    attitude,
    clock_interpolation,
    time_tags,
    earth_orientation,
    clear_links,
    ionospheric_trend,
    lasting_mistracking,
    horizontal_structure,
]
"""The terms that are systematic within one event, and random from one event to the next."""
BASIC: list[Callable[[Observed], Array]] = [phase_bias, residual_ionosphere]
"""The terms that stay in a mean over many events."""
