"""Messages of one row, and the checks that their codecs share.

In Python a row is a dictionary, in which a list of numbers is a NumPy array.
"""

import math
from collections.abc import Callable, Iterable
from copy import copy
from typing import Any

import numpy as np
import pyarrow as pa

from limbstream.core.exceptions import InputError
from limbstream.core.numerics.arrays import Array, doubles
from limbstream.core.validation import require
from limbstream.schemas import ipc
from limbstream.schemas.evolution import default_of, is_optional, with_default

Row = dict[str, Any]

NUMBERS = pa.list_(pa.float64())
MAX_NAME_LENGTH = 300
LAST_EPOCH = 220 * 365 * 86400
"""The latest time that a message may hold, in GPS seconds. It lies near the year 2200."""


def field(name: str, type: pa.DataType, doc: str = "", *, optional: bool = False, default: Any = None) -> pa.Field:
    """Returns a field with its description and unit. A writer may omit a field that is optional or has a default."""
    item = pa.field(name, type, nullable=optional, metadata={"description": doc} if doc else None)
    return with_default(item, default) if optional or default is not None else item


class RowCodec:
    """Encodes and decodes the messages that hold one row of a schema."""

    def __init__(self, schema: pa.Schema, limit: int = ipc.MAX_VALUE_BYTES) -> None:
        self._schema, self._limit, self._kind = schema, limit, ipc.kind_of(schema)
        self._written_type = pa.struct(ipc.undescribed(schema))
        self._usual_start = ipc.undescribed(schema).serialize().to_pybytes()
        self._read = _struct_reader(schema, f"{self._kind} message: ")

    def encode(self, row: Row) -> bytes:
        """Returns the value of a message. Keys that are not fields are left out. Raises InputError."""
        try:
            batch = pa.RecordBatch.from_struct_array(pa.array([row], self._written_type))
        except (pa.ArrowException, OverflowError, UnicodeError) as error:
            raise InputError(f"cannot be written as {self._kind} data: {error}") from None
        return ipc.encode(batch.replace_schema_metadata(self._schema.metadata), self._limit)

    def decode(self, data: bytes) -> Row:
        """Returns a message's row. A null among floats becomes NaN, and a null field its default. Raises InputError."""
        batch = ipc.decode(data, self._schema, self._limit, self._usual_start)
        if batch.num_rows != 1:
            raise InputError(f"a {self._kind} message must hold one row, not {batch.num_rows}")
        return self._read(batch.to_struct_array()[0])


def _reader(kind: pa.DataType, path: str) -> Callable[[pa.Scalar], Any]:
    """The function that turns a scalar, which is not null, into a Python value. Errors name the field by its `path`."""
    if pa.types.is_struct(kind):
        return _struct_reader(kind, f"{path}.")
    if not pa.types.is_list(kind):
        return lambda scalar: scalar.as_py()
    holds_floats, read_item = pa.types.is_floating(kind.value_type), _reader(kind.value_type, path)
    holds_numbers = holds_floats or pa.types.is_integer(kind.value_type)

    def read_list(scalar: pa.ListScalar) -> Any:
        items = scalar.values
        if not holds_floats and items.null_count:
            raise InputError(f"{path} holds a null")
        return items.to_numpy(zero_copy_only=False, writable=True) if holds_numbers else list(map(read_item, items))

    return read_list


def _struct_reader(fields: Iterable[pa.Field], prefix: str) -> Callable[[pa.StructScalar], Row]:
    readers = {item.name: _reader(item.type, prefix + item.name) for item in fields}
    defaults = {item.name: default_of(item) for item in fields if item.nullable or is_optional(item)}

    def read_struct(scalar: pa.StructScalar) -> Row:
        row = {}
        for index, (name, read) in enumerate(readers.items()):
            if (member := scalar[index]).is_valid:
                row[name] = read(member)
            elif name in defaults:
                row[name] = copy(defaults[name])
            else:
                raise InputError(f"{prefix}{name} is null")
        return row

    return read_struct


def floats(values: Any) -> Array | None:
    """Returns numbers as a contiguous array of float64, with NaN for masked ones. None stays None."""
    if isinstance(values, np.ma.MaskedArray):
        values = np.ma.filled(values.astype(np.float64), np.nan)
    return None if values is None else doubles(values)


def check_name(name: str, what: str, *, may_be_empty: bool = False) -> None:
    """Raises InputError unless the name of `what` is short and printable."""
    if not (name or may_be_empty):
        raise InputError(f"{what} has no name")
    if len(name) > MAX_NAME_LENGTH:
        raise InputError(f"the name of {what} is longer than {MAX_NAME_LENGTH} characters")
    if not name.isprintable():
        raise InputError(f"the name of {what} has control characters")


def check_times(epoch: int, time: Array) -> None:
    """Raises InputError unless the times (s after the GPS `epoch`) are finite, increase, and lie in 1980 to 2200."""
    require(time.ndim == 1 and len(time), "there are no samples")
    if np.count_nonzero(time[1:] > time[:-1]) < len(time) - 1:
        raise InputError("time does not increase" if np.isfinite(time).all() else "a time is not finite")
    check_span(epoch, float(time[0]), float(time[-1]))


def check_span(epoch: int, first: float, last: float) -> None:
    """Raises InputError unless two times (s after the GPS `epoch`) are finite and lie in 1980 to 2200."""
    require(math.isfinite(first) and math.isfinite(last), "a time is not finite")
    require(
        0 <= epoch <= LAST_EPOCH and epoch + first >= 0 and epoch + last <= LAST_EPOCH,
        "a time lies outside the years 1980 to 2200 (the epoch counts GPS seconds since 1980-01-06)",
    )
