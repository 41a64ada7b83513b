"""What a kind of ancillary input must provide, what an event asks of it, and what it answers."""

from abc import ABC, abstractmethod
from collections.abc import Callable, Iterator
from dataclasses import dataclass, field, replace
from typing import Any, ClassVar, NamedTuple

from limbstream.batch.catalogue.intervals import Span
from limbstream.batch.catalogue.settings import CatalogueSettings
from limbstream.batch.catalogue.stores import Receipt, Store
from limbstream.core.geometry.arcs import Orbit
from limbstream.core.geometry.timescales import GPS_ORIGIN
from limbstream.core.observation import Occultation, PhaseKind, ReferenceLink
from limbstream.schemas.revision import content_digest
from limbstream.schemas.topics import Topic
from limbstream.schemas.tracking import Heading

OpenStore = Callable[[str, Callable[[bytes], Any], float, int], Store[Any, Any]]
"""Opens a store, given its name, its decoder, its retention in s, and the bytes that it may keep decoded."""

DECODED_BYTES = 4_000_000
"""Enough decoded messages for any kind whose messages are small."""
_LONGEST_PREDICTION = 20 * 86400.0  # s
_MOST_SATELLITES = 2000


def note_latest(times: dict[str, float], satellite: str, time: float) -> None:
    """Moves a satellite's time on. Past a limit on their number, the satellite heard of longest ago is forgotten."""
    times[satellite] = max(times.pop(satellite, time), time)
    if len(times) > _MOST_SATELLITES:
        del times[next(iter(times))]


def is_credible(time: float, receipt: Receipt) -> bool:
    """Whether a GPS time lies less than some weeks beyond the arrival of its message."""
    return time + GPS_ORIGIN.timestamp() < receipt.arrival + _LONGEST_PREDICTION


class Request(NamedTuple):
    """The link and the span of time for which an event needs inputs. Times are in seconds after `epoch`."""

    receiver: str
    transmitter: str
    phase_kind: PhaseKind
    solution: str
    heading: Heading
    epoch: int
    start: float
    end: float
    with_bits: tuple[float, float] | None = None
    """The span of the samples that still carry navigation bits."""
    partial: bool = False
    """The wait for reference links is over, so that links with gaps are better than none."""
    given: Occultation | None = None
    """An occultation from a file. It keeps the orbits and reference links that it has."""


@dataclass(frozen=True)
class References:
    """The reference links of one event: none, the receiver's, or that and the two of a ground station."""

    names: tuple[tuple[str, str], ...] = ()
    """The receiver and the transmitter of each link."""
    basis: tuple[object, ...] = ()
    """The packets and orbits that each link is made of."""
    load: Callable[[], tuple[ReferenceLink, ...]] = tuple
    """Decodes the links, which is only worth doing for an event that goes out."""
    whole: int = 0
    """How many of the links, from the first, cover the event."""
    load_spares: Callable[[], tuple[ReferenceLink, ...]] = tuple
    """Decodes the receiver's further links. `names` and `basis` list them after the others."""
    has_mixed_frames: bool = False


@dataclass
class Found:
    """What the catalogue has for one event. The kinds fill it in one after another."""

    orbits: tuple[Orbit | None, Orbit | None] = (None, None)
    """The orbits of the receiver and of the transmitter."""
    references: References = field(default_factory=References)
    fields: dict[str, Any] = field(default_factory=dict)
    """The other inputs, each under the name of its field in `Occultation`."""
    receipts: dict[str, Receipt] = field(default_factory=dict)
    """For each kind of input that was found, the receipt of the last message used."""
    missing: list[str] = field(default_factory=list)
    """The kinds of input that the event should wait for."""
    watched: list[Span] = field(default_factory=list)
    """The spans in which a new message could change the outcome."""

    def digest(self, *more: object) -> str:
        """Returns a digest that changes with anything that `attach` would add."""
        arcs = [orbit and orbit.arc for orbit in self.orbits]
        return content_digest(arcs, self.references.basis, sorted(self.fields.items()), more)

    def attach(self, occultation: Occultation) -> Occultation:
        """Returns the occultation with these inputs."""
        near, far = (orbit.arc if orbit else None for orbit in self.orbits)
        links = occultation.references or self.references.load()
        spares = occultation.spare_references or self.references.load_spares()
        occultation = replace(occultation, references=links, spare_references=spares)
        return replace(occultation, receiver_orbit=near, transmitter_orbit=far, **self.fields)


class Kind(ABC):
    """One kind of ancillary input: how it is sent, how it is filed, and how it is chosen for an event."""

    name: ClassVar[str]
    """Its name in an event's `waits` and `missing`."""
    topic: ClassVar[Topic]
    item: ClassVar[type | None] = None
    """The class in which readers and publishers give it."""
    wait: ClassVar[str]
    """The setting in `assembly.waits` that says how long an event waits for it."""

    def __init__(self, settings: CatalogueSettings, open_store: OpenStore, earlier: dict[str, Any]) -> None:
        """`earlier` has, by name, the kinds that come before this one in `KINDS`."""
        self.settings, self._open_store, self._earlier = settings, open_store, earlier
        self.retention = 0.0
        """The longest time for which one of its stores keeps a message, s."""
        self.newest: float | None = None
        """The latest GPS time that its messages reach, if the kind reports that to the metrics."""
        self.reach: dict[str, float] = {}
        """The latest GPS time that its messages reach for each satellite, if the kind reports that."""
        self.open_stores()

    @staticmethod
    def split(item: Any) -> Iterator[tuple[str, bytes]]:
        """Yields the keys and values of the messages that carry an item. Raises InputError before the first."""
        raise NotImplementedError

    @classmethod
    def recognises(cls, value: bytes) -> bool:
        """Whether a message is of this kind, if the kind shares the topic of an earlier one."""
        return False

    @abstractmethod
    def open_stores(self) -> None:
        """Calls `store` for each store that the kind needs."""

    @abstractmethod
    def add(self, value: bytes, receipt: Receipt) -> tuple[Span, ...]:
        """Files a message, and returns the spans in which it changes anything. Raises InputError for a bad one."""

    @abstractmethod
    def choose(self, request: Request, found: Found) -> None:
        """Adds to `found` what the kind has for an event, what the event should wait for, and what to watch."""

    def store(
        self, name: str, decode: Callable[[bytes], Any], retention: float, memory: int = DECODED_BYTES
    ) -> Store[Any, Any]:
        """Opens a store, which is in memory or on the disk as the catalogue is."""
        self.retention = max(self.retention, retention)
        return self._open_store(name, decode, retention, memory)

    def note_newest(self, time: float, receipt: Receipt) -> None:
        """Moves `newest` on to a GPS time, unless that lies weeks beyond the arrival of its message."""
        if is_credible(time, receipt):
            self.newest = max(self.newest or time, time)
