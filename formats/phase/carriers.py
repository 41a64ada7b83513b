"""Carrier frequencies, and the choice of signals."""

from collections.abc import Callable, Sequence

import numpy as np

from limbstream.core.constants import GPS_L1, GPS_L2, SPEED_OF_LIGHT
from limbstream.core.exceptions import InputError
from limbstream.core.numerics.arrays import Array
from limbstream.core.numerics.filters import running_mean
from limbstream.core.observation import Signal
from limbstream.formats.phase.limits import LIMITS

GLONASS = {channel: (1602e6 + 562_500 * channel, 1246e6 + 437_500 * channel) for channel in range(-7, 14)}

_OTHERS = (GPS_L1, GPS_L2, 1176.45e6, 1207.14e6, 1191.795e6, 1278.75e6, 1561.098e6, 1268.52e6, 1202.025e6)
_NOMINAL = np.array([*_OTHERS, *(frequency for pair in GLONASS.values() for frequency in pair)])
_SINGLE_PRECISION = 1e-7
_UPPER_BAND = 1.5e9
_LEAST_SEPARATION = 0.05
"""Two carriers closer than this fraction cannot tell the ionosphere from the air."""
_NEEDED_HEIGHTS = (-15e3, 80e3)
"""Of the straight line, m: the second carrier serves from there down to rays at about 10 km."""
_LOST_STEP = 0.15
"""The mean step of a carrier against the main one, in cycles, from which it is lost. Noise alone gives 0.25 or more."""
_WINDOW, _LONGEST_GAP, _SAME_REACH = 1.0, 1.5, 2.0  # s


def carrier(frequency: float) -> float:
    """A stated frequency, Hz, restored to the nominal one if it was rounded to single precision."""
    if not LIMITS.frequency[0] <= frequency <= LIMITS.frequency[1]:
        raise InputError(f"a carrier frequency of {frequency:g} Hz is not possible; check its units")
    nearest = float(_NOMINAL[np.argmin(np.abs(_NOMINAL - frequency))])
    return nearest if abs(nearest / frequency - 1) < _SINGLE_PRECISION else float(frequency)


def _main_signal(signals: Sequence[Signal]) -> Signal:
    """The strongest in the band above 1.5 GHz, if that band has any."""
    return max(signals, key=lambda signal: (signal.frequency > _UPPER_BAND, _strength(signal)))


def ordered(time: Array, height: Callable[[], Array], signals: Sequence[Signal]) -> tuple[Signal, ...]:
    """The main carrier, the best second carrier, and then any other signals.

    The best second one is good for longest while the straight line, at `height()`, is where it is needed. Of those that
    reach about as far, it is the strongest.
    """
    main = _main_signal(signals)
    others = sorted((signal for signal in signals if signal is not main), key=_strength, reverse=True)
    apart = [signal for signal in others if abs(signal.frequency / main.frequency - 1) > _LEAST_SEPARATION]
    if len(apart) > 1:
        heights = height()
        reach = np.array([_reach(time, heights, signal, main) for signal in apart])
        apart.insert(0, apart.pop(int(np.argmax(reach >= reach.max() - _SAME_REACH))))
    return (main, *apart, *(one for one in others if not any(one is other for other in apart))) if apart else (main,)


def _strength(signal: Signal) -> float:
    """The sum of the SNR over the samples that have a phase."""
    return float(np.nansum(signal.snr[np.isfinite(signal.phase)]))


def _reach(time: Array, height: Array, signal: Signal, main: Signal) -> float:
    """The longest time for which a signal follows the main one without a break, s."""
    needed = (height > _NEEDED_HEIGHTS[0]) & (height < _NEEDED_HEIGHTS[1])
    difference = (signal.phase - main.phase) * signal.frequency / SPEED_OF_LIGHT
    kept = np.flatnonzero(np.isfinite(difference) & (signal.snr > 0) & (needed if needed.any() else True))
    if len(kept) < 2:
        return 0.0
    step = np.minimum(np.abs(np.diff(difference[kept])), 0.5)
    good = time[kept[1:]][running_mean(step, _WINDOW / np.median(np.diff(time))) < _LOST_STEP]
    stretches = np.split(good, np.flatnonzero(np.diff(good) > _LONGEST_GAP) + 1)
    return max(float(np.ptp(stretch)) if stretch.size else 0.0 for stretch in stretches)
