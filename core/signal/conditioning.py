"""From a track of excess phase to a recording that the bending stages can trust."""

from dataclasses import dataclass

import numpy as np

from limbstream.core.background.bending_model import BendingModel, ModelRays
from limbstream.core.constants import SPEED_OF_LIGHT
from limbstream.core.exceptions import RetrievalError
from limbstream.core.geometry.plane import Geometry
from limbstream.core.geometry.trajectory import Trajectory, fit_trajectory, receive_time, retrieval_time
from limbstream.core.numerics.arrays import Array, Indices
from limbstream.core.numerics.phasors import phasor
from limbstream.core.numerics.ranks import median, median_step, quantile
from limbstream.core.observation import NavigationBits, Occultation, Signal
from limbstream.core.profile import ReferencePoint
from limbstream.core.signal import open_loop, repair, truncation
from limbstream.core.signal.recording import Carrier, Recording
from limbstream.core.signal.settings import SignalSettings

_FEWEST_SAMPLES = 16
_LOWEST_STRAIGHT_LINE = -450e3
_ABOVE_MOST_AIR = 40e3
"""The impact height above which the neutral air adds little Doppler shift, m."""
_LARGEST_NATURAL_RATE = 1.0
"""The largest Doppler shift that the ionosphere may add there, m/s."""
_LARGEST_PHASE = 1e12
_HIGHEST_NAVIGATION = 3e9  # Hz; a microwave link carries no message
_LASTING_SHARE = 0.1
"""A sampling rate sets the even grid only if at least this share of the samples have it."""
_FREQUENCIES = (1e8, 1e12)
_LONGEST_HALF_SPAN = 300.0  # s; samples further than this from the reference time are not used
_HIGHEST_SAMPLE = 130e3  # m; samples whose straight line passes higher than this are not used
_SHORTEST_SPAN = 3.0  # s; a carrier with less usable signal than this is taken as absent


@dataclass(frozen=True)
class _Samples:
    """The samples near the limb, in the retrieval's order."""

    index: Indices
    """The index of each sample in the track."""
    time: Array
    geometry: Geometry
    rays: ModelRays
    height: Array
    transmit_time: Array
    """The time of transmission, s. It counts from the epoch of the navigation bits, if there are any."""


@dataclass(frozen=True)
class _Cleaned:
    time: Array
    residual: Array
    snr: Array
    slips: repair.Jumps
    open_loop: bool


def condition(
    occultation: Occultation, reference: ReferencePoint, model: BendingModel, settings: SignalSettings
) -> Recording:
    """Cleans a track of excess phase, and puts it on an even grid of times.

    A rising event is reversed in time, and the model's excess phase is subtracted from each carrier. Navigation bits
    are then removed, open-loop samples are unwrapped, outliers and slips are repaired, and the signal is cut off where
    it is lost. It raises a RetrievalError if the first carrier has no usable signal.

    Args:
        occultation: The track of excess phase, with its orbits and navigation bits.
        reference: The event's reference point.
        model: The smooth bending angle whose excess phase is subtracted.
        settings: The limits on gaps and on the number of samples.
    """
    track = occultation.track
    _check(occultation, settings)
    trajectory, samples = _near_limb(occultation, reference, model)
    l1 = _clean(track.signals[0], samples, occultation.navigation_bits, None, settings)
    if l1 is None:
        raise RetrievalError(_why_unusable(track.signals[0], samples))
    cleaned = [l1, *(_clean(other, samples, occultation.navigation_bits, l1, settings) for other in track.signals[1:])]
    time = _even_times(l1.time, settings)
    first = int(np.searchsorted(samples.time, l1.time[0]))
    same = slice(first, first + len(time))
    unchanged = same.stop <= len(samples.time) and np.abs(samples.time[same] - time).max() < 1e-9
    carriers = tuple(_on_grid(s.frequency, c, time) for s, c in zip(track.signals, cleaned, strict=True))
    geometry = samples.geometry[same] if unchanged else trajectory.at(time)
    rays = samples.rays[same] if unchanged else model.rays(geometry)
    return Recording(time, trajectory, geometry, model, rays, carriers, l1.open_loop)


