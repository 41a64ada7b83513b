"""What the assembler holds of each track, and the small changes through which that is saved.

The saved state of a partition has one value for each packet, written once, and one for each event that has gone out.
Every value begins with its version. Any prefix of the changes is a sound state.
"""

import json
import math
from dataclasses import dataclass, field
from typing import NamedTuple

import numpy as np

from limbstream.core.exceptions import InputError
from limbstream.core.observation import PhaseKind
from limbstream.schemas.editions import ORIGINAL, Edition
from limbstream.schemas.tracking import Heading
from limbstream.schemas.transposition import transposed, untransposed
from limbstream.stream.assembly.forecasts import Place
from limbstream.stream.assembly.intervals import Span
from limbstream.stream.assembly.packets import SUMMARY, Summaries
from limbstream.stream.assembly.windows import Window, WindowFinder

VERSION, TRANSPOSED = 1, 2
"""A packet of the second version has its bytes transposed."""


class Change(NamedTuple):
    """One write to the saved state of a partition."""

    partition: int
    key: str
    value: bytes | None
    """None deletes the key."""


class Release(NamedTuple):
    """The latest revision of an event that went out."""

    revision: int
    time: float
    content: str
    """A digest of its values."""
    basis: str
    """A digest of what they were taken from, but for the forecast. It needs no samples, and can change alone."""
    forecast: str
    """The identity of its forecast, or empty."""
    place: Place | None
    standing: tuple[int, ...]
    """How much it had. An event that has less, because inputs have expired, does not go out again."""


@dataclass(eq=False, slots=True)
class EventState:
    """One occultation of a track."""

    track: "TrackState"
    occultation_id: str
    window: Window
    release: Release | None = None
    due: float = -math.inf
    """When to look at it next."""
    news: float = -math.inf
    """When an input last came that bears on it."""
    settled: bool = False
    """It has gone out, and lacks no reference link."""
    located: tuple[str, Place | None] = ("", None)
    """A basis, as in `Release`, and the place that it gave."""
    watched: tuple[Span, ...] = ()
    changed: float = math.inf
    """Since when it has had inputs that its last revision lacks."""
    floor: int = -1
    """The highest revision of its namesakes that have been forgotten."""
    superseded: bool = False
    """A namesake that corrects it has gone out."""


@dataclass(eq=False, slots=True)
class TrackState:
    """One track, without its samples."""

    partition: int
    identity: str
    receiver: str
    transmitter: str
    epoch: int
    kind: PhaseKind
    solution: str
    carriers: tuple[tuple[float, str], ...]
    heading: Heading
    packets: Summaries = field(default_factory=lambda: np.empty(0, SUMMARY))
    """In order of sequence."""
    size: int = 0
    """Of its packets, bytes."""
    events: dict[str, EventState] = field(default_factory=dict)
    finder: WindowFinder | None = None
    expiry: float = -math.inf
    asleep_until: float = -math.inf
    """A restored track waits until stream time is back where it was, while the broadcast topics are read again."""
    timer: float = math.inf
    watched: tuple[Span, ...] = ()
    is_open: bool = False
    edition: Edition = ORIGINAL
    first_seen: float = math.inf
    """The stream time at which it came."""

    @property
    def precedence(self) -> tuple[Edition, float, str]:
        """Of two tracks of one occultation, the later edition corrects the other; failing that, the later to come."""
        return self.edition, self.first_seen, self.identity

    def packet_key(self, sequence: int) -> str:
        """In the saved state."""
        return f"{self.identity}/packet/{sequence}"

    def event_key(self, occultation_id: str) -> str:
        """In the saved state."""
        return f"{self.identity}/event/{occultation_id}"

    def blob_key(self, sequence: int) -> str:
        """Among the samples of all partitions."""
        return f"{self.partition}/{self.packet_key(sequence)}"


def pack_packet(summary: Summaries, value: bytes) -> bytes:
    """The saved value of a packet."""
    return bytes([TRANSPOSED]) + summary.tobytes() + transposed(value)


def unpack_packet(data: bytes) -> tuple[Summaries, bytes]:
    """The inverse of `pack_packet`."""
    summary, value = np.frombuffer(data, SUMMARY, 1, 1).copy(), data[1 + SUMMARY.itemsize :]
    return summary, untransposed(value) if data[0] == TRANSPOSED else value


def pack_event(event: EventState) -> bytes:
    """The saved value of an event."""
    release = event.release and [item.unpacked if isinstance(item, Place) else item for item in event.release]
    return bytes([VERSION]) + json.dumps([event.window.start, event.window.end, release]).encode()


def unpack_event(data: bytes) -> tuple[Window, Release]:
    """The inverse of `pack_event`."""
    start, end, (*plain, place, standing) = json.loads(data[1:])
    return Window(start, end), Release._make([*plain, place and Place.restored(place), tuple(standing)])


def check_version(data: bytes) -> None:
    """Raises InputError for a value that another release wrote."""
    if not data or data[0] not in (VERSION, TRANSPOSED):
        found = data[0] if data else "none"
        raise InputError(f"unknown version {found} of the saved state; this release reads up to {TRANSPOSED}")
