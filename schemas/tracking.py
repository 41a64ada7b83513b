"""The tracking and reference topics: a few seconds of one link between a receiver and a transmitter."""

from collections.abc import Sequence
from dataclasses import dataclass, fields, replace
from dataclasses import field as dataclass_field
from typing import Any

import numpy as np
import pyarrow as pa

from limbstream.core.constants import SPEED_OF_LIGHT
from limbstream.core.exceptions import InputError
from limbstream.core.numerics.arrays import Array
from limbstream.core.observation import ADDED, PhaseKind, Signal, Track
from limbstream.core.signal.excess_phase.settings import Differencing
from limbstream.core.validation import require
from limbstream.schemas.editions import CORRECTIONS, VERSIONS, Edition
from limbstream.schemas.evolution import added
from limbstream.schemas.ipc import versioned
from limbstream.schemas.rows import NUMBERS, Row, RowCodec, check_name, check_span, check_times, field, floats

FREQUENCY_RANGE = (1e7, 1e12)
"""The accepted carrier frequencies, Hz. A frequency given in MHz or GHz falls outside."""
MAX_CARRIERS = 64
MAX_LINKS = 64
MAX_ANTENNA_OFFSET = 100.0
"""The limit on each component of an antenna's offset from the centre of mass, m."""


@dataclass(frozen=True, slots=True)
class Heading:
    """What every packet says about its whole track, so that any one packet identifies the occultation."""

    start: float
    """Time of the track's first sample, s after its epoch."""
    continuous: bool = False
    """If true, the track runs on outside occultations, and the assembler finds them. If false, it is one occultation.
    """
    differencing: Differencing = Differencing.AUTO
    """The reference links that a total phase waits for. `AUTO` waits only if an orbit has no clock."""
    waits_for_bits: bool = True
    """Navigation bits will be published for the samples that carry them."""
    label: str = ""
    """Any text that tells two versions of one track apart."""
    receiver_orbit: str = ""
    """The label of the one arc to use, when the track came in a file with its orbits."""
    transmitter_orbit: str = ""
    reference: str = ""
    """The reference satellite to use; empty when any will do."""
    station: str = ""
    """The ground station to use; empty when any will do."""
    links: tuple[str, ...] = ()
    """The labels of the only reference tracks to use, when they are known."""
    from_downlink: bool = dataclass_field(default=False, metadata=ADDED)
    """It came in a receiver's file, so a reference link, clocks and an attitude are worth waiting for."""


@dataclass(frozen=True)
class Packet:
    """One message. All packets of a track have the same epoch and heading."""

    track: Track
    heading: Heading
    sequence: int
    """The packet's number in its track. It counts from 0 without gaps, so that a missing packet is noticed."""
    last: bool = False
    """Whether this is the track's last packet."""


@dataclass(frozen=True)
class OpenLoopSignal(Signal):
    """A signal that is sent as its open-loop model with I and Q. `from_correlations` makes one."""

    in_phase: Array | None = None
    quadrature: Array | None = None


def from_correlations(
    frequency: float,
    model: Array,
    in_phase: Array,
    quadrature: Array,
    code: str = "",
    has_navigation_bits: bool = False,
) -> OpenLoopSignal:
    """Builds a carrier's signal from what an open-loop receiver measures.

    The phase path and the SNR follow from I + iQ = snr · exp(2πi (phase − model) / λ), where λ is the wavelength.

    Args:
        frequency: The carrier's frequency, Hz.
        model: The receiver's model of the phase path at each sample, m.
        in_phase: The correlation sums I, V/V in 1 Hz.
        quadrature: The correlation sums Q, V/V in 1 Hz.
        code: The RINEX 3 observation code, such as L1C.
        has_navigation_bits: Whether the samples still carry the navigation message.
    """
    _check_frequency(frequency)
    require(np.shape(model) == np.shape(in_phase) == np.shape(quadrature), "model, I and Q differ in length")
    model, in_phase, quadrature = (np.asarray(floats(values)) for values in (model, in_phase, quadrature))
    with np.errstate(all="ignore"):
        phase = model + np.arctan2(quadrature, in_phase) * (SPEED_OF_LIGHT / frequency / (2 * np.pi))
        snr = np.hypot(in_phase, quadrature)
    return OpenLoopSignal(frequency, phase, snr, code, model, has_navigation_bits, in_phase, quadrature)


