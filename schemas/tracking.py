"""The tracking and reference topics: a few seconds of one link between a receiver and a transmitter."""

from dataclasses import dataclass, fields, replace

import numpy as np
import pyarrow as pa

from limbstream.core.constants import SPEED_OF_LIGHT
from limbstream.core.exceptions import InputError
from limbstream.core.numerics.arrays import Array
from limbstream.core.observation import PhaseKind, Signal, Track
from limbstream.core.signal.excess_phase.settings import Differencing
from limbstream.schemas.editions import CORRECTIONS, VERSIONS, Edition
from limbstream.schemas.evolution import added
from limbstream.schemas.ipc import versioned
from limbstream.schemas.rows import NUMBERS, Row, RowCodec, check_name, check_span, check_times, field, floats, require

FREQUENCY_RANGE = (1e7, 1e12)
"""Hz. A frequency in MHz or GHz falls outside."""
MAX_CARRIERS = 64
MAX_LINKS = 64
MAX_ANTENNA_OFFSET = 100.0
"""m."""


@dataclass(frozen=True, slots=True)
class Heading:
    """What every packet of a track says about the whole, so that any one of them names the occultation."""

    start: float
    """Time of the track's first sample, s after its epoch."""
    continuous: bool = False
    """The track runs on outside occultations, and the assembler finds them. Otherwise it is one occultation."""
    differencing: Differencing = Differencing.AUTO
    """The links that a total phase waits for. `AUTO` takes what there is, and waits where an orbit has no clock."""
    waits_for_bits: bool = True
    """Navigation bits will be published for the samples that carry them."""
    label: str = ""
    """Tells apart two versions of one track."""
    receiver_orbit: str = ""
    """The label of the one arc to use, when the track came in a file with its orbits."""
    transmitter_orbit: str = ""
    reference: str = ""
    """The reference satellite to use; empty when any will do."""
    station: str = ""
    """The same for the ground station."""
    links: tuple[str, ...] = ()
    """The labels of the only reference tracks to use, when they are known."""


@dataclass(frozen=True)
class Packet:
    """One message. All packets of a track have the same epoch and heading."""

    track: Track
    heading: Heading
    sequence: int
    """Counts from 0 without gaps, so that a missing packet shows."""
    last: bool = False
    """The end mark."""


@dataclass(frozen=True)
class OpenLoopSignal(Signal):
    """A signal that travels as its model with I and Q. `from_correlations` makes one."""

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
    """A carrier from an open-loop model (m) and correlation sums (V/V): I + iQ = snr exp(2πi (phase − model) / λ)."""
    _check_frequency(frequency)
    require(np.shape(model) == np.shape(in_phase) == np.shape(quadrature), "model, I and Q differ in length")
    model, in_phase, quadrature = (np.asarray(floats(values)) for values in (model, in_phase, quadrature))
    with np.errstate(all="ignore"):
        phase = model + np.arctan2(quadrature, in_phase) * (SPEED_OF_LIGHT / frequency / (2 * np.pi))
        snr = np.hypot(in_phase, quadrature)
    return OpenLoopSignal(frequency, phase, snr, code, model, has_navigation_bits, in_phase, quadrature)


SERIES = ("phase", "snr", "model", "in_phase", "quadrature")
_OFFSETS = ("antenna_offset", "transmitter_antenna_offset")

_SIGNAL = pa.struct(
    [
        field("frequency", pa.float64(), "Of the carrier, Hz"),
        field("code", pa.string(), "RINEX 3 observation code, such as L1C", default=""),
        field("has_navigation_bits", pa.bool_(), "The open-loop samples still carry the bits", default=False),
        field("phase", NUMBERS, "Phase path at each time, m; NaN where lost. Not with I and Q", optional=True),
        field("snr", NUMBERS, "At each time, V/V in 1 Hz. Goes with phase", optional=True),
        field("model", NUMBERS, "The open-loop phase model, m; NaN where the loop was closed", optional=True),
        field(
            "in_phase",
            NUMBERS,
            "I, V/V in 1 Hz. With model and quadrature it replaces phase and snr: "
            "I + iQ = snr exp(2πi (phase − model) / λ)",
            optional=True,
        ),
        field("quadrature", NUMBERS, "Q, V/V in 1 Hz; negate it if your phase falls as the range grows", optional=True),
    ]
)

