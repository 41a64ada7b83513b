"""The retrieving half of a worker. It takes events through the engine to the profile topic.

This is plain aiokafka. A Faust agent that works on several messages at once commits past those still in flight.
"""

import asyncio
import logging
import time
from collections.abc import Coroutine, Iterable
from contextlib import suppress
from dataclasses import dataclass, field
from typing import Any

from aiokafka import AIOKafkaConsumer, ConsumerRebalanceListener, TopicPartition

from limbstream.batch.pool import ProcessPool
from limbstream.core.exceptions import InputError, printable
from limbstream.core.settings import Settings
from limbstream.schemas.event import MAX_CHUNKS, EventJoiner
from limbstream.schemas.profile import decode_profile, encode_profile
from limbstream.schemas.topics import Topic
from limbstream.stream.fleet.records import Headers, hold_on, restate
from limbstream.stream.kafka.connection import BROKER_FAILURES, REQUEST_TIMEOUT
from limbstream.stream.kafka.layout import Private
from limbstream.stream.kafka.records import Received, receive
from limbstream.stream.kafka.worker.context import PartRun
from limbstream.stream.retrieval import EncodedRetrieval, Publication

log = logging.getLogger(__name__)

PART = "retriever"
_COMMIT_INTERVAL = 1.0
_HANDOVER_TIMEOUT = 5.0
"""How long a rebalance waits for retrievals in flight, s. The next owner does the others again."""
_LONGEST_WAIT_FOR_HOLDS = 15.0
"""How long a new worker waits to learn the holds, s. The fleet watch takes back whatever slips through."""
_LONGEST_JOIN = 600.0
"""An event's chunks are sent together, so those that a killed sender left are dropped after this, s."""
_LONGEST_PAUSE_MS = 3_600_000
"""The longest pause between fetches. The engine ends a retrieval that hangs, so the group need not."""


@dataclass
class _Partition:
    """The progress of one partition. No offset is committed beyond the first chunk of an unpublished event."""

    position: int
    joiner: EventJoiner = field(default_factory=EventJoiner)
    chunks: list[Received] = field(default_factory=list)
    joining_since: Received | None = None
    in_flight: list[int] = field(default_factory=list)

    @property
    def committable(self) -> int:
        return min([self.joining_since.offset if self.joining_since else self.position, *self.in_flight])


