"""Orbit arcs from the positions in a file of excess phase, checked against the laws of motion."""

import math
from dataclasses import dataclass, replace
from functools import cached_property

import numpy as np

from limbstream.core.constants import EARTH_ROTATION_RATE, EQUATORIAL_RADIUS, POLAR_RADIUS, SPEED_OF_LIGHT
from limbstream.core.exceptions import InputError
from limbstream.core.geometry.frames import rotate_about_pole, spin_velocity, to_inertial
from limbstream.core.numerics.arrays import Array
from limbstream.core.numerics.polynomials import FittedPolynomial
from limbstream.core.numerics.ranks import median
from limbstream.core.observation import Frame
from limbstream.formats.motion import check_frame, turns_with_earth
from limbstream.formats.notices import warn
from limbstream.formats.phase.values import LIMITS

_TIDAL_GRADIENT = 2.3e-13
"""The most that the Moon and Sun pull sideways on a satellite, for each metre from the Earth's centre, 1/s²."""
_OTHER_FORCES = 1e-6
"""Radiation pressure, the Earth's tesseral field and neglected polar motion at a GNSS satellite, m/s²."""
_LEAST_SPAN = 5.0
"""Positions over a shorter time, s, say too little about acceleration."""
_FITTED_POINTS = 2000
_ROUNDING_OF_GPS_SECONDS = 3e-7
_FRAMES = (
    dict.fromkeys(("ECF", "ECEF", "ITRF", "ITRS", "WGS84"), Frame.EARTH_FIXED)
    | dict.fromkeys(("ECI", "TOD", "ECITOD"), Frame.TRUE_OF_DATE)
    | dict.fromkeys(("J2000", "ECIJ2000", "EME2000", "GCRF", "GCRS", "ICRF"), Frame.J2000)
)


def frame_named(label: str, where: str) -> Frame:
    """Returns the frame that a label names. `where` says in the error which label is unknown."""
    if (key := "".join(filter(str.isalnum, label.upper()))) not in _FRAMES:
        raise InputError(f"{where} is '{label}'; expected one of {', '.join(_FRAMES)}")
    return _FRAMES[key]


@dataclass(frozen=True)
class Positions:
    """One satellite's positions as a file gives them."""

    name: str
    """The name of the file's variables, for messages."""
    frame: Frame
    time: Array
    """Seconds after the track's epoch."""
    position: Array
    """The positions, m, with the shape (n, 3). They are NaN where missing."""
    velocity: Array | None = None
    """The velocities, m/s, with the shape (n, 3). They may be in any frame, since they serve only as a check."""

    def select(self, rows: np.ndarray) -> "Positions":
        """Returns the points that a mask or some indices pick."""
        velocity = None if self.velocity is None else self.velocity[rows]
        return replace(self, time=self.time[rows], position=self.position[rows], velocity=velocity)

    @cached_property
    def present(self) -> np.ndarray:
        """Which points have a time and a position. Three equal coordinates, such as 0, are a fill."""
        x, y, z = self.position.T
        return np.isfinite(self.time) & (np.abs(x - y) + np.abs(y - z) > 0)

    @cached_property
    def fit(self) -> FittedPolynomial:
        """A polynomial of position against time, which follows a low orbit to better than a millimetre."""
        return _fit(self.time, self.position)

    @cached_property
    def motion(self) -> tuple[Array, Array, Array]:
        """Position, velocity and acceleration at 21 times, clear of the ends."""
        grid = np.linspace(self.time[0], self.time[-1], 25)
        position, velocity = self.fit(grid)
        return position[2:-2], velocity[2:-2], _fit(grid, velocity)(grid)[1][2:-2]


Orbits = tuple[Positions, ...]
"""The receiver and then the transmitter, each against the time at which it was there; fewer if the file has fills."""


def from_samples(receiver: Positions, transmitter: Positions, epoch: int, turned_at_transmit_time: bool) -> Orbits:
    """Fits orbits with a point each second to positions at every sample, and takes the light time off the tags.

    Args:
        receiver: The receiver's position at each receive time.
        transmitter: The transmitter's position when it sent each sample, tagged with the receive time.
        epoch: Whole GPS seconds, from which the times count.
        turned_at_transmit_time: Whether the file's provider turns the transmitter into the Earth-fixed frame at the
            transmit time, and not at the receive time. The two differ by up to 190 m. The motion may overrule it.
    """
    order = np.unique(receiver.time.round(6), return_index=True)[1]  # two loops may overlap
    receiver, transmitter = receiver.select(order), transmitter.select(order)
    present = receiver.present & transmitter.present
    if present.sum() < 2:
        return _receiver_alone(receiver)
    receiver, transmitter = _checked_pair(receiver.select(present), transmitter.select(present))
    time = receiver.time
    here = to_inertial(receiver.position, receiver.frame, epoch, time)
    delay = _light_time(here, transmitter, epoch, time)
    position = transmitter.position
    if transmitter.frame == Frame.EARTH_FIXED:
        if _turned_at_transmit_time(transmitter, delay, turned_at_transmit_time):
            delay = _light_time(here, transmitter, epoch, time - delay)
        else:
            position = rotate_about_pole(position, EARTH_ROTATION_RATE * delay)
    return _thinned(receiver), _thinned(replace(transmitter, time=time - delay, position=position))


