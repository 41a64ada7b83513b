"""SP3 orbit and clock files, versions a to d (Hilla, 2016).

The lines are parsed into a table for each satellite, and the tables are cut into arcs that are safe to interpolate.
"""

import hashlib
import math
import re
from array import array
from collections.abc import Iterator
from dataclasses import dataclass, field, replace
from datetime import datetime
from enum import IntFlag
from pathlib import Path

import numpy as np

from limbstream.core.constants import EARTH_GM
from limbstream.core.exceptions import InputError
from limbstream.core.geometry.orbits import LAGRANGE_POINTS, interpolate
from limbstream.core.geometry.timescales import TAI_MINUS_GPS, from_calendar, from_utc, leap_second_doubt
from limbstream.core.numerics.arrays import Array
from limbstream.core.numerics.ranks import median_step
from limbstream.core.observation import Frame, OrbitArc
from limbstream.formats.motion import check_frame
from limbstream.formats.notices import warn
from limbstream.formats.text import decode_text

MAX_FILE_BYTES = 256 << 20
LEAST_POINTS = 8
"""A shorter stretch is left out: a polynomial through it would be metres off."""

_GAP = 1.5
"""A step longer than this many of the usual ones is a gap."""
_RADII = (6.45e6, 2e8)
_CHECKED_ANGLE = 0.6
"""The frame is checked where a satellite moves less than this between epochs, rad."""
_VELOCITY_TOLERANCE = 0.005
"""The largest difference between a stated velocity and that of the positions, m/s."""
_PREDICTED, _ULTRA_RAPID, _RAPID, _FINAL = 1, 2, 3, 4
_RANK_BY_COMMENT = ((r"ULTRA|REAL.?TIME", _ULTRA_RAPID), (r"\bRAPID", _RAPID), (r"\bFINAL", _FINAL))
_RANK_BY_NAME = (
    (r"PRD_\d{11}", _PREDICTED),
    (r"(ULT|ULA|NRT|RTS)_\d{11}|\bIG[UV]\d{5}", _ULTRA_RAPID),
    (r"RAP_\d{11}|\bIGR\d{5}", _RAPID),
    (r"FIN_\d{11}|\bIGS\d{5}", _FINAL),
)
_INERTIAL = dict.fromkeys(("J2000", "EME00", "EME2K", "GCRF", "GCRS", "ICRF", "ICRS"), Frame.J2000) | {
    "TOD": Frame.TRUE_OF_DATE
}
# What to add to reach GPS time, s. Versions a and b leave the field as "ccc". None: UTC, which GLO stands for too.
_TIME_SYSTEMS = {"GPS": 0, "GAL": 0, "QZS": 0, "IRN": 0, "BDT": 14, "TAI": -TAI_MINUS_GPS, "UTC": None, "GLO": None}
_MISSING_CLOCK = 999_999.0
_NUMBER = r" *-?\d*\.\d+"
_FIELD = re.compile(_NUMBER, re.ASCII)
_SATELLITE = re.compile(r"([A-Z ])([ \d]\d)", re.ASCII)
_EPOCH = re.compile(r"\*\s*(\d{4})\s+(\d\d?)\s+(\d\d?)\s+(\d\d?)\s+(\d\d?)\s+(\d{0,2}\.\d*|\d\d?)", re.ASCII)

TIME, POSITION, CLOCK, FLAGS, VELOCITY = 0, slice(1, 4), 4, 5, slice(6, 9)
"""The columns of a satellite's table."""
_WIDTH = 9


class Event(IntFlag):
    """The flags at the end of a position line."""

    CLOCK_JUMP = 1
    MANOEUVRE = 2
    PREDICTED = 4


_FLAG_COLUMNS = ((74, "E", Event.CLOCK_JUMP), (78, "M", Event.MANOEUVRE), (79, "P", Event.PREDICTED))


