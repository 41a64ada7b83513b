"""The cleaned signal: on an even time grid, setting, and as its difference from the model."""

from dataclasses import dataclass
from functools import cached_property

import numpy as np

from limbstream.core.background.bending_model import BendingModel, ModelRays
from limbstream.core.constants import SPEED_OF_LIGHT
from limbstream.core.geometry.plane import Geometry
from limbstream.core.geometry.trajectory import Trajectory
from limbstream.core.numerics.arrays import Array, Complex, Mask
from limbstream.core.numerics.phasors import phasor

_ALL = slice(None)


@dataclass(frozen=True)
class Carrier:
    """One carrier. Its arrays span the recording, and are zero outside `span`."""

    frequency: float
    residual: Array
    """Connected excess phase less the model's, m, up to a constant."""
    snr: Array
    span: slice
    """The samples that can be used. It is empty for a carrier that is missing."""
    filled: Mask
    """Samples that bridge a gap or replace an outlier."""
    slip_times: Array
    """When jumps were repaired."""
    interval: Array | None = None
    """The time between the measurements about each sample, s. It exceeds the grid's step where they were resampled."""

    @property
    def wavenumber(self) -> float:
        """The wavenumber 2π f / c, rad/m."""
        return 2 * np.pi * self.frequency / SPEED_OF_LIGHT

    @property
    def present(self) -> bool:
        """Whether any sample can be used."""
        return self.span.stop > self.span.start

    def field(self, samples: slice = _ALL) -> Complex:
        """The complex signal, down-converted with the model."""
        return self.snr[samples] * phasor(self.wavenumber * self.residual[samples])


@dataclass(frozen=True)
class Recording:
    """An event ready for the bending stages. The first carrier spans all of it."""

    time: Array
    """The retrieval's time, s."""
    trajectory: Trajectory
    geometry: Geometry
    model: BendingModel
    rays: ModelRays
    carriers: tuple[Carrier, ...]
    open_loop: bool

    @cached_property
    def step(self) -> float:
        """The time between samples, s."""
        return float((self.time[-1] - self.time[0]) / (len(self.time) - 1))

    @cached_property
    def model_height(self) -> Array:
        """The impact height of the model's ray at each sample, m."""
        return self.rays.impact - self.model.radius

    def passing(self, impact: Array) -> tuple[Array, Array]:
        """When the model's ray has each impact parameter, s, and how fast it then sinks, m/s."""
        time = np.interp(-impact, -self.rays.impact, self.time)
        return time, -np.interp(time, self.time, self.rays.impact_rate)
