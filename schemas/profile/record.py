"""Converts profiles to Arrow records and to messages of the profile topic, and back."""

import math
from collections.abc import Callable, Iterable, Mapping
from dataclasses import replace
from functools import lru_cache
from itertools import chain
from types import SimpleNamespace
from typing import Any

import pyarrow as pa

from limbstream.core.exceptions import InputError
from limbstream.core.profile import NAN, AbsorptionLevels, Flag, Profile, QualityTest, ReferencePoint
from limbstream.schemas import ipc
from limbstream.schemas.evolution import conformed
from limbstream.schemas.profile import covariances as profile_covariances
from limbstream.schemas.profile import levels as profile_levels
from limbstream.schemas.profile.fields import (
    ABSORPTION,
    ABSORPTION_LEVELS,
    COVARIANCES,
    DEPARTURES,
    FIELDS,
    GROUPS,
    HEADER,
    REFERENCE,
    TESTS,
    members,
)

VERSION = 1
SCHEMA = ipc.versioned(list(FIELDS), "profile", VERSION)
_USUAL_START = SCHEMA.serialize().to_pybytes()

Header = dict[str, Any]
"""All of a record but its levels, as Python values by field name, with None for whatever is missing."""

_HEADER_FIELDS = (*HEADER, TESTS, DEPARTURES)
_HEADER_NAMES, _HEADER_TYPE = [field.name for field in _HEADER_FIELDS], pa.struct(_HEADER_FIELDS)
_REFERENCE_NAMES = {field.name: field.name.removeprefix("gps_") for field in REFERENCE}
_OWN_FIELDS = [field for field in HEADER if field.name not in _REFERENCE_NAMES]
_GROUP_LISTS = {group.name: profile_levels.LevelLists(group) for group in GROUPS}
_ABSORPTION_LISTS = profile_levels.LevelLists(ABSORPTION_LEVELS)


def _converter(field: pa.Field) -> Callable[[Any], Any]:
    """The function that turns a profile's value, other than None, into the value of `field`."""
    if pa.types.is_floating(field.type):
        return lambda value: float(value) if math.isfinite(value) else None
    if pa.types.is_integer(field.type):
        return int
    if pa.types.is_boolean(field.type):
        return bool
    if pa.types.is_string(field.type):
        empty = None if field.nullable else ""
        return lambda value: value.encode(errors="backslashreplace").decode() or empty
    if pa.types.is_list(field.type):
        convert = _converter(field.type.value_field)
        return lambda values: [None if value is None else convert(value) for value in values]
    return lambda value: value


def _entry_converter(fields: Iterable[pa.Field]) -> Callable[[Any], dict[str, Any]]:
    """The function that turns an object's attributes into the values of `fields`, by name."""
    parts = [(field.name, _REFERENCE_NAMES.get(field.name, field.name), _converter(field)) for field in fields]
    return lambda item: {
        name: None if (value := getattr(item, attribute, None)) is None else convert(value)
        for name, attribute, convert in parts
    }


_own_entry, _reference_entry = _entry_converter(_OWN_FIELDS), _entry_converter(REFERENCE)
_test_entry, _departure_entry = _entry_converter(members(TESTS)), _entry_converter(members(DEPARTURES))


def _restored(value: Any, field: pa.Field) -> Any:
    if value is None and not field.nullable:
        raise InputError(f"a profile record lacks its {field.name}")
    if pa.types.is_floating(field.type):
        return value if value is not None and math.isfinite(value) else NAN
    if pa.types.is_boolean(field.type):
        return bool(value)
    if pa.types.is_string(field.type):
        return value or ""
    if pa.types.is_list(field.type):
        return tuple(_restored(item, field.type.value_field) for item in value or ())
    return value


def header_of(profile: Profile) -> Header:
    """Returns the header of a profile's record."""
    departures = (SimpleNamespace(band=band, departure=d) for band, d in profile.background_departures.items())
    return {
        **_own_entry(profile),
        **_reference_entry(profile.reference),
        TESTS.name: list(map(_test_entry, profile.tests)),
        DEPARTURES.name: list(map(_departure_entry, departures)),
    }


def _reference(header: Mapping[str, Any]) -> ReferencePoint | None:
    if header["gps_epoch"] is None:
        return None
    values = {_REFERENCE_NAMES[field.name]: _restored(header[field.name], field) for field in REFERENCE}
    for name, value in values.items():
        if isinstance(value, tuple) and len(value) != 3:
            raise InputError(f"the {name} of a profile record has {len(value)} components, not 3")
    return ReferencePoint(**values)


def _entries(header: Mapping[str, Any], group: pa.Field) -> list[dict[str, Any]]:
    fields = members(group)
    return [{f.name: _restored(entry[f.name], f) for f in fields} for entry in header[group.name] or () if entry]


