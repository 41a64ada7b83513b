"""Opening netCDF files that may be damaged, and reading their values in SI units."""

import math
import os
import struct
import warnings
from collections.abc import Iterator, Mapping
from contextlib import contextmanager
from functools import lru_cache
from pathlib import Path
from typing import Any, BinaryIO

import netCDF4
import numpy as np

from limbstream.core.exceptions import InputError
from limbstream.core.numerics.arrays import Array

MAX_VALUES = 6_000_000
"""The most numbers read from one variable at once."""

_MAX_CHUNK_BYTES = 600 << 20
"""One time of a global 0.25° forecast on 137 levels fits, in single precision."""
_CLASSIC_MAGIC = (b"CDF\x01", b"CDF\x02", b"CDF\x05")
_HDF5_MAGIC = b"\x89HDF\r\n\x1a\n"
_TYPE_BYTES = {1: 1, 2: 1, 3: 2, 4: 4, 5: 4, 6: 8, 7: 1, 8: 2, 9: 4, 10: 8, 11: 8}


def is_netcdf(head: bytes) -> bool:
    """Returns whether a file that starts with these bytes is netCDF, classic or version 4."""
    return head.startswith((*_CLASSIC_MAGIC, _HDF5_MAGIC))


@contextmanager
def open_netcdf(path: Path) -> Iterator[netCDF4.Dataset]:
    """Opens a file, and refuses one that is truncated or whose chunks are too large.

    The library alone would read the missing end of a classic file as zeros.
    """
    with path.open("rb") as file:
        magic = file.read(4)
        if magic in _CLASSIC_MAGIC:
            _ClassicHeader(file, version=magic[3]).check_length()
    try:
        dataset = netCDF4.Dataset(os.path.abspath(path))
    except (OSError, RuntimeError, UnicodeError) as error:
        cause = getattr(error, "strerror", None) or error
        raise InputError(f"the netCDF file is truncated or damaged ({cause})") from error
    with dataset:
        _check_chunks(dataset)
        yield dataset


def _check_chunks(group: netCDF4.Dataset) -> None:
    """The library unpacks a whole chunk to read any one value in it."""
    for variable in group.variables.values():
        if isinstance(chunks := variable.chunking(), list):
            size = math.prod(chunks) * getattr(variable.dtype, "itemsize", 16)
            if size > _MAX_CHUNK_BYTES:
                raise InputError(
                    f"a chunk of the variable {variable.name} unpacks to {size >> 20:,} MiB, past the limit of "
                    f"{_MAX_CHUNK_BYTES >> 20} MiB; give it smaller chunks, as `nccopy -c` does"
                )
    for inner in group.groups.values():
        _check_chunks(inner)


class _ClassicHeader:
    """Walks the header of a classic file (netCDF format specification) to find how long the file must be."""

    def __init__(self, file: BinaryIO, version: int) -> None:
        self._file, self._size = file, os.fstat(file.fileno()).st_size
        self._count_format = ">Q" if version == 5 else ">I"
        self._offset_format = ">I" if version == 1 else ">Q"

    def check_length(self) -> None:
        try:
            needed = self._data_end()
        except (struct.error, KeyError, IndexError, OverflowError) as error:
            raise InputError("the netCDF file is truncated or damaged within its header") from error
        if self._size < needed:
            raise InputError(f"the netCDF file is truncated: it has {self._size} of {needed} bytes")

    def _data_end(self) -> int:
        records = self._number(self._count_format)
        lengths = [self._number(self._count_format) for _ in self._named_entries()]
        self._skip_attributes()
        end, per_record = 0, []
        for _ in self._named_entries():
            shape = [lengths[self._number(self._count_format)] for _ in range(self._count())]
            self._skip_attributes()
            size = _TYPE_BYTES[self._number(">I")] * math.prod(length for length in shape if length)
            self._number(self._count_format)
            begin = self._number(self._offset_format)
            if shape and shape[0] == 0:
                per_record.append((begin, size))
            else:
                end = max(end, begin + size)
        if per_record and records:
            stride = per_record[0][1] if len(per_record) == 1 else sum(size + -size % 4 for _, size in per_record)
            end = max(end, max(begin + size for begin, size in per_record) + (records - 1) * stride)
        return end

    def _named_entries(self) -> Iterator[None]:
        self._number(">I")
        for _ in range(self._count()):
            self._skip(self._count())
            yield

    def _skip_attributes(self) -> None:
        for _ in self._named_entries():
            self._skip(_TYPE_BYTES[self._number(">I")] * self._count())

    def _skip(self, size: int) -> None:
        self._file.seek(size + -size % 4, os.SEEK_CUR)

    def _count(self) -> int:
        count = self._number(self._count_format)
        if count > self._size:
            raise OverflowError
        return count

    def _number(self, layout: str) -> int:
        return int(struct.unpack(layout, self._file.read(struct.calcsize(layout)))[0])


