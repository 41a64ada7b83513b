"""The tracks of one worker and their records: taking in packets, and saving, restoring and forgetting tracks."""

from collections import OrderedDict, defaultdict
from collections.abc import Callable, Iterable, Iterator

import numpy as np

from limbstream.batch.catalogue.packets import Summaries, carriers, summarize, track_identity
from limbstream.batch.catalogue.stores import Blobs, DecodedCache
from limbstream.batch.catalogue.windows import Window, WindowFinder
from limbstream.core.exceptions import InputError
from limbstream.schemas.editions import Edition
from limbstream.schemas.identity import occultation_id
from limbstream.schemas.revision import content_digest
from limbstream.schemas.tracking import Packet, decode_packet
from limbstream.stream.assembly import state
from limbstream.stream.assembly.records import Record, Records
from limbstream.stream.assembly.settings import AssemblySettings
from limbstream.stream.assembly.state import Change, EventState, Release, TrackState
from limbstream.stream.messages import Message

Saved = Callable[[int, str], bytes | None]
"""Returns the value of a key in the saved state of a partition."""

_DECODED_BYTES, _DECODED_PACKETS = 48_000_000, 4000
"""Room for over 200 open events at 50 Hz. Beyond that, each packet is decoded a second time."""
_JUST_AFTER = 1e-3
"""A track that comes at the same moment as another of its link counts as this much later, s. That saves their order."""


