"""Joins closed-loop and open-loop samples, which may overlap and differ in rate and phase constant, into one track."""

from collections.abc import Sequence
from dataclasses import dataclass, replace

import numpy as np

from limbstream.core.constants import SPEED_OF_LIGHT
from limbstream.core.numerics.arrays import Array, Mask
from limbstream.core.numerics.ranks import median_step
from limbstream.core.observation import Signal
from limbstream.formats.notices import warn
from limbstream.formats.phase.open_loop.demodulation import BIT_PERIOD, demodulated, summed

_RAW_STEP = 1 / 150
"""Samples closer than this, s, are raw sampling, and are summed to the rate of the closed loop."""
_OTHER_RATE = 1.5
_FEWEST_SAMPLES = 20
"""A stretch is used only if it has at least this many samples."""
_SHORTEST = 0.4
"""It must also last at least this long, s."""
_COMPARED = 1.0
"""Where the open and the closed loop overlap, their phases are compared over this much time at the edge, s."""
_FITTED = 0.6
"""Where they do not, a parabola is fitted to at least this much of the closed loop, s."""
_EXTRAPOLATED = 0.1
"""That parabola is compared with this much of the open loop, s."""
_LEAST_COHERENCE = 0.5
_SAME_CONSTANT = 10.0
"""Two loops that do not overlap may share their constant if their phases differ by less than this, m."""
_SAME_PHASE = 0.1
"""They do if that difference is also within this many cycles of a whole number of half cycles."""


@dataclass(frozen=True)
class OpenLoop:
    """Which samples were taken with the loop open."""

    samples: Mask
    bits: tuple[Array, ...] = ()
    """Each supplied set of navigation bits: 0, 1 or NaN for every sample of the track."""


def open_loop_by_timing(time: Array) -> Mask:
    """Returns which samples are in open loop, as far as their times tell.

    They are the faster of two stretches that a step back in time separates, or else those above 150 Hz.
    """
    none, steps = np.zeros(len(time), bool), np.diff(time)
    back = np.flatnonzero(steps <= 0)
    if len(back) == 1 and _FEWEST_SAMPLES <= back[0] < len(steps) - _FEWEST_SAMPLES:
        ratio = np.median(steps[: back[0]]) / np.median(steps[back[0] + 1 :])
        later = np.arange(len(time)) > back[0]
        return later if ratio > _OTHER_RATE else ~later if ratio < 1 / _OTHER_RATE else none
    if len(back) or len(time) < 2:
        return none
    raw = np.minimum(np.append(steps, np.inf), np.append(np.inf, steps)) < _RAW_STEP
    return raw if min(raw.sum(), (~raw).sum()) >= _FEWEST_SAMPLES else none


def joined(time: Array, signals: Sequence[Signal], open_loop: OpenLoop) -> tuple[Array, list[Signal]]:
    """Returns increasing times and the signals at them. Where both loops have a carrier, the open loop is used."""
    opened = open_loop.samples
    closed_time, open_time = time[~opened], time[opened]
    closed = [_rows(signal, ~opened) for signal in signals]
    if not _long_enough(open_time):
        return (closed_time, closed) if len(closed_time) >= 2 else (time, list(signals))
    raw = median_step(open_time) < _RAW_STEP
    grid = _continued(closed_time, open_time) if raw else open_time
    bits = [values[opened] for values in open_loop.bits]
    parts = [_prepared(open_time, _rows(signal, opened), bits, grid if raw else None) for signal in signals]
    parts = [_aligned(grid, part, closed_time, other) for part, other in zip(parts, closed, strict=True)]
    used = np.any([np.isfinite(part.phase) for part in parts], axis=0)
    if used.sum() < 2 <= len(closed_time):
        return closed_time, closed
    kept = _distance(closed_time, grid[used]) > 0.75 * median_step(grid)
    times = np.concatenate([closed_time[kept], grid[used]])
    order = np.argsort(times)
    whole = []
    for part, other in zip(parts, closed, strict=True):
        first, second = _rows(other, kept), _rows(_completed(grid, part, closed_time, other), used)
        series = {name: np.append(_series(first, name), _series(second, name))[order] for name in _SERIES}
        whole.append(replace(part, **series))  # type: ignore[arg-type]
    return times[order], whole


_SERIES = ("phase", "snr", "model")


def _series(signal: Signal, name: str) -> Array:
    values = getattr(signal, name)
    return np.full(len(signal.phase), np.nan) if values is None else values


def _rows(signal: Signal, rows: Mask) -> Signal:
    model = None if signal.model is None else signal.model[rows]
    return replace(signal, phase=signal.phase[rows], snr=signal.snr[rows], model=model)


