"""The first carrier's amplitude behind the limb, from every sample of the track, however weak.

The rays that graze a duct's top are bent without limit. They spread so far that the signal all but vanishes before
the rays from under the duct arrive, and a weak tail lasts long after those (Sokolovskiy et al., 2014). A layer that is
less than critical has a shallower fade, and its signal ends at a caustic.
"""

from dataclasses import dataclass, replace

import numpy as np
from scipy import fft

from limbstream.core.geometry.trajectory import retrieval_time
from limbstream.core.numerics.arrays import Array
from limbstream.core.numerics.filters import half_sine
from limbstream.core.numerics.phasors import phasor
from limbstream.core.numerics.ranks import median
from limbstream.core.observation import Track
from limbstream.core.signal.recording import Recording

_BINS = np.arange(0.0, 0.12, 1e-3)  # of bending, rad; each is about a second
_FADE_BINS, _TAIL_BINS = 3, 4
_CLEAR_HEIGHT = 35e3  # above it the air does not weaken the signal, m
_FEWEST_SAMPLES = 5  # in a bin
_SIGNIFICANCE = 3.0
_BAND_EDGE, _REFLECTED_BAND = 60.0, (1000.0, 1500.0)  # of impact parameter: how softly it starts, and its end, m
_FAINT = 0.012  # of the amplitude in a vacuum


@dataclass(frozen=True)
class DeepSignal:
    """Power against the bending that a ray of one impact parameter would have. Powers are shares of a vacuum's."""

    bending: Array
    power: Array
    """With the noise."""
    noise: float
    """That of thermal noise, by theory."""
    samples: float
    """In each bin."""

    def fade(self, low: float, high: float) -> float:
        """The least amplitude between two bending angles, at least what the noise could hide; NaN without samples."""
        between = self.power[(self.bending >= low) & (self.bending <= high)]
        if len(between) < _FADE_BINS:
            return np.nan
        hidden = self.noise / np.sqrt(_FADE_BINS * self.samples)
        return float(np.sqrt(max(_means(between, _FADE_BINS).min() - self.noise, 0) + hidden))

    def end(self) -> tuple[float, bool]:
        """The greatest bending, rad, at which a faint signal is clear of the noise; and whether the track ends there.

        A receiver may have more noise than theory says, so the quietest stretch counts as noise too, up to twice that.
        """
        if len(self.power) < _TAIL_BINS:
            return np.nan, True
        power, scatter = _means(self.power, _TAIL_BINS), 1 / np.sqrt(_TAIL_BINS * self.samples)
        floor = np.clip(power.min() * (1 + 2 * scatter), self.noise, 2 * self.noise)  # a minimum lies under the mean
        lit = power > floor + max(_FAINT**2, _SIGNIFICANCE * floor * scatter)
        return float(_means(self.bending, _TAIL_BINS)[lit][-1]) if lit.any() else np.nan, bool(lit[-1])


def deep_signal(track: Track, recording: Recording, impact: float) -> DeepSignal:
    """From the SNR alone, so that navigation bits do not matter. Noise has the power 2 f_s at the sampling rate f_s."""
    trajectory, snr = recording.trajectory, track.signals[0].snr.astype(float)
    time = retrieval_time(trajectory.reference, track.time)
    known = np.isfinite(snr) & (snr > 0) & (time >= recording.time[0]) & (time <= trajectory.end)
    time = time[known]
    return _binned(recording, time, trajectory.at(time).bending_angle(impact), snr[known] ** 2)


def without_reflection(recording: Recording, impact: float, lowest: float) -> DeepSignal:
    """The same from the recording's field, less the rays just under the impact parameter `lowest`.

    A ray that the sea reflects would fill the fade. Against the phase path of the ray `impact`, another ray's frequency
    is in proportion to the difference of their impact parameters.
    """
    ray, carrier = np.array(impact), recording.carriers[0]
    bending = recording.geometry.bending_angle(ray)
    deep = slice(min(int(np.searchsorted(bending, _BINS[0])), len(bending) - _FEWEST_SAMPLES), None)
    geometry, bending = recording.geometry[deep], bending[deep]
    path = sum(geometry.legs(ray)) + impact * bending - geometry.distance()
    phase = carrier.wavenumber * (carrier.residual[deep] + recording.rays.excess_phase[deep] - path)
    size = fft.next_fast_len(len(phase))
    under = lowest - impact - 2 * np.pi / carrier.wavenumber * fft.fftfreq(size, np.diff(bending).mean())
    passed = 1 - half_sine(under, 0, _BAND_EDGE) * (1 - half_sine(under, *_REFLECTED_BAND))
    field = fft.ifft(passed * fft.fft(carrier.snr[deep] * phasor(phase), size))[: len(phase)]
    signal = _binned(recording, recording.time[deep], bending, np.abs(field) ** 2)
    return replace(signal, noise=signal.noise * np.mean(passed**2))


def _binned(recording: Recording, time: Array, bending: Array, power: Array) -> DeepSignal:
    bins = np.digitize(bending, _BINS)
    count, total = (np.bincount(bins, weights, len(_BINS) + 1)[1:-1] for weights in (None, power))
    filled, deep = count >= _FEWEST_SAMPLES, bins > 0
    if not filled.any():
        return DeepSignal(np.zeros(0), np.zeros(0), np.nan, np.nan)
    clear = max(np.count_nonzero(recording.model_height > _CLEAR_HEIGHT), _FEWEST_SAMPLES)
    vacuum = median(recording.carriers[0].snr[:clear]) ** 2
    noise = 2 / median(np.abs(np.diff(time[deep])))
    middle = (_BINS[1:] + _BINS[:-1]) / 2
    return DeepSignal(middle[filled], total[filled] / count[filled] / vacuum, noise / vacuum, median(count[filled]))


def _means(values: Array, width: int) -> Array:
    return np.convolve(values, np.full(width, 1 / width), "valid")
