"""The assembler between Kafka's topics: inputs in order of arrival in, events and state out.

A step goes to the broker in an order that a kill may cut anywhere without loss: events and dead letters, then the
changes of state, then the checkpoint. Whatever the checkpoint does not cover is read and done again.
"""

import asyncio
import logging
import math
import time
from collections import defaultdict
from collections.abc import Collection, Iterable
from dataclasses import replace

from aiokafka import TopicPartition

from limbstream.core.exceptions import InputError, printable
from limbstream.schemas.dead_letter import DeadLetter
from limbstream.schemas.event import Event, encode_events
from limbstream.stream.assembly.assembler import Assembler
from limbstream.stream.assembly.samples import Saved
from limbstream.stream.assembly.settings import AssemblySettings
from limbstream.stream.kafka.feeds import Feed, Merge
from limbstream.stream.kafka.internals.gate import Gate
from limbstream.stream.kafka.layout import Layout
from limbstream.stream.kafka.readers import Offsets, Prefetcher, stored_records
from limbstream.stream.kafka.records import Publisher, Received, origin
from limbstream.stream.kafka.worker import checkpoint
from limbstream.stream.kafka.worker.checkpoint import Checkpoint
from limbstream.stream.kafka.worker.context import WorkerContext
from limbstream.stream.messages import BROADCAST, INPUTS, Message, Topic
from limbstream.stream.spill import SpillStore
from limbstream.stream.telemetry.observer import AssemblyStatus

log = logging.getLogger(__name__)

Changes = dict[int, list[tuple[str, bytes | None]]]
_LONGEST_STEP = 0.1
"""Seconds of work after which a step is written out, and the event loop gets its turn."""
_EVENTS_AT_ONCE = 8
"""So many are written together, if a step has them."""
_SOON = 60.0
_SLACK = 3600.0