async def retrieve_events(pool: ProcessPool, settings: Settings, jobs: int, run: PartRun) -> None:
    """Retrieves until the worker stops. If it raises, the next run goes on from the committed offsets."""
    with suppress(TimeoutError):
        await asyncio.wait_for(run.context.fleet.may_publish.wait(), _LONGEST_WAIT_FOR_HOLDS)
    session_ms = int(run.context.settings.session_timeout * 1000)
    membership: dict[str, Any] = {
        "group_id": run.layout.name(Private.RETRIEVER_GROUP),
        "session_timeout_ms": session_ms,
        "heartbeat_interval_ms": min(1000, session_ms // 5),
        "rebalance_timeout_ms": int(REQUEST_TIMEOUT * 1000) - 5000,
        "max_poll_interval_ms": _LONGEST_PAUSE_MS,
    }
    async with run.context.connection.consumer(**membership) as consumer:
        retriever = _Retriever(run, pool, settings, consumer, most_in_flight=2 * jobs)
        consumer.subscribe([run.layout.name(Topic.EVENTS)], listener=retriever)
        await retriever.run()


class _Retriever(ConsumerRebalanceListener):
    """One membership of the retrievers' group."""

    def __init__(
        self, run: PartRun, pool: ProcessPool, settings: Settings, consumer: AIOKafkaConsumer, most_in_flight: int
    ) -> None:
        self._context, self._pool, self._consumer, self._publisher = run.context, pool, consumer, run.publisher
        self._settings, self._offsets, self._progress = settings, run.offsets, run.progress
        self._in_pool = 0
        self._most_in_flight = most_in_flight
        self._partitions: dict[TopicPartition, _Partition] = {}
        self._tasks: set[asyncio.Task[None]] = set()
        self._assigned = False
        run.progress.awaited = "its group to share out the partitions"

    async def run(self) -> None:
        upkeep = asyncio.create_task(self._upkeep())
        try:
            while not self._context.stopping.is_set():
                self._reap()
                if upkeep.done():
                    upkeep.result()
                if len(self._tasks) < self._most_in_flight:
                    await self._take_one()
                else:
                    self._context.demand.clear()
                    await asyncio.wait(self._tasks, timeout=0.25, return_when=asyncio.FIRST_COMPLETED)
            await self._finish(None)
            self._reap()
        finally:
            self._context.demand.set()
            self._context.fleet.leads.clear()
            for task in (upkeep, *self._tasks):
                task.cancel()
            await asyncio.gather(upkeep, *self._tasks, return_exceptions=True)

    async def on_partitions_revoked(self, revoked: Iterable[TopicPartition]) -> None:
        self._assigned, self._progress.awaited = False, "its group to share out the partitions"
        self._context.fleet.leads.clear()
        await self._finish(_HANDOVER_TIMEOUT)
        self._partitions = {}

    async def on_partitions_assigned(self, assigned: Iterable[TopicPartition]) -> None:
        self._partitions = {}
        self._assigned, self._progress.awaited = True, "the broker to give events and to store profiles"
        log.info("retrieving event partitions %s", sorted(part.partition for part in assigned))
        if any(part.partition == 0 for part in assigned):
            self._context.fleet.leads.set()

    def _reap(self) -> None:
        for task in [task for task in self._tasks if task.done()]:
            self._tasks.remove(task)
            task.result()
            self._progress.moved()

    async def _finish(self, timeout: float | None) -> None:
        if self._tasks:
            await asyncio.wait(self._tasks, timeout=timeout)
        await self._commit()

    async def _take_one(self) -> None:
        if not (batches := await self._consumer.getmany(max_records=1)):
            self._context.demand.set()
            batches = await self._consumer.getmany(timeout_ms=250, max_records=1)
        for key, records in batches.items():
            for record in records:
                partitions = self._partitions
                await self._pass_expired(key, record.offset)
                if partitions is self._partitions:
                    self._join(partitions[key], receive(Topic.EVENTS, record))

    async def _pass_expired(self, key: TopicPartition, reached: int) -> None:
        """Reports what the broker dropped between the group's position and `reached`. aiokafka skips it silently."""
        partitions = self._partitions
        if key not in partitions:
            committed = await self._context.connection.insist(
                "its group's offsets", lambda: self._consumer.committed(key)
            )
            partitions.setdefault(key, _Partition(committed or 0))
        if (partition := partitions[key]).position < reached:
            start = min(reached, (await self._offsets.starts([key], {}))[key])
            if partition.position < start and partitions is self._partitions:
                self._context.expired(Topic.EVENTS, key.partition, partition.position, start)
                partition.position = start

    def _join(self, partition: _Partition, item: Received) -> None:
        self._context.observer.consumed(Topic.EVENTS, 1, len(item.message.value))
        if partition.joining_since and item.sent - partition.joining_since.sent > _LONGEST_JOIN:
            partition.joiner, partition.joining_since = EventJoiner(), None
        first = partition.joining_since or item
        if partition.chunks and partition.chunks[-1].message.key != item.message.key:
            partition.chunks = []
        try:
            data = partition.joiner.join(item.message.value)
        except InputError as error:
            self._launch(partition, first.offset, self._refuse([item], error))
        else:
            partition.chunks = [*partition.chunks[1 - MAX_CHUNKS :], item]
            if data is not None:
                self._launch(partition, first.offset, self._retrieve(data, partition.chunks))
                partition.chunks = []
        partition.joining_since = first if partition.joiner.pending else None
        partition.position = item.offset + 1

    def _launch(self, partition: _Partition, first: int, work: Coroutine[None, None, None]) -> None:
        def finished(task: asyncio.Task[None]) -> None:
            if not task.cancelled() and task.exception() is None:
                partition.in_flight.remove(first)

        partition.in_flight.append(first)
        task = asyncio.create_task(work)
        task.add_done_callback(finished)
        self._tasks.add(task)

    async def _refuse(self, chunks: list[Received], cause: object) -> None:
        publisher = self._publisher.sibling()
        for chunk in chunks:
            await self._context.set_aside(chunk.refused(cause), publisher)
        await publisher.confirm()

    async def _retrieve(self, data: bytes, chunks: list[Received]) -> None:
        observer, started = self._context.observer, time.time()
        observer.stage("queue", max(0.0, started - chunks[-1].sent))
        self._in_pool += 1
        try:
            publication = await asyncio.wrap_future(self._pool.submit(EncodedRetrieval(self._settings, data)))
        except InputError as error:
            return await self._refuse(chunks, error)
        finally:
            self._in_pool -= 1
        if publication.loss:
            await self._refuse(chunks, publication.loss)
        retrieved = time.time()
        observer.stage("retrieval", retrieved - started)
        await self._publish(publication)
        observer.stage("publication", time.time() - retrieved)

    async def _publish(self, publication: Publication) -> None:
        profile, value, publisher = publication.outline, publication.value, self._publisher.sibling()
        headers: Headers = ()
        if span := hold_on(profile, self._context.fleet.spans):
            record, header = restate(decode_profile(value), span, profile.revision)
            with suppress(InputError):  # a record with no room for the longer reason must still not be lost
                profile, value, headers = record, encode_profile(record), header
        await publisher.send(Topic.PROFILES, profile.occultation_id, value, headers=headers)
        await publisher.confirm()
        self._context.observer.published(profile, publication.last_packet_arrival)
        verdict = "good" if profile.good else printable(f"bad: {profile.reason}")
        log.info(
            "published, %s", verdict, extra={"occultation_id": profile.occultation_id, "revision": profile.revision}
        )

    async def _upkeep(self) -> None:
        while True:
            await asyncio.sleep(_COMMIT_INTERVAL)
            committed = await self._commit()
            self._context.observer.ready(PART, self._assigned and committed and self._pool.ready)
            with suppress(*BROKER_FAILURES):
                lag = await asyncio.wait_for(self._lag(), _HANDOVER_TIMEOUT)
                self._context.observer.lag(Topic.EVENTS, lag)
                if self._assigned and committed and (self._in_pool or not (lag or self._tasks)):
                    self._progress.moved()  # the pool has a time limit of its own

    async def _commit(self) -> bool:
        """Commits the offsets of published events. If that fails, the only cost is work that is done twice."""
        held = self._consumer.assignment()
        offsets = {key: partition.committable for key, partition in self._partitions.items() if key in held}
        with suppress(*BROKER_FAILURES):
            if offsets:
                await asyncio.wait_for(self._consumer.commit(offsets), _HANDOVER_TIMEOUT)
            return True
        return False

    async def _lag(self) -> int:
        """Returns the number of waiting events.

        It asks the broker, since aiokafka learns the ends only when it fetches.
        """
        held = list(self._consumer.assignment())
        positions = {key: await self._consumer.position(key) for key in held}
        for key in held if self._assigned else ():
            await self._pass_expired(key, positions[key])
        return sum(max(0, end - positions[key]) for key, end in (await self._offsets.ends(held)).items())
