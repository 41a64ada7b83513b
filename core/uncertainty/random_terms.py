"""The random terms of the error budget, but for the noise of the phase, which is propagated through the operators.

Each term is a function of what the retrieval has `Observed`, and gives local errors on all levels, in radians.
"""

from collections.abc import Callable

import numpy as np

from limbstream.core.bending.amplitude import is_smoothed
from limbstream.core.bending.wave_optics.settings import ERROR_CORRELATION
from limbstream.core.ionosphere.attribution import (
    CLOCK,
    IONOSPHERE,
    L1,
    L2,
    MOIST_HEIGHTS,
    strongest_waves,
)
from limbstream.core.ionosphere.correction import first_order_factor
from limbstream.core.numerics.arrays import Array
from limbstream.core.numerics.filters import gaussian_smooth, half_sine, running_mean_square
from limbstream.core.numerics.local_error import LocalError, exponential, triangular, wavelike
from limbstream.core.numerics.ranks import quantile
from limbstream.core.uncertainty.observed import BAND_EDGES, Observed

_CLEAR_OF_NOISE = 2.0  # a local variance counts as far as it exceeds this many times that of the noise
_QUIET_ABOVE = 50e3  # m; above this the air's own waves are about as small as the noise
_LASTING = 3e3  # m; the correlation length of an error that does not change sign from level to level
_BEATING = (0.1, 0.3)  # the amplitude's relative scatter: one ray has less, and two equal rays have 0.48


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
    periods = np.array(BAND_EDGES) / np.sqrt(2)
    high = np.flatnonzero((event.height > _QUIET_ABOVE) & np.isfinite(event.neutral.angle))
    if len(high) * event.spacing < BAND_EDGES[1]:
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
    size = np.sqrt(running_mean_square(event.waves[:2, 0].sum(axis=0), BAND_EDGES[1] / event.spacing))
    return [LocalError(event.settings.fitted.gap_scale * size * share, wavelike(BAND_EDGES[0]))]


def unresolved_structure(event: Observed) -> list[LocalError]:
    """The air's structure that is finer than a level's resolution.

    Wave optics resolves it, so there σ is the running rms of what the filter along the levels took out. Geometric
    optics does not. Saturated gravity waves give the bending a variance that grows in proportion to the longest
    wavelength that is counted, so there σ = k s α √(2 Δ / 2.5 km), for the resolution Δ and a fitted k. s is the
    relative rms of the waves shorter than 2.5 km that the event shows above wave optics. Noise counts in neither.
    """
    width, wave, fitted = BAND_EDGES[0] / event.spacing, event.optics.wave_optics, event.settings.fitted
    above = (event.height > wave.top + wave.merge_half_width) & np.isfinite(event.neutral.angle)
    if (found := event.neutral.correction.attribution) is not None:
        above &= found.chance.sum(axis=0).max(axis=0) < 1 / 2
    square = (event.waves[0][:, above] ** 2).sum(axis=1) / max(event.model[above] @ event.model[above], 1e-30)
    strength = np.clip(square[0] - _CLEAR_OF_NOISE * square[1:].mean(), 0, fitted.strongest_waves**2)
    lost = 2 * np.nan_to_num(event.neutral.carriers[0].resolution) / BAND_EDGES[0]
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
    size = np.sqrt(running_mean_square(change, BAND_EDGES[0] / 2 / event.spacing))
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
        moist = 1 - half_sine(event.height, low, high + BAND_EDGES[0])
        end = 1 - half_sine(event.height - event.height[event.neutral.levels.start], 0, BAND_EDGES[0])
        return [LocalError(size * np.maximum(moist, 4 * end), exponential(_LASTING))]
    snr, width = recording.carriers[0].snr, 2 / recording.step
    mean = gaussian_smooth(snr, width)
    scatter = np.sqrt(np.maximum(running_mean_square(snr - mean, width) - _CLEAR_OF_NOISE / recording.step, 0))
    beating = half_sine(scatter / np.maximum(mean, 1.0), *_BEATING) * (recording.model_height < high)
    share = first.on_levels(event.neutral.impact, np.maximum.accumulate(beating))
    return [LocalError(size * share * (1 - half_sine(event.height, low, high)), triangular(4 * event.spacing))]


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
