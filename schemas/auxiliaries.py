"""The messages that share the orbit topic with orbits: clocks, attitude, antennas and Earth orientation.

A message's schema names its kind, so a deployment needs no further topics or rights for them.
"""

from collections.abc import Callable
from dataclasses import dataclass
from typing import Any

import numpy as np
import pyarrow as pa

from limbstream.core.exceptions import InputError
from limbstream.core.geometry.auxiliaries import subject_of
from limbstream.core.observation import Attitude, Auxiliary, ClockSeries, EarthOrientation, Frame, TransmitterAntenna
from limbstream.core.validation import require
from limbstream.schemas.ipc import kind_of, versioned
from limbstream.schemas.orbits import MAX_CLOCK, MAX_RANK
from limbstream.schemas.rows import NUMBERS, Row, RowCodec, check_name, check_times, field, floats
from limbstream.schemas.tracking import FREQUENCY_RANGE, MAX_ANTENNA_OFFSET

_ORBITAL = "orbital"
_UNIT_LENGTH = 1e-3

_SATELLITE = field("satellite", pa.string(), "As its orbit names it")
_EPOCH = field("epoch", pa.int64(), "Whole GPS seconds since 1980-01-06")
_TIME = field("time", NUMBERS, "Increasing, s after the epoch")

CLOCK_FIELDS = [
    _SATELLITE,
    field(
        "solution",
        pa.string(),
        "Series of one name and rank are joined; the later counts where they overlap",
        default="",
    ),
    field("rank", pa.int8(), "As for an orbit", default=0),
    _EPOCH,
    _TIME,
    field("offset", NUMBERS, "The clock less GPS time, s, without the periodic relativistic term, as in clock RINEX"),
]
ATTITUDE_FIELDS = [
    _SATELLITE,
    field(
        "frame", pa.string(), f"j2000, true_of_date, earth_fixed, or {_ORBITAL} (z down, y against r × v, x forward)"
    ),
    _EPOCH,
    _TIME,
    field("quaternion", NUMBERS, "x, y, z, w for each time in turn. A vector v of the body is q v q* in the frame"),
]
ANTENNA_FIELDS = [
    _SATELLITE,
    _EPOCH,
    field("time", NUMBERS, "The first and the last time at which it is valid, s after the epoch"),
    field("frequencies", NUMBERS, "Hz. A carrier takes the nearest"),
    field("offsets", NUMBERS, "Phase centre from centre of mass: the body's x, y, z for each frequency in turn, m"),
    field("nadir_angles", NUMBERS, "Increasing, degrees"),
    field("variations", NUMBERS, "The path added at each nadir angle, for each frequency in turn, m"),
]
EARTH_ORIENTATION_FIELDS = [
    field("source", pa.string(), "Series of one source are joined; of several, the most certain is used", default=""),
    _EPOCH,
    _TIME,
    field("ut1_minus_utc", NUMBERS, "At each time, s"),
    field("pole", NUMBERS, "x and y for each time in turn, arcseconds"),
    field("ut1_uncertainty", NUMBERS, "At each time, s", optional=True),
]


def _check_clock(clock: ClockSeries) -> None:
    check_name(clock.solution, "the solution", may_be_empty=True)
    require(0 <= clock.rank <= MAX_RANK, f"the rank must be 0 to {MAX_RANK}")
    require(np.abs(clock.offset).max() <= MAX_CLOCK, f"it is off by over {MAX_CLOCK:g} s: is it in s?")


def _check_attitude(attitude: Attitude) -> None:
    require(attitude.frame in (None, *Frame), f"unknown frame {str(attitude.frame)[:40]!r}")
    lengths = np.hypot.reduce(attitude.quaternion, axis=1)
    require(np.abs(lengths - 1).max() < _UNIT_LENGTH, "a quaternion does not have the length 1")


def _check_antenna(antenna: TransmitterAntenna) -> None:
    low, high = FREQUENCY_RANGE
    require(len(antenna.time) == 2, "time must be two numbers")
    require(len(antenna.frequencies) and len(antenna.nadir_angles), "it needs a frequency and a nadir angle")
    require(low <= np.min(antenna.frequencies) and np.max(antenna.frequencies) <= high, "a frequency is not in Hz")
    require(np.all(antenna.nadir_angles[1:] > antenna.nadir_angles[:-1]), "the nadir angles do not increase")
    largest = max(np.abs(antenna.offsets).max(), np.abs(antenna.variations).max())
    require(largest < MAX_ANTENNA_OFFSET, f"an offset is over {MAX_ANTENNA_OFFSET:g} m: is it in m?")


