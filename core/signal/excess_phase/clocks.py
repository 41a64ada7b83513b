"""Clocks, and the GPS time of a sample whose tag is a reading of the receiver's clock.

Many receivers keep their clock near GPS time by jumps of whole milliseconds. The pseudoranges show each jump, and the
phases may. Everything here first takes those jumps out, so that the rest can work with a clock that runs steadily.
"""

from dataclasses import dataclass, replace

import numpy as np
from scipy.ndimage import median_filter

from limbstream.core.constants import SPEED_OF_LIGHT
from limbstream.core.geometry.auxiliaries import Auxiliaries
from limbstream.core.geometry.ellipsoid import closest_approach
from limbstream.core.geometry.orbits import inertial_state, retarded_state
from limbstream.core.numerics.arrays import Array
from limbstream.core.observation import ClockSeries, OrbitArc, Signal, Track
from limbstream.core.signal.excess_phase.ranging import HIGHEST_STATION

MILLISECOND = 1e-3

_JUMP = SPEED_OF_LIGHT * MILLISECOND
_JUMP_TOLERANCE, _LARGEST_ACCELERATION = 300.0, 10.0  # m, and m/s² along a link
_FEWEST_PSEUDORANGES = 3
_SOLUTION_STEP = 0.5
"""The clock is solved no more often than this, s."""
_OUTLIER, _NEAR = 1e-6, 0.1  # s
_LOWEST_LINE = 0.0
"""Where the straight line passes lower, m, the air delays a pseudorange by over 0.3 µs."""


def clock_offset(clock: ClockSeries | None, epoch: int, time: Array) -> Array:
    """A clock's offset from GPS time, s, interpolated linearly to times in s after `epoch`.

    It is NaN next to a point without a value, and everywhere if there is no clock.
    """
    if clock is None or len(clock.time) < 2:
        return np.full(len(time), np.nan)
    nodes = clock.time + (clock.epoch - epoch)
    left = np.clip(np.searchsorted(nodes, time, "right") - 1, 0, len(nodes) - 2)
    return clock.offset[left] + (time - nodes[left]) * (np.diff(clock.offset) / np.diff(nodes))[left]


def millisecond_jumps(time: Array, path: Array | None) -> Array:
    """By how many whole milliseconds a range, in m, has jumped at each sample since its first. It may hold NaN."""
    jumps = np.zeros(len(time))
    if path is not None and len(known := np.flatnonzero(np.isfinite(path))) > 3:
        steps, intervals = np.diff(path[known]), np.diff(time[known])
        if np.ptp(steps) > _JUMP / 2:
            departure = steps - intervals * median_filter(steps / intervals, 5, mode="mirror")
            whole = np.round(departure / _JUMP)
            tolerance = np.minimum(_JUMP_TOLERANCE + 3 * _LARGEST_ACCELERATION * intervals**2, _JUMP / 4)
            jumps[known[1:]] = np.where(np.abs(departure - whole * _JUMP) < tolerance, whole, 0.0)
    return np.cumsum(jumps)


def without_jumps(track: Track) -> tuple[Track, Array]:
    """The track as a clock without jumps would have measured it, and by how much the real clock has jumped, s.

    The two clocks agree at the first sample.
    """
    in_phases = [millisecond_jumps(track.time, signal.phase) for signal in track.signals]
    ranged = [signal.pseudorange for signal in track.signals if signal.pseudorange is not None]
    in_ranges = millisecond_jumps(track.time, ranged[0]) if ranged else in_phases[0]
    if not (in_ranges.any() or np.any(in_phases)):
        return track, in_ranges
    jumps = (
        in_phases[0] if in_phases[0].any() and in_phases[0][-1] == in_ranges[-1] else in_ranges
    )  # no sample is missing

    def steadied(signal: Signal, own: Array) -> Signal:
        model = None if signal.model is None else signal.model - _JUMP * own
        pseudorange = None if signal.pseudorange is None else signal.pseudorange - _JUMP * jumps
        return replace(signal, phase=signal.phase - _JUMP * own, model=model, pseudorange=pseudorange)

    signals = tuple(map(steadied, track.signals, in_phases))
    return replace(track, time=track.time - MILLISECOND * jumps, signals=signals), MILLISECOND * jumps


