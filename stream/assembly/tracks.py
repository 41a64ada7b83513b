"""The tracks of one worker: taking packets in, saving, restoring and forgetting them."""

import logging
import math
import sys
from collections import OrderedDict, defaultdict
from collections.abc import Iterable, Iterator
from functools import partial

import numpy as np

from limbstream.core.exceptions import InputError
from limbstream.schemas.editions import Edition
from limbstream.schemas.identity import StartTimes, occultation_id
from limbstream.schemas.packet_reader import PacketReader
from limbstream.schemas.revision import content_digest
from limbstream.schemas.tracking import Packet, decode_packet
from limbstream.stream.assembly import state
from limbstream.stream.assembly.packets import Summaries, carriers, summarize, track_identity
from limbstream.stream.assembly.samples import Samples, Saved, SavedPackets
from limbstream.stream.assembly.settings import AssemblySettings
from limbstream.stream.assembly.state import Change, EventState, Release, TrackState
from limbstream.stream.assembly.store import Blobs
from limbstream.stream.assembly.windows import Window, WindowFinder
from limbstream.stream.messages import Message

_SAME_MOMENT = 1e-3  # s
_log = logging.getLogger(__name__)


class Tracks:
    """In the order of their latest packets. Each change to what must outlive a crash is appended to `changes`."""

    def __init__(self, settings: AssemblySettings, blobs: Blobs, saved: Saved | None = None) -> None:
        self._settings = settings
        self.samples = Samples(SavedPackets(partial(self._latest, saved)) if saved else blobs)
        self._tracks: OrderedDict[tuple[int, str], TrackState] = OrderedDict()
        self._namesakes: dict[str, list[EventState]] = {}
        self._starts, self._reader = StartTimes(), PacketReader()
        self.changes: list[Change] = []
        self.stored_bytes = 0

    def __len__(self) -> int:
        return len(self._tracks)

    def __iter__(self) -> Iterator[TrackState]:
        return iter(self._tracks.values())

    def get(self, partition: int, identity: str) -> TrackState | None:
        """A track, if it is still held."""
        return self._tracks.get((partition, identity))

    def _latest(self, saved: Saved, partition: int, key: str) -> bytes | None:
        """A value of the saved state, with the changes that have not yet been taken."""
        for change in reversed(self.changes):
            if change.key == key and change.partition == partition:
                return change.value
        return saved(partition, key)

    @property
    def over_limit(self) -> bool:
        """Whether the oldest must go."""
        return len(self) > self._settings.limits.tracks or self.stored_bytes > self._settings.limits.stored_bytes

    def add(self, message: Message, partition: int, now: float) -> tuple[TrackState, Summaries] | None:
        """The track and the summary of a new packet; None for one that is here already. Raises InputError."""
        packet = self._reader.decode(message.value)
        identity = track_identity(packet)
        track = self.get(partition, identity) or self._new_track(partition, identity, packet)
        seen = self._seen(track, max(message.arrival, now))
        summary = summarize(packet, message.value, message.arrival, seen)
        place = int(track.packets["sequence"].searchsorted(packet.sequence))
        if place < len(track.packets) and (held := track.packets[place])["sequence"] == packet.sequence:
            if held["checksum"] != summary["checksum"][0] and not self._is_held(packet, track, held["is_last"]):
                raise _refusal(packet, "differs from the packet with that number that came before")
            return None
        self._check(track, packet, len(message.value))
        self.samples.put(track.blob_key(packet.sequence), message.value, packet.track)
        track.packets = np.frombuffer(_inserted(track.packets, place, summary), summary.dtype)
        self._hold(track, len(message.value), seen, seen)
        value = state.pack_packet(summary, message.value)
        self.changes.append(Change(partition, track.packet_key(packet.sequence), value))
        return track, summary

    def _is_held(self, packet: Packet, track: TrackState, is_last: bool) -> bool:
        """Whether the packet of that number is the same, however it was written."""
        held = self.samples.get(track.blob_key(packet.sequence))
        return content_digest(held, is_last) == content_digest(packet.track, packet.last)

    def _seen(self, track: TrackState, time: float) -> float:
        """A track that comes at the same moment as a namesake counts as just after it, so that their order is saved."""
        if len(track.packets):
            return track.first_seen if 0 < track.first_seen - time < _SAME_MOMENT else time
        name = occultation_id(track.receiver, track.transmitter, track.epoch, track.heading.start)
        others = (event.track.first_seen for event in self._namesakes.get(name, ()))
        return max([time, *(math.nextafter(other, math.inf) for other in others if other - time < _SAME_MOMENT)])

    def _check(self, track: TrackState, packet: Packet, size: int) -> None:
        limits = self._settings.limits
        if carriers(packet.track) != track.carriers:
            raise _refusal(packet, "has other carriers than the rest of its track; send NaN for one that is absent")
        if packet.track.time[-1] - packet.heading.start > limits.track_seconds:
            raise _refusal(packet, f"ends more than {limits.track_seconds:g} s after the start of its track")
        if packet.sequence >= limits.track_packets:
            raise _refusal(packet, f"is over the limit of {limits.track_packets:,} packets in a track")
        if track.size + size > limits.track_bytes:
            raise _refusal(packet, f"takes its track over the limit of {limits.track_bytes:,} bytes")

    def _new_track(self, partition: int, identity: str, packet: Packet) -> TrackState:
        of, heading = packet.track, packet.heading
        finder = WindowFinder(of.epoch, heading.start, self._settings.geometry) if heading.continuous else None
        receiver, transmitter, solution = map(sys.intern, (of.receiver, of.transmitter, of.solution))
        return TrackState(
            partition,
            identity,
            receiver,
            transmitter,
            of.epoch,
            of.kind,
            solution,
            carriers(of),
            heading,
            finder=finder,
            edition=Edition.of_track(of),
        )

    def _hold(self, track: TrackState, size: int, first_seen: float, last_seen: float) -> None:
        """Accounts for packets that were added to a track."""
        self.stored_bytes += size
        track.size, track.first_seen = track.size + size, min(track.first_seen, first_seen)
        track.expiry = max(track.expiry, last_seen + self._settings.retention.tracks)
        self._tracks[track.partition, track.identity] = track
        self._tracks.move_to_end((track.partition, track.identity))
        if track.finder is None and not track.events:
            name = self.event_in(track, Window()).occultation_id
            if twins := self._starts.add(name, *_start_of(track)):
                _log.warning("%s", twins)

    def event_in(self, track: TrackState, window: Window) -> EventState:
        """The event of a window, made if there is none. One that overlaps it keeps its start, and so its name."""
        for event in track.events.values():
            if event.window.start <= window.end and window.start <= event.window.end:
                if window.end > event.window.end and all(
                    o.window.start <= event.window.start for o in track.events.values()
                ):
                    event.window, event.due = Window(event.window.start, window.end), -np.inf
                return event
        name = occultation_id(track.receiver, track.transmitter, track.epoch, max(window.start, track.heading.start))
        if name not in track.events:
            track.events[name] = EventState(track, name, window)
            self._namesakes.setdefault(name, []).append(track.events[name])
        return track.events[name]

    def latest_revision(self, event: EventState) -> int:
        """Of its edition of an occultation, of which there may be several tracks; −1 when none has gone out."""
        return max(event.floor, *(_revision_for(event, other) for other in self._namesakes[event.occultation_id]))

    def is_superseded(self, event: EventState) -> bool:
        """Whether a track that corrects it has gone out. It then has nothing more to say, whatever else comes."""
        return event.superseded or any(_corrects(other, event) for other in self._namesakes[event.occultation_id])

    def save(self, event: EventState, release: Release) -> None:
        """Notes that a revision goes out."""
        event.release, track = release, event.track
        self.changes.append(Change(track.partition, track.event_key(event.occultation_id), state.pack_event(event)))

    def drop(self, track: TrackState, *, from_saved_state: bool) -> None:
        """Forgets a track. Its events are deleted last, so that a state cut in between sends no lesser revision."""
        sequences = track.packets["sequence"].tolist()
        for sequence in sequences:
            self.samples.delete(track.blob_key(sequence))
        for name, event in track.events.items():
            self._namesakes[name].remove(event)
            for other in self._namesakes[name]:
                other.superseded |= _corrects(event, other)
                other.floor = max(other.floor, _revision_for(other, event))
            if not self._namesakes[name]:
                del self._namesakes[name]
                self._starts.discard(name, *_start_of(track))
        del self._tracks[track.partition, track.identity]
        self.stored_bytes -= track.size
        if from_saved_state:
            keys = [
                *map(track.packet_key, sequences),
                *(track.event_key(n) for n, e in track.events.items() if e.release),
            ]
            self.changes += [Change(track.partition, key, None) for key in keys]
        track.events.clear()

    def restore(self, partition: int, items: Iterable[tuple[str, bytes]]) -> list[TrackState]:
        """The tracks in the saved state of a partition, whose items may come in any order. Raises InputError."""
        tracks: dict[str, TrackState] = {}
        summaries: dict[str, dict[int, bytes]] = defaultdict(dict)
        events = []
        for key, data in items:
            state.check_version(data)
            try:
                identity, kind, _ = key.split("/", 2)
                if kind == "event":
                    events.append((identity, key, *state.unpack_event(data)))
                    continue
                summary, value = state.unpack_packet(data)
                if identity not in tracks:
                    tracks[identity] = self._new_track(partition, identity, decode_packet(value))
            except (ValueError, TypeError) as error:
                raise InputError(f"the saved state of partition {partition} is damaged at {key}: {error}") from None
            sequence = int(summary["sequence"][0])
            summaries[identity][sequence] = summary.tobytes()
            self.samples.put(tracks[identity].blob_key(sequence), value)
        for identity, track in tracks.items():
            track.packets = np.frombuffer(b"".join(v for _, v in sorted(summaries[identity].items())), state.SUMMARY)
            seen = track.packets["seen"]
            self._hold(track, int(track.packets["size"].sum()), float(seen.min()), float(seen.max()))
            track.asleep_until = float(seen[seen <= np.median(seen) + self._settings.retention.tracks].max())
        for identity, key, window, release in events:
            if identity in tracks:
                self.event_in(tracks[identity], window).release = release
                tracks[identity].asleep_until = max(tracks[identity].asleep_until, release.time)
            else:
                self.changes.append(Change(partition, key, None))
        self._tracks = OrderedDict(sorted(self._tracks.items(), key=lambda item: item[1].expiry))
        return sorted(tracks.values(), key=lambda track: track.expiry)


def _start_of(track: TrackState) -> tuple[str, str, int]:
    return track.receiver, track.transmitter, track.epoch + math.floor(round(track.heading.start, 6))


def _corrects(event: EventState, other: EventState) -> bool:
    return event is not other and event.release is not None and event.track.precedence > other.track.precedence


def _revision_for(event: EventState, namesake: EventState) -> int:
    """That of a namesake, where an event must rise above it to replace it."""
    return namesake.release.revision if namesake.release and namesake.track.edition == event.track.edition else -1


def _inserted(packets: Summaries, place: int, summary: Summaries) -> bytes:
    held, cut = packets.tobytes(), place * packets.itemsize
    return held[:cut] + summary.tobytes() + held[cut:]


def _refusal(packet: Packet, cause: str) -> InputError:
    track = packet.track
    return InputError(f"packet {packet.sequence} of {track.transmitter[:40]} by {track.receiver[:40]} {cause}")
