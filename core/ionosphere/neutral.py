"""The ionosphere stage: the bending by the neutral atmosphere, with the operators that lead to it from each phase."""

from dataclasses import dataclass, replace

import numpy as np

from limbstream.core.bending.amplitude import PhaseError
from limbstream.core.bending.carriers import L1Bending, L2Bending, from_doppler
from limbstream.core.bending.errors import wandering
from limbstream.core.bending.levels import CarrierProfiles, published_levels
from limbstream.core.bending.merge import with_smoothing_error
from limbstream.core.bending.settings import Optics
from limbstream.core.bending.wave_optics.canonical_transform import TransformedField
from limbstream.core.ionosphere.correction import Correction, ionospheric_correction
from limbstream.core.ionosphere.phase_path import equivalent_difference, ionosphere_free
from limbstream.core.ionosphere.settings import IonosphereSettings
from limbstream.core.numerics.arrays import Array
from limbstream.core.numerics.band import Band
from limbstream.core.numerics.scales import standard_normal
from limbstream.core.signal.noise import PhaseNoise
from limbstream.core.signal.recording import Carrier, Recording

_SPREAD_GAIN = 1.5  # from a spectral width to white noise on the levels with the same long waves


@dataclass(frozen=True)
class NeutralBending(CarrierProfiles):
    """The carriers' bending angles, and the corrected one on the same grid."""

    angle: Array
    in_difference: tuple[Band, Band]
    """(levels, samples): A₁ and A₂, by which α₁ − α₂ answers to the phases as A₁ δL₁ − A₂ δL₂."""
    correction: Correction
    phase_error: PhaseError | None = None
    """What the first carrier's amplitude says of it; None where the air absorbs."""
    difference_draws: Array | None = None
    """(draws, levels): what the draws of the phase's noise make of α₁ − α₂, where that has been worked out."""

    @property
    def transformed(self) -> TransformedField | None:
        """The first carrier's field, where wave optics made one and the air does not absorb."""
        return self.carriers[0].transformed if self.phase_error else None

    def noise_covariance(self, rows: Band) -> tuple[Array, Array]:
        """What phase noise gives `angle`: the variance on each level, and the covariance of some `rows` of levels.

        δα = (F + C D) n, for unit noise n, the first carrier's response F, the difference's D and the correction's C.
        C is by far the widest, so it acts between levels and never on samples: the covariance is F Fᵀ + Y Cᵀ + C Yᵀ,
        with Y = F Dᵀ + C H and H + Hᵀ = D Dᵀ.
        """
        noise, correction, (first, second) = self.noise, self.correction.operator, self.in_difference
        (in_first, _), (shared, rest) = noise.factor
        own = self.carriers[0].operator.weighted(in_first)
        difference = first.weighted(in_first) + second.weighted(-shared)
        mixed = own.cross(difference) + correction @ (difference.half_gram() + second.weighted(rest).half_gram())
        variance = own.row_squares() + 2 * mixed.row_products(correction)
        half = (rows @ own).half_gram() + (rows @ mixed).cross(rows @ correction)
        if noise.wander:
            walk = wandering(self.carriers[0].operator + correction @ (first + second.scaled(-1.0)), noise)
            variance, half = variance + walk.row_squares(), half + (rows @ walk).half_gram()
        return np.maximum(variance, 0), half.plus_transpose()

    def noise_draws(self) -> Array:
        """(draws, levels): what the draws of the phase's noise make of `angle`, rad."""
        own = self.carriers[0].operator.of_each(self.noise.draws[0])
        known = self.difference_draws
        return own + self.correction.operator.of_each(
            _difference_draws(self.in_difference, self.noise) if known is None else known
        )


def _difference_draws(operators: tuple[Band, Band], noise: PhaseNoise) -> Array:
    return operators[0].of_each(noise.draws[0]) - operators[1].of_each(noise.draws[1])


def neutral_bending(
    recording: Recording,
    l1: L1Bending,
    l2: L2Bending,
    l2_signal: Carrier,
    penalty: Array,
    noise: PhaseNoise,
    optics: Optics,
    settings: IonosphereSettings,
) -> NeutralBending:
    """α₁ with its correction, rad, from α₁ − α₂ or its equivalent from the combined phase paths."""
    impact, first, wave = l1.impact, l1.filtered, optics.wave_optics
    difference, in_difference = l2.l1_alike.angle - l2.sharp.angle, (l2.l1_alike.operator, l2.sharp.operator)
    if settings.method == "phase_path":
        free = from_doppler(recording, ionosphere_free(recording, l2_signal, settings), impact, optics)
        difference, in_difference = equivalent_difference(recording, l1.geometric, free.above(l2.sharp.levels.start))
    noise = noise.held_after(
        l1.junction, max(o.columns for o in (*in_difference, first.operator, l2.filtered.operator))
    )
    draws = _difference_draws(in_difference, noise)
    scatter = draws + _SPREAD_GAIN * np.hypot(l2.l1_alike.spread, l2.sharp.spread) * standard_normal(4, len(impact))
    difference = np.where(l2.measured, difference, np.nan)
    correction = ionospheric_correction(recording, impact, first.angle, difference, scatter, l1.phase_error, settings)
    angle = first.angle + correction.angle

    if wave.error == "log_amplitude":  # that error includes the thermal noise
        thermal = first.operator.weighted(np.sqrt(noise.variance(0))).row_squares()
        first = replace(first, spread=np.sqrt(np.maximum(first.spread**2 - thermal, 0)))
    if l1.junction is not None:
        first = with_smoothing_error(first, l1.merged, noise.variance(0), impact - recording.model.radius, wave)
    levels, penalty = published_levels(angle, recording, impact, optics), l1.geometric.on_levels(impact, penalty)
    second = replace(l2.filtered, angle=np.where(np.isfinite(difference), l2.filtered.angle, np.nan))
    return NeutralBending(
        impact, levels, (first, second), noise, penalty, angle, in_difference, correction, l1.phase_error, draws
    )
