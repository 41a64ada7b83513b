"""Brings the SNR to V/V from any spelling of its units, and tests it against the noise of the phase.

Thermal noise ties the two together: a phase sampled at the rate f has the noise √f / SNR, in radians.
"""

import re
from collections.abc import Sequence
from dataclasses import dataclass, replace

import netCDF4
import numpy as np
from scipy import ndimage

from limbstream.core.constants import SPEED_OF_LIGHT
from limbstream.core.numerics.arrays import Array
from limbstream.core.numerics.ranks import quantile
from limbstream.core.observation import Signal
from limbstream.formats.netcdf_input import attribute
from limbstream.formats.notices import warn
from limbstream.formats.phase.values import LIMITS
from limbstream.formats.settings import InputSettings

SCALES = {"V/V": 1.0, "0.1 V/V": 0.1}

_VOLTS_PER_VOLT = re.compile(r"(.*?)v(?:olts?)?(?:(?:/|per)v(?:olts?)?|[.*]?v(?:olts?)?\^?-1)(?:(?:@|in|at)?1hz)?(.*)")
_TENTHS = re.compile(r"[*x×/]?(?:0?\.10*|1/10|1(?:\.0*)?e-0?1|10\^?-1|10|tenths?(?:of)?a?|deci)[*x×-]?")
_MEDIAN_THIRD_DIFFERENCE = 0.6745 * np.sqrt(20)
"""The median magnitude of the third difference of white noise with a standard deviation of 1."""
_SLOWEST_STEP = 0.051
"""The longest sampling interval at which third differences show the noise and not the atmosphere, s."""
_RATIO_IF_PLAIN = (0.2, 2.0)
"""The range of the measured over the expected phase noise if the SNR is in V/V. Clocks add to the noise, and filters
take from it."""
_RATIO_IF_TENTHS = (5.0, 100.0)
"""The range of that ratio if an SNR in 0.1 V/V is read as V/V."""
_RATIO_IF_TOO_LOW = (0.04, 0.2)
"""The range of that ratio if the SNR is stated ten times too low."""
_RATIO_WITH_CLOCK = 0.5
"""The most that a clock's noise can then raise the ratio to."""
_STRONGEST_SNR = 5000.0
"""An SNR that no receiver reaches, V/V. The best reach about half of it."""
_NOISE_SAMPLES = 101
_FEWEST_SAMPLES = 50


@dataclass(frozen=True)
class UnscaledSignal(Signal):
    """A signal whose SNR has no units that can be understood."""

    usual: str = "V/V"
    """What its format mostly has, a key of SCALES."""


def with_snr(
    signal: Signal, choices: Sequence[tuple[netCDF4.Variable, Array]], usual: str = "V/V", one_is_ratio: bool = False
) -> Signal:
    """Returns the signal with the first SNR variable among `choices` that covers most of its phase.

    Each choice is a variable and its values. `usual` is the unit that the format mostly has, and `one_is_ratio` says
    that the format writes V/V as the unit 1.
    """
    covered = [np.count_nonzero((values > 0) & np.isfinite(signal.phase)) for _, values in choices]
    if not any(covered):
        return replace(signal, snr=np.full(len(signal.phase), np.nan))
    variable, values = next(choice for choice, n in zip(choices, covered, strict=True) if 2 * n >= max(covered))
    stated = re.sub(r"[\s()\[\]_]", "", str(attribute(variable, "units") or "").lower())
    if one_is_ratio and stated == "1":
        return replace(signal, snr=values)
    if re.fullmatch(r"db[-.*]?hz", stated):  # C/N0 is SNR²/2
        return replace(signal, snr=np.where(values > 0, np.sqrt(2) * 10 ** (np.minimum(values, 200) / 20), np.nan))
    if (match := _VOLTS_PER_VOLT.fullmatch(stated)) and (
        not (scale := match[1] + match[2]) or _TENTHS.fullmatch(scale)
    ):
        return replace(signal, snr=values * (0.1 if scale else 1.0))
    return replace(UnscaledSignal(**vars(signal), usual=usual), snr=values)


def with_snr_scaled(time: Array, signals: Sequence[Signal], settings: InputSettings) -> list[Signal]:
    """Returns the signals with their SNR in V/V, and NaN where it is impossible.

    An SNR without known units gets the unit of the setting, or else the one that the noise of the phase shows. An SNR
    that the noise shows to be ten times too low is corrected.
    """
    unscaled = [signal for signal in signals if isinstance(signal, UnscaledSignal)]
    scale = SCALES[_unit(time, unscaled) if settings.snr_unit == "auto" else settings.snr_unit] if unscaled else 1.0
    plain = []
    for signal in signals:
        snr = signal.snr * (scale if isinstance(signal, UnscaledSignal) else 1.0)
        snr = np.where((snr >= 0) & (snr < LIMITS.snr), snr, np.nan)
        plain.append(Signal(signal.frequency, signal.phase, snr, signal.code, signal.model, signal.has_navigation_bits))
    if settings.snr_unit == "auto" and _is_ten_times_too_low(time, plain):
        warn("the phase's noise shows that the SNR is stated ten times too low; multiplying it by 10 (inputs.snr_unit)")
        return [replace(signal, snr=10 * signal.snr) for signal in plain]
    return plain