def from_low_rate(receiver: Positions, transmitter: Positions, epoch: int) -> Orbits:
    """Checks inertial orbits that each have their own time axis, and returns their valid points.

    GPS seconds in double precision step by 0.24 µs. Where the transmit times are the receive times less the light time
    to within that, they are computed afresh, which removes half a millimetre of noise.
    """
    if len(receiver.time) == len(transmitter.time):
        exact = receiver.time - _light_time(receiver.position, transmitter, epoch, receiver.time)
        close = np.abs(exact - transmitter.time) < _ROUNDING_OF_GPS_SECONDS
        if close[receiver.present & transmitter.present].all():
            transmitter = replace(transmitter, time=np.where(close, exact, transmitter.time))
    if min(receiver.present.sum(), transmitter.present.sum()) < 2:
        return ()
    return _checked_pair(receiver.select(receiver.present), transmitter.select(transmitter.present))


def straight_line_height(orbits: Orbits, epoch: int, time: Array) -> Array:
    """Returns the height of the line between the satellites, m, to a few kilometres; NaN without both orbits."""
    if len(orbits) < 2:
        return np.full(len(time), np.nan)
    stretch = np.array([1, 1, EQUATORIAL_RADIUS / POLAR_RADIUS])
    inertial = (to_inertial(orbit.position, orbit.frame, epoch, orbit.time) * stretch for orbit in orbits)
    near, far = (
        np.column_stack([np.interp(time, orbit.time, axis) for axis in position.T])
        for orbit, position in zip(orbits, inertial, strict=True)
    )
    return _length(np.cross(near, far)) / _length(near - far) - EQUATORIAL_RADIUS


def _length(vectors: Array) -> Array:
    """The length of each of (n, 3) vectors, which is infinite for wild values."""
    with np.errstate(over="ignore"):
        return np.linalg.norm(vectors, axis=1)


def _receiver_alone(receiver: Positions) -> Orbits:
    """Returns the receiver's orbit alone, which can be paired with a transmitter from an SP3 file."""
    if receiver.present.sum() < 2:
        return ()
    (receiver,) = _relabelled(receiver.select(receiver.present))
    _check(receiver, LIMITS.receiver_radius, must_orbit=True)
    return (_thinned(receiver),)


def _light_time(receiver: Array, transmitter: Positions, epoch: int, turned_at: Array) -> Array:
    there = to_inertial(transmitter.position, transmitter.frame, epoch, turned_at)
    return _length(receiver - there) / SPEED_OF_LIGHT