SERIES = ("phase", "snr", "model", "in_phase", "quadrature", "pseudorange", "lost_lock")
_OFFSETS = ("antenna_offset", "transmitter_antenna_offset", "body_antenna_offset")

_SIGNAL = pa.struct(
    [
        field("frequency", pa.float64(), "The carrier's frequency, Hz"),
        field("code", pa.string(), "RINEX 3 observation code, such as L1C", default=""),
        field("has_navigation_bits", pa.bool_(), "The open-loop samples still carry the bits", default=False),
        field("phase", NUMBERS, "Phase path at each time, m; NaN where lost. Omit it with I and Q", optional=True),
        field("snr", NUMBERS, "Signal-to-noise ratio at each time, V/V in 1 Hz. Give it with phase", optional=True),
        field("model", NUMBERS, "The open-loop phase model, m; NaN where the loop was closed", optional=True),
        field(
            "in_phase",
            NUMBERS,
            "I, V/V in 1 Hz. With model and quadrature it replaces phase and snr: "
            "I + iQ = snr exp(2πi (phase − model) / λ)",
            optional=True,
        ),
        field("quadrature", NUMBERS, "Q, V/V in 1 Hz; negate it if your phase falls as the range grows", optional=True),
        added(field("pseudorange", NUMBERS, "At each time, m. It gives the receiver's clock", optional=True)),
        added(field("lost_lock", pa.list_(pa.int8()), "1 where the phase may have slipped, else 0", optional=True)),
    ]
)

TRACK_FIELDS = [
    field("receiver", pa.string(), "The receiver's name, as its orbit gives it"),
    field("transmitter", pa.string(), "The transmitter's name. For GNSS it is G, R, E, C or J and two digits"),
    field("epoch", pa.int64(), "Whole GPS seconds since 1980-01-06"),
    field("time", NUMBERS, "Receive times, increasing, s after the epoch. For total phase, the receiver's clock"),
    field("signals", pa.list_(_SIGNAL), "The main carrier first, and the same carriers throughout a track"),
    field(
        "kind", pa.string(), "excess, or total for a phase with range, clocks and relativity in it", default="excess"
    ),
    field(
        "solution",
        pa.string(),
        "The orbit solution that an excess phase was computed with; only arcs of that name are used. "
        "Write a+b if the two satellites' differ. If it is empty, the best solution is used",
        default="",
    ),
    field(
        _OFFSETS[0],
        NUMBERS,
        "The receiver's phase centre from its centre of mass: radial, along track, cross track, m",
        optional=True,
    ),
    field(_OFFSETS[1], NUMBERS, "The transmitter's phase centre, given in the same way", optional=True),
    added(
        field(
            "provider_fault",
            pa.string(),
            "Why the phase is unfit for use. In any packet, it marks the profile bad",
            default="",
        )
    ),
    added(field("version", pa.int32(), f"Send a corrected track with a higher one, up to {VERSIONS - 1:,}", default=0)),
    added(
        field(
            "correction",
            pa.int32(),
            f"The operator's count of corrections to a version, up to {CORRECTIONS - 1}",
            default=0,
        )
    ),
    added(
        field(
            _OFFSETS[2],
            NUMBERS,
            "In place of antenna_offset: along the body's x, y and z, m. It turns with the attitude",
            optional=True,
        )
    ),
]