def first_present(dataset: netCDF4.Dataset, *names: str) -> str:
    """Returns the first of the names that is a variable. Raises InputError if none is."""
    for name in names:
        if name in dataset.variables:
            return name
    raise InputError(f"the variable {' or '.join(names)} is missing")


def attribute(holder: Any, *names: str) -> Any:
    """Returns the first of these attributes that a dataset or variable has, or None.

    Letter case, spaces and underscores need not match.
    """
    present = holder.ncattrs()
    for name in names:
        if found := name if name in present else next((one for one in present if _bare(one) == _bare(name)), None):
            return holder.getncattr(found)
    return None


@lru_cache(maxsize=1024)
def _bare(name: str) -> str:
    return name.lower().replace("_", "").replace(" ", "")


def read_values(variable: netCDF4.Variable, index: Any = ..., fills: tuple[float, ...] = ()) -> Array:
    """Reads the numbers of a variable at `index`, with its scale and offset applied.

    Declared fill values, the library's default one and `fills` become NaN. `valid_range` is not applied, since real
    files state wrong ones.
    """
    raw = _raw(variable, index)
    if raw.dtype.kind not in "fiu":
        raise InputError(f"the variable {variable.name} does not hold numbers")
    declared = [item for name in ("_FillValue", "missing_value") if (item := attribute(variable, name)) is not None]
    markers = [*fills, *(value for item in declared for value in np.ravel(item) if isinstance(value, np.number))]
    scale, offset = attribute(variable, "scale_factor", "Slope"), attribute(variable, "add_offset", "Intercept")
    with np.errstate(all="ignore"):
        values = raw.astype(float)
        # A fill value may have been rounded to single precision on its way into the file.
        missing = np.array(
            [*markers, *np.array(markers, np.float32), netCDF4.default_fillvals[raw.dtype.str[1:]]], float
        )
        low, high = (extreme.reduce(values, axis=None, initial=0) for extreme in (np.fmin, np.fmax))
        for marker in (*missing[(missing >= low) & (missing <= high)], -np.inf, np.inf):
            values[values == marker] = np.nan
        values *= float(1 if scale is None else scale)
        values += float(offset or 0)
    return values


def read_text(variable: netCDF4.Variable, index: Any = ...) -> str:
    """Reads one string from a variable of characters or of strings."""
    raw = _raw(variable, index)
    text = raw.tobytes().decode("latin-1") if raw.dtype.kind == "S" else "".join(map(str, raw.ravel()))
    return text.partition("\0")[0].strip()


def unit_factor(variable: netCDF4.Variable, factors: Mapping[str, float], default: float = 1.0) -> float:
    """Returns the factor that takes a variable to SI units, or `default` if it states no units.

    The keys of `factors` are spellings in lower case without spaces. Any other unit raises InputError.
    """
    stated = str(attribute(variable, "units") or "").strip()
    key = "".join(stated.lower().partition(" since ")[0].split()).strip("()[]")
    if not key:
        return default
    if key not in factors:
        raise InputError(f"the variable {variable.name} has the units '{stated}'; expected {next(iter(factors))}")
    return factors[key]


def _raw(variable: netCDF4.Variable, index: Any) -> np.ndarray:
    shape = variable.shape
    if math.prod(shape) > MAX_VALUES and np.broadcast_to(0, shape)[index].size > MAX_VALUES:
        raise InputError(f"the variable {variable.name} has more than {MAX_VALUES} values")
    variable.set_auto_maskandscale(False)
    variable.set_auto_chartostring(False)
    with warnings.catch_warnings():
        warnings.simplefilter("ignore")
        return np.asarray(variable[index])