def _check_earth_orientation(table: EarthOrientation) -> None:
    check_name(table.source, "the source", may_be_empty=True)
    require(np.abs(table.ut1_minus_utc).max() <= 1, "UT1 − UTC is over 1 s")
    require(np.abs(table.pole).max() <= 1, "the pole is over 1″ from its origin: is it in arcseconds?")


@dataclass(frozen=True)
class _Layout:
    """How one kind travels."""

    event_field: str
    schema: pa.Schema
    shapes: dict[str, tuple[str | int, ...]]
    """The shape of each array, in which a name stands for the length of that field."""
    check: Callable[[Any], None]


_SERIES: tuple[str | int, ...] = ("time",)
LAYOUTS: dict[type, _Layout] = {
    ClockSeries: _Layout("clocks", versioned(CLOCK_FIELDS, "clock", 1), {"offset": _SERIES}, _check_clock),
    Attitude: _Layout(
        "attitudes", versioned(ATTITUDE_FIELDS, "attitude", 1), {"quaternion": ("time", 4)}, _check_attitude
    ),
    TransmitterAntenna: _Layout(
        "antennas",
        versioned(ANTENNA_FIELDS, "antenna", 1),
        {
            "frequencies": ("frequencies",),
            "nadir_angles": ("nadir_angles",),
            "offsets": ("frequencies", 3),
            "variations": ("frequencies", "nadir_angles"),
        },
        _check_antenna,
    ),
    EarthOrientation: _Layout(
        "earth_orientations",
        versioned(EARTH_ORIENTATION_FIELDS, "earth-orientation", 1),
        {"ut1_minus_utc": _SERIES, "pole": ("time", 2), "ut1_uncertainty": _SERIES},
        _check_earth_orientation,
    ),
}
"""The layout of each kind, in the order in which an occultation lists its auxiliaries."""
_CODECS = {kind: RowCodec(layout.schema) for kind, layout in LAYOUTS.items()}
_TYPES = {kind_of(layout.schema): kind for kind, layout in LAYOUTS.items()}


def auxiliary_type(data: bytes) -> type | None:
    """Returns the class that a message of the orbit topic holds, or None if it is not one of these kinds."""
    try:
        return _TYPES.get(kind_of(pa.ipc.read_schema(pa.py_buffer(data))))
    except (pa.ArrowException, OSError, ValueError, EOFError):
        return None


def encode_auxiliary(item: Auxiliary) -> bytes:
    """Returns the value of a message. Raises InputError for what `decode_auxiliary` would refuse."""
    check_auxiliary(item)
    return _CODECS[type(item)].encode(auxiliary_to_row(item))


def decode_auxiliary(data: bytes) -> Auxiliary:
    """Returns what a message holds. Raises InputError."""
    if (kind := auxiliary_type(data)) is None:
        raise InputError(f"not a message of the kind {', '.join(_TYPES)}")
    return auxiliary_from_row(kind, _CODECS[kind].decode(data))


def auxiliary_to_row(item: Auxiliary) -> Row:
    """Returns the values of the fields of an item's kind."""
    arrays = {name: floats(getattr(item, name)) for name in ("time", *LAYOUTS[type(item)].shapes)}
    row = vars(item) | {name: values if values is None else values.ravel() for name, values in arrays.items()}
    return row | {"frame": str(item.frame or _ORBITAL)} if isinstance(item, Attitude) else row


def auxiliary_from_row(kind: type, row: Row) -> Auxiliary:
    """The inverse of `auxiliary_to_row`, checked."""
    values = dict(row)
    for name, shape in _shapes(kind, row).items():
        if row[name].size == np.prod(shape):
            values[name] = row[name].reshape(shape)
    if kind is Attitude:
        values["frame"] = ({_ORBITAL: None} | {str(one): one for one in Frame}).get(row["frame"], row["frame"])
    check_auxiliary(item := kind(**values))
    return item


def _shapes(kind: type, values: Row) -> dict[str, tuple[int, ...]]:
    return {
        name: tuple(np.size(values[part]) if isinstance(part, str) else part for part in shape)
        for name, shape in LAYOUTS[kind].shapes.items()
        if values[name] is not None
    }


def check_auxiliary(item: Auxiliary) -> None:
    """Raises InputError for an item with wrong shapes, times or units."""
    try:
        if not isinstance(item, EarthOrientation):
            check_name(item.satellite, "the satellite")
        check_times(item.epoch, np.asarray(item.time))
        for name, shape in _shapes(type(item), vars(item)).items():
            require(np.shape(getattr(item, name)) == shape, f"{name} needs {' × '.join(map(str, shape))} numbers")
            require(np.isfinite(getattr(item, name)).all(), f"{name} is not finite; leave out a time without a value")
        with np.errstate(all="ignore"):
            LAYOUTS[type(item)].check(item)
    except InputError as error:
        raise InputError(f"{subject_of(item)[:50]}: {error}") from None
