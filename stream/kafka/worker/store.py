"""The assembler's state in the changelog and the table: writing it behind a fence, and mending a recovered table."""

import asyncio
import logging
import time
from collections.abc import Collection

from aiokafka import TopicPartition

from limbstream.stream.kafka.connection import BrokerError
from limbstream.stream.kafka.layout import Layout, Private
from limbstream.stream.kafka.readers import Offsets, stored_records
from limbstream.stream.kafka.records import Publisher
from limbstream.stream.kafka.worker import changelog
from limbstream.stream.kafka.worker.assembler import Changes
from limbstream.stream.kafka.worker.context import WorkerContext
from limbstream.stream.kafka.worker.progress import Progress
from limbstream.stream.kafka.worker.table import TrackingApp

log = logging.getLogger(__name__)

_RECOVERY_PATIENCE = 3.0


class StateStore:
    def __init__(
        self,
        context: WorkerContext,
        layout: Layout,
        app: TrackingApp,
        publisher: Publisher,
        offsets: Offsets,
        progress: Progress,
    ) -> None:
        self._context, self._app, self._publisher, self._offsets = context, app, publisher, offsets
        self._progress = progress
        self._topic = layout.name(Private.CHANGELOG)
        self.table_is_foreign = False

    async def write(self, changes: Changes) -> None:
        """To the changelog first: the table must never hold what another worker cannot recover."""
        last = {}
        for partition, items in changes.items():
            first = self._app.stored_offset(partition)
            records = [(key, value, changelog.stamp(offset)) for offset, (key, value) in enumerate(items, first)]
            answers = await self._publisher.send_all(Private.CHANGELOG, records, partition=partition)
            last[partition] = answers[-1], first + len(items) - 1
        await self._publisher.confirm()
        for partition, (answer, offset) in last.items():
            if answer.result().offset != offset:
                raise self._overtaken(partition)
            self._app.apply(partition, changes[partition], offset)

    async def check(self, partitions: Collection[int]) -> None:
        """Raises if another worker has written to these partitions; the next recovery deals with that."""
        for partition, count in (await self._missing(partitions)).items():
            if count > 0:
                raise self._overtaken(partition)

    async def recovered(self) -> frozenset[int] | None:
        """The assignment, when the table holds all of its changelog and no more; None if there is none now."""
        deadline, fewest = time.monotonic() + _RECOVERY_PATIENCE, None
        while (assigned := self._app.assigned) is not None and not self._context.stopping.is_set():
            self._app.check()
            self._progress.awaited = "its table to be recovered"
            missing = (await self._missing(assigned)).values()
            if self._app.assigned is not assigned:
                break
            if fewest is not None and sum(missing) < fewest:
                self._progress.moved()
            fewest = sum(missing)
            if self._app.recovering:
                deadline = time.monotonic() + _RECOVERY_PATIENCE
            elif not any(missing):
                for partition in assigned:
                    await self._drop_deleted(partition, assigned)
                return assigned
            elif time.monotonic() > deadline:
                self.table_is_foreign = min(missing) < 0
                if self.table_is_foreign:
                    raise BrokerError("the table in the data folder is ahead of its changelog, and is rebuilt")
                raise BrokerError("the changelog grew while the table was recovered")
            await asyncio.sleep(0.1)
        self._progress.awaited = "its group to share out the partitions"
        await asyncio.sleep(0.1)
        return None

    async def overwrite_void(self, partition: int) -> None:
        """Writes the true value after each void record that the recovery met."""
        if notes := self._app.keys(partition, changelog.VOID):
            log.warning("%s/%d: %d records of a worker that was cut off are void", self._topic, partition, len(notes))
            keys = [note.removeprefix(changelog.VOID) for note in notes]
            await self.write({partition: [(key, self._app.get(partition, key)) for key in keys]})
            self._app.delete(partition, notes)

    async def _drop_deleted(self, partition: int, assigned: frozenset[int]) -> None:
        """After a gap the table has the last value of every key, but also keys of whose deletion no record is left."""
        if self._app.assigned is not assigned or self._app.get(partition, changelog.GAP) is None:
            return
        deleted = {key for key in self._app.keys(partition) if not key.startswith(changelog.NOTES)}
        async for record in stored_records(self._context.connection, TopicPartition(self._topic, partition)):
            deleted.discard((record.key or b"").decode(errors="replace"))
            self._progress.moved()
        if self._app.assigned is assigned:
            self._app.delete(partition, [*deleted, changelog.GAP])
            text = "the table of partition %d is rebuilt, as its changelog was compacted meanwhile: %d keys are dropped"
            log.info(text, partition, len(deleted))

    async def _missing(self, partitions: Collection[int]) -> dict[int, int]:
        """How many of the changelog's records each partition of the table lacks."""
        assigned = self._app.assigned
        ends = await self._offsets.ends([TopicPartition(self._topic, partition) for partition in partitions])
        if self._app.assigned is not assigned:
            return {}
        return {key.partition: end - self._app.stored_offset(key.partition) for key, end in ends.items()}

    def _overtaken(self, partition: int) -> BrokerError:
        return BrokerError(f"another worker has written to {self._topic}/{partition}")
