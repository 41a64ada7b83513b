"""What had to be assumed to make an excess phase, and by how much each assumption may make its rate wrong.

Only the rate of an error counts: 1 mm/s is about 0.4 µrad of bending.
"""

import math
from collections.abc import Iterator, Sequence
from dataclasses import dataclass
from enum import StrEnum

import numpy as np

from limbstream.core.constants import EARTH_ROTATION_RATE, SPEED_OF_LIGHT
from limbstream.core.geometry.auxiliaries import Auxiliaries, usual_step
from limbstream.core.geometry.orientation import Orientation
from limbstream.core.numerics.arrays import Array
from limbstream.core.numerics.filters import MEDIAN_TO_SIGMA
from limbstream.core.observation import ClockSeries, Track
from limbstream.core.signal.excess_phase.clear_links import ClearLink
from limbstream.core.signal.excess_phase.settings import ExcessPhaseSettings


class Cause(StrEnum):
    """The terms of the error budget to which assumptions add."""

    ANTENNAS = "antenna offsets"
    ATTITUDE = "attitude"
    CLOCKS = "clock interpolation"
    TIME_TAGS = "time tags"
    EARTH_ORIENTATION = "Earth orientation"
    LINKS = "clear links"


@dataclass(frozen=True, eq=False)
class Shape:
    """A square-root factor of an error whose course in time is known."""

    time: Array
    """The times of the factor, s after the track's epoch."""
    rate: Array
    """The error of the rate from each source, with the shape (times, sources), m/s."""
    height: Array
    """(sources,): how far each source also raises the rays, m."""

    def at(self, time: Array) -> Array:
        """The factor of the rate at other times. It keeps its first and last value beyond its ends."""
        return np.column_stack([np.interp(time, self.time, column) for column in self.rate.T])


@dataclass(frozen=True)
class RateError:
    """An error in the rate of the excess phase that is the same on both carriers."""

    cause: Cause
    size: float = 0.0
    """The standard deviation, m/s."""
    duration: float = math.inf
    """The time over which it stays alike, s."""
    shape: Shape | None = None
    """If given, it takes the place of the duration and of the size."""

    def covariance(self, time: Array) -> Array:
        """The covariance σ² exp(−(Δt/τ)²) between some times in s, where τ is the duration, m²/s²."""
        return self.size**2 * np.exp(-(((time - time[:, None]) / self.duration) ** 2))


@dataclass(frozen=True)
class Assumption:
    """One thing that was not known."""

    text: str
    """How the record words it. It is empty for what is assumed of every event."""
    errors: tuple[RateError, ...] = ()


_LINE_RATE = 1e-3
"""How fast the line to a navigation satellite turns against a low orbiter's axes, rad/s."""
_UNKNOWN_LEVER = 1.0
"""How far from the centre of mass an antenna is taken to be, if nobody says, m."""
_ROCKING_TIME = 15.0
"""How long the rate of a rocking spacecraft stays alike, s. Steps of the attitude up to this long resolve it."""
_UNKNOWN_TRANSMITTER_ANTENNA = 7e-5
"""The error of the rate without ANTEX, m/s. It is that of an antenna 1.5 m along z, at 0.03 mm/s for each metre, and
0.39 m along x under nominal yaw."""
_TURN = 2e-4
"""The error of the rate in a noon or midnight turn, m/s. It is that of an antenna 0.39 m along x, which turns at 0.1°/s
and is seen 14° from the nadir, with the wind-up."""
_ALLAN_DEVIATION = {"G": 5e-12, "R": 1.5e-11, "E": 1e-12}
_OTHER_ALLAN_DEVIATION = 3e-12
"""The Allan deviation at 1 s, by constellation. These are round figures, taken as white frequency noise."""
_FAST_ENOUGH = {"R": 1.0}
_FAST_ENOUGH_OTHERWISE = 5.0
"""The step at which a transmitter's clock adds no more than a receiver's noise, s (Padovan et al., 2025)."""
_FAST_RECEIVER_CLOCK = 1.0  # s
_SHORTEST_SCALE, _LONGEST_SCALE, _SCALE_RATIO = 2.0, 1000.0, 3.0

