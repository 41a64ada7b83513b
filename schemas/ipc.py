"""Values on topics: one record batch as an uncompressed Arrow IPC stream, whose schema names its kind and version."""

import struct
from collections.abc import Iterable
from functools import lru_cache
from itertools import islice

import pyarrow as pa

from limbstream.core.exceptions import InputError, printable
from limbstream.schemas.evolution import ADDED_KEY, conformed, is_added, is_optional, misfits

MAX_VALUE_BYTES = 1_000_000
"""No value is larger. With its key and headers it then fits Kafka's default limit of 1 MiB."""

KIND_KEY = b"limbstream.kind"
VERSION_KEY = b"limbstream.version"
_MARK = struct.pack("<i", -1)
_END_OF_STREAM = _MARK + bytes(4)
_MISFITS_NAMED = 5
_WRITERS_REMEMBERED = 8


def versioned(fields: Iterable[pa.Field], kind: str, version: int) -> pa.Schema:
    """A schema that carries its kind and version."""
    return pa.schema(fields, metadata={KIND_KEY: kind, VERSION_KEY: str(version)})


def kind_of(schema: pa.Schema) -> str:
    """The kind that a schema names; empty when it names none."""
    return (schema.metadata or {}).get(KIND_KEY, b"").decode(errors="replace")


def check_schema(found: pa.Schema, expected: pa.Schema) -> None:
    """Raises InputError unless `found` has the kind and version of `expected`, and can be read as its fields."""
    kind = kind_of(expected)
    if kind_of(found) != kind:
        other = printable(kind_of(found), 40) or f"Arrow data of no kind (its schema lacks {KIND_KEY.decode()})"
        raise InputError(f"expected {kind} data, found {other}")
    version, known = found.metadata.get(VERSION_KEY, b"none"), expected.metadata[VERSION_KEY]
    if version != known:
        shown = printable(version.decode(errors="replace"), 20)
        raise InputError(f"unknown {kind} version {shown}; this release reads version {known.decode()}")
    if not found.equals(expected) and (causes := "; ".join(islice(misfits(found, expected), _MISFITS_NAMED))):
        raise InputError(f"the fields are not those of {kind} version {known.decode()}: {causes}")


def undescribed(schema: pa.Schema) -> pa.Schema:
    """Without the descriptions and defaults of its fields, which would outweigh a short message."""
    return pa.schema(map(_undescribed, schema), schema.metadata)


def _undescribed(field: pa.Field) -> pa.Field:
    kind = field.type
    if pa.types.is_list(kind):
        kind = pa.list_(_undescribed(kind.value_field))
    elif pa.types.is_struct(kind):
        kind = pa.struct(map(_undescribed, kind))
    return pa.field(field.name, kind, field.nullable, {ADDED_KEY: b"true"} if is_added(field) else None)


def encode(batch: pa.RecordBatch, limit: int = MAX_VALUE_BYTES) -> bytes:
    """The value for a topic. InputError when it would be larger than `limit` bytes."""
    return Encoder(batch.schema, limit).value(batch)


class Encoder:
    """Writes the values of one schema, which is serialized only once."""

    def __init__(self, schema: pa.Schema, limit: int = MAX_VALUE_BYTES) -> None:
        self._schema, self._limit, self._head = schema, limit, schema.serialize().to_pybytes()

    def value(self, batch: pa.RecordBatch) -> bytes:
        """Of a batch with the schema's fields. InputError when it would be too large."""
        body = batch.serialize()
        _check_size(len(self._head) + len(body) + len(_END_OF_STREAM), self._schema, self._limit)
        return b"".join([self._head, body, _END_OF_STREAM])


class Decoder:
    """Reads the values of one schema. Each writer repeats its own schema in every value, so that is checked once."""

    def __init__(self, schema: pa.Schema, limit: int = MAX_VALUE_BYTES) -> None:
        self._schema, self._limit, self._kind = schema, limit, kind_of(schema)
        self._accepted = lru_cache(maxsize=_WRITERS_REMEMBERED)(self._accept)
        self._required = [n for n, field in enumerate(schema) if not (field.nullable or is_optional(field))]

    def batch(self, data: bytes) -> pa.RecordBatch:
        """The one batch in a value, checked for size, kind, version, fields and sound buffers. Raises InputError."""
        batch = self.batch_with_nulls(data)
        for index in self._required:
            if batch.column(index).null_count:
                raise InputError(f"{self._kind} message: {self._schema[index].name} is null")
        return batch

    def batch_with_nulls(self, data: bytes) -> pa.RecordBatch:
        """The same, for a caller that itself refuses a null where there must be none."""
        _check_size(len(data), self._schema, self._limit)
        try:
            end = message_end(data, 0)
            found, exact = self._accepted(bytes(data[:end]))
            reader = pa.ipc.MessageReader.open_stream(pa.BufferReader(memoryview(data)[end:]))
            message = reader.read_next_message()
            if message.type != "record batch" or next(reader, None) is not None:
                raise InputError(f"a {self._kind} message must hold exactly one record batch")
            if _is_compressed(message.metadata.to_pybytes()):
                raise InputError(f"a {self._kind} message must not use Arrow's buffer compression")
            batch = pa.ipc.read_record_batch(message, found)
            batch.validate(full=True)
            return batch if exact else conformed(batch, self._schema)
        except InputError:
            raise
        except (pa.ArrowException, OSError, ValueError, EOFError, StopIteration, struct.error) as error:
            raise InputError(f"not a {self._kind} message in Arrow IPC: {printable(error, 160) or 'empty'}") from None

    def _accept(self, message: bytes) -> tuple[pa.Schema, bool]:
        found = pa.ipc.read_schema(pa.ipc.MessageReader.open_stream(message).read_next_message())
        check_schema(found, self._schema)
        return found, found.equals(self._schema)


def message_end(data: bytes, start: int) -> int:
    """Where the metadata of the message at `start` claim to end. Old writers put no mark before their length."""
    start += len(_MARK) if data[start : start + len(_MARK)] == _MARK else 0
    return start + 4 + int.from_bytes(data[start : start + 4], "little")


def _check_size(size: int, schema: pa.Schema, limit: int) -> None:
    if size > limit:
        raise InputError(f"a {kind_of(schema)} message of {size:,} bytes is over the limit of {limit:,}")


def _is_compressed(metadata: bytes) -> bool:
    """Whether a batch's flatbuffer has `header.compression`: such a value could unpack to any size."""

    def child(table: int, slot: int) -> int:
        fields = table - struct.unpack_from("<i", metadata, table)[0]
        if 4 + 2 * slot >= struct.unpack_from("<H", metadata, fields)[0]:
            return 0
        place = struct.unpack_from("<H", metadata, fields + 4 + 2 * slot)[0]
        return place and table + place + struct.unpack_from("<I", metadata, table + place)[0]

    return bool(child(child(struct.unpack_from("<I", metadata)[0], 2), 3))
