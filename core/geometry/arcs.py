"""From pieces of a satellite's orbit to the arcs that can serve a span of time. Files and the stream choose alike."""

import math
import re
from collections import defaultdict
from collections.abc import Iterable, Iterator
from dataclasses import dataclass, replace
from itertools import product

import numpy as np
from numpy.polynomial import chebyshev

from limbstream.core.geometry.orbits import EXTRAPOLATION_LIMIT, LAGRANGE_POINTS
from limbstream.core.numerics.arrays import Array
from limbstream.core.observation import OrbitArc

SERIES = ("time", "position", "velocity", "clock")
"""What an arc has for each point."""

_SAME_TIME = 1e-6  # s
_FILE_SOLUTION = re.compile(r"([A-Za-z0-9]+)-[0-9a-f]{12}")
"""The solution of an SP3 file: its agency, and a digest."""
_SEAM_POINTS = 8  # on each side
_LARGEST_JUMP, _LARGEST_MISFIT = 1.0, 0.01  # m


@dataclass(frozen=True)
class Joining:
    """Which pieces are one orbit. The assembler's settings of the same names describe these."""

    join_steps: float = 1.5
    join_distance: float = 0.05
    lone_point_step: float = 30.0


@dataclass(frozen=True)
class Orbit:
    """An arc, joined from pieces."""

    arc: OrbitArc
    arrival: float = 0.0
    """Of the last piece."""
    issue: float = 0.0
    """The start of its latest piece. Of two arcs with one name that disagree, the later is the newer."""


def take_points(arc: OrbitArc, which: slice) -> OrbitArc:
    """Some points of an arc."""
    return replace(arc, **{name: getattr(arc, name)[which] for name in SERIES if getattr(arc, name) is not None})


def concatenated(arcs: list[OrbitArc]) -> OrbitArc:
    """Arcs of one epoch as one, with the series that all of them have."""
    if len(arcs) == 1:
        return arcs[0]
    parts = {name: [getattr(arc, name) for arc in arcs] for name in SERIES}
    series = {name: None if any(p is None for p in part) else np.concatenate(part) for name, part in parts.items()}
    return replace(arcs[0], **series)  # type: ignore[arg-type]


def has_clock(arc: OrbitArc) -> bool:
    """Whether an arc gives its satellite's clock anywhere."""
    return arc.clock is not None and bool(np.isfinite(arc.clock).any())