UNKNOWN_TIME_TAGS = Assumption(
    "the time tags are GPS time, for want of pseudoranges or a clock", (RateError(Cause.TIME_TAGS, 1.5e-3),)
)
"""A clock that is kept within a millisecond is off by 0.6 ms rms, and each millisecond costs 2.5 mm/s."""


def of_receiver_antennas(
    tracks: Sequence[Track], given: Auxiliaries, settings: ExcessPhaseSettings
) -> Iterator[Assumption]:
    """What is assumed of the receiver's antennas and attitude, for the occulting track and its reference.

    An antenna at a distance d from where it is taken to be adds d ω to the rate, where ω is the rate at which the line
    of sight turns against the spacecraft. On a spacecraft that rocks at the rate Ω, an antenna at the distance d from
    the centre of mass adds d Ω / √2 along a line of sight.
    """
    receiver, rocking = tracks[0].receiver, math.radians(settings.attitude_rate) / math.sqrt(2)
    if unknown := sum(track.antenna_offset is None and track.body_antenna_offset is None for track in tracks):
        lever = _UNKNOWN_LEVER * math.sqrt(unknown)
        errors = (
            RateError(Cause.ANTENNAS, lever * _LINE_RATE),
            RateError(Cause.ANTENNAS, lever * rocking, _ROCKING_TIME),
        )
        yield Assumption(f"an antenna of {receiver} is at its centre of mass", errors)
    if lever := math.hypot(*(part for track in tracks for part in track.body_antenna_offset or ())):
        if (attitude := given.attitude(receiver)) is None:
            errors = (
                RateError(Cause.ATTITUDE, lever * _LINE_RATE / 2),
                RateError(Cause.ATTITUDE, lever * rocking, _ROCKING_TIME),
            )
            yield Assumption(f"{receiver} has x forward and z down, for want of an attitude", errors)
        elif (step := float(np.diff(attitude.time).max())) > _ROCKING_TIME:
            error = RateError(Cause.ATTITUDE, lever * rocking * min(step / _ROCKING_TIME - 1, 1), _ROCKING_TIME)
            yield Assumption(f"the attitude of {receiver} is smooth over {step:.0f} s", (error,))


def of_transmitter_antennas(
    tracks: Sequence[Track], turning: Sequence[bool], given: Auxiliaries
) -> Iterator[Assumption]:
    """What is assumed of the tracks' transmitting antennas. `turning` says which are in a noon or midnight turn."""
    for track, is_turning in zip(tracks, turning, strict=True):
        if is_turning:
            yield Assumption(
                f"{track.transmitter} makes a smooth noon or midnight turn", (RateError(Cause.ANTENNAS, _TURN),)
            )
        elif track.transmitter_antenna_offset is None and given.antenna(track.transmitter) is None:
            text = f"the antenna of {track.transmitter} is at its centre of mass, for want of ANTEX"
            yield Assumption(text, (RateError(Cause.ANTENNAS, _UNKNOWN_TRANSMITTER_ANTENNA),))


def of_transmitter_clock(clock: ClockSeries | None) -> Iterator[Assumption]:
    """What is assumed of a transmitter's clock between its points.

    A fast series shows how much the clock wanders, so its assumption has errors but no text.
    """
    if clock is None:
        return
    if (step := usual_step(clock.time)) > 1.01 * _FAST_ENOUGH.get(clock.satellite[0], _FAST_ENOUGH_OTHERWISE):
        yield Assumption(
            f"the clock of {clock.satellite} is linear over {step:g} s", _wander(diffusion_of(clock), step)
        )
    else:
        yield Assumption("", _wander(measured_diffusion(clock.time, SPEED_OF_LIGHT * clock.offset), step))


