"""Where a signal stops being usable (UCAR's ROAM algorithms, step 2 and addendum 1).

The samples are in the retrieval's order, from the top of the atmosphere down.
"""

import numpy as np

from limbstream.core.numerics.arrays import Array, Mask
from limbstream.core.numerics.filters import running_mean
from limbstream.core.numerics.ranks import median, median_step

_SNR_WINDOW = 1.0
"""The time over which the SNR is averaged, s."""
_DOPPLER_WINDOW = 2.0
"""The time over which the Doppler shift is averaged, s."""
_HIGHEST_FLOOR = 2.0  # the noise floor is at most this many times the mean amplitude of thermal noise
_CLEAR_OF_FLOOR = 1.5  # a signal stands clear of the noise floor when it exceeds it by this factor
_LOST_DISTANCE = 4000.0  # a closed loop has lost the signal where its ray lies this far from the model's, m
_HELD_DISTANCE = 2000.0  # the signal then ends where that distance was last under this, m
_FLOOR_SPAN = 3.0  # the noise floor is measured over this much of the end of a track, s
_HIGHEST_USEFUL = 80e3  # above this impact height, samples do not count towards the length of a stretch, m


def longest_stretch(time: Array, height: Array, longest_gap: float) -> slice:
    """The run of samples between long gaps that spans the most atmosphere.

    Args:
        time: The times of the samples, s.
        height: The impact height of the model's ray at each, m.
        longest_gap: A longer interval between two samples is a gap, s, if a sample is missing from it.
    """
    interval = np.diff(time)
    if interval.max() <= longest_gap:
        return slice(0, len(time))
    gaps = np.flatnonzero((interval > longest_gap) & (interval > 1.5 * median(interval)))
    edges = np.concatenate([[0], gaps + 1, [len(time)]])
    clipped = np.clip(height, 0, _HIGHEST_USEFUL)
    best = np.argmax(clipped[edges[:-1]] - clipped[edges[1:] - 1])
    return slice(int(edges[best]), int(edges[best + 1]))


def end_by_snr(snr: Array, step: float) -> int:
    """The number of samples before the signal sinks into the noise for good, for an SNR in V/V every `step` seconds.

    The signal ends where it last stands clear of the noise floor, so a fade from which it returns does not end it. The
    floor is measured at the end of the track. Noise alone has a Rayleigh amplitude with the mean √(π f_s / 2) at the
    sampling rate f_s. A track that ends above twice that is taken to end in signal, and is kept whole.
    """
    pure_noise = np.sqrt(np.pi / 2 / step)
    floor = snr[-max(int(_FLOOR_SPAN / step), 1) :].mean()
    if floor > _HIGHEST_FLOOR * pure_noise:
        return len(snr)
    above = np.flatnonzero(running_mean(snr, _SNR_WINDOW / step) > _CLEAR_OF_FLOOR * floor)
    return min(int(above[-1] + 1 + _SNR_WINDOW / step), len(snr)) if above.size else 0


def end_by_doppler(time: Array, residual: Array, snr: Array, slope: Array, closed_loop: Mask) -> int:
    """The number of samples before a closed loop lost the signal, and its Doppler shift strayed from the model's.

    Args:
        time: The times of the samples, s.
        residual: The excess phase less the model's, m.
        snr: The amplitude, V/V, whose square weighs the Doppler shift in a running mean over two seconds.
        slope: The Doppler shift per impact parameter, 1/s. Limits in impact parameter hold for any orbit and carrier.
        closed_loop: Which samples were tracked in closed loop.
    """
    power, width = snr[1:] * snr[:-1], _DOPPLER_WINDOW / median_step(time)
    elapsed = np.maximum(running_mean(power * np.diff(time), width), np.finfo(float).eps)
    distance = np.abs(running_mean(power * np.diff(residual), width) / elapsed / slope[1:])
    lost = np.flatnonzero((distance > _LOST_DISTANCE) & closed_loop[1:])
    if not lost.size:
        return len(time)
    held = np.flatnonzero(distance[: lost[0]] < _HELD_DISTANCE)
    return int(held[-1]) if held.size else 0
