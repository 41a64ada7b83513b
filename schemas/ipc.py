"""The envelope of every message: one record batch in an uncompressed Arrow IPC stream.

The stream's schema names the kind of message and its version. Anyone can write to a topic, so `decode` checks a message
before any of its values is used.
"""

import struct
from collections.abc import Iterable
from itertools import islice

import pyarrow as pa

from limbstream.core.exceptions import InputError, printable
from limbstream.schemas.evolution import ADDED_KEY, conformed, is_added, mismatches

MAX_VALUE_BYTES = 1_000_000
"""The limit on a message's value. With its key and headers, it then fits Kafka's default limit of 1 MiB."""

KIND_KEY = b"limbstream.kind"
VERSION_KEY = b"limbstream.version"
_MOST_CAUSES = 5


def versioned(fields: Iterable[pa.Field], kind: str, version: int) -> pa.Schema:
    """Returns a schema that carries its kind and version."""
    return pa.schema(fields, metadata={KIND_KEY: kind, VERSION_KEY: str(version)})


def kind_of(schema: pa.Schema) -> str:
    """Returns the kind of data that a schema names, or an empty string if it names none."""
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
    if not found.equals(expected) and (causes := "; ".join(islice(mismatches(found, expected), _MOST_CAUSES))):
        raise InputError(f"the fields are not those of {kind} version {known.decode()}: {causes}")


def undescribed(schema: pa.Schema) -> pa.Schema:
    """Returns the schema without the descriptions and defaults of its fields, which would outweigh a short message."""
    return pa.schema(map(_undescribed, schema), schema.metadata)


def _undescribed(field: pa.Field) -> pa.Field:
    kind = field.type
    if pa.types.is_list(kind):
        kind = pa.list_(_undescribed(kind.value_field))
    elif pa.types.is_struct(kind):
        kind = pa.struct(map(_undescribed, kind))
    return pa.field(field.name, kind, field.nullable, {ADDED_KEY: b"true"} if is_added(field) else None)


def encode(batch: pa.RecordBatch, limit: int = MAX_VALUE_BYTES) -> bytes:
    """Returns a batch as the value of a message. Raises InputError if that is larger than `limit` bytes."""
    sink = pa.BufferOutputStream()
    with pa.ipc.new_stream(sink, batch.schema) as writer:
        writer.write_batch(batch)
    _check_size(sink.tell(), batch.schema, limit)
    return sink.getvalue().to_pybytes()


def decode(data: bytes, schema: pa.Schema, limit: int = MAX_VALUE_BYTES, usual_start: bytes = b"") -> pa.RecordBatch:
    """Returns the one batch in the value of a message, with exactly the fields of `schema`.

    Raises InputError if the message is too large, compressed or damaged, or has another kind, version or fields.
    `usual_start` is the schema as limbstream writes it. A message that starts so needs no check of its fields.
    """
    _check_size(len(data), schema, limit)
    try:
        reader = pa.ipc.MessageReader.open_stream(data)
        found, first = schema, reader.read_next_message()
        if not (usual_start and data.startswith(usual_start)):
            check_schema(found := pa.ipc.read_schema(first), schema)
        message = reader.read_next_message()
        if message.type != "record batch" or next(reader, None) is not None:
            raise InputError(f"a {kind_of(schema)} message must hold exactly one record batch")
        if _is_compressed(message.metadata.to_pybytes()):
            raise InputError(f"a {kind_of(schema)} message must not use Arrow's buffer compression")
        batch = pa.ipc.read_record_batch(message, found)
        batch.validate(full=True)
        return batch if found is schema else conformed(batch, schema)
    except InputError:
        raise
    except (pa.ArrowException, OSError, ValueError, EOFError, StopIteration, struct.error) as error:
        raise InputError(f"not a {kind_of(schema)} message in Arrow IPC: {printable(error, 160) or 'empty'}") from None


def _check_size(size: int, schema: pa.Schema, limit: int) -> None:
    if size > limit:
        raise InputError(f"a {kind_of(schema)} message of {size:,} bytes is over the limit of {limit:,}")


def _is_compressed(metadata: bytes) -> bool:
    """Tells whether a batch's FlatBuffers metadata have the field `header.compression`.

    A compressed batch could unpack to any size, and pyarrow has no way to ask before it unpacks.
    """

    def child(table: int, slot: int) -> int:
        fields = table - struct.unpack_from("<i", metadata, table)[0]
        if 4 + 2 * slot >= struct.unpack_from("<H", metadata, fields)[0]:
            return 0
        place = struct.unpack_from("<H", metadata, fields + 4 + 2 * slot)[0]
        return place and table + place + struct.unpack_from("<I", metadata, table + place)[0]

    return bool(child(child(struct.unpack_from("<I", metadata)[0], 2), 3))
