"""Clocks from links that are clear of the limb (Syndergaard, 1999, section 2.1)."""

from dataclasses import dataclass

import numpy as np
import scipy  # loads its slower sub-packages only when they are used

from limbstream.core.numerics.arrays import Array
from limbstream.core.numerics.convolution import convolve
from limbstream.core.numerics.ranks import median_step
from limbstream.core.signal.excess_phase.clear_links import FEWEST_SAMPLES, ClearLink
from limbstream.core.signal.excess_phase.settings import ExcessPhaseSettings
from limbstream.core.signal.excess_phase.slips import Slips


@dataclass(frozen=True)
class ClockLink:
    """The difference c (receiver clock − transmitter clock) as one link measured it, up to a constant, m."""

    receive_time: Array
    transmit_time: Array
    difference: Array
    longest_gap: float

    def at_reception(self, time: Array) -> tuple[Array, Array]:
        """The difference, and the transmit time, of what was received at these times; NaN where nothing was."""
        delay = np.interp(time, self.receive_time, self.receive_time - self.transmit_time)
        return self._resample(self.receive_time, time), time - delay

    def at_transmission(self, time: Array) -> Array:
        """The difference of the clocks in the signal that was sent at these times, m; NaN where there was none."""
        return self._resample(self.transmit_time, time)

    def _resample(self, nodes: Array, time: Array) -> Array:
        right = np.clip(np.searchsorted(nodes, time), 1, len(nodes) - 1)
        before, after, step = time - nodes[right - 1], nodes[right] - time, median_step(nodes)
        in_gap = before + after > 1.5 * step  # where a spline through noise would swing
        spline = scipy.interpolate.CubicSpline(nodes, self.difference)
        values = np.where(in_gap, np.interp(time, nodes, self.difference), spline(time))
        bridged = (before + after <= max(self.longest_gap, 2.5 * step)) & (np.minimum(before, after) >= 0)
        return np.where(bridged | (np.minimum(np.abs(before), np.abs(after)) < step / 2), values, np.nan)


def clock_link(link: ClearLink, slips: Slips, settings: ExcessPhaseSettings) -> ClockLink:
    """Takes the slips and the ionosphere out of a link.

    The ionosphere is removed as L1 + f₂²/(f₁² − f₂²) ⟨L1 − L2⟩. With the difference smoothed, the result has little
    more than the noise of L1, where the plain combination would have three times that.
    """
    samples, (first, second) = link.samples, link.frequencies
    l1, l2 = slips.removed_from(samples.residuals - samples.residuals[:, :1])
    ionosphere = _smoothed(samples.receive_time, l1 - l2, settings.ionosphere_smoothing)
    difference = l1 + ionosphere * second**2 / (first**2 - second**2)
    return ClockLink(samples.receive_time, samples.transmit_time, difference, settings.longest_gap)


def _smoothed(time: Array, values: Array, window: float) -> Array:
    """Smooths by a sliding least-squares parabola. The first and the last parabola give the values at the ends."""
    count = min(round((time[-1] - time[0]) / median_step(time)) + 1, 10 * len(time))
    even = np.linspace(time[0], time[-1], count)
    points = (min(int(window / (even[1] - even[0])), count) - 1) | 1
    if points < FEWEST_SAMPLES:
        return values
    series, basis, half = np.interp(even, time, values), np.vander(np.linspace(-1, 1, points), 3), points // 2
    fit = np.linalg.pinv(basis)
    smooth = convolve(series, fit[-1])
    smooth[:half], smooth[-half:] = basis[:half] @ (fit @ series[:points]), basis[-half:] @ (fit @ series[-points:])
    return np.interp(time, even, smooth)