def from_header(header: Mapping[str, Any]) -> Profile:
    """Returns the profile that a record's header describes, without levels."""
    values = {field.name: _restored(header[field.name], field) for field in _OWN_FIELDS}
    values["quality_flags"] = Flag(values["quality_flags"] & 0xFFFF)
    return Profile(
        **values,
        reference=_reference(header),
        tests=tuple(QualityTest(**entry) for entry in _entries(header, TESTS)),
        background_departures={entry["band"]: entry["departure"] for entry in _entries(header, DEPARTURES)},
    )


def _absorption_column(absorption: list[tuple[AbsorptionLevels, ...]]) -> pa.ListArray:
    carriers, fields = list(chain.from_iterable(absorption)), members(ABSORPTION)
    children = [
        pa.array(map(_converter(fields[0]), (carrier.frequency for carrier in carriers)), pa.float64()),
        _ABSORPTION_LISTS([profile_levels.to_columns(carrier) for carrier in carriers]),
    ]
    offsets = profile_levels.offsets_array(list(map(len, absorption)))
    return pa.ListArray.from_arrays(offsets, pa.StructArray.from_arrays(children, fields=fields), ABSORPTION.type)


@lru_cache(maxsize=8)
def _usual_columns(count: int) -> dict[str, pa.Array]:
    """Returns the empty columns of absorption and covariances, which most records have and which are slow to build."""
    return {ABSORPTION.name: _absorption_column([()] * count), COVARIANCES.name: pa.nulls(count, COVARIANCES.type)}


def to_batch(profiles: Iterable[Profile], *, covariances: bool = False) -> pa.RecordBatch:
    """Returns one row for each profile. A number that is not finite becomes null, and a missing group an empty list."""
    rows = list(profiles)
    headers = pa.array([header_of(profile) for profile in rows], _HEADER_TYPE).flatten()
    columns = dict(zip(_HEADER_NAMES, headers, strict=True)) | _usual_columns(len(rows))
    for name, lists in _GROUP_LISTS.items():
        columns[name] = lists([profile_levels.to_columns(getattr(profile, name)) for profile in rows])
    if any(absorption := [profile.absorption for profile in rows]):
        columns[ABSORPTION.name] = _absorption_column(absorption)
    if covariances:
        matrices = [list(profile_covariances.covariances_of(profile)) for profile in rows]
        columns[COVARIANCES.name] = profile_covariances.to_arrow(matrices)
    return pa.RecordBatch.from_arrays([columns[name] for name in SCHEMA.names], schema=SCHEMA)


def _carriers(entries: pa.StructArray | None) -> tuple[AbsorptionLevels, ...]:
    return tuple(
        profile_levels.from_columns(
            AbsorptionLevels,
            profile_levels.from_arrow(entry["levels"].values),
            frequency=_restored(entry["frequency"].as_py(), members(ABSORPTION)[0]),
        )
        for entry in entries or ()
        if entry.is_valid
    )


def _headers(batch: pa.RecordBatch) -> list[Header]:
    try:
        return batch.select(_HEADER_NAMES).to_pylist()
    except (OverflowError, ValueError) as error:
        raise InputError(f"a profile record holds an impossible value: {error}") from error


def from_batch(batch: pa.RecordBatch) -> list[Profile]:
    """Returns the profiles in a batch of records."""
    batch = conformed(batch, SCHEMA)
    profiles = []
    for row, header in enumerate(_headers(batch)):
        groups = {
            name: profile_levels.from_columns(kind, profile_levels.from_arrow(batch[name][row].values))
            for name, kind in profile_levels.GROUP_TYPES.items()
        }
        profile = replace(from_header(header), **groups, absorption=_carriers(batch[ABSORPTION.name][row].values))
        stored = profile_covariances.from_arrow(batch[COVARIANCES.name][row].values)
        profiles.append(profile_covariances.attach_covariances(profile, stored))
    return profiles


def encode_profile(profile: Profile) -> bytes:
    """Returns a message's value, without the phase. Absorption that does not fit is left out, with a reason."""
    profile = replace(profile, phase=None)
    carriers, fitted = profile.absorption, profile
    while True:
        try:
            return ipc.encode(to_batch([fitted]))
        except InputError:
            if not (count := len(fitted.absorption)):
                raise
            note = f"the message has room for the absorption of only {count - 1} of {len(carriers)} carriers"
            reason = "; ".join(filter(None, (profile.reason, note)))
            fitted = replace(profile, absorption=carriers[: count - 1], reason=reason)


def decode_profile(data: bytes) -> Profile:
    """Returns the profile in a message's value. Raises InputError if it is malformed or of an unknown version."""
    return from_batch(_one_record(data))[0]


def decode_header(data: bytes) -> Profile:
    """As `decode_profile`, but quicker, because it leaves out the levels."""
    return from_header(_headers(_one_record(data))[0])


def _one_record(data: bytes) -> pa.RecordBatch:
    batch = ipc.decode(data, SCHEMA, usual_start=_USUAL_START)
    if batch.num_rows != 1:
        raise InputError(f"a profile message holds {batch.num_rows} records, not 1")
    for field, column in zip(SCHEMA, batch.columns, strict=True):
        if column.null_count and not field.nullable:
            raise InputError(f"profile message: {field.name} is null")
    return batch
