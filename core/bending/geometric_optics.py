"""Bending angles from the Doppler shift, where one ray arrives at a time (UCAR's ROAM algorithms, step 6)."""

from dataclasses import dataclass, replace

import numpy as np

from limbstream.core.bending.single_ray import single_valued
from limbstream.core.bending.wave_optics.canonical_transform import TransformedField
from limbstream.core.exceptions import RetrievalError
from limbstream.core.numerics.arrays import Array, Mask, held
from limbstream.core.numerics.band import Band
from limbstream.core.numerics.filters import gaussian_smooth
from limbstream.core.signal.doppler import Doppler
from limbstream.core.signal.recording import Carrier, Recording

_DESCENT_WINDOW = 0.5
"""The time over which the ray's descent is smoothed, s."""
_SLOWEST_DESCENT = 0.1
"""The smoothed ray descends at no less than this share of the speed of the model's ray."""
_FARTHEST_FROM_MODEL = 20e3
"""The first estimate of a ray's impact parameter is kept within this distance of the model's, m."""


@dataclass(frozen=True)
class CarrierBending:
    """One carrier's bending angle on a grid of impact parameters, and its response to changes of the phase."""

    angle: Array
    """The bending angle, rad. It is known on one unbroken run of levels, and NaN elsewhere."""
    operator: Band
    """The change of the angle at a fixed impact parameter for a change of the phase, as a matrix (levels, samples)."""
    resolution: Array
    impact_by_sample: Array
    """The ray's impact parameter at each sample, smoothed and falling strictly."""
    spread: Array
    """An error that does not come from phase noise, rad: the spectral width of wave optics."""
    transformed: TransformedField | None = None
    """The field against impact parameter, where wave optics was used."""

    @property
    def levels(self) -> slice:
        """The levels that have an angle."""
        index = np.flatnonzero(np.isfinite(self.angle))
        return slice(int(index[0]), int(index[-1]) + 1) if index.size else slice(0, 0)

    def on_levels(self, levels: Array, by_sample: Array) -> Array:
        """A series in time, at the moments when the ray passed some impact parameters."""
        return np.interp(-levels, -self.impact_by_sample, by_sample)

    def above(self, level: int) -> "CarrierBending":
        """Returns a copy without the levels below the index `level`."""
        kept = np.arange(len(self.angle)) >= level
        return replace(
            self, angle=np.where(kept, self.angle, np.nan), operator=self.operator.scaled(kept.astype(float))
        )


def ray_impact(recording: Recording, span: slice, residual_rate: Array) -> Array:
    """The impact parameter a at which a ray has the measured Doppler shift, m.

    It solves η(a) = η(a_model) + dL/dt by a Newton step and its correction, where η is `Geometry.path_rate` and dL/dt
    the rate of the residual phase, m/s (Gorbunov et al., 2006, equation 2).
    """
    geometry, model = recording.geometry[span], recording.rays.impact[span]
    slope = recording.rays.path_rate_slope[span]
    impact = model + np.clip(residual_rate / slope, -_FARTHEST_FROM_MODEL, _FARTHEST_FROM_MODEL)
    linear_error = geometry.path_rate(impact) - geometry.path_rate(model) - slope * (impact - model)
    return impact - linear_error / slope


def geometric_bending(recording: Recording, carrier: Carrier, doppler: Doppler, levels: Array) -> CarrierBending:
    """Finds a carrier's bending angle from its Doppler shift, by geometric optics.

    The Doppler shift gives the impact parameter a of each sample's ray (see `ray_impact`), and the satellites'
    positions then give α = θ − arccos(a/r_R) − arccos(a/r_T). At a fixed impact parameter, an error δD of the Doppler
    shift makes δα = −δD / (da/dt) (Syndergaard, 1999).

    Args:
        recording: The cleaned signal, with its geometry and model.
        carrier: The carrier whose span and SNR are used.
        doppler: The rate of its residual phase over that span, m/s, and the filter that gave it.
        levels: The ascending impact parameters at which the angle is wanted, m.
    """
    half = len(doppler.kernel) // 2
    span = slice(carrier.span.start + half, carrier.span.stop - half)
    if span.stop - span.start < 4:
        raise RetrievalError("the signal is shorter than the filter")
    impact = single_valued(ray_impact(recording, span, doppler.rate[half:-half]), carrier.snr[span], half // 4)
    departure = recording.geometry[span].bending_angle(impact) - recording.model(impact)
    angle = np.interp(levels, impact[::-1], departure[::-1], left=np.nan, right=np.nan) + recording.model(levels)

    impact_by_sample = _smooth_impact(recording, span, impact)
    samples = np.arange(float(len(impact_by_sample)))
    sample = np.interp(-levels, -impact_by_sample, samples)
    speed = np.interp(sample, samples, np.gradient(impact_by_sample)) / -recording.step
    sample = np.clip(sample, span.start, span.stop - 1.001)
    operator = _shifted_kernels(doppler.kernel, sample, 1 / speed, np.isfinite(angle))
    return CarrierBending(angle, operator, speed * doppler.resolution, impact_by_sample, np.zeros(len(levels)))


def _shifted_kernels(kernel: Array, sample: Array, gain: Array, wanted: Mask) -> Band:
    """A row for each wanted level: the kernel about its fractional sample, linear between samples, times its gain."""
    share = sample[wanted] % 1
    rows = (gain[wanted] * np.array([1 - share, share])).T @ np.array([np.append(kernel, 0), np.append(0, kernel)])
    start = np.where(wanted, np.floor(sample) - len(kernel) // 2, 0).astype(np.intp)
    return Band(start, np.append(0, np.cumsum(wanted)) * (len(kernel) + 1), rows.ravel())


def _smooth_impact(recording: Recording, span: slice, impact: Array) -> Array:
    """The ray's impact parameter at each sample of the recording, smoothed and made to fall strictly, m."""
    model = recording.rays.impact
    offset = gaussian_smooth(impact - model[span], _DESCENT_WINDOW / recording.step)
    smooth = model + held(offset, span.start, len(model) - span.stop)
    slowest = _SLOWEST_DESCENT * recording.rays.impact_rate * recording.step
    ramp = np.cumsum(slowest)
    return np.minimum.accumulate(smooth - ramp) + ramp