def _spread(signal: Signal, rows: Mask) -> Signal:
    """The inverse of `_rows`, with NaN for the others."""
    phase, snr, model = np.full((3, len(rows)), np.nan)
    if rows.any():
        phase[rows], snr[rows], model[rows] = (_series(signal, name) for name in _SERIES)
    return replace(
        signal, phase=phase, snr=snr, model=model, has_navigation_bits=signal.has_navigation_bits and bool(rows.any())
    )


def _measured(signal: Signal) -> Mask:
    return np.isfinite(signal.phase) & (signal.snr > 0)


def _long_enough(time: Array) -> bool:
    return len(time) >= _FEWEST_SAMPLES and time[-1] - time[0] >= _SHORTEST


def _distance(time: Array, others: Array) -> Array:
    """The distance from each time to the nearest of some others, which must increase, s."""
    padded = np.concatenate([[-np.inf], others, [np.inf]])
    after = np.searchsorted(padded, time)
    return np.minimum(padded[after] - time, time - padded[after - 1])


def _continued(closed: Array, opened: Array) -> Array:
    """The closed loop's grid, continued over the open loop; 50 Hz if that is faster."""
    origin, step = opened[0] + BIT_PERIOD / 2, BIT_PERIOD
    if len(closed) >= 2 and _RAW_STEP < (usual := median_step(closed)) < _OTHER_RATE * BIT_PERIOD:
        origin = closed[np.argmin(np.abs(closed - opened.mean()))]
        step = (closed[-1] - closed[0]) / np.rint(np.diff(closed) / usual).sum()
    return origin + step * np.arange(np.ceil((opened[0] - origin) / step), (opened[-1] - origin) / step)


def _prepared(time: Array, signal: Signal, bits: Sequence[Array], grid: Array | None) -> Signal:
    """Demodulates one carrier's open loop, and sums it onto a grid if one is given."""
    rows = _measured(signal)
    if not _long_enough(time[rows]):
        return _spread(signal, np.zeros(len(time if grid is None else grid), bool))
    signal, modulated = demodulated(time[rows], _rows(signal, rows), [values[rows] for values in bits])
    return _spread(signal, rows) if grid is None else summed(time[rows], signal, modulated, grid)


def _aligned(time: Array, signal: Signal, closed_time: Array, closed: Signal) -> Signal:
    """Gives the open loop the closed loop's phase constant, or drops it if the two disagree where they overlap."""
    rows, known = np.flatnonzero(_measured(signal)), _measured(closed)
    if not rows.size or not _long_enough(closed_time[known]):
        return signal
    closed_time, phase = closed_time[known], closed.phase[known]
    end = -1 if time[rows].mean() > closed_time.mean() else 0
    edge = time[rows[-1 - end]]
    shared = rows[
        (np.abs(time[rows] - edge) <= _COMPARED) & (time[rows] >= closed_time[0]) & (time[rows] <= closed_time[-1])
    ]
    shared = shared[_distance(time[shared], closed_time) < median_step(closed_time)]
    if overlap := len(shared) >= 3:
        expected = np.interp(time[shared], closed_time, phase)
    else:
        shared = rows[np.abs(time[rows] - edge) <= _EXTRAPOLATED]
        away = np.abs(closed_time - edge)
        near = away <= max(away.min() + max(_FITTED, away.min()), np.sort(away)[3])
        expected = np.polynomial.Polynomial.fit(closed_time[near], phase[near], 2)(time[shared])
    wavelength = SPEED_OF_LIGHT / signal.frequency
    period = wavelength / 2 if signal.has_navigation_bits else wavelength
    difference = expected - signal.phase[shared]
    rough = np.median(difference)
    mean = np.average(np.exp(2j * np.pi * (difference - rough) / period), weights=signal.snr[shared])
    if overlap and abs(mean) < _LEAST_COHERENCE:
        warn(f"the open loop of {signal.frequency / 1e6:g} MHz contradicts the closed loop, and is left out")
        return _spread(signal, np.zeros(len(time), bool))
    shift = rough + np.angle(mean) * period / (2 * np.pi)
    halves = np.rint(2 * shift / wavelength) * wavelength / 2
    if not overlap and abs(shift) < _SAME_CONSTANT and abs(shift - halves) < _SAME_PHASE * wavelength:
        shift = halves  # the two share their constant, which is better than an extrapolation
    return replace(signal, phase=signal.phase + shift, model=_series(signal, "model") + shift)


def _completed(time: Array, signal: Signal, closed_time: Array, closed: Signal) -> Signal:
    """Fills the open loop with the closed loop's values wherever only that has the carrier."""
    known = _measured(closed)
    if known.sum() < 2:
        return signal
    source = closed_time[known]
    inside = (time > source[0] - 1e-6) & (time < source[-1] + 1e-6)
    rows = ~_measured(signal) & inside & (_distance(time, source) < 0.75 * median_step(source))
    phase = np.where(rows, np.interp(time, source, closed.phase[known]), signal.phase)
    return replace(signal, phase=phase, snr=np.where(rows, np.interp(time, source, closed.snr[known]), signal.snr))
