"""Choosing the clock, attitude, antenna and Earth orientation for a span of time. Files and the stream choose alike.

The pieces of one series are joined, and where two overlap the later issue counts. So a series is corrected by sending
it again. Times are in seconds after one epoch.
"""

from collections import defaultdict
from collections.abc import Iterable, Sequence
from dataclasses import replace
from typing import Any, TypeVar

import numpy as np

from limbstream.core.geometry.arcs import has_clock
from limbstream.core.geometry.orbits import EXTRAPOLATION_LIMIT
from limbstream.core.numerics.arrays import Array, Indices
from limbstream.core.numerics.filters import MEDIAN_TO_SIGMA
from limbstream.core.observation import (
    Attitude,
    Auxiliary,
    ClockSeries,
    EarthOrientation,
    OrbitArc,
    TransmitterAntenna,
)

Series = TypeVar("Series", ClockSeries, Attitude, EarthOrientation)

COLUMNS: dict[type, tuple[str, ...]] = {
    ClockSeries: ("time", "offset"),
    Attitude: ("time", "quaternion"),
    EarthOrientation: ("time", "ut1_minus_utc", "pole", "ut1_uncertainty"),
}
"""What each kind of series has for each time."""
KINDS: dict[type, str] = {
    ClockSeries: "clock",
    Attitude: "attitude",
    TransmitterAntenna: "antenna",
    EarthOrientation: "Earth orientation",
}

_DAY = 86400.0
_MARGIN_POINTS = 6
"""How many points are kept on each side of a span."""
_LONE_POINT_STEP = 30.0  # s
_LONGEST_CLOCK_GAP = 3.0  # steps
_LONGEST_GAP = {Attitude: 120.0, EarthOrientation: 5.5 * _DAY}
_SAME_CLOCK = 1e-10
"""A series and an orbit are of one solution if their clocks agree to this, s."""
_SEAM_SIGMAS = 5.0


def subject(kind: type, satellite: str = "") -> str:
    """Names what an input is about, such as "clock G01"."""
    return f"{KINDS[kind]} {satellite}".strip()


def subject_of(item: Auxiliary) -> str:
    """The `subject` of an input."""
    return subject(type(item), getattr(item, "satellite", ""))


def reach(item: Auxiliary) -> tuple[float, float]:
    """The span of GPS time in which an input can bear on an event."""
    time = item.time
    if isinstance(item, TransmitterAntenna):
        return item.epoch + time[0], item.epoch + time[-1]
    step = float(np.diff(time).max(initial=0)) or (_DAY if isinstance(item, EarthOrientation) else _LONE_POINT_STEP)
    margin = (_MARGIN_POINTS + 1) * step + EXTRAPOLATION_LIMIT
    return item.epoch + time[0] - margin, item.epoch + time[-1] + margin


def take_rows(item: Series, which: slice | Indices) -> Series:
    """Some points of a series."""
    columns = {name: getattr(item, name) for name in COLUMNS[type(item)]}
    return replace(item, **{name: values[which] for name, values in columns.items() if values is not None})


