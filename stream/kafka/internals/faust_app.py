"""The private parts of a Faust app."""

from collections.abc import Iterator
from dataclasses import replace
from typing import Any

from rocksdict import WriteOptions

from limbstream.stream.kafka.internals.client import make_wary
from limbstream.stream.kafka.internals.gate import Gate
from limbstream.stream.kafka.roster import Roster

_BLOB_FILES = {"enable_blob_files": "true", "min_blob_size": "1024"}
"""Packets lie apart from their keys, so no compaction writes them again. A file goes when all its packets have."""


class FaustInternals:
    """The parts of a Faust app, and of its RocksDB table, that have no public name."""

    def __init__(self, app: Any, table: Any) -> None:
        self._app, self._table = app, table

    @property
    def fetcher(self) -> Any:
        """The service that hands fetched records to the agents."""
        return self._app._fetcher

    @property
    def thread(self) -> Any:
        """The thread on which the consumer runs."""
        return self._app.consumer._thread

    @property
    def consumer(self) -> Any:
        """The aiokafka consumer; None until the thread has made it."""
        return self.thread._consumer

    def make_consumer_wary(self, roster: Roster, gate: Gate) -> None:
        """Call before the app starts."""
        create = self.thread._create_consumer

        def create_wary(loop: Any) -> Any:
            consumer = create(loop=loop)
            make_wary(consumer, roster, gate)
            return consumer

        self.thread._create_consumer = create_wary

    def deliver_in_batches(self, topic: str) -> None:
        """What one fetch brings of a partition then comes as one message, whose value is the list of its records.

        Faust starts several tasks for each message, which takes longer than assembling a packet.
        """
        fetch = self._app.consumer._getmany

        async def fetch_batches(**options: Any) -> dict[Any, list[Any]]:
            return {
                key: [replace(records[-1], value=records)] if key.topic == topic and records else records
                for key, records in (await fetch(**options)).items()
            }

        self._app.consumer._getmany = fetch_batches

    @property
    def group_failure(self) -> BaseException | None:
        """aiokafka stays out of the group until this is collected, and Faust never collects it."""
        coordinator = self.consumer and self.consumer._coordinator
        return coordinator and coordinator._pending_exception

    def database(self, partition: int) -> Any:
        """The RocksDB database of one partition."""
        return self._table.data._db_for_partition(partition)

    def write_sparingly(self) -> None:
        """Call before the app starts. A kill takes a table back to its last flush, and the changelog has the rest."""
        store, open_database = self._table.data, self._table.data._open_for_partition
        options: Any = WriteOptions()  # its stubs take the property for a method
        options.disable_wal = True

        def open_sparing(partition: int) -> Any:
            database = open_database(partition)
            database.set_write_options(options)
            database.set_options(_BLOB_FILES)
            return database

        store._open_for_partition = open_sparing

    def items(self, partition: int) -> Iterator[tuple[bytes, bytes]]:
        """What a partition holds, without Faust's own note of its offset."""
        return self._table.data._visible_items(self.database(partition))

    def reset_fetching(self, longest_wait_ms: int) -> None:
        """Sets how long a fetch may wait, which Faust fixes at 1.5 s, and lets every throttled partition go on."""
        self.consumer._fetcher._fetch_max_wait_ms = longest_wait_ms
        self._app.consumer._buffered_partitions.clear()