def doppler_offset_cause(rate: float) -> str:
    """The reason for a Doppler shift that is off by `rate`, m/s, where the air adds none."""
    return (
        f"above the atmosphere the Doppler shift is {abs(rate):.2g} m/s off that of the orbits, so the time tags, "
        "an orbit or a clock are wrong; a time error of 1 s gives 2 to 12 m/s"
    )


def _why_unusable(signal: Signal, samples: _Samples) -> str:
    """Tells a steady signal with the wrong Doppler shift from no signal, by the phase of the highest samples."""
    phase = signal.phase[samples.index] - samples.rays.excess_phase
    high = np.flatnonzero(np.isfinite(phase) & (signal.snr[samples.index] > 0) & (samples.height > _ABOVE_MOST_AIR))
    if len(high) >= _FEWEST_SAMPLES:
        rates = np.diff(phase[high]) / np.diff(samples.time[high])
        rate = float(median(rates))
        if abs(rate) > max(_LARGEST_NATURAL_RATE, 2 * median(np.abs(rates - rate))):
            return doppler_offset_cause(rate)
    return "the first carrier has no usable signal"


def _check(occultation: Occultation, settings: SignalSettings) -> None:
    track = occultation.track
    if not track.signals:
        raise RetrievalError("the track has no carrier")
    if len(track.time) > settings.most_samples:
        raise RetrievalError(f"the track has {len(track.time)} samples; the limit is {settings.most_samples}")
    if not (np.diff(track.time) > 0).all():
        raise RetrievalError("the times of the track do not increase")
    for signal in track.signals:
        if not _FREQUENCIES[0] < signal.frequency < _FREQUENCIES[1]:
            raise RetrievalError(f"a carrier frequency of {signal.frequency:g} Hz is not a radio link's")
        if any(v is not None and v.shape != track.time.shape for v in (signal.phase, signal.snr, signal.model)):
            raise RetrievalError("a carrier does not have one sample for each time")


def _near_limb(occultation: Occultation, reference: ReferencePoint, model: BendingModel) -> tuple[Trajectory, _Samples]:
    time = retrieval_time(reference, occultation.track.time)
    index = np.flatnonzero(np.abs(time) <= _LONGEST_HALF_SPAN)[:: -1 if reference.rising else 1]
    if len(index) < _FEWEST_SAMPLES:
        raise RetrievalError(f"the track has only {len(index)} samples")
    time = time[index]
    trajectory = fit_trajectory(occultation, reference, time[0], time[-1])
    geometry = trajectory.at(time)
    height = geometry.straight_line_impact() - model.radius
    behind_limb = geometry.bending_angle(model.radius + 2 * _HIGHEST_SAMPLE) > 0
    near = (height < _HIGHEST_SAMPLE) & (height > _LOWEST_STRAIGHT_LINE) & behind_limb & (geometry.angle_rate > 0)
    chosen = np.flatnonzero(near)
    if len(chosen) < _FEWEST_SAMPLES:
        raise RetrievalError("the track does not pass through the atmosphere")
    span = slice(chosen[0], chosen[-1] + 1)
    time, geometry = time[span], geometry[span]
    rays = model.rays(geometry)
    bits = occultation.navigation_bits
    delay = (geometry.distance + rays.excess_phase) / SPEED_OF_LIGHT
    sent = receive_time(reference, time) - delay + (reference.epoch - bits.epoch if bits else 0)
    return trajectory, _Samples(index[span], time, geometry, rays, rays.impact - model.radius, sent)