def margin_points(arc: OrbitArc, epoch: int, start: float, end: float) -> int:
    """How many of the points that interpolation would use before `start` and after `end` an arc has."""
    time = arc.time + (arc.epoch - epoch)
    return sum(min(int(np.count_nonzero(outside)), LAGRANGE_POINTS // 2) for outside in (time < start, time > end))


def reach(arc: OrbitArc, joining: Joining) -> tuple[float, float]:
    """The span in which an arc can bear on an event, s after its epoch."""
    time = arc.time
    steps = (time[1] - time[0], time[-1] - time[-2]) if len(time) > 1 else (joining.lone_point_step,) * 2
    before, after = ((LAGRANGE_POINTS + 1) * step + EXTRAPOLATION_LIMIT for step in steps)
    return time[0] - before, time[-1] + after


def candidates(
    pieces: Iterable[Orbit], epoch: int, start: float, end: float, joining: Joining, clock: bool
) -> list[Orbit]:
    """The arcs in or near a span, with only the points that bear on it.

    The best comes first: by its `clock` if one is needed, its rank, its points around the span, and its name.
    """
    solutions: dict[tuple[object, ...], list[Orbit]] = defaultdict(list)
    for piece in pieces:
        arc = replace(piece.arc, epoch=epoch, time=piece.arc.time + (piece.arc.epoch - epoch))
        key = arc.solution, arc.frame, arc.clock is None, arc.velocity is None
        solutions[key].append(Orbit(_trimmed(arc, start, end), piece.arrival, arc.time[0]))
    found = [
        replace(run, arc=replace(_trimmed(run.arc, start, end), rank=rank))
        for alike in solutions.values()
        for rank in {piece.arc.rank for piece in alike}
        for run in _joined([piece for piece in alike if piece.arc.rank >= rank], start, end, joining)
    ]

    def merit(orbit: Orbit) -> tuple[bool, int, int, str, float]:
        arc = orbit.arc
        return clock and has_clock(arc), arc.rank, _margin(arc, start, end), arc.solution, orbit.issue

    return sorted([*found, *_across_files(found, start, end, joining)], key=merit, reverse=True)


def _margin(arc: OrbitArc, start: float, end: float) -> int:
    return margin_points(arc, arc.epoch, start - EXTRAPOLATION_LIMIT, end + EXTRAPOLATION_LIMIT)


def _joined(pieces: list[Orbit], start: float, end: float, joining: Joining) -> list[Orbit]:
    """Each piece extends the runs that it overlaps or abuts, and otherwise starts one."""
    runs: list[Orbit] = []
    for piece in sorted(pieces, key=lambda piece: (piece.arc.time[0], -piece.issue)):
        fitting = [index for index, run in enumerate(runs) if _continues(run.arc, piece.arc, joining)]
        for index in fitting:
            runs[index] = _extended(runs[index], piece, start, end)
        if not fitting:
            runs.append(piece)
    return runs


def _end_steps(run: OrbitArc, arc: OrbitArc) -> list[float]:
    return [*np.diff(run.time[-2:]), *np.diff(arc.time[:2])]


def _abuts(run: OrbitArc, arc: OrbitArc, joining: Joining) -> bool:
    step = max(_end_steps(run, arc), default=joining.lone_point_step)
    return bool(arc.time[0] - run.time[-1] <= joining.join_steps * step)


def _continues(run: OrbitArc, arc: OrbitArc, joining: Joining) -> bool:
    if not _abuts(run, arc, joining):
        return False
    nearest = np.minimum(np.searchsorted(run.time, arc.time - _SAME_TIME), len(run.time) - 1)
    shared = np.abs(run.time[nearest] - arc.time) <= _SAME_TIME
    distance = np.linalg.norm(run.position[nearest[shared]] - arc.position[shared], axis=1)
    return bool(np.all(distance <= joining.join_distance))


def _beyond(run: OrbitArc, arc: OrbitArc) -> OrbitArc:
    """The points of an arc after a run. Those closer than half a step would make interpolation swing."""
    half_step = min(_end_steps(run, arc), default=2 * _SAME_TIME) / 2
    return take_points(arc, slice(int(np.searchsorted(arc.time, run.time[-1] + half_step, "right")), None))


def _extended(run: Orbit, piece: Orbit, start: float, end: float) -> Orbit:
    time, rest = run.arc.time, _beyond(run.arc, piece.arc)
    if not len(rest.time) or _kept(np.append(time, math.inf), start, end).stop <= len(time):
        return run
    return Orbit(concatenated([run.arc, rest]), max(run.arrival, piece.arrival), max(run.issue, piece.issue))


def _across_files(runs: list[Orbit], start: float, end: float, joining: Joining) -> Iterator[Orbit]:
    """Two files of one agency as one arc, where that has more points around the span than either, as at midnight."""
    files = [(run, name[1]) for run in runs if (name := _FILE_SOLUTION.fullmatch(run.arc.solution))]
    short = [(run, agency) for run, agency in files if _margin(run.arc, start, end) < LAGRANGE_POINTS]
    for (first, agency), (second, other) in product(short, short):
        early, late = first.arc, second.arc
        if agency != other or early.frame != late.frame or early.solution == late.solution:
            continue
        if early.time[0] < late.time[0] and _abuts(early, late, joining):
            whole = _seamless(early, _beyond(early, late), (start + end) / 2)
            if whole and _margin(whole, start, end) > max(_margin(arc, start, end) for arc in (early, late)):
                arc = replace(whole, solution=f"{early.solution}+{late.solution}", rank=min(early.rank, late.rank))
                yield Orbit(_trimmed(arc, start, end), max(first.arrival, second.arrival), second.issue)


def _seamless(early: OrbitArc, late: OrbitArc, time: float) -> OrbitArc | None:
    """Two arcs as one, or None if they are not one smooth orbit, as after a manoeuvre.

    Separate solutions differ by centimetres, which interpolation would turn into a false velocity. So the jump is
    fitted together with a polynomial, and taken off the arc that is further from `time`. So is that of the clock.
    """
    before, after = take_points(early, slice(-_SEAM_POINTS, None)), take_points(late, slice(_SEAM_POINTS))
    if min(len(before.time), len(after.time)) < _SEAM_POINTS:
        return None
    seam = concatenated([before, after])
    scaled = np.interp(seam.time, seam.time[[0, -1]], [-1, 1])
    basis = np.column_stack([chebyshev.chebvander(scaled, LAGRANGE_POINTS), seam.time > before.time[-1]])
    terms = np.linalg.lstsq(basis, seam.position)[0]
    jump, misfit = terms[-1], seam.position - basis @ terms
    if not (np.linalg.norm(jump) <= _LARGEST_JUMP and np.abs(misfit).max() <= _LARGEST_MISFIT):
        return None
    whole = concatenated([early, late])
    side = (whole.time > early.time[-1]).astype(float) - (time > (early.time[-1] + late.time[0]) / 2)
    clock = None if whole.clock is None else _without_jump(whole.time, whole.clock, len(early.time), side)
    return replace(whole, position=whole.position - np.outer(side, jump), clock=clock)


def _without_jump(time: Array, clock: Array, seam: int, side: Array) -> Array:
    """A clock that runs over the step before the point `seam` at the mean rate of the steps on either side."""
    steps = np.diff(time[seam - 2 : seam + 2])
    rates = np.diff(clock[seam - 2 : seam + 2]) / steps
    jump = (rates[1] - rates[::2].mean()) * steps[1]
    return clock - np.where(side, side * jump, 0.0)


def _trimmed(arc: OrbitArc, start: float, end: float) -> OrbitArc:
    return take_points(arc, _kept(arc.time, start, end))


def _kept(time: np.ndarray, start: float, end: float) -> slice:
    """The points that interpolation in a span uses: half of them on each side, unless one side is short."""
    first, last = np.searchsorted(time, [start - EXTRAPOLATION_LIMIT, end + EXTRAPOLATION_LIMIT]).tolist()
    low = max(min(first - LAGRANGE_POINTS // 2, len(time) - LAGRANGE_POINTS), 0)
    return slice(low, max(last + LAGRANGE_POINTS // 2, LAGRANGE_POINTS))
