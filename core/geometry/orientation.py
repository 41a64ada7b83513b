"""The Earth's orientation, which a link needs when one of its orbits is Earth-fixed and the other inertial.

Half a second of UT1 − UTC turns a navigation satellite by 1 km, and shifts refractivity by 0.6 %.
"""

import math
from collections.abc import Iterator, Sequence
from dataclasses import dataclass, replace
from itertools import product
from typing import TypeVar

import erfa
import numpy as np

from limbstream.core.constants import EARTH_ROTATION_RATE
from limbstream.core.exceptions import RetrievalError
from limbstream.core.geometry.arcs import Orbit, has_clock
from limbstream.core.geometry.auxiliaries import Auxiliaries
from limbstream.core.geometry.frames import rotate_about_pole, spin_velocity, to_earth_fixed, to_inertial
from limbstream.core.geometry.iers import packaged_orientation
from limbstream.core.geometry.settings import OrientationSettings
from limbstream.core.geometry.timescales import leap_seconds
from limbstream.core.numerics.arrays import Array
from limbstream.core.observation import EarthOrientation, Frame, Occultation, OrbitArc, ReferenceLink

MaybeArc = TypeVar("MaybeArc", OrbitArc, OrbitArc | None)

_UT1_DRIFT = 1e-3 / 86400
"""The usual rate of UT1 − UTC."""
_SIMULATED_GROUND_LINK = ("surveyed", "simulated")
"""The solutions of the simulator's stations and satellites. In its world UT1 is UTC."""


def is_mixed(near: OrbitArc | None, far: OrbitArc | None) -> bool:
    """Whether one of two orbits is Earth-fixed and the other inertial."""
    return bool(near and far and (near.frame == Frame.EARTH_FIXED) != (far.frame == Frame.EARTH_FIXED))


def best_pair(
    near: Sequence[Orbit], far: Sequence[Orbit], clocks: tuple[bool, bool]
) -> tuple[Orbit | None, Orbit | None]:
    """Of the orbits of two satellites, each best first, the best two that are not mixed; failing that, the best two.

    `clocks` says whose clock is needed.
    """

    def merit(pair: tuple[Orbit, Orbit]) -> tuple[bool, int, int]:
        arcs = [orbit.arc for orbit in pair]
        timed = sum(needed and has_clock(arc) for arc, needed in zip(arcs, clocks, strict=True))
        return not is_mixed(*arcs), timed, sum(arc.rank for arc in arcs)

    return max(product(near, far), key=merit, default=(next(iter(near), None), next(iter(far), None)))


@dataclass(frozen=True)
class Orientation:
    """The Earth's orientation at one time."""

    ut1_minus_utc: float
    """s."""
    pole: tuple[float, float]
    """The coordinates x and y of the pole, arcseconds."""
    uncertainty: float = 0.0
    """The standard uncertainty of UT1, s."""
    is_packaged: bool = False


