"""Where a signal stops being usable (UCAR's ROAM algorithms, step 2 and addendum 1)."""

import numpy as np

from limbstream.core.numerics.arrays import Array, Mask
from limbstream.core.numerics.filters import running_mean
from limbstream.core.numerics.ranks import median
from limbstream.core.signal.settings import SignalSettings

_SNR_WINDOW, _FLOOR_SPAN, _DOPPLER_WINDOW = 1.0, 3.0, 2.0  # s
_HIGHEST_FLOOR = 2.0  # times the mean amplitude of pure noise; a track that ends above it ends in signal
_USEFUL_HEIGHTS = (0.0, 80e3)


def longest_stretch(time: Array, height: Array, longest_gap: float) -> slice:
    """The samples between long gaps that span the most atmosphere."""
    interval = np.diff(time)
    if interval.max() <= longest_gap:
        return slice(0, len(time))
    edges = np.concatenate([[0], np.flatnonzero(interval > max(longest_gap, 1.5 * median(interval))) + 1, [len(time)]])
    clipped = np.clip(height, *_USEFUL_HEIGHTS)
    best = np.argmax(clipped[edges[:-1]] - clipped[edges[1:] - 1])
    return slice(int(edges[best]), int(edges[best + 1]))


def end_by_snr(snr: Array, step: float, settings: SignalSettings) -> int:
    """The number of samples before the signal sinks into the noise for good.

    Noise alone has a Rayleigh amplitude with the mean √(π f_s / 2), V/V, at the sampling rate f_s.
    """
    pure_noise = np.sqrt(np.pi / 2 / step)
    floor = snr[-max(int(_FLOOR_SPAN / step), 1) :].mean()
    if floor > _HIGHEST_FLOOR * pure_noise:
        return len(snr)
    above = np.flatnonzero(running_mean(snr, _SNR_WINDOW / step) > settings.noise_floor_factor * floor)
    return min(int(above[-1] + 1 + _SNR_WINDOW / step), len(snr)) if above.size else 0


def end_by_doppler(
    time: Array, residual: Array, snr: Array, slope: Array, closed_loop: Mask, settings: SignalSettings
) -> int:
    """The number of samples before a closed loop lost the signal.

    `slope` turns a Doppler shift into an impact parameter, which makes the limits hold for any orbit and carrier.
    """
    power, width = snr[1:] * snr[:-1], _DOPPLER_WINDOW / median(np.diff(time))
    elapsed = np.maximum(running_mean(power * np.diff(time), width), 1e-30)
    distance = np.abs(running_mean(power * np.diff(residual), width) / elapsed / slope[1:])
    lost = np.flatnonzero((distance > settings.doppler_limit) & closed_loop[1:])
    if not lost.size:
        return len(time)
    held = np.flatnonzero(distance[: lost[0]] < settings.doppler_margin)
    return int(held[-1]) if held.size else 0