@dataclass(frozen=True)
class ReceiverClock:
    """A receiver's clock less GPS time, s, at times after an event's epoch."""

    time: Array
    steady: Array
    """The offset without the jumps since the first time."""
    jumps: Array
    """The sum of those jumps."""

    @classmethod
    def given(cls, clock: ClockSeries | None, epoch: int) -> "ReceiverClock | None":
        """The clock that came with an orbit solution, or None if it has fewer than two values."""
        if clock is None or (known := np.isfinite(clock.offset)).sum() < 2:
            return None
        time, offset = clock.time[known] + (clock.epoch - epoch), clock.offset[known]
        jumps = MILLISECOND * millisecond_jumps(time, SPEED_OF_LIGHT * offset)
        return cls(time, offset - jumps, jumps)

    @classmethod
    def solved(
        cls, track: Track, jumps: Array, near: OrbitArc, far: OrbitArc, epoch: int, given: Auxiliaries
    ) -> "ReceiverClock | None":
        """Solves the clock from the pseudoranges P of a track that is `without_jumps`.

        The result is None if the track has no pseudoranges, or its transmitter has no clock.

        With the range ρ at the time of the tag, δt = (P − ρ + c δt_transmitter) / (c − dρ/dt). An error of 30 m, as
        from the ionosphere, is 0.1 µs, and that changes a Doppler shift by under 0.001 mm/s.
        """
        ranges = next((signal.pseudorange for signal in track.signals if signal.pseudorange is not None), None)
        if ranges is None or len(index := np.flatnonzero(np.isfinite(ranges))) < _FEWEST_PSEUDORANGES:
            return None
        index = index[np.unique(np.floor(track.time[index] / _SOLUTION_STEP), return_index=True)[1]]
        tags = track.time[index] + (track.epoch - epoch)
        receiver, velocity = inertial_state(near, epoch, tags)
        transmitter, far_velocity, delay = retarded_state(far, epoch, tags, receiver)
        rate = np.sum((receiver - transmitter) * (velocity - far_velocity), axis=1) / (SPEED_OF_LIGHT * delay)
        offset = ranges[index] / SPEED_OF_LIGHT - delay + clock_offset(given.clock(far), epoch, tags - delay)
        offset /= 1 - rate / SPEED_OF_LIGHT
        used = np.abs(offset) < 1.0
        if np.linalg.norm(receiver[0]) > HIGHEST_STATION:
            used &= closest_approach(receiver, transmitter)[1] > _LOWEST_LINE
        if used.sum() < _FEWEST_PSEUDORANGES:
            return None
        tags, offset, jumps = tags[used], offset[used], jumps[index[used]]
        level = offset - _drift(tags, offset) * tags
        sound = np.abs(level - median_filter(level, 9, mode="mirror")) < _OUTLIER
        if sound.sum() < max(_FEWEST_PSEUDORANGES, len(sound) / 2):
            return None
        return cls(tags[sound] - offset[sound], offset[sound], jumps[sound])

    def at(self, time: Array) -> Array:
        """The steady clock, which goes on at its mean rate beyond its ends."""
        beyond = time - np.clip(time, self.time[0], self.time[-1])
        return np.interp(time, self.time, self.steady) + (beyond.any() and beyond * _drift(self.time, self.steady))

    def is_steady_over(self, start: float, end: float) -> bool:
        """Whether the clock is known, without any jump, between two tags."""
        return bool(self.time[0] - _NEAR <= start and end <= self.time[-1] + _NEAR and not self.jumps.any())

    def gps_time(self, tags: Array, own: "ReceiverClock | None" = None) -> Array:
        """The GPS times of the tags of a track that is `without_jumps`.

        The jumps that came before the track began are part of its tags. If one lies close to its start, the clock from
        the track's `own` pseudoranges tells on which side.
        """
        start = tags[0] - self.at(tags[:1])[0]
        first, last = np.clip(
            np.searchsorted(self.time, [start - _NEAR, start + _NEAR]) - [1, 0], 0, len(self.time) - 1
        )
        if own is self:
            before = 0.0
        elif own is not None and self.jumps[first] != self.jumps[last]:
            before = np.round(np.median(own.steady - self.at(own.time)), 3)
        else:
            before = self.jumps[max(np.searchsorted(self.time, start, "right") - 1, 0)]
        return tags - before - self.at(tags - before - self.at(tags))


def _drift(time: Array, offset: Array) -> float:
    """The mean rate of a clock, whatever its outliers."""
    lag = len(time) // 2
    return float(np.median((offset[lag:] - offset[:-lag]) / (time[lag:] - time[:-lag])))