TRACK_FIELDS = [
    field("receiver", pa.string(), "The name that its orbit has"),
    field("transmitter", pa.string(), "The same. A GNSS satellite is a letter (G, R, E, C, J) and two digits"),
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
        "Write a+b if the two satellites' differ. Empty: the best there is",
        default="",
    ),
    field(_OFFSETS[0], NUMBERS, "Phase centre from centre of mass: radial, along track, cross track, m", optional=True),
    field(_OFFSETS[1], NUMBERS, "The same for the transmitter", optional=True),
    added(
        field(
            "provider_fault",
            pa.string(),
            "Why the phase is unfit for use. In any packet, it marks the profile bad",
            default="",
        )
    ),
    added(field("version", pa.int32(), f"Send a corrected track with a higher one, up to {VERSIONS - 1:,}", default=0)),
    added(field("correction", pa.int32(), f"The operator's, within a version, up to {CORRECTIONS - 1}", default=0)),
]

SCHEMA = versioned(
    [
        *TRACK_FIELDS,
        field("sequence", pa.int32(), "Of the packet in its track, from 0 without gaps"),
        field("last", pa.bool_(), "The end mark. Without one, the event closes after a silence", default=False),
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
        field("waits_for_bits", pa.bool_(), "Bits will be sent for the samples that carry them", default=True),
        field("label", pa.string(), "Any text that tells apart two tracks of one link, epoch and start", default=""),
        field("receiver_orbit", pa.string(), "The label of the one arc to use. Empty: any without a label", default=""),
        field("transmitter_orbit", pa.string(), "The same for the transmitter", default=""),
        field(
            "reference",
            pa.string(),
            "The satellite to difference against. Empty: the best, so that a better link gives a revision",
            default="",
        ),
        field("station", pa.string(), "The same for the ground station", default=""),
        field("links", pa.list_(pa.string()), "The labels of the only reference tracks to use", default=[]),
    ],
    "tracking",
    1,
)
_CODEC = RowCodec(SCHEMA)
_HEADING_NAMES, _SIGNAL_NAMES = ([item.name for item in fields(kind)] for kind in (Heading, Signal))
_DIFFERENCINGS, _KINDS = tuple(Differencing), tuple(PhaseKind)


def encode_packet(packet: Packet) -> bytes:
    """The value for the topic. Raises InputError for what `decode_packet` would refuse."""
    check_track(packet.track)
    _check_packet(packet)
    heading = {name: getattr(packet.heading, name) for name in _HEADING_NAMES}
    row = track_to_row(packet.track) | heading | {"sequence": packet.sequence, "last": packet.last}
    return _CODEC.encode(row)


def decode_packet(data: bytes) -> Packet:
    """Raises InputError."""
    row = _CODEC.decode(data)
    require(row["differencing"] in _DIFFERENCINGS, f"unknown differencing {row['differencing'][:40]!r}")
    row["differencing"], row["links"] = Differencing(row["differencing"]), tuple(row["links"])
    heading = Heading(**{name: row[name] for name in _HEADING_NAMES})
    packet = Packet(track_from_row(row), heading, row["sequence"], row["last"])
    _check_packet(packet)
    return packet


def track_to_row(track: Track) -> Row:
    """The values of `TRACK_FIELDS`."""
    arrays = {name: floats(getattr(track, name)) for name in ("time", *_OFFSETS)}
    return vars(track) | arrays | {"signals": [_signal_to_row(signal) for signal in track.signals]}


def _signal_to_row(signal: Signal) -> Row:
    row = vars(signal) | {name: floats(getattr(signal, name, None)) for name in SERIES}
    return row if row["in_phase"] is None else row | {"phase": None, "snr": None}


def track_from_row(row: Row) -> Track:
    """The inverse of `track_to_row`, checked."""
    require(row["kind"] in _KINDS, f"unknown kind of phase {row['kind'][:40]!r}")
    near, far = [None if row[name] is None else tuple(row[name].tolist()) for name in _OFFSETS]
    signals = tuple(map(_signal_from_row, row["signals"]))
    link = row["receiver"], row["transmitter"]
    more = {name: row[name] for name in ("provider_fault", "version", "correction")}
    track = Track(*link, row["epoch"], row["time"], signals, PhaseKind(row["kind"]), row["solution"], near, far, **more)
    check_track(track)
    return track


def _signal_from_row(row: Row) -> Signal:
    given = {name for name in SERIES if row[name] is not None}
    if given == {"model", "in_phase", "quadrature"}:
        return from_correlations(**{name: value for name, value in row.items() if value is not None})
    require(given - {"model"} == {"phase", "snr"}, "a carrier needs either phase and snr, or a model with I and Q")
    return Signal(**{name: row[name] for name in _SIGNAL_NAMES})


def take_samples(track: Track, which: slice) -> Track:
    """Some samples of a track."""

    def take(signal: Signal) -> Signal:
        series = {name: getattr(signal, name, None) for name in SERIES}
        return replace(signal, **{name: values[which] for name, values in series.items() if values is not None})

    return replace(track, time=track.time[which], signals=tuple(map(take, track.signals)))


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
        for offset in (track.antenna_offset, track.transmitter_antenna_offset):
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