def of_receiver_clock(time: Array, path: Array) -> Iterator[Assumption]:
    """What is assumed of a receiver's clock between its points, whether they were given or measured on a link.

    `path` is the clock's offset times the speed of light, m, at each `time` in s.

    A quartz oscillator has flicker noise of frequency. Its Allan deviation σ is the same over all times, so that of the
    steps serves, and its rate has the variance σ² ln(τ₂/τ₁) / (2 ln 2) between the durations τ₁ and τ₂.
    """
    if (step := round(usual_step(time), 2)) > _FAST_RECEIVER_CLOCK:
        variance = measured_diffusion(time, path) / step / (2 * math.log(2))
        errors = (RateError(Cause.CLOCKS, math.sqrt(variance * math.log(b / a)), a) for a, b in _durations(step))
        yield Assumption(f"the receiver's clock is known every {step:g} s", tuple(errors))


def of_earth_orientation(orientation: Orientation | None) -> Iterator[Assumption]:
    """What is assumed of UT1, where one orbit is Earth-fixed and the other inertial.

    An error δ in UT1 turns one orbit against the other by ω δ, which changes a rate by up to 2 km/s times that.
    """
    if orientation and (orientation.is_packaged or orientation.uncertainty > 1e-4):
        source = "IERS's packaged table" if orientation.is_packaged else "the given Earth orientation"
        error = RateError(Cause.EARTH_ORIENTATION, 2e3 * EARTH_ROTATION_RATE * orientation.uncertainty)
        yield Assumption(f"UT1 is that of {source}, to {1e3 * orientation.uncertainty:.2g} ms", (error,))


def measured_diffusion(time: Array, path: Array) -> float:
    """The diffusion constant D of a clock that is taken as a random walk, m²/s.

    The clock's rates over successive steps T differ by √(2 D / T). `path` is its offset times the speed of light, m.
    """
    changes = np.diff(np.diff(path) / np.diff(time))
    changes = changes[np.isfinite(changes)]
    return float((MEDIAN_TO_SIGMA * np.median(np.abs(changes))) ** 2 * usual_step(time) / 2) if len(changes) else 0.0


def diffusion_of(clock: ClockSeries) -> float:
    """A clock's diffusion constant, m²/s: (c σ_y)² for its constellation, or the measured one if that is larger."""
    usual = (SPEED_OF_LIGHT * _ALLAN_DEVIATION.get(clock.satellite[0], _OTHER_ALLAN_DEVIATION)) ** 2
    return max(usual, measured_diffusion(clock.time, SPEED_OF_LIGHT * clock.offset))


def _wander(diffusion: float, step: float) -> tuple[RateError, ...]:
    """What is left of a random walk between its points: its rate has the variance D (1/τ₁ − 1/τ₂) between τ₁ and τ₂."""
    return tuple(RateError(Cause.CLOCKS, math.sqrt(diffusion * (1 / a - 1 / b)), a) for a, b in _durations(step))


def _durations(step: float) -> Iterator[tuple[float, float]]:
    """Ranges of durations up to a clock's step, s. Shorter changes are measured as noise."""
    duration = _SHORTEST_SCALE
    while duration < min(step, _LONGEST_SCALE):
        yield duration, (duration := min(_SCALE_RATIO * duration, step))


def reference_noise(link: ClearLink, clock: ClockSeries | None) -> float:
    """The variance of the rate over 2 s that a reference would add, m²/s², by its thermal noise and its clock."""
    step, snr = usual_step(link.samples.tags), np.median(link.samples.snr)
    thermal = (SPEED_OF_LIGHT / link.frequencies[0] / (2 * np.pi * snr)) ** 2 if snr > 0 else 1.0
    if clock is None or step > 1.5 * _FAST_RECEIVER_CLOCK:  # the receiver's own wander then outweighs both
        thermal += step
    wander = _wander(diffusion_of(clock), usual_step(clock.time)) if clock else ()
    return float(thermal + sum(error.size**2 for error in wander))