SCHEMA = versioned(
    [
        *TRACK_FIELDS,
        field("sequence", pa.int32(), "The packet's number in its track, counted from 0 without gaps"),
        field(
            "last",
            pa.bool_(),
            "Marks the track's last packet. Without it, the event closes after a silence",
            default=False,
        ),
        field("start", pa.float64(), "Time of the first sample of the whole track, s after the epoch"),
        field(
            "continuous",
            pa.bool_(),
            "The track runs from acquisition to loss of signal, for up to 2 hours, and the occultations are found in "
            "it. Otherwise it is one occultation",
            default=False,
        ),
        field(
            "differencing",
            pa.string(),
            "For total phase. zero: both clocks come from the orbits. single: the receiver's comes from a reference "
            "link. double: the transmitters' too, from a station's links with both. auto: uses the links there are, "
            "and waits for them only where an orbit has no clock",
            default="auto",
        ),
        field(
            "waits_for_bits", pa.bool_(), "Navigation bits will be sent for the samples that carry them", default=True
        ),
        field("label", pa.string(), "Any text that tells apart two tracks of one link, epoch and start", default=""),
        field(
            "receiver_orbit",
            pa.string(),
            "The label of the receiver's arc. If it is empty, any arc without a label is used",
            default="",
        ),
        field("transmitter_orbit", pa.string(), "The label of the transmitter's arc, used in the same way", default=""),
        field(
            "reference",
            pa.string(),
            "The satellite to difference against. If it is empty, the best is used, and a better link gives a revision",
            default="",
        ),
        field("station", pa.string(), "The ground station to difference against, chosen in the same way", default=""),
        field("links", pa.list_(pa.string()), "The labels of the only reference tracks to use", default=[]),
        added(field("from_downlink", pa.bool_(), "Wait for a reference link, clocks and an attitude", default=False)),
    ],
    "tracking",
    1,
)
_CODEC = RowCodec(SCHEMA)
_HEADING_NAMES = [item.name for item in fields(Heading)]
_DIFFERENCINGS, _KINDS = tuple(Differencing), tuple(PhaseKind)


def encode_packet(packet: Packet) -> bytes:
    """Returns the value of a message. Raises InputError for a packet that `decode_packet` would refuse."""
    check_track(packet.track)
    _check_packet(packet)
    heading = {name: getattr(packet.heading, name) for name in _HEADING_NAMES}
    row = track_to_row(packet.track) | heading | {"sequence": packet.sequence, "last": packet.last}
    return _CODEC.encode(row)


def decode_packet(data: bytes) -> Packet:
    """Returns the packet in a message's value. Raises InputError if it is malformed."""
    row = _CODEC.decode(data)
    require(row["differencing"] in _DIFFERENCINGS, f"unknown differencing {row['differencing'][:40]!r}")
    row["differencing"], row["links"] = Differencing(row["differencing"]), tuple(row["links"])
    heading = Heading(**{name: row[name] for name in _HEADING_NAMES})
    packet = Packet(track_from_row(row), heading, row["sequence"], row["last"])
    _check_packet(packet)
    return packet


def track_to_row(track: Track) -> Row:
    """Returns the values of `TRACK_FIELDS`."""
    arrays = {name: floats(getattr(track, name)) for name in ("time", *_OFFSETS)}
    return vars(track) | arrays | {"signals": [_signal_to_row(signal) for signal in track.signals]}


def _signal_to_row(signal: Signal) -> Row:
    row = vars(signal) | {name: floats(getattr(signal, name, None)) for name in SERIES}
    if signal.lost_lock is not None:
        row["lost_lock"] = np.asarray(signal.lost_lock, bool).astype(np.int8)
    return row if row["in_phase"] is None else row | {"phase": None, "snr": None}


def track_from_row(row: Row) -> Track:
    """Returns the track in the values of `TRACK_FIELDS`. Raises InputError if it is malformed."""
    require(row["kind"] in _KINDS, f"unknown kind of phase {row['kind'][:40]!r}")
    near, far, body = [None if row[name] is None else tuple(row[name].tolist()) for name in _OFFSETS]
    signals = tuple(map(_signal_from_row, row["signals"]))
    link = row["receiver"], row["transmitter"]
    more: Row = {name: row[name] for name in ("provider_fault", "version", "correction")} | {_OFFSETS[2]: body}
    track = Track(*link, row["epoch"], row["time"], signals, PhaseKind(row["kind"]), row["solution"], near, far, **more)
    check_track(track)
    return track


