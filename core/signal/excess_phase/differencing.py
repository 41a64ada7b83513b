"""Clocks from links that are clear of the limb (Syndergaard, 1999, section 2.1)."""

from dataclasses import dataclass

import numpy as np
import scipy  # loads its slower sub-packages only when they are used
from scipy.ndimage import median_filter

from limbstream.core.constants import SPEED_OF_LIGHT
from limbstream.core.exceptions import RetrievalError
from limbstream.core.geometry.ellipsoid import local_axes, to_geodetic
from limbstream.core.numerics.arrays import Array
from limbstream.core.numerics.convolution import convolve
from limbstream.core.observation import PhaseKind, ReferenceLink
from limbstream.core.signal.excess_phase.ranging import Ranging, ranging
from limbstream.core.signal.excess_phase.settings import ExcessPhaseSettings

_HIGHEST_STATION = 10e3
_TROPOSPHERE_SCALE_HEIGHT = 8e3
_FEWEST_SAMPLES = 5
_MAPPING_GAIN, _MAPPING_FLOOR = 1.001, 0.002001  # Black and Eisner's; the mapping is 1 at the zenith


@dataclass(frozen=True)
class ClockLink:
    """c (receiver clock − transmitter clock) as one link measured it, up to a constant, m."""

    receive_time: Array
    transmit_time: Array
    difference: Array
    longest_gap: float

    def at_reception(self, time: Array) -> tuple[Array, Array]:
        """The difference, and the transmit time, of what was received at these times; NaN where nothing was."""
        delay = np.interp(time, self.receive_time, self.receive_time - self.transmit_time)
        return self._resample(self.receive_time, time), time - delay

    def at_transmission(self, time: Array) -> Array:
        """The difference, in what was sent at these times."""
        return self._resample(self.transmit_time, time)

    def _resample(self, nodes: Array, time: Array) -> Array:
        right = np.clip(np.searchsorted(nodes, time), 1, len(nodes) - 1)
        before, after, step = time - nodes[right - 1], nodes[right] - time, np.median(np.diff(nodes))
        in_gap = before + after > 1.5 * step  # where a spline through noise would swing
        spline = scipy.interpolate.CubicSpline(nodes, self.difference)
        values = np.where(in_gap, np.interp(time, nodes, self.difference), spline(time))
        bridged = (before + after <= max(self.longest_gap, 2.5 * step)) & (np.minimum(before, after) >= 0)
        return np.where(bridged | (np.minimum(np.abs(before), np.abs(after)) < step / 2), values, np.nan)


def clock_link(link: ReferenceLink, epoch: int, settings: ExcessPhaseSettings) -> ClockLink:
    """Takes geometry, slips, the ionosphere and a ground station's troposphere out of a link.

    The ionosphere is removed as L1 + f₂²/(f₁² − f₂²) ⟨L1 − L2⟩. With the difference smoothed, the result has little
    more than the noise of L1, where the plain combination would have three times that.
    """
    track = link.track
    name = f"the reference link {track.receiver}-{track.transmitter}"
    if track.kind != PhaseKind.TOTAL or len({signal.frequency for signal in track.signals[:2]}) < 2:
        raise RetrievalError(f"{name} needs total phase on two carriers")
    first, second = track.signals[:2]
    known = np.isfinite(first.phase) & np.isfinite(second.phase)
    if known.sum() < _FEWEST_SAMPLES or not np.diff(track.time).min() > 0:
        raise RetrievalError(f"{name} has too few samples, or times that do not increase")
    model = ranging(track, link.receiver_orbit, link.transmitter_orbit, epoch)
    time, path = model.receive_time[known], model.path + _tropospheric_delay(model, settings.zenith_delay)
    residuals = np.array([(signal.phase - path)[known] for signal in (first, second)])
    wavelengths = SPEED_OF_LIGHT / np.array([[first.frequency], [second.frequency]])
    l1, l2 = _without_slips(time, residuals - residuals[:, :1], wavelengths, settings.slip_threshold)
    ionosphere = _smoothed(time, l1 - l2, settings.ionosphere_smoothing)
    difference = l1 + ionosphere * second.frequency**2 / (first.frequency**2 - second.frequency**2)
    return ClockLink(time, model.transmit_time[known], difference, settings.longest_gap)


def _tropospheric_delay(model: Ranging, zenith_delay: float) -> Array | float:
    """The zenith delay times 1.001 / √(0.002001 + sin² elevation) (Black and Eisner, 1984); none in orbit."""
    latitude, longitude, height = to_geodetic(model.receiver)
    if height[0] > _HIGHEST_STATION:
        return 0.0
    line = model.transmitter - model.receiver
    sine = np.sum(local_axes(latitude, longitude)[2] * line, axis=1) / np.linalg.norm(line, axis=1)
    overhead = zenith_delay * np.exp(-height / _TROPOSPHERE_SCALE_HEIGHT)
    return overhead * _MAPPING_GAIN / np.sqrt(_MAPPING_FLOOR + sine**2)


def _without_slips(time: Array, phases: Array, wavelengths: Array, threshold: float) -> Array:
    """Where the two carriers jump apart, takes from each the half cycles by which it left its own trend."""
    steps, intervals = np.diff(phases), np.diff(time)
    jumps = steps - intervals * median_filter(steps / intervals, size=(1, 11), mode="mirror")
    slipped = np.abs(jumps[0] - jumps[1]) > threshold
    slips = slipped * np.round(2 * jumps / wavelengths) * wavelengths / 2
    return phases - np.pad(np.cumsum(slips, axis=1), ((0, 0), (1, 0)))


def _smoothed(time: Array, values: Array, window: float) -> Array:
    """A sliding least-squares parabola; the first and the last serve the ends."""
    count = min(round((time[-1] - time[0]) / np.median(np.diff(time))) + 1, 10 * len(time))
    even = np.linspace(time[0], time[-1], count)
    points = (min(int(window / (even[1] - even[0])), count) - 1) | 1
    if points < _FEWEST_SAMPLES:
        return values
    series, basis, half = np.interp(even, time, values), np.vander(np.linspace(-1, 1, points), 3), points // 2
    fit = np.linalg.pinv(basis)
    smooth = convolve(series, fit[-1])
    smooth[:half], smooth[-half:] = basis[:half] @ (fit @ series[:points]), basis[-half:] @ (fit @ series[-points:])
    return np.interp(time, even, smooth)
