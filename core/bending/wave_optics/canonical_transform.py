"""The canonical transform of the second type, CT2 (Gorbunov et al., 2006, section 2).

With the Doppler shift linearized about the model's ray p₀(t), the coordinate dY = (∂η/∂p) dt makes the transform a
single Fourier transform: w(p) = ∫ u(Y) exp(ik ∫(p₀ − p) dY) dY, for the down-converted field u. Each p then has one
ray, which arrived at Y = −d(arg w)/(k dp).
"""

from dataclasses import dataclass
from functools import cached_property

import numpy as np
from scipy import fft

from limbstream.core.bending.wave_optics.settings import REFERENCE_WIDTH
from limbstream.core.bending.wave_optics.virtual_link import END_TAPER, LOWEST_HEIGHT, grid_size
from limbstream.core.exceptions import RetrievalError
from limbstream.core.numerics.arrays import Array, Complex
from limbstream.core.numerics.filters import gaussian_smooth, half_sine
from limbstream.core.numerics.phasors import phasor
from limbstream.core.signal.recording import Carrier, Recording

_GUARD = 3000.0
"""The signal is taken at full strength up to this far above the highest level wanted, m."""
_TAPER = 2000.0
"""Above that, it is tapered to zero over this depth, m."""
_UPSAMPLING = 8
_PADDING = 1.25


@dataclass(frozen=True)
class TransformedField:
    """A carrier's field against impact parameter, on an even ascending grid a few metres fine."""

    impact: Array
    field: Complex
    """The complex field, free of defocusing and spreading, so that only absorption changes its amplitude. Its scale is
    that of ∫ snr dY."""
    wavenumber: float
    coordinate: Array
    """Y at each of `time`, counted from the middle of the transform, rad."""
    time: Array

    @property
    def step(self) -> float:
        """The spacing of the impact parameters, m."""
        return float(self.impact[1] - self.impact[0])

    @cached_property
    def power(self) -> Array:
        """The squared magnitude of the field."""
        return self.field.real**2 + self.field.imag**2

    @cached_property
    def turns(self) -> Complex:
        """Each value times the conjugate of the one before, whose phase is the field's step in phase."""
        return self.field[1:] * self.field[:-1].conj()

    @cached_property
    def reference_steps(self) -> Array:
        """The field's steps in phase, smoothed over `REFERENCE_WIDTH`, rad. Their sum is the reference phase."""
        return np.angle(gaussian_smooth(self.turns, REFERENCE_WIDTH / self.step))

    @cached_property
    def compressed(self) -> Complex:
        """The field with the reference phase taken off, which leaves it a narrow spectrum."""
        return self.less_phase(self.reference_steps)

    def less_phase(self, steps: Array) -> Complex:
        """The field with a phase taken off, which is given by its steps in rad."""
        return self.field * phasor(-np.append(0, np.cumsum(steps)))

    @property
    def top(self) -> float:
        """The impact parameter up to which the field is clear of its taper, m."""
        return float(self.impact[-1]) - _GUARD - 2 * _TAPER


def canonical_transform(recording: Recording, carrier: Carrier, top: float) -> TransformedField:
    """Transforms a carrier's field from time to impact parameter, by the formula at the top of this module.

    The result reaches from below the shadow up to a few kilometres above the impact parameter `top`, m.
    """
    start = max(int(np.searchsorted(-recording.rays.impact, -(top + _GUARD + _TAPER))), carrier.span.start)
    span = slice(start, carrier.span.stop)
    if span.stop - span.start < 16:
        raise RetrievalError("the signal does not reach the range of wave optics")
    time, model, geometry = recording.time[span], recording.rays.impact[span], recording.geometry[span]
    rate = recording.rays.path_rate_slope[span]
    coordinate = np.append(0, np.cumsum(rate[1:] + rate[:-1])) * recording.step / 2
    coordinate -= coordinate[-1] / 2

    near, far = geometry.legs(model)
    spreading = (
        geometry.receiver_radius * geometry.transmitter_radius * phasor(geometry.angle).imag * near * far / model
    )
    taper = half_sine(model[0] - model, 0, _TAPER) * half_sine(time[-1] - time, 0, END_TAPER)
    baseband = carrier.field(span) * (taper * np.sqrt(spreading / spreading[0]))

    bottom = recording.model.radius + LOWEST_HEIGHT
    depth = model[0] + _TAPER - bottom
    step = 2 * np.pi / (carrier.wavenumber * depth)
    count = grid_size((coordinate[-1] - coordinate[0]) / step)
    size = fft.next_fast_len(int(_PADDING * count))
    sample, phase = _model_phase((np.arange(count) - count // 2) * step, coordinate, model - bottom)
    values, signal = resample(baseband, sample) * phasor(carrier.wavenumber * phase), np.zeros(size, complex)
    signal[: count - count // 2], signal[size - count // 2 :] = values[count // 2 :], values[: count // 2]
    impact = bottom + depth * np.arange(size) / size
    return TransformedField(impact, fft.fft(signal, overwrite_x=True) * step, carrier.wavenumber, coordinate, time)


def _model_phase(grid: Array, coordinate: Array, impact: Array) -> tuple[Array, Array]:
    """The fractional sample at each Y of a grid, and ∫ p₀ dY up to it, m.

    Between samples the model's ray moves linearly, so its phase is a parabola.
    """
    sample = np.interp(grid, coordinate, np.arange(len(coordinate)))
    whole = np.minimum(sample.astype(int), len(coordinate) - 2)
    integral = np.append(0, np.cumsum((impact[1:] + impact[:-1]) / 2 * np.diff(coordinate)))
    mean_impact = impact[whole] + (sample - whole) * np.diff(impact)[whole] / 2
    return sample, integral[whole] + (grid - coordinate[whole]) * mean_impact


def resample(values: Complex, position: Array) -> Complex:
    """Band-limited interpolation of a signal that is zero at both ends."""
    size = fft.next_fast_len(len(values))
    shift = phasor(2 * np.pi / _UPSAMPLING * fft.fftfreq(size))
    spectra = np.empty((_UPSAMPLING, size), complex)  # each row is shifted by a further fraction of a sample
    spectra[0] = fft.fft(values, size)
    for row in range(1, _UPSAMPLING):
        np.multiply(spectra[row - 1], shift, out=spectra[row])
    fine = fft.ifft(spectra, overwrite_x=True).T.ravel()
    return np.interp(position * _UPSAMPLING, np.arange(len(fine)), fine)