def _signal_from_row(row: Row) -> Signal:
    given = {name: value for name, value in row.items() if value is not None}
    lost_lock = given.pop("lost_lock", None)
    extras = {"pseudorange": given.pop("pseudorange", None), "lost_lock": None if lost_lock is None else lost_lock != 0}
    series = given.keys() & SERIES
    if series == {"model", "in_phase", "quadrature"}:
        return replace(from_correlations(**given), **extras)
    require(series - {"model"} == {"phase", "snr"}, "a carrier needs either phase and snr, or a model with I and Q")
    return Signal(**given, **extras)


def take_samples(track: Track, which: slice) -> Track:
    """Returns a track with only the samples in a slice."""

    def take(signal: Signal) -> Signal:
        series = {name: getattr(signal, name, None) for name in SERIES}
        return replace(signal, **{name: values[which] for name, values in series.items() if values is not None})

    return replace(track, time=track.time[which], signals=tuple(map(take, track.signals)))


def join_samples(parts: Sequence[Track]) -> Track:
    """Returns the samples of parts that have the same epoch and carriers, and follow each other, as one track."""

    def joined(pieces: Sequence[Signal], name: str, absent: float) -> Any:
        if all(getattr(piece, name) is None for piece in pieces):
            return None
        series = [(getattr(piece, name), len(piece.phase)) for piece in pieces]
        return np.concatenate([np.full(count, absent) if values is None else values for values, count in series])

    signals = tuple(
        Signal(
            pieces[0].frequency,
            code=pieces[0].code,
            has_navigation_bits=any(piece.has_navigation_bits for piece in pieces),
            lost_lock=joined(pieces, "lost_lock", False),
            **{name: joined(pieces, name, np.nan) for name in ("phase", "snr", "model", "pseudorange")},
        )
        for pieces in zip(*(part.signals for part in parts), strict=True)
    )
    time, fault = np.concatenate([part.time for part in parts]), max(part.provider_fault for part in parts)
    return replace(parts[0], time=time, signals=signals, provider_fault=fault)


def check_track(track: Track) -> None:
    """Raises InputError for a track with wrong shapes, times or units."""
    try:
        check_name(track.receiver, "the receiver")
        check_name(track.transmitter, "the transmitter")
        check_name(track.solution, "the solution", may_be_empty=True)
        check_name(track.provider_fault, "the provider's fault", may_be_empty=True)
        check_times(track.epoch, np.asarray(track.time))
        Edition.of_track(track)
        require(track.kind in _KINDS, f"unknown kind of phase {track.kind!r}")
        require(1 <= len(track.signals) <= MAX_CARRIERS, f"there must be 1 to {MAX_CARRIERS} carriers")
        for signal in track.signals:
            _check_frequency(signal.frequency)
            check_name(signal.code, "the code", may_be_empty=True)
            for name in SERIES:
                values = getattr(signal, name, None)
                if values is not None and np.shape(values) != (len(track.time),):
                    raise InputError(f"{name} and time differ in length")
        for offset in (getattr(track, name) for name in _OFFSETS):
            require(
                offset is None or (len(offset) == 3 and all(abs(part) < MAX_ANTENNA_OFFSET for part in offset)),
                f"an antenna offset is three numbers under {MAX_ANTENNA_OFFSET:g} m",
            )
    except InputError as error:
        raise InputError(f"track of {track.transmitter[:40]} by {track.receiver[:40]}: {error}") from None


def _check_frequency(frequency: float) -> None:
    if not FREQUENCY_RANGE[0] <= frequency <= FREQUENCY_RANGE[1]:
        raise InputError(f"{frequency:g} is not a carrier frequency in Hz")


def _check_packet(packet: Packet) -> None:
    heading, first = packet.heading, packet.track.time[0]
    check_span(packet.track.epoch, heading.start, heading.start)
    require(packet.sequence >= 0, "the sequence number of a packet is negative")
    require(first >= heading.start, "a packet begins before the start of its track")
    require(heading.differencing in _DIFFERENCINGS, f"unknown differencing {heading.differencing!r}")
    require(len(heading.links) <= MAX_LINKS, f"a track may name at most {MAX_LINKS} reference tracks")
    orbits = heading.receiver_orbit, heading.transmitter_orbit
    for label in filter(None, (heading.label, *orbits, heading.reference, heading.station, *heading.links)):
        check_name(label, "a label")
