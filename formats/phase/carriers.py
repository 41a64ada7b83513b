"""Which satellite sent an occultation's signals, on which carriers, and which two of them the retrieval uses."""

import re
from collections.abc import Callable, Sequence

import numpy as np

from limbstream.core.constants import EARTH_GM, GPS_L1, GPS_L2, SPEED_OF_LIGHT
from limbstream.core.exceptions import InputError
from limbstream.core.geometry.frames import spin_velocity
from limbstream.core.numerics.arrays import Array
from limbstream.core.numerics.filters import running_mean
from limbstream.core.numerics.ranks import median_step
from limbstream.core.observation import Frame, Signal
from limbstream.formats.notices import warn
from limbstream.formats.phase.positions import Orbits
from limbstream.formats.phase.values import LIMITS
from limbstream.formats.settings import InputSettings

CONSTELLATIONS = {"G": "GPS", "R": "GLONASS", "E": "Galileo", "C": "BeiDou", "J": "QZSS"}
UNKNOWN = "U999"
"""The name of an unknown transmitter, as in ROPP's files."""

_LETTERS = {name.upper(): letter for letter, name in CONSTELLATIONS.items()} | {
    "GLO": "R",
    "GAL": "E",
    "BDS": "C",
    "BD": "C",
    "B": "C",
    "COMPASS": "C",
    "QZS": "J",
}
_SEMI_MAJOR_AXES = {"G": 26_560e3, "R": 25_508e3, "E": 29_600e3, "C": 27_906e3}
_AXIS_TOLERANCE = 40e3
"""The tolerance, m, keeps out the two Galileo satellites in eccentric orbits, whose axis is 27,978 km."""
_QZSS_FIRST_PRN = 193

GLONASS = {channel: (1602e6 + 562_500 * channel, 1246e6 + 437_500 * channel) for channel in range(-7, 14)}

_OTHERS = (GPS_L1, GPS_L2, 1176.45e6, 1207.14e6, 1191.795e6, 1278.75e6, 1561.098e6, 1268.52e6, 1202.025e6)
_NOMINAL = np.array([*_OTHERS, *(frequency for pair in GLONASS.values() for frequency in pair)])
_SINGLE_PRECISION = 1e-7
_UPPER_BAND = 1.5e9
_LEAST_SEPARATION = 0.05
"""Two carriers closer than this fraction cannot tell the ionosphere from the air."""
_NEEDED_HEIGHTS = (-15e3, 80e3)
"""The heights of the straight line, m, at which the second carrier is needed: down to rays at about 10 km."""
_LOST_STEP = 0.15
"""The mean step of a carrier against the main one, in cycles, from which it is lost. Noise alone gives 0.25 or more."""
_WINDOW = 1.0
"""The time over which a carrier's steps against the main one are averaged, s."""
_LONGEST_GAP = 1.5
"""A longer gap ends a stretch in which the carrier follows the main one, s."""
_SAME_REACH = 2.0
"""Carriers whose longest such stretches differ by no more than this are equally good, s."""


def constellation_letter(text: str) -> str:
    """Returns the letter of a constellation, such as C for bds or BeiDou, or an empty string for other text."""
    text = text.strip().upper()
    return text if text in CONSTELLATIONS else _LETTERS.get(text, "")


def identify(label: str, orbits: Orbits, settings: InputSettings) -> tuple[str, str]:
    """Returns the transmitter's name and its constellation's letter, from a label such as G002, GPS 2, 2 or U999.

    Where the label has no constellation, the setting or the size of the orbit gives it; otherwise the letter is U.
    """
    match = re.fullmatch(r"([A-Z]*)[\s_-]*(\d{0,3})", label.strip().upper(), re.ASCII)
    word, number = (match[1], int(match[2] or 0)) if match else ("", 0)
    stated = constellation_letter(word)
    letter = stated or settings.constellation or _by_orbit(orbits) or "U"
    if letter == "J" and number >= _QZSS_FIRST_PRN:
        number -= _QZSS_FIRST_PRN - 1
    known = 0 < number < 100 and letter != "U" and (stated or word in ("", "U"))
    name = f"{letter}{number:02d}" if known else UNKNOWN
    if not stated and not settings.constellation and letter != "U":
        warn(
            f"the transmitter '{label}' has no known constellation; "
            f"taking {CONSTELLATIONS[letter]}, by the size of its orbit (inputs.constellation)"
        )
    elif not known:
        warn(f"the transmitter '{label}' is not a known satellite, and is called {UNKNOWN}")
    return name, letter