@dataclass
class Sp3:
    """The header and the records of one file."""

    coordinates: str
    orbit_type: str
    agency: str
    time_system: str = "GPS"
    comments: list[str] = field(default_factory=list)
    epoch: int = 0
    times: list[float] = field(default_factory=list)
    """The time of each of the file's epochs, in seconds after `epoch`."""
    rows: dict[str, "array[float]"] = field(default_factory=dict)

    @property
    def in_utc(self) -> bool:
        """Whether the file's times are in UTC, and so needed leap seconds."""
        return _TIME_SYSTEMS[self.time_system] is None

    def table(self, satellite: str) -> Array:
        """Returns a row for each epoch that lists the satellite, with NaN where a value is missing."""
        return np.array(self.rows[satellite]).reshape(-1, _WIDTH)


def is_sp3(head: bytes) -> bool:
    """Returns whether a file that starts with these bytes is SP3."""
    return re.match(r"\s*#[a-z ][PV ]\s*\d{4}\s", decode_text(head, lenient=True)) is not None


def read_sp3(path: Path, name: str = "") -> list[OrbitArc]:
    """Returns every satellite's arcs, split at gaps and manoeuvres. The file's `name` may tell their rank."""
    if path.stat().st_size > MAX_FILE_BYTES:
        raise InputError(f"an SP3 file may have at most {MAX_FILE_BYTES} bytes")
    file = _parse(decode_text(path.read_bytes(), lenient=True))
    if file.in_utc and (doubt := leap_second_doubt(file.epoch + max(file.times, default=0.0))):
        warn(doubt)
    return _to_arcs(file, name or path.name)


def _parse(text: str) -> Sp3:
    """Reads a whole file. The header's counts are not trusted, except to tell whether a file without EOF is whole."""
    lines = _lines(text)
    first = next(lines, (0, ""))[1]
    if first[:2] not in ("#a", "#b", "#c", "#d", "# "):
        raise InputError(f"SP3 version '{first[1:2]}' is not known; expected a to d")
    file = Sp3(coordinates=first[46:51].strip(), orbit_type=first[52:55].strip(), agency=first[56:60].strip())
    system_seen, last = False, first
    for number, last in lines:
        if last == "EOF":
            break
        try:
            if last.startswith("%c") and not system_seen:
                file.time_system, system_seen = _time_system(last), True
            else:
                _read_line(file, last)
        except InputError as error:
            cut = "the file is truncated or damaged: " if next(lines, None) is None else ""
            raise InputError(f"{cut}line {number} {error}: '{last[:80]}'") from None
    if last != "EOF" and not _whole(file, first[32:39].strip()):
        raise InputError("the SP3 file is truncated: it has no EOF line")
    if any(line.startswith(("*", "P", "#")) for _, line in lines):
        raise InputError("more orbits follow the EOF line; give each SP3 file on its own")
    return file


def _lines(text: str) -> Iterator[tuple[int, str]]:
    for number, match in enumerate(re.finditer(r"^.*$", text, re.MULTILINE), 1):
        if line := match[0].replace("\xa0", " ").strip():
            yield number, line


def _whole(file: Sp3, announced: str) -> bool:
    """Whether the header's number of epochs is there, the last with every satellite."""
    return announced == str(len(file.times)) and all(rows[-_WIDTH] == file.times[-1] for rows in file.rows.values())


def _time_system(line: str) -> str:
    words = line.split()
    system = (line[9:12] if line[8:9] == line[12:13] == " " else "".join(words[3:4])).strip().upper()
    if system not in (*_TIME_SYSTEMS, "CCC", ""):
        raise InputError(f"has an unknown time system; expected one of {', '.join(_TIME_SYSTEMS)}")
    return system if system in _TIME_SYSTEMS else "GPS"


def _read_line(file: Sp3, line: str) -> None:
    if line[0] == "P":
        _read_position(file, line)
    elif line[0] == "V":
        _read_velocity(file, line)
    elif line[0] == "*":
        _read_epoch(file, line)
    elif line.startswith("/*"):
        file.comments.append(line)
    elif not line.startswith(("EP", "EV") if file.times else ("##", "+", "%")):
        raise InputError("is not an SP3 record")