def orientation_at(time: float, given: EarthOrientation | None, settings: OrientationSettings) -> Orientation | None:
    """At a GPS time: that of the settings; else the one given, if it spans the time; else the more certain of that
    one, held beyond its end, and IERS's packaged table."""
    if settings.ut1_minus_utc is not None:
        return Orientation(settings.ut1_minus_utc, settings.polar_motion)
    if given and given.time[0] <= time - given.epoch <= given.time[-1]:
        return _interpolated(given, time, is_packaged=False)
    tables = (given, False), (packaged_orientation(int(time // 86400)), True)
    found = [_interpolated(table, time, is_packaged) for table, is_packaged in tables if table]
    return min(found, key=lambda one: one.uncertainty, default=None)


def _interpolated(table: EarthOrientation, time: float, is_packaged: bool) -> Orientation:
    """Linear between the days. UT1 is interpolated against GPS time, which has no leap seconds."""
    nodes = table.epoch + table.time
    smooth = table.ut1_minus_utc - [leap_seconds(node) for node in nodes]
    x, y = (float(np.interp(time, nodes, column)) for column in table.pole.T)
    stated = 0.0 if table.ut1_uncertainty is None else np.interp(time, nodes, table.ut1_uncertainty)
    uncertainty = math.hypot(stated, _UT1_DRIFT * abs(time - np.clip(time, nodes[0], nodes[-1])))
    return Orientation(float(np.interp(time, nodes, smooth)) + leap_seconds(time), (x, y), uncertainty, is_packaged)


def needed_orientation(occultation: Occultation, settings: OrientationSettings) -> Orientation | None:
    """The Earth's orientation at an event of which some link has mixed frames; None for any other, or if unknown."""
    links: tuple[Occultation | ReferenceLink, ...] = (
        occultation,
        *occultation.references,
        *occultation.spare_references,
    )
    if not any(_needs_ut1(link.receiver_orbit, link.transmitter_orbit) for link in links):
        return None
    track = occultation.track
    time = track.epoch + (float(track.time[0]) if len(track.time) and np.isfinite(track.time[0]) else 0.0)
    return orientation_at(time, Auxiliaries(occultation.auxiliaries).earth_orientation(), settings)


def oriented(occultation: Occultation, settings: OrientationSettings) -> Occultation:
    """The occultation with the two orbits of each link made to agree. Raises RetrievalError if UT1 is not known."""
    orientation, refusals = needed_orientation(occultation, settings), []
    near, far = oriented_pair(occultation.receiver_orbit, occultation.transmitter_orbit, orientation)

    def usable(links: tuple[ReferenceLink, ...]) -> Iterator[ReferenceLink]:
        for link in links:
            try:
                yield ReferenceLink(
                    link.track, *oriented_pair(link.receiver_orbit, link.transmitter_orbit, orientation)
                )
            except RetrievalError as error:
                refusals.append(error)

    links, spares = tuple(usable(occultation.references)), tuple(usable(occultation.spare_references))
    if refusals and not (far and has_clock(far) and (links or spares or (near and has_clock(near)))):
        raise refusals[0]
    return replace(occultation, receiver_orbit=near, transmitter_orbit=far, references=links, spare_references=spares)


def _needs_ut1(near: OrbitArc | None, far: OrbitArc | None) -> bool:
    return bool(near and far and is_mixed(near, far) and (near.solution, far.solution) != _SIMULATED_GROUND_LINK)


def oriented_pair(near: MaybeArc, far: MaybeArc, orientation: Orientation | None) -> tuple[MaybeArc, MaybeArc]:
    """Of mixed orbits, the Earth-fixed one is turned by R₃(−ω (UT1 − UTC)) W, which is what `frames` leaves out."""
    if near is None or far is None or not _needs_ut1(near, far):
        return near, far
    fixed, inertial = (near, far) if near.frame == Frame.EARTH_FIXED else (far, near)
    if orientation is None:
        raise RetrievalError(
            f"The orbit of {fixed.satellite} is Earth-fixed and that of {inertial.satellite} inertial, and IERS's "
            "packaged table ends before the event; give an ERP or IERS file, or set retrieval.orientation.ut1_minus_utc"
        )
    pole = erfa.pom00(*(math.radians(angle / 3600) for angle in orientation.pole), 0.0)
    angle = EARTH_ROTATION_RATE * orientation.ut1_minus_utc

    def turned(vectors: Array) -> Array:
        return rotate_about_pole(vectors @ pole, angle)

    velocity = None if fixed.velocity is None else turned(fixed.velocity)
    arc = replace(fixed, position=turned(fixed.position), velocity=velocity)
    return (arc, far) if fixed is near else (near, arc)


def earth_fixed(arc: OrbitArc) -> OrbitArc:
    """An arc in the Earth-fixed frame of a world in which UT1 is UTC."""
    if arc.frame == Frame.EARTH_FIXED:
        return arc

    def turned(vectors: Array) -> Array:
        return to_earth_fixed(to_inertial(vectors, arc.frame, arc.epoch, arc.time), arc.epoch, arc.time)

    position = turned(arc.position)
    velocity = None if arc.velocity is None else turned(arc.velocity) - spin_velocity(position)
    return replace(arc, frame=Frame.EARTH_FIXED, position=position, velocity=velocity)