def carrier_pair(
    name: str, letter: str, stated: Sequence[float], settings: InputSettings, wrapped: bool = False
) -> tuple[float, float]:
    """Returns the frequencies of the two carriers, Hz, where `stated` may have NaN or 0 for either.

    Without a setting, GPS and QZSS have L1 and L2. All GLONASS channels have the same ratio of carriers, 9/7, so the
    ionospheric correction is exact with channel 0. A phase that is `wrapped` needs its true wavelength, however.
    """
    first, second = (carrier(frequency) if frequency > 0 else None for frequency in stated)
    if first and second:
        return first, second
    if letter == "R" and first:
        return first, carrier(first * 7 / 9)
    if given := settings.carriers.get(name) or settings.carriers.get(letter):
        return first or given[0], second or given[1]
    if letter in "GJ":
        return first or GPS_L1, second or GPS_L2
    if letter == "U":
        raise InputError("neither the constellation nor the carriers are stated; set inputs.constellation")
    cause = f"the file does not state the carriers of {CONSTELLATIONS[letter]} {name}"
    if letter == "R" and not wrapped:
        warn(f"{cause}; taking those of channel 0 (inputs.carriers)")
        return GLONASS[0]
    key = name if letter == "R" and name != UNKNOWN else letter
    raise InputError(f"{cause}, and several pairs are in use; set inputs.carriers.{key} = [first, second] in Hz")


def _by_orbit(orbits: Orbits) -> str:
    """The constellation whose orbits have this semi-major axis, a = 1 / (2/r − v²/GM)."""
    if len(orbits) < 2:
        return ""
    orbit = orbits[1]
    middle = len(orbit.time) // 2
    position = orbit.position[middle]
    velocity = np.gradient(orbit.position, orbit.time, axis=0)[middle]
    velocity = velocity + spin_velocity(position) * (orbit.frame == Frame.EARTH_FIXED)
    axis = 1 / (2 / np.linalg.norm(position) - velocity @ velocity / EARTH_GM)
    return next((letter for letter, size in _SEMI_MAJOR_AXES.items() if abs(axis - size) < _AXIS_TOLERANCE), "")


def carrier(frequency: float) -> float:
    """Returns a stated frequency, Hz, restored to the nominal one if it was rounded to single precision."""
    if not LIMITS.frequency[0] <= frequency <= LIMITS.frequency[1]:
        raise InputError(f"a carrier frequency of {frequency:g} Hz is not possible; check its units")
    nearest = float(_NOMINAL[np.argmin(np.abs(_NOMINAL - frequency))])
    return nearest if abs(nearest / frequency - 1) < _SINGLE_PRECISION else float(frequency)


def _main_signal(signals: Sequence[Signal]) -> Signal:
    """Returns the strongest signal above 1.5 GHz, or the strongest of all if there is none in that band."""
    return max(signals, key=lambda signal: (signal.frequency > _UPPER_BAND, _strength(signal)))


def ordered(time: Array, height: Callable[[], Array], signals: Sequence[Signal]) -> tuple[Signal, ...]:
    """Returns the signals in the retrieval's order: the main carrier, the best second carrier, and then the others.

    The best second carrier follows the main one for longest at the heights where it is needed. Of those that last about
    as long, it is the strongest. `height` returns the straight line's height at each time, m.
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
    good = time[kept[1:]][running_mean(step, _WINDOW / median_step(time)) < _LOST_STEP]
    stretches = np.split(good, np.flatnonzero(np.diff(good) > _LONGEST_GAP) + 1)
    return max(float(np.ptp(stretch)) if stretch.size else 0.0 for stretch in stretches)
