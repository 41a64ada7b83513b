"""The ionosphere stage: the bending by the neutral atmosphere, with the operators that lead to it from each phase."""

from dataclasses import dataclass, replace

import numpy as np

from limbstream.core.bending.carriers import L1Bending, L2Bending, from_doppler
from limbstream.core.bending.errors import random_walk_operator
from limbstream.core.bending.levels import CarrierProfiles, published_levels
from limbstream.core.bending.settings import Optics
from limbstream.core.bending.wave_optics.canonical_transform import TransformedField
from limbstream.core.error_budget import FittedNumbers
from limbstream.core.ionosphere.correction import Correction, ionospheric_correction
from limbstream.core.ionosphere.phase_path import equivalent_difference, ionosphere_free
from limbstream.core.ionosphere.settings import IonosphereSettings
from limbstream.core.numerics.arrays import Array
from limbstream.core.numerics.band import Band
from limbstream.core.signal.noise import PhaseNoise
from limbstream.core.signal.recording import Carrier, Recording


@dataclass(frozen=True)
class NeutralBending(CarrierProfiles):
    """The carriers' bending angles, and the corrected one on the same grid."""

    angle: Array
    in_difference: tuple[Band, Band]
    """(levels, samples): A₁ and A₂, by which α₁ − α₂ answers to the phases as A₁ δL₁ − A₂ δL₂."""
    correction: Correction
    l1: L1Bending | None = None
    """The stages of the first carrier's bending; None for a microwave link, whose amplitude says nothing of errors."""
    known_draws: Array | None = None
    """The result of `noise_draws`, where it is known already."""

    @property
    def transformed(self) -> TransformedField | None:
        """The first carrier's field, where wave optics made one of a navigation signal."""
        return self.carriers[0].transformed if self.l1 else None

    def noise_covariance(self, rows: Band) -> tuple[Array, Array, Array]:
        """Propagates the noise of the phase to `angle` (Schwarz, 2018, A.48, with the noise that the carriers share).

        δα = (F + C D) n, for unit white noise n, the first carrier's response F, the difference's D and the
        correction's C. C is by far the widest, so it acts between levels and never on samples: the covariance is
        F Fᵀ + Y Cᵀ + C Yᵀ, with Y = F Dᵀ + C H and H + Hᵀ = D Dᵀ.

        Returns:
            The variance on each level from white noise, and that from the random walk of the clocks; and the
            covariance of both together between some `rows` of levels. All are in rad².
        """
        noise, correction, (first, second) = self.noise, self.correction.operator, self.in_difference
        (in_first, _), (shared, rest) = noise.factor
        own = self.carriers[0].operator.weighted(in_first)
        difference = first.weighted(in_first) + second.weighted(-shared)
        mixed = own.cross(difference) + correction @ (difference.half_gram() + second.weighted(rest).half_gram())
        white = np.maximum(own.row_squares() + 2 * mixed.row_products(correction), 0)
        half = (rows @ own).half_gram() + (rows @ mixed).cross(rows @ correction)
        if not noise.random_walk_variance:
            return white, np.zeros(len(white)), half.plus_transpose()
        walk = random_walk_operator(self.carriers[0].operator + correction @ first.blended(1.0, second, -1.0), noise)
        return white, walk.row_squares(), (half + (rows @ walk).half_gram()).plus_transpose()

    def noise_draws(self) -> Array:
        """(draws, levels): what the draws of the phase's noise make of `angle`, rad."""
        if self.known_draws is not None:
            return self.known_draws
        own = self.carriers[0].operator.of_each(self.noise.draws[0])
        return own + self.correction.operator.of_each(_difference_draws(self.in_difference, self.noise))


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
    fitted: FittedNumbers,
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
    l1_noise, difference_noise = first.operator.of_each(noise.draws[0]), _difference_draws(in_difference, noise)
    difference = np.where(l2.measured, difference, np.nan)
    correction = ionospheric_correction(recording, l1, l1_noise, difference, difference_noise, settings, fitted)
    angle, draws = first.angle + correction.angle, l1_noise + correction.operator.of_each(difference_noise)

    if wave.error == "log_amplitude":  # that error includes the thermal noise
        thermal = first.operator.weighted(np.sqrt(noise.variance(0))).row_squares()
        first = replace(first, spread=np.sqrt(np.maximum(first.spread**2 - thermal, 0)))
    levels, penalty = published_levels(angle, recording, impact, optics), l1.geometric.on_levels(impact, penalty)
    second = replace(l2.filtered, angle=np.where(np.isfinite(difference), l2.filtered.angle, np.nan))
    return NeutralBending(impact, levels, (first, second), noise, penalty, angle, in_difference, correction, l1, draws)
