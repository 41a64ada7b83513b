"""What the retrieval has observed of one event, as the terms of the error budget need it."""

from dataclasses import dataclass
from functools import cached_property
from itertools import pairwise

import numpy as np

from limbstream.core.bending.errors import systematic_bending
from limbstream.core.bending.settings import Optics
from limbstream.core.error_budget import UncertaintySettings
from limbstream.core.ionosphere.attribution import (
    NOISE_SCALE,
)
from limbstream.core.ionosphere.drift import Drift
from limbstream.core.ionosphere.neutral import NeutralBending
from limbstream.core.numerics.arrays import Array
from limbstream.core.numerics.filters import half_sine
from limbstream.core.numerics.scales import bands
from limbstream.core.signal.excess_phase.assumptions import RateError
from limbstream.core.signal.recording import Recording

BAND_EDGES = (2.5e3, 6e3, 15e3)
"""The wavelengths that part the corrected profile into fine, middle and long waves, m."""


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
        steps = [1.0, *(edge / self.spacing for edge in BAND_EDGES)]
        ranges = list(pairwise(steps))
        return bands(np.vstack([departure, self.neutral.noise_draws()]), self.model + NOISE_SCALE, ranges)