def _is_ten_times_too_low(time: Array, signals: Sequence[Signal]) -> bool:
    """No phase can be much quieter than its thermal noise, so a far quieter one has a higher SNR than is stated.

    The strongest carrier decides, since a receiver may smooth the others. Where a clock adds to its noise, its
    difference from another carrier decides.
    """
    main, *others = sorted(signals, key=lambda signal: -np.nansum(signal.snr))
    if not (main.snr > 0).any() or 10 * quantile(main.snr[~np.isnan(main.snr)], 0.9) > _STRONGEST_SNR:
        return False
    alone = noise_ratio(time, main)
    if not alone < _RATIO_WITH_CLOCK:
        return False
    ratio = np.fmin.reduce([alone, *(noise_ratio(time, main, other) for other in others)])
    return any(_RATIO_IF_TOO_LOW[0] < value < _RATIO_IF_TOO_LOW[1] for value in (alone, ratio))


def with_estimated_snr(time: Array, signal: Signal, main: Signal) -> Signal:
    """Gives a second carrier that has no SNR the one that its phase noise implies, up to the main carrier's."""
    known = np.flatnonzero(np.isfinite(signal.phase))
    if len(known) < _NOISE_SAMPLES or (signal.snr[known] > 0).any() or not (main.snr > 0).any():
        return signal
    scatter = np.abs(np.diff(signal.phase[known], 3)) / _MEDIAN_THIRD_DIFFERENCE
    noise = np.pad(ndimage.median_filter(scatter, _NOISE_SAMPLES, mode="mirror"), (1, 2), mode="edge")
    snr = np.full(len(time), np.nan)
    snr[known] = np.minimum(_noise_at_unit_snr(time, signal)[known] / np.maximum(noise, 1e-9), main.snr[known])
    warn(f"the carrier of {signal.frequency / 1e6:g} MHz has a phase and no SNR; estimating it from the phase's noise")
    return replace(signal, snr=snr)


def noise_ratio(time: Array, signal: Signal, other: Signal | None = None) -> float:
    """Measures the noise of a phase, as a multiple of the thermal noise that its SNR implies.

    Third differences remove the atmosphere. For white noise of standard deviation σ, the median of their magnitude is
    0.6745 √20 σ. Thermal noise has σ = λ √f / (2π SNR), for the wavelength λ and the sampling rate f. Only the samples
    with the strongest signal count.

    Args:
        time: The time of each sample, s.
        signal: A carrier, with its phase in m and its SNR in V/V.
        other: A second carrier. If it is given, the noise is that of the difference of the two, which has no clock in
            it.

    Returns:
        The measured over the expected noise, or NaN if there are too few samples at 20 Hz or more.
    """
    both = [signal, other] if other else [signal]
    with np.errstate(all="ignore"):
        expected = np.sqrt(sum((_noise_at_unit_snr(time, one) / one.snr) ** 2 for one in both))[1:-2]
        ratio = np.abs(np.diff(signal.phase - (other.phase if other else 0), 3)) / _MEDIAN_THIRD_DIFFERENCE / expected
    usable = np.isfinite(ratio) & np.isfinite(expected) & (np.diff(time)[1:-1] < _SLOWEST_STEP)
    if usable.sum() < _FEWEST_SAMPLES:
        return np.nan
    return float(np.median(ratio[usable & (expected <= 1.5 * np.quantile(expected[usable], 0.1))]))


def _noise_at_unit_snr(time: Array, signal: Signal) -> Array:
    return SPEED_OF_LIGHT / signal.frequency / (2 * np.pi) / np.sqrt(np.gradient(time))


def _unit(time: Array, signals: Sequence[UnscaledSignal]) -> str:
    main, *others = sorted(signals, key=lambda signal: -np.nansum(signal.snr))
    ratio = np.fmin.reduce([noise_ratio(time, main, other) for other in (None, *others)])
    for unit, (low, high) in zip(SCALES, (_RATIO_IF_PLAIN, _RATIO_IF_TENTHS), strict=True):
        if low < ratio < high:
            warn(f"the SNR has no known units; the phase's noise shows that it is in {unit} (inputs.snr_unit)")
            return unit
    warn(f"the SNR has no known units, and the phase's noise does not tell; taking {main.usual} (inputs.snr_unit)")
    return main.usual
