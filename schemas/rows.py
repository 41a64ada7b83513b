"""Values of one row, as dictionaries in which a list of numbers is a NumPy array, and the checks that codecs share."""

import math
from typing import Any

import numpy as np
import pyarrow as pa

from limbstream.core.exceptions import InputError
from limbstream.core.numerics.arrays import Array, doubles
from limbstream.schemas.cells import row_reader
from limbstream.schemas.evolution import with_default
from limbstream.schemas.ipc import MAX_VALUE_BYTES, Decoder, Encoder, kind_of, undescribed

Row = dict[str, Any]

NUMBERS = pa.list_(pa.float64())
MAX_NAME_LENGTH = 300
LAST_EPOCH = 220 * 365 * 86400
"""GPS seconds; about the year 2200."""


def field(name: str, type: pa.DataType, doc: str = "", *, optional: bool = False, default: Any = None) -> pa.Field:
    """A field with its description, which gives the unit. A writer may omit one that is optional or has a default."""
    item = pa.field(name, type, nullable=optional, metadata={"description": doc} if doc else None)
    return with_default(item, default) if optional or default is not None else item


class RowCodec:
    """Values that hold one row of a schema."""

    def __init__(self, schema: pa.Schema, limit: int = MAX_VALUE_BYTES) -> None:
        self._kind, written = kind_of(schema), undescribed(schema)
        self._type, self._encoder, self._decoder = pa.struct(written), Encoder(written, limit), Decoder(schema, limit)
        self._read = row_reader(schema, f"{self._kind} message: ")

    def encode(self, row: Row) -> bytes:
        """Keys that are not fields are left out. Raises InputError."""
        return self.encode_each([row])[0]

    def encode_each(self, rows: list[Row]) -> list[bytes]:
        """A value for each row. That is quicker than one by one, since most of pyarrow's time goes into the fields."""
        try:
            batch = pa.RecordBatch.from_struct_array(pa.array(rows, self._type))
        except (pa.ArrowException, OverflowError, UnicodeError) as error:
            raise InputError(f"cannot be written as {self._kind} data: {error}") from None
        return [self._encoder.value(batch.slice(index, 1)) for index in range(len(rows))]

    def decode(self, data: bytes) -> Row:
        """A null among floats becomes NaN, and a null field its default. Raises InputError."""
        batch = self._decoder.batch_with_nulls(data)
        require(batch.num_rows == 1, f"a {self._kind} message must hold one row, not {batch.num_rows}")
        return self._read(batch)


def require(condition: object, cause: str) -> None:
    """Raises InputError unless the condition holds."""
    if not condition:
        raise InputError(cause)


def floats(values: Any) -> Array | None:
    """Numbers as contiguous float64, with NaN for masked ones; None stays None."""
    if isinstance(values, np.ma.MaskedArray):
        values = np.ma.filled(values.astype(np.float64), np.nan)
    return None if values is None else doubles(values)


def check_name(name: str, what: str, *, may_be_empty: bool = False) -> None:
    """A name is printable and short."""
    if not (name or may_be_empty):
        raise InputError(f"{what} has no name")
    if len(name) > MAX_NAME_LENGTH:
        raise InputError(f"the name of {what} is longer than {MAX_NAME_LENGTH} characters")
    if not name.isprintable():
        raise InputError(f"the name of {what} has control characters")


def check_times(epoch: int, time: Array) -> None:
    """Times are present, finite, increasing, and between 1980 and 2200."""
    require(time.ndim == 1 and len(time), "there are no samples")
    if np.count_nonzero(time[1:] > time[:-1]) < len(time) - 1:
        raise InputError("time does not increase" if np.isfinite(time).all() else "a time is not finite")
    check_span(epoch, float(time[0]), float(time[-1]))


def check_span(epoch: int, first: float, last: float) -> None:
    """Two times are finite, and between 1980 and 2200."""
    require(math.isfinite(first) and math.isfinite(last), "a time is not finite")
    require(
        0 <= epoch <= LAST_EPOCH and epoch + first >= 0 and epoch + last <= LAST_EPOCH,
        "a time lies outside the years 1980 to 2200 (the epoch counts GPS seconds since 1980-01-06)",
    )