def usual_step(time: Array) -> float:
    """The median step of some times, s. Unlike `median_step`, it is always one of the steps, or infinite if none."""
    return float(np.sort(time[1:] - time[:-1])[(len(time) - 2) // 2]) if len(time) > 1 else np.inf


def best_for(
    pieces: Sequence[Auxiliary], epoch: int, start: float, end: float, orbit: OrbitArc | None = None
) -> Auxiliary | None:
    """Of the pieces about one subject, in the order of issue, the best that covers a span, cut to what bears on it.

    A clock belongs to the orbit solution that it was made with. So one that agrees with the clock of the satellite's
    `orbit` goes first, then the higher rank, then the shorter step. Of Earth orientations, the most certain goes first.
    """
    if pieces and isinstance(pieces[0], TransmitterAntenna):
        valid = [one for one in pieces if one.time[0] <= epoch - one.epoch + (start + end) / 2 <= one.time[-1]]
        return max(reversed(valid), key=lambda one: one.epoch + one.time[0], default=None)
    groups: dict[tuple[object, ...], list[Any]] = defaultdict(list)
    for piece in pieces:
        moved: Any = replace(piece, epoch=epoch, time=piece.time + (piece.epoch - epoch))
        near = take_rows(moved, _near(moved.time, start, end))
        groups[_series_of(piece)] = [*groups.pop(_series_of(piece), []), near]  # the latest group comes last
    joined = (_joined(group, start, end) for group in reversed(groups.values()))
    return max((one for one in joined if _covers(one, start, end)), key=lambda one: _merit(one, orbit), default=None)


def _series_of(piece: Any) -> tuple[object, ...]:
    """A key that is equal for pieces that may be joined."""
    if isinstance(piece, ClockSeries):
        return piece.solution, piece.rank
    return (piece.frame,) if isinstance(piece, Attitude) else (piece.source, piece.ut1_uncertainty is None)


def _near(time: Array, start: float, end: float) -> slice:
    first, stop = np.searchsorted(time, [start, end]).tolist()
    return slice(max(first - _MARGIN_POINTS, 0), stop + _MARGIN_POINTS)


def _joined(pieces: list[Any], start: float, end: float) -> Any:
    """One series, in which each piece replaces the earlier ones within its own span, unless it is much coarser."""
    if len(pieces) == 1:
        return pieces[0]
    steps = [usual_step(piece.time) for piece in pieces]
    finest = min(steps)
    pieces = [
        piece
        for _, piece in sorted(zip(steps, pieces, strict=True), key=lambda pair: not 2 * finest < pair[0] < np.inf)
    ]
    names = [name for name in COLUMNS[type(pieces[0])] if getattr(pieces[0], name) is not None]
    whole = replace(pieces[0], **{name: np.concatenate([getattr(one, name) for one in pieces]) for name in names})
    source = np.repeat(np.arange(len(pieces)), [len(piece.time) for piece in pieces])
    kept = np.ones(len(source), bool)
    for number, piece in enumerate(pieces):
        kept &= (source >= number) | (whole.time < piece.time[0] - 1e-6) | (whole.time > piece.time[-1] + 1e-6)
    order = np.flatnonzero(kept)[np.argsort(whole.time[kept])]
    order = order[_near(whole.time[order], start, end)]
    whole = take_rows(whole, order)
    return _without_seams(whole, np.diff(source[order]) != 0) if isinstance(whole, ClockSeries) else whole


def _without_seams(clock: ClockSeries, is_seam: np.ndarray) -> ClockSeries:
    """Takes out the jumps between separate solutions, as at midnight. Interpolation would make a rate of them."""
    if is_seam.all() or not is_seam.any():
        return clock
    steps, intervals = np.diff(clock.offset), np.diff(clock.time)
    departure = steps - intervals * np.median((steps / intervals)[~is_seam])
    scatter = MEDIAN_TO_SIGMA * np.median(np.abs(departure[~is_seam]))
    milliseconds = np.round(departure, 3)  # a receiver's own jumps stay
    jumps = np.where(is_seam & (np.abs(departure) > _SEAM_SIGMAS * scatter + 1e-15), departure - milliseconds, 0.0)
    return replace(clock, offset=clock.offset - np.append(0, np.cumsum(jumps)))


def _covers(item: Any, start: float, end: float) -> bool:
    time, slack = item.time, _DAY if isinstance(item, EarthOrientation) else EXTRAPOLATION_LIMIT
    if len(time) < 2 - isinstance(item, EarthOrientation) or time[0] > start + slack or time[-1] < end - slack:
        return False
    longest = _LONGEST_GAP.get(type(item)) or _LONGEST_CLOCK_GAP * usual_step(time)
    return bool((np.diff(time)[(time[1:] > start) & (time[:-1] < end)] <= longest).all())


def _merit(item: Any, orbit: OrbitArc | None) -> tuple[object, ...]:
    if isinstance(item, ClockSeries):
        return _belongs(item, orbit), item.rank, -round(usual_step(item.time), 3), item.solution
    if isinstance(item, EarthOrientation):
        return (0.0 if item.ut1_uncertainty is None else -float(np.median(item.ut1_uncertainty)),)
    return ()


def _belongs(clock: ClockSeries, orbit: OrbitArc | None) -> bool:
    """Whether a series is of an orbit's agency, or has the orbit's clock at the times that they share."""
    if orbit is None:
        return False
    if clock.solution and orbit.solution.upper().startswith(clock.solution.upper()):
        return True
    _, ours, theirs = np.intersect1d(clock.time, orbit.time + (orbit.epoch - clock.epoch), return_indices=True)
    return (
        orbit.clock is not None
        and len(ours) > 0
        and np.abs(clock.offset[ours] - orbit.clock[theirs]).max() < _SAME_CLOCK
    )


class Auxiliaries:
    """The clocks, attitude, antennas and Earth orientation that were chosen for one event."""

    def __init__(self, items: Iterable[Auxiliary] = ()) -> None:
        self._items: dict[str, Any] = {subject_of(item): item for item in items}

    def attitude(self, satellite: str) -> Attitude | None:
        """The attitude of a receiver, if it was given."""
        return self._items.get(subject(Attitude, satellite))

    def antenna(self, satellite: str) -> TransmitterAntenna | None:
        """The antenna of a transmitter, if it was given."""
        return self._items.get(subject(TransmitterAntenna, satellite))

    def earth_orientation(self) -> EarthOrientation | None:
        """The one that was given, and not the packaged table's."""
        return self._items.get(subject(EarthOrientation))

    def clock(self, orbit: OrbitArc) -> ClockSeries | None:
        """A satellite's own series, or the clock in its orbit if that has shorter steps. The latter may hold NaN."""
        series = self._items.get(subject(ClockSeries, orbit.satellite))
        if (
            orbit.clock is None
            or not has_clock(orbit)
            or (series and usual_step(series.time) <= usual_step(orbit.time))
        ):
            return series
        return ClockSeries(orbit.satellite, orbit.solution, orbit.epoch, orbit.time, orbit.clock, orbit.rank)