def _fit(time: Array, values: Array) -> FittedPolynomial:
    span = time[-1] - time[0]
    degree = min(8 + int(span // 100) if span > 30 else 4, len(time) - 1)
    step = max(len(time) // _FITTED_POINTS, 1)
    rows = np.append(np.arange(0, len(time) - 1, step), len(time) - 1)
    return FittedPolynomial.through(time[rows], values[rows], degree)


def _thinned(orbit: Positions) -> Positions:
    """Evaluates the fitted polynomial once a second. Picking samples would keep their rounding errors."""
    time = np.linspace(orbit.time[0], orbit.time[-1], max(math.ceil(orbit.time[-1] - orbit.time[0]) + 1, 12))
    return Positions(orbit.name, orbit.frame, time, orbit.fit(time)[0])


def _checked_pair(receiver: Positions, transmitter: Positions) -> tuple[Positions, Positions]:
    receiver, transmitter = _relabelled(receiver, transmitter)
    _check(receiver, LIMITS.receiver_radius, must_orbit=True)
    _check(transmitter, LIMITS.transmitter_radius, must_orbit=False)
    return receiver, transmitter


def _relabelled(*orbits: Positions) -> Orbits:
    """The orbits in the frame that their motion shows, where that leaves no doubt and is the same for all.

    An Earth-fixed orbit beside an inertial one would need UT1, so such a pair keeps its labels, and is refused.
    """
    if any(
        len(orbit.time) <= 4 or np.ptp(orbit.time) < _LEAST_SPAN or (np.diff(orbit.time) <= 0).any() for orbit in orbits
    ):
        return orbits
    with np.errstate(all="ignore"):
        shown = {turns_with_earth(*orbit.motion) for orbit in orbits}
    if shown not in ({True}, {False}):
        return orbits
    fixed = shown.pop()
    wrong = [orbit.name for orbit in orbits if (orbit.frame == Frame.EARTH_FIXED) != fixed]
    if not wrong:
        return orbits
    usual = Frame.EARTH_FIXED if fixed else Frame.TRUE_OF_DATE
    frame = next((orbit.frame for orbit in orbits if orbit.name not in wrong), usual)
    found = "Earth-fixed" if fixed else "inertial"
    warn(f"the frame of {' and '.join(wrong)} is mislabelled: the motion is {found}; taking {frame.value}")
    return tuple(replace(orbit, frame=frame) for orbit in orbits)


def _check(orbit: Positions, radii: tuple[float, float], must_orbit: bool) -> None:
    """Refuses wrong units, jumps and a mislabelled frame."""
    time, name = orbit.time, orbit.name
    if (np.diff(time) <= 0).any():
        raise InputError(f"the time of {name} steps back or repeats")
    if time[-1] - time[0] > 2 * LIMITS.duration:
        raise InputError(f"the times of {name} span {time[-1] - time[0]:g} s; check their units and fill values")
    radius = _length(orbit.position)
    if (wrong := (radius < radii[0]) | (radius > radii[1])).any():
        raise InputError(
            f"{name} puts the satellite {radius[wrong][0] / 1e3:.6g} km from the Earth's centre; "
            "check its units and fill values"
        )
    smooth, velocity = orbit.fit(time)
    residual = orbit.position - smooth
    jump = np.abs(residual).max()
    if (
        jump > LIMITS.orbit_jump
        and jump > LIMITS.orbit_jump + 6 * np.median(np.abs(np.diff(residual, axis=0)), axis=0).max()
    ):
        raise InputError(f"{name} is not a smooth orbit against the file's times: it jumps by {jump:.3g} m")
    if time[-1] - time[0] >= _LEAST_SPAN and len(time) > 4:
        unexplained = check_frame(name, orbit.frame, *orbit.motion)
        if must_orbit and unexplained > LIMITS.orbit_acceleration:
            raise InputError(f"{name} does not move as a satellite does; check the units of time and position")
        _check_speed(orbit, velocity)


def _check_speed(orbit: Positions, slope: Array) -> None:
    """A stated velocity must have the magnitude of dr/dt, in the inertial or the Earth-fixed frame."""
    if orbit.velocity is None:
        return
    stated = _length(orbit.velocity)
    if not (known := stated > 0).any():
        return
    spin = spin_velocity(orbit.position) * (1 if orbit.frame == Frame.EARTH_FIXED else -1)
    miss = min(median(np.abs(_length(own) - stated)[known]) for own in (slope, slope + spin))
    if miss > LIMITS.speed:
        raise InputError(
            f"the velocity differs from the change of {orbit.name} by {miss:.4g} m/s; check their units and frames"
        )


def _turned_at_transmit_time(transmitter: Positions, delay: Array, implied: bool) -> bool:
    """Whether an Earth-fixed transmitter is in the frame of the transmit time, and not that of the receive time.

    A satellite keeps its angular momentum about the pole, but for the pull of the Moon and Sun. The wrong choice turns
    it by ω times the light time, whose curvature mimics a sideways force of 1 to 3 × 10⁻⁵ m/s², several times that
    pull. The implied choice stands unless it needs an impossible force and the other does not.
    """
    sent = transmitter.time - delay
    if sent[-1] - sent[0] < _LEAST_SPAN or len(sent) <= 4:
        return implied

    def possible(at_transmit_time: bool) -> bool:
        angle = EARTH_ROTATION_RATE * (sent if at_transmit_time else transmitter.time)
        inertial = replace(transmitter, time=sent, position=rotate_about_pole(transmitter.position, angle))
        position, _, acceleration = inertial.motion
        eastward = np.cross(position, acceleration)[:, 2] / np.hypot(position[:, 0], position[:, 1]).clip(1.0)
        return bool(abs(eastward.mean()) < _TIDAL_GRADIENT * np.linalg.norm(position[0]) + _OTHER_FORCES)

    return implied if possible(implied) or not possible(not implied) else not implied