class Tracks:
    """The tracks, in the order of their latest packets. Every change that must outlive a crash goes into `changes`."""

    def __init__(self, settings: AssemblySettings, blobs: Blobs, saved: Saved | None = None) -> None:
        self._settings, self._blobs, self._saved = settings, blobs, saved
        self.samples = DecodedCache(self._value, lambda v: decode_packet(v).track, _DECODED_BYTES, _DECODED_PACKETS)
        """The samples of each packet, by `TrackState.blob_key`."""
        self.records = Records()
        self._tracks: OrderedDict[tuple[int, str], TrackState] = OrderedDict()
        self._newest: dict[tuple[str, str], TrackState] = {}
        """The track of each link that came last."""
        self._marking_every_packet: set[str] = set()
        """The receivers that were last seen to set the end mark on every packet."""
        self._shifts: dict[int, float] = defaultdict(float)
        """For each partition, its own time minus stream time, s."""
        self.changes: list[Change] = []
        self.stored_bytes = 0

    def __len__(self) -> int:
        return len(self._tracks)

    def __iter__(self) -> Iterator[TrackState]:
        return iter(self._tracks.values())

    def get(self, partition: int, identity: str) -> TrackState | None:
        """Returns a track, if it is still held."""
        return self._tracks.get((partition, identity))

    def _value(self, blob_key: str) -> bytes:
        """Returns a packet as it came. A worker's saved state holds every packet, so it needs no scratch copy."""
        if not self._saved:
            return self._blobs[blob_key]
        partition, key = blob_key.split("/", 1)
        unsaved = (change.value for change in reversed(self.changes) if change[:2] == (int(partition), key))
        if (data := next(unsaved, None) or self._saved(int(partition), key)) is None:
            raise KeyError(blob_key)
        return state.unpack_packet(data)[1]

    @property
    def over_limit(self) -> bool:
        """Whether the oldest track must be dropped to stay within the limits."""
        return len(self) > self._settings.limits.tracks or self.stored_bytes > self._settings.limits.stored_bytes

    def add(self, message: Message, partition: int, now: float) -> tuple[TrackState, Summaries] | None:
        """Stores a packet, and returns its track and summary, or None for a mere duplicate. Raises InputError.

        A track that is sent again is the later issue. So an equal packet counts as new if another track of the link has
        come since. A packet that differs replaces the earlier one if it is part of such a resending.
        """
        packet = decode_packet(message.value)
        identity = track_identity(packet)
        track = self.get(partition, identity) or self._new_track(partition, identity, packet)
        newest = self._newest.get((track.receiver, track.transmitter), track)
        earliest = newest.first_seen + _JUST_AFTER * (newest is not track) if len(newest.packets) else now
        held = track.packets[_place_of(track, packet)]
        if is_resent := bool(len(held)) and self._is_sent_again(track, packet.sequence, now):
            earliest = max(earliest, float(track.packets["seen"].max()) + _JUST_AFTER)
        summary = summarize(packet, message.value, message.arrival, max(now, earliest))
        differs = len(held) and held["checksum"][0] != summary["checksum"][0] and not self._is_held(packet, track, held)
        if differs and not is_resent:
            raise InputError(f"{_named(packet)} differs from the packet with that number that came before")
        if len(held) and held["seen"][0] >= earliest:
            return None
        self._check(track, packet, len(message.value) - int(held["size"].sum()))
        if differs and packet.last and not held["is_last"][0]:
            self._drop_packets(track, track.packets["sequence"] > packet.sequence)
        self._store(track, packet, summary, message.value)
        return track, summary

    def _is_sent_again(self, track: TrackState, sequence: int, now: float) -> bool:
        """Whether a packet that is held already starts the track again after its end, or follows one that did."""
        seen, later = track.packets["seen"], track.packets["sequence"] >= sequence
        if later.all():
            return bool(track.packets["is_last"][-1] or now >= seen.max() + self._settings.waits.silence)
        return bool(seen[~later].min() > seen[later].max())

    def _is_held(self, packet: Packet, track: TrackState, held: Summaries) -> bool:
        """Whether the stored packet of that number has the same content, however it was encoded."""
        samples = self.samples.get(track.blob_key(packet.sequence))
        return content_digest(samples, held["is_last"][0]) == content_digest(packet.track, packet.last)

    def _check(self, track: TrackState, packet: Packet, growth: int) -> None:
        limits, cause = self._settings.limits, ""
        if carriers(packet.track) != track.carriers:
            cause = "has other carriers than the rest of its track; send NaN for one that is absent"
        elif packet.track.time[-1] - packet.heading.start > limits.track_seconds:
            cause = f"ends more than {limits.track_seconds:g} s after the start of its track"
        elif packet.sequence >= limits.track_packets:
            cause = f"is over the limit of {limits.track_packets:,} packets in a track"
        elif track.size + growth > limits.track_bytes:
            cause = f"takes its track over the limit of {limits.track_bytes:,} bytes"
        if cause:
            raise InputError(f"{_named(packet)} {cause}")

    def _store(self, track: TrackState, packet: Packet, summary: Summaries, value: bytes) -> None:
        self.samples.remember(key := track.blob_key(packet.sequence), packet.track, len(value))
        if not self._saved:
            self._blobs[key] = value
        place = _place_of(track, packet)
        self._hold(track, np.concatenate([track.packets[: place.start], summary, track.packets[place.stop :]]))
        saved = state.pack_packet(summary, value, self._shifts[track.partition])
        self.changes.append(Change(track.partition, track.packet_key(packet.sequence), saved))

    def _drop_packets(self, track: TrackState, which: np.ndarray, *, from_saved_state: bool = True) -> None:
        for sequence in track.packets["sequence"][which].tolist():
            self.samples.forget(key := track.blob_key(sequence))
            if not self._saved:
                del self._blobs[key]
            if from_saved_state:
                self.changes.append(Change(track.partition, track.packet_key(sequence), None))
        track.packets = track.packets[~which]

    def _new_track(self, partition: int, identity: str, packet: Packet) -> TrackState:
        of, heading = packet.track, packet.heading
        finder = WindowFinder(of.epoch, heading.start, self._settings.geometry) if heading.continuous else None
        link = partition, identity, of.receiver, of.transmitter, of.epoch, of.kind, of.solution, carriers(of), heading
        track = TrackState(*link, finder=finder, edition=Edition.of_track(of))
        if finder is None:
            self.place_events(track, [Window()])
        return track

    def _hold(self, track: TrackState, packets: Summaries) -> None:
        """Gives a track its packets, and brings all that follows from them up to date."""
        size, link = int(packets["size"].sum()), (track.receiver, track.transmitter)
        self.stored_bytes += size - track.size
        track.packets, track.size, track.first_seen = packets, size, float(packets["seen"].min())
        track.expiry = float(packets["seen"].max()) + self._settings.retention.tracks
        self._tracks[track.partition, track.identity] = track
        self._tracks.move_to_end((track.partition, track.identity))
        if track.first_seen >= self._newest.get(link, track).first_seen:
            self._newest[link] = track
        marked = packets["is_last"]
        if not marked.all() or len(self._marking_every_packet) > self._settings.limits.tracks:
            self._marking_every_packet.discard(track.receiver)
        elif len(marked) > 1:
            self._marking_every_packet.add(track.receiver)
        track.marks_every_packet = bool(marked[:-1].any()) or track.receiver in self._marking_every_packet

    def place_events(self, track: TrackState, windows: list[Window]) -> None:
        """Gives each window an event. An event that overlaps the window, as after corrected orbits, moves to it."""
        free = dict(track.events)
        for window in windows:
            overlaps = {e: min(e.window.end, window.end) - max(e.window.start, window.start) for e in free.values()}
            event = max((e for e in overlaps if overlaps[e] >= 0), key=overlaps.__getitem__, default=None)
            if event is None:
                start = max(window.start, track.heading.start)
                name = occultation_id(track.receiver, track.transmitter, track.epoch, start)
                track.events.setdefault(name, EventState(track, name, window))
            elif free.pop(event.name).window != window:
                event.window, event.due = window, -np.inf

    def save(self, event: EventState, release: Release) -> None:
        """Notes that a revision goes out. If another track had the occultation's record, that track loses it."""
        track, replaced = event.track, self.records.of(event.release or release)
        event.release = release
        saved = state.pack_release(event.window, release, track.first_seen, self._shifts[track.partition])
        self.changes.append(Change(track.partition, track.event_key(event.name), saved))
        if replaced:
            self.records.remove(replaced)
            if replaced.event is not event:
                self._unsave(replaced)
        self.records.add(Record(track.partition, release, event))

    def _unsave(self, record: Record) -> None:
        key = state.record_key(record.release.occultation_id)
        if record.event:
            record.event.release, key = None, record.event.track.event_key(record.event.name)
        self.changes.append(Change(record.partition, key, None))

    def drop(self, track: TrackState, *, from_saved_state: bool) -> None:
        """Forgets a track, but not its records.

        Its packets are deleted last. What a crash leaves of them is then a lesser copy, which replaces no record.
        """
        for event in track.events.values() if from_saved_state else ():
            if event.release and (record := self.records.of(event.release)):
                slim = event.release._replace(basis="", forecast="", place=None, standing=())
                saved = state.pack_release(event.window, slim, track.first_seen, self._shifts[track.partition])
                self.changes.append(Change(track.partition, state.record_key(slim.occultation_id), saved))
                self.records.remove(record)
                self._unsave(record)
                self.records.add(Record(track.partition, slim, None, track.first_seen))
        self._drop_packets(track, np.ones(len(track.packets), bool), from_saved_state=from_saved_state)
        del self._tracks[track.partition, track.identity]
        if self._newest.get((track.receiver, track.transmitter)) is track:
            del self._newest[track.receiver, track.transmitter]
        self.stored_bytes -= track.size
        track.events.clear()

    def expire_records(self, before: float) -> None:
        """Forgets the records without a track that went out before a stream time, and the oldest beyond the limit."""
        while record := self.records.oldest_beyond(self._settings.limits.records, before):
            self.records.remove(record)
            self._unsave(record)

    def release_records(self, partition: int) -> None:
        """Gives up the records of a partition, and the changes to it that have not yet been taken."""
        for record in [record for record in self.records if record.partition == partition]:
            self.records.remove(record)
        self.changes = [change for change in self.changes if change.partition != partition]

    def restore(self, partition: int, items: Iterable[tuple[str, bytes]], now: float) -> list[TrackState]:
        """Reads the tracks from a partition's saved state, whose items may come in any order. Raises InputError.

        The latest time in that state becomes the stream time `now`.
        """
        tracks, releases = self._read(partition, items)
        times = [float(track.packets["seen"].max()) for track in tracks] + [item[3].time for item in releases]
        self._shifts[partition] = shift = max(times, default=now) - now
        for track in tracks:
            track.packets["seen"] -= shift
            self._hold(track, track.packets)
        self._tracks = OrderedDict(sorted(self._tracks.items(), key=lambda item: item[1].expiry))
        releases.sort(key=lambda item: (item[3].time, item[0] is not None))
        for owner, name, window, release, first_seen in releases:
            record = Record(partition, release._replace(time=release.time - shift), None, first_seen - shift)
            if owner:
                record.event = owner.events[name] = EventState(owner, name, window, record.release)
            if other := self.records.of(release):  # a crash has left two, or an earlier release kept one for each track
                self.records.remove(other)
                other, record = sorted([other, record], key=lambda one: one.release.revision)
                self._unsave(other)
            self.records.add(record)
        return sorted(tracks, key=lambda track: track.expiry)

    def _read(
        self, partition: int, items: Iterable[tuple[str, bytes]]
    ) -> tuple[list[TrackState], list[tuple[TrackState | None, str, Window, Release, float]]]:
        """Returns the saved tracks, and each saved release with its track, name, window and `first_seen`."""
        tracks: dict[str, TrackState] = {}
        summaries: dict[str, list[Summaries]] = defaultdict(list)
        others, releases = [], []
        for key, data in items:
            with state.reading(partition, key, data):
                identity, kind, name = key.split("/", 2)
                if kind != "packet":
                    others.append((key, identity, name, data))
                    continue
                summary, value = state.unpack_packet(data)
                if identity not in tracks:
                    tracks[identity] = self._new_track(partition, identity, decode_packet(value))
                summaries[identity].append(summary)
                if not self._saved:
                    self._blobs[f"{partition}/{key}"] = value
        for identity, track in tracks.items():
            track.packets = np.sort(np.concatenate(summaries[identity]), order="sequence")
        for key, identity, name, data in others:
            if identity in tracks or identity == state.RECORDS:
                with state.reading(partition, key, data):
                    owner = tracks.get(identity)
                    releases.append((owner, name, *state.unpack_release(data, name, owner)))
            else:
                self.changes.append(Change(partition, key, None))
        return list(tracks.values()), releases


def _place_of(track: TrackState, packet: Packet) -> slice:
    """Where a packet belongs among those of its track. The slice is empty unless one of that number is held."""
    return slice(*track.packets["sequence"].searchsorted([packet.sequence, packet.sequence + 1]))


def _named(packet: Packet) -> str:
    return f"packet {packet.sequence} of {packet.track.transmitter[:40]} by {packet.track.receiver[:40]}"
