"""Removes the navigation bits from one carrier's open-loop samples, and sums raw sampling to a lower rate."""

from collections.abc import Sequence
from dataclasses import replace

import numpy as np

from limbstream.core.constants import SPEED_OF_LIGHT
from limbstream.core.numerics.arrays import Array, Complex, Mask
from limbstream.core.numerics.filters import gaussian_smooth, running_mean
from limbstream.core.numerics.ranks import median_step
from limbstream.core.observation import Signal
from limbstream.core.signal.open_loop import bit_signs
from limbstream.formats.phase.values import LIMITS

BIT_PERIOD = 0.02  # s

_MODEL_WINDOW = 3.0
"""The time over which the Doppler shift is smoothed to make a model of the phase, s."""
_FREQUENCY_WINDOW = 1.5
"""The time over which the field's mean frequency is measured, s."""
_COHERENCE_WINDOW = 0.5
"""The time over which the field's coherence is measured, s."""
_SEARCH_STEP = 0.005
"""Sums over this time, s, show a signal up to 100 Hz off the model."""
_NOISE_SIGMAS = 2.0
_LEAST_FILL = 0.9
"""The share of its samples that a sum must have."""


def demodulated(time: Array, signal: Signal, supplied: Sequence[Array]) -> tuple[Signal, Mask]:
    """Removes the set of supplied navigation bits that makes an open-loop signal most coherent.

    Removing none is tried too, since a provider may have removed them already.

    Args:
        time: The time of each sample, s.
        signal: A carrier without missing samples. If it has no phase model, one is made by smoothing its phase.
        supplied: Each set of bits, with 0, 1 or NaN for each sample.

    Returns:
        The signal with its model, and a mask of the samples that still carry their bits.
    """
    model = signal.model if signal.model is not None and np.isfinite(signal.model).all() else _smooth(time, signal)
    signal, lag = replace(signal, model=model), max(round(BIT_PERIOD / median_step(time)), 1)
    field, short = _field(signal, model), max(lag // 4, 1)
    candidates = [np.zeros(len(time)), *supplied]
    scores = [_coherence(_sums(field * np.where(bits == 1, -1, 1), short), lag) for bits in candidates]
    bits, field = candidates[int(np.argmax(scores))], _sums(field, short)
    if _coherence(field**2 / np.maximum(np.abs(field), 1e-30), lag) > max(scores):
        bits = np.full(len(time), np.nan)
    phase, modulated = signal.phase + (bits == 1) * np.pi / _wavenumber(signal), np.isnan(bits)
    return replace(signal, phase=phase, has_navigation_bits=bool(modulated.any())), modulated


def summed(time: Array, signal: Signal, modulated: Mask, grid: Array) -> Signal:
    """Averages the complex field about each time of a grid, as a receiver with that lower rate would have.

    The field is first shifted to zero frequency, so that the lower rate holds all of its spectrum.

    Args:
        time: The time of each raw sample, s.
        signal: The signal that `demodulated` returns.
        modulated: The mask that `demodulated` returns.
        grid: The evenly spaced times of the result, s.

    Returns:
        The signal on the grid, with NaN where samples are missing.
    """
    assert signal.model is not None
    model = signal.model + _drift(time, _field(signal, signal.model)) / _wavenumber(signal)
    field = _field(signal, model)
    if signal.has_navigation_bits:
        field = field * _signs_from_signal(time, field, modulated)
    mean, whole = _means(time, field, grid, grid[1] - grid[0])
    model = np.where(whole, np.interp(grid, time, model), np.nan)
    phase, snr = model + np.angle(mean) / _wavenumber(signal), np.where(whole, np.abs(mean), np.nan)
    return replace(signal, phase=phase, snr=snr, model=model, has_navigation_bits=False)


def _wavenumber(signal: Signal) -> float:
    return 2 * np.pi * signal.frequency / SPEED_OF_LIGHT


def _field(signal: Signal, model: Array) -> Complex:
    return signal.snr * np.exp(1j * _wavenumber(signal) * (signal.phase - model))


def _smooth(time: Array, signal: Signal) -> Array:
    """Makes a phase model by smoothing the phase's own rate, which passes over gaps and new constants."""
    interval = np.diff(time)
    rate, middle = np.diff(signal.phase) / interval, time[1:] - interval / 2 - time[0]
    sound = (np.abs(rate) < LIMITS.phase_rate) & (interval < 1.5 * median_step(time))
    if sound.sum() < 2:
        return signal.phase
    trend = np.polynomial.Polynomial.fit(middle[sound], rate[sound], 1)(middle)  # so that the ends are not flattened
    width = _MODEL_WINDOW / median_step(time)
    rate = trend + gaussian_smooth(np.where(sound, rate - trend, 0), width) / np.maximum(
        gaussian_smooth(1.0 * sound, width), 1e-9
    )
    return signal.phase[0] + np.append(0, np.cumsum(rate * interval))


def _sums(field: Complex, count: int) -> Complex:
    return running_mean(field, count) if count > 1 else field


def _coherence(field: Complex, lag: int) -> float:
    """How steadily the phase turns over one bit, from 0 to 1. Bits ruin it; those of a squared field cancel."""
    turn = field[lag:] * field[:-lag].conj()
    return float(
        np.abs(running_mean(turn, lag * _COHERENCE_WINDOW / BIT_PERIOD)).sum() / max(np.abs(turn).sum(), 1e-30)
    )


def _means(time: Array, field: Complex, centres: Array, width: float) -> tuple[Complex, Mask]:
    """The mean over `width` about each centre, and where the samples fill that. A sample lasts one step."""
    half = np.minimum(np.diff(time), median_step(time)) / 2
    edges = np.column_stack([time - np.append(half[0], half), time + np.append(half, half[-1])])

    def integral(values: np.ndarray) -> np.ndarray:
        total = np.repeat(np.append(0, np.cumsum(values * np.diff(edges)[:, 0])), 2)[1:-1]
        return np.interp(centres + width / 2, edges.ravel(), total) - np.interp(
            centres - width / 2, edges.ravel(), total
        )

    filled = integral(np.ones(len(time)))
    return integral(field) / np.maximum(filled, 1e-9), filled > _LEAST_FILL * width


def _drift(time: Array, field: Complex) -> Array:
    """The smooth phase of a field, rad, from its mean frequency. In noise it stands still."""
    centres = np.arange(time[0], time[-1], _SEARCH_STEP)
    means, width = _means(time, field, centres, _SEARCH_STEP)[0], _FREQUENCY_WINDOW / _SEARCH_STEP
    turn = means[1:] * means[:-1].conj()
    noise = _NOISE_SIGMAS * gaussian_smooth(np.abs(turn), width) / np.sqrt(width)
    step = gaussian_smooth(np.angle(gaussian_smooth(turn, width) + noise), width)
    return np.interp(time, centres, np.append(0, np.cumsum(step)))


def _signs_from_signal(time: Array, field: Complex, modulated: Mask) -> Array:
    """±1 for each sample. The bits' edges lie where sums over one bit have most power."""

    def symbols(offset: float) -> tuple[Complex, np.ndarray]:
        number = ((time - time[0] + offset) / BIT_PERIOD).astype(np.intp)
        return np.bincount(number, field.real) + 1j * np.bincount(number, field.imag), number

    offsets = np.arange(median_step(time) / 2, BIT_PERIOD, median_step(time))
    sums, number = symbols(max(offsets, key=lambda offset: float(np.linalg.norm(symbols(offset)[0]))))
    return bit_signs(
        sums, np.linspace(0, BIT_PERIOD * (len(sums) - 1), len(sums)), np.bincount(number, modulated) > 0, None
    )[number]