def _read_epoch(file: Sp3, line: str) -> None:
    try:
        if not (match := _EPOCH.fullmatch(line)) or float(match[6]) >= 61:
            raise ValueError
        year, month, day, hour, minute = map(int, match.groups()[:5])
        moment = datetime(year, month, day, hour, minute)
    except ValueError:
        raise InputError("is not a date and time") from None
    shift = _TIME_SYSTEMS[file.time_system]
    whole = from_utc(moment)[0] if shift is None else from_calendar(moment)[0] + shift
    if not file.times:
        file.epoch = whole
    time = whole - file.epoch + float(match[6])
    if file.times and time <= file.times[-1]:
        raise InputError("steps back in time or repeats an epoch")
    file.times.append(time)


def _fields(file: Sp3, line: str) -> tuple[str, list[float]]:
    """The satellite and the four numbers of a position or velocity line. Version a numbers GPS without a letter."""
    if not file.times:
        raise InputError("comes before the first epoch")
    satellite = _SATELLITE.fullmatch(line[1:4])
    texts = [line[start : start + 14] for start in (4, 18, 32, 46)]
    if not texts[3].strip():
        texts[3] = f"{_MISSING_CLOCK:14.6f}"
    if not satellite or not all(len(text) == 14 and _FIELD.fullmatch(text) for text in texts):
        raise InputError("does not have a satellite and numbers in SP3's fixed columns")
    values = [float(text) for text in texts]
    if not any(values[:3]) or max(map(abs, values[:3])) >= _MISSING_CLOCK:
        values[:3] = [math.nan] * 3
    return f"{satellite[1].strip() or 'G'}{int(satellite[2]):02d}", values


def _read_position(file: Sp3, line: str) -> None:
    satellite, (x, y, z, clock) = _fields(file, line)
    rows = file.rows.setdefault(satellite, array("d"))
    if rows and rows[-_WIDTH] == file.times[-1]:
        raise InputError("repeats a satellite within an epoch")
    flags = sum(event.value for column, letter, event in _FLAG_COLUMNS if line[column : column + 1] == letter)
    clock = clock * 1e-6 if abs(clock) < _MISSING_CLOCK else math.nan
    rows.extend((file.times[-1], x * 1e3, y * 1e3, z * 1e3, clock, flags, math.nan, math.nan, math.nan))


def _read_velocity(file: Sp3, line: str) -> None:
    satellite, values = _fields(file, line)
    rows = file.rows.get(satellite)
    if not rows or rows[-_WIDTH] != file.times[-1]:
        raise InputError("has a velocity without a position")
    rows[-3:] = array("d", (value / 10 for value in values[:3]))


def _to_arcs(file: Sp3, name: str) -> list[OrbitArc]:
    """The arcs of all satellites. A predicted stretch is an arc and a solution of its own, of rank 1."""
    tables = {satellite: file.table(satellite) for satellite in file.rows}
    solution, rank = _solution(file, tables), _rank(file, tables, name)
    frame = _INERTIAL.get(file.coordinates.upper(), Frame.EARTH_FIXED)
    arcs = []
    for satellite, table in tables.items():
        _check_radius(satellite, table)
        for rows, predicted in _stretches(table, median_step(np.array(file.times)) if file.times[1:] else 0.0):
            clock = np.where(_flagged(rows, Event.CLOCK_JUMP), np.nan, rows[:, CLOCK])
            arc = OrbitArc(
                satellite,
                f"{solution}-predicted" if predicted else solution,
                frame,
                file.epoch,
                rows[:, TIME].copy(),
                rows[:, POSITION].copy(),
                velocity=rows[:, VELOCITY].copy() if np.isfinite(rows[:, VELOCITY]).all() else None,
                clock=clock if np.isfinite(clock).any() else None,
                rank=_PREDICTED if predicted else rank,
            )
            arcs.append(arc)
    if not arcs:
        raise InputError(f"no satellite has {LEAST_POINTS} epochs in a row, which interpolation needs")
    matches = [_check_motion(arc) for arc in arcs]
    if not all(matches):
        warn("the velocities, read as dm/s, do not match the positions, which are used alone")
        arcs = [replace(arc, velocity=None) for arc in arcs]
    return arcs