class KafkaAssembler:
    """An assembler with its inputs. It reads the broadcast topics itself; tracking partitions are added to it."""

    def __init__(
        self,
        context: WorkerContext,
        layout: Layout,
        settings: AssemblySettings,
        publisher: Publisher,
        saved: Saved,
    ) -> None:
        self._context = context
        self._layout = layout
        self._publisher = publisher
        self._blobs = SpillStore(context.folder)
        self._assembler = Assembler(settings, self._blobs, saved)
        self.clock = -math.inf
        self.merge = Merge()
        self.prefetcher: Prefetcher | None = None
        self._since = math.inf
        self._handled = -math.inf
        self.tracking: dict[int, Feed] = {}
        self.checkpoints: dict[int, Checkpoint] = {}
        self._moved: set[int] = set()
        self._released: list[Event] = []
        """Of this step, and not yet sent."""
        self._known_letters: set[bytes] | None = None

    async def start(self, offsets: Offsets, feeds: Iterable[Feed], wake: asyncio.Event, gate: Gate) -> None:
        """Reads the broadcast topics from as far back as the next packets of these tracking feeds can need."""
        self._since = min([time.time(), *(feed.next_sent for feed in feeds)]) - _SLACK
        retention = self._assembler.settings.retention
        reach = {Topic.ORBITS: max(retention.orbits, retention.companions), Topic.BACKGROUND: retention.forecasts}
        times = {
            key: self._since - reach.get(topic, retention.companions)
            for topic in BROADCAST
            for key in self._layout.partitions(topic)
        }
        starts = await offsets.starts(list(times), times)
        self.merge.feeds = {key: Feed(self._layout.topic(key.topic), offset) for key, offset in starts.items()}
        self.prefetcher = Prefetcher(
            self._context.connection, self.merge.feeds, self._context.settings.partition_buffer_bytes, wake, gate
        )

    def can_take(self, feeds: Collection[Feed]) -> bool:
        """The clock never goes back. Were it a whole silence ahead of a partition, it would cut its events short."""
        earliest = self.clock - self._assembler.settings.waits.silence
        return bool(self.prefetcher) and all(
            feed.next_arrival >= earliest and feed.next_sent >= self._since for feed in feeds
        )

    async def close(self) -> None:
        if self.prefetcher is not None:
            await self.prefetcher.aclose()
        self._blobs.close()

    def key(self, partition: int) -> TopicPartition:
        return TopicPartition(self._layout.name(Topic.TRACKING), partition)

    def add(self, partition: int, feed: Feed, mark: Checkpoint, items: Iterable[tuple[str, bytes]]) -> None:
        """Takes over a tracking partition, with what the table holds of it."""
        self._assembler.restore(partition, (item for item in items if item[0] != checkpoint.KEY))
        self.merge.feeds[self.key(partition)] = self.tracking[partition] = feed
        self.checkpoints[partition] = mark
        if mark.sent:
            self.merge.witness(mark.arrival, mark.sent)

    def remove(self, partition: int) -> None:
        self._assembler.release(partition)
        del self.merge.feeds[self.key(partition)], self.tracking[partition], self.checkpoints[partition]

    async def step(self) -> Changes:
        """Takes in what is ready, and returns the changes of state once the events they lead to are stored."""
        started = time.monotonic()
        count = 0
        while time.monotonic() - started < _LONGEST_STEP and (due := self.merge.pop()):
            item, now = due
            if (moment := math.nextafter(now, -math.inf)) > self.clock:
                await self._advance(moment)
            await self._handle(item, now)
            count += 1
        if (idle := self.merge.idle_time()) is not None:
            await self._advance(idle)
        await self._send_released()
        await self._publisher.confirm()
        if count:
            self._context.observer.stage("assembly", time.monotonic() - started)
        return self._changes()

    def report(self) -> None:
        observer, status = self._context.observer, self._assembler.status()
        for topic in INPUTS:
            observer.lag(topic, sum(feed.lag for feed in self.merge.feeds.values() if feed.topic is topic))
        newest = status.newest_orbit, status.newest_forecast
        observer.status(AssemblyStatus(status.open_events, status.state_bytes, *newest, status.last_arrival))

    @property
    def event_due(self) -> bool:
        """Whether an event is about to go out with no more input. The long wait for orbits does not count."""
        deadline, waits = self._assembler.next_deadline, self._assembler.settings.waits
        soon = _SOON if self._assembler.status().open_events else waits.settle
        return self._assembler.settling or (deadline is not None and deadline - self._assembler.now <= soon)

    async def _handle(self, item: Received, now: float) -> None:
        message, self._handled = item.message, max(self._handled, now)
        try:
            self._assembler.handle(message, item.partition)
        except InputError as error:
            await self._refuse(item.refused(error))
        except (ArithmeticError, LookupError, ValueError, TypeError) as error:
            log.exception("the assembler failed on a message")
            await self._refuse(item.refused(printable(f"internal error: {error!r}")))
        self._context.observer.consumed(message.topic, 1, len(message.value))
        if message.topic is Topic.TRACKING:
            self.checkpoints[item.partition] = Checkpoint(item.offset + 1, now, item.sent)
            self._moved.add(item.partition)

    async def _refuse(self, letter: DeadLetter) -> None:
        """Every worker reads the broadcast topics again at each start; what they hold is reported once."""
        if letter.topic != Topic.TRACKING:
            if self._known_letters is None:
                letters = stored_records(self._context.connection, *self._layout.partitions(Topic.DEAD_LETTERS))
                self._known_letters = {record.key async for record in letters}
            if origin(letter).encode() in self._known_letters:
                return
        await self._context.set_aside(letter, self._publisher)

    async def _advance(self, now: float) -> None:
        """Never stops amid messages of one arrival time. An event then has exactly what arrived up to its release.

        That is how a restored track knows when the broadcast topics have been read again as far as it had them.
        """
        if max(self.clock, now) < self._handled:
            return
        self.clock = max(self.clock, now)
        while True:
            self._released += self._assembler.advance(self.clock)
            if len(self._released) >= _EVENTS_AT_ONCE:
                await self._send_released()
            if not self._assembler.backlog:
                return
            await asyncio.sleep(0)

    async def _send_released(self) -> None:
        events, self._released = self._released, []
        for event, chunks in zip(events, encode_events(events), strict=True):
            name = event.occultation.occultation_id
            if isinstance(chunks, InputError):
                letter = Message(Topic.EVENTS, name, b"", event.arrival).refused(chunks)
                await self._context.set_aside(letter, self._publisher)
                continue
            for chunk in chunks:
                await self._publisher.send(Topic.EVENTS, name, chunk)
            self._context.observer.assembled(event.waits)
            log.debug("event assembled", extra={"occultation_id": name, "revision": event.revision})

    def _changes(self) -> Changes:
        changes: Changes = defaultdict(list)
        for change in self._assembler.take_changes():
            changes[change.partition].append((change.key, change.value))
        for partition, feed in self.tracking.items():
            if feed.position > self.checkpoints[partition].offset:  # past offsets that expired, or were never used
                self.checkpoints[partition] = replace(self.checkpoints[partition], offset=feed.position)
                self._moved.add(partition)
        for partition in self._moved:
            changes[partition].append((checkpoint.KEY, self.checkpoints[partition].encode()))
        self._moved.clear()
        return changes