def _clean(
    signal: Signal, samples: _Samples, bits: NavigationBits | None, l1: _Cleaned | None, settings: SignalSettings
) -> _Cleaned | None:
    """One carrier at its own good samples, or None if too little of it is left. `l1` is the first, once cleaned."""
    phase, snr = signal.phase[samples.index].astype(float), signal.snr[samples.index].astype(float)
    wrapped = np.zeros(len(phase), bool) if signal.model is None else np.isfinite(signal.model[samples.index])
    modulated = (wrapped if wrapped.any() else ~wrapped) & signal.has_navigation_bits

    def too_short(kept: Indices) -> bool:
        return len(kept) < _FEWEST_SAMPLES or samples.time[kept[-1]] - samples.time[kept[0]] < _SHORTEST_SPAN

    kept = np.flatnonzero((np.abs(phase) < _LARGEST_PHASE) & np.isfinite(snr) & (snr > 0))
    if too_short(kept):
        return None
    longest_gap = settings.longest_gap if l1 is None else max(settings.longest_second_gap, settings.longest_gap)
    kept = kept[truncation.longest_stretch(samples.time[kept], samples.height[kept], longest_gap)]
    if too_short(kept):
        return None
    kept = kept[: truncation.end_by_snr(snr[kept], median_step(samples.time[kept]))]
    if too_short(kept):
        return None

    wavelength = SPEED_OF_LIGHT / signal.frequency
    wavenumber = 2 * np.pi / wavelength
    residual = (phase - phase[kept[0]] - samples.rays.excess_phase)[kept]
    field = snr[kept] * phasor(wavenumber * residual)
    modulated = modulated[kept]
    if signal.frequency < _HIGHEST_NAVIGATION:
        modulated |= open_loop.undeclared_bits(field, samples.time[kept], modulated)
    loose = wrapped[kept] | modulated
    if modulated.any():
        sign = open_loop.bit_signs(field, samples.transmit_time[kept], modulated, bits)
        residual = residual + (sign < 0) * wavelength / 2
    if loose.any():
        residual = open_loop.connect(residual, snr[kept], samples.time[kept], wavenumber, loose)

    steps = repair.steps_of(samples.time[kept], residual)
    if (outliers := repair.outliers(steps, wavelength)).any():
        kept, loose, residual = kept[~outliers], loose[~outliers], residual[~outliers]
        steps = repair.steps_of(samples.time[kept], residual)
    time, snr, elsewhere = samples.time[kept], snr[kept], l1.slips if l1 else repair.Jumps()
    residual, slips = repair.remove_slips(time, residual, steps, snr, wavelength, elsewhere)
    slope = samples.rays.path_rate_slope[kept]
    end = truncation.end_by_doppler(time, residual, snr, slope, ~loose)
    if too_short(kept[:end]):
        return None
    return _Cleaned(time[:end], residual[:end], snr[:end], slips, bool(wrapped[kept[:end]].any()))


def _even_times(time: Array, settings: SignalSettings) -> Array:
    """An even grid over the span of `time`, at the highest rate that lasts; through its samples if they lie on one."""
    interval, usual = np.diff(time), repair.usual_interval(time)
    step = median(interval[usual < 1.25 * quantile(usual, _LASTING_SHARE)])
    count = int(np.maximum(np.rint(interval / step), 1).sum()) + 1
    if count > settings.most_samples:
        raise RetrievalError(f"the track's gaps make {count} samples; the limit is {settings.most_samples}")
    return np.linspace(time[0], time[-1], count)


def _on_grid(frequency: float, cleaned: _Cleaned | None, grid: Array) -> Carrier:
    residual, snr, filled = np.zeros(len(grid)), np.zeros(len(grid)), np.zeros(len(grid), bool)
    if cleaned is not None:
        start, stop = np.searchsorted(grid, [cleaned.time[0] - 1e-6, cleaned.time[-1] + 1e-6])
        if stop - start >= _FEWEST_SAMPLES:
            span = slice(int(start), int(stop))
            interval = np.full(len(grid), grid[1] - grid[0])
            residual[span], filled[span], interval[span] = repair.onto_grid(cleaned.time, cleaned.residual, grid[span])
            snr[span] = np.interp(grid[span], cleaned.time, cleaned.snr)
            return Carrier(frequency, residual, snr, span, filled, cleaned.slips.time, interval)
    return Carrier(frequency, residual, snr, slice(0, 0), filled, np.empty(0))