def _flagged(table: Array, event: Event) -> np.ndarray:
    return table[:, FLAGS].astype(int) & event.value > 0


def _stretches(table: Array, file_step: float) -> Iterator[tuple[Array, bool]]:
    """Runs of rows without a gap or a manoeuvre, and whether they are predicted.

    An epoch flagged for a manoeuvre is left out, which makes a gap that no later stage can take for one step. A
    predicted run starts with the last observed points, so that it leaves no hole after them.
    """
    step = max(file_step, median_step(table[:, TIME])) if len(table) > 2 * LEAST_POINTS else file_step
    table = table[np.isfinite(table[:, POSITION]).all(axis=1) & ~_flagged(table, Event.MANOEUVRE)]
    for run in np.split(table, np.flatnonzero(np.diff(table[:, TIME]) > _GAP * step) + 1):
        predicted = _flagged(run, Event.PREDICTED)
        observed = int(predicted.argmax()) if predicted.any() else len(run)
        if observed >= LEAST_POINTS:
            yield run[:observed], False
        if observed < len(run) and len(run) >= LEAST_POINTS:
            yield run[max(observed - LAGRANGE_POINTS, 0) :], True


def _solution(file: Sp3, tables: dict[str, Array]) -> str:
    """Names the solution by its agency and a digest of its numbers, whatever the file's encoding."""
    digest = hashlib.sha256(str(file.epoch).encode())
    for satellite, table in tables.items():
        digest.update(satellite.encode() + np.nan_to_num(table).tobytes())
    return f"{re.sub(r'[^A-Za-z0-9]', '', file.agency) or 'sp3'}-{digest.hexdigest()[:12]}"


def _rank(file: Sp3, tables: dict[str, Array], name: str) -> int:
    """SP3 has no field for the rank, so it comes from the IGS file name, the comments or the prediction flags."""
    if file.orbit_type in ("EXT", "BCT"):
        return _PREDICTED
    if rank := stated_rank(name, file.comments):
        return rank
    return _ULTRA_RAPID if any(_flagged(table, Event.PREDICTED).any() for table in tables.values()) else 0


def stated_rank(name: str, comments: list[str]) -> int:
    """Returns the rank that the IGS name of an orbit or clock file tells, or else its comments; 0 if neither does."""
    for text, rules in ((name.rpartition("/")[2], _RANK_BY_NAME), (" ".join(comments), _RANK_BY_COMMENT)):
        for pattern, rank in rules:
            if re.search(pattern, text.upper()):
                return rank
    return 0


def _check_radius(satellite: str, table: Array) -> None:
    radius = np.linalg.norm(table[:, POSITION], axis=1)
    if (wrong := (radius < _RADII[0]) | (radius > _RADII[1])).any():
        raise InputError(f"{satellite} is {radius[wrong][0] / 1e3:.6g} km from the Earth's centre; SP3 must be in km")


def _check_motion(arc: OrbitArc) -> bool:
    """Refuses a mislabelled frame, and tells whether the velocities, if any, are those of the positions."""
    middle = len(arc.time) // 2
    step = arc.time[middle] - arc.time[middle - 1]
    if step * np.sqrt(EARTH_GM / np.linalg.norm(arc.position[middle]) ** 3) > _CHECKED_ANGLE:
        return True
    time = arc.time[middle] + step * np.array([-0.01, 0.0, 0.01])
    position, velocity = interpolate(replace(arc, velocity=None), arc.epoch, time)
    acceleration = (velocity[2:] - velocity[:1]) / (0.02 * step)
    check_frame(arc.satellite, arc.frame, position[1:2], velocity[1:2], acceleration)
    return arc.velocity is None or bool(np.linalg.norm(arc.velocity[middle] - velocity[1]) < _VELOCITY_TOLERANCE)
