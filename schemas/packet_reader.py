"""Decoding the packets of a feed. Most differ from an earlier one only in their samples and their number.

All other bytes of a value are its frame. A frame that has been decoded and checked once is not read again.
"""

import struct
from collections import OrderedDict
from collections.abc import Callable, Iterator
from dataclasses import dataclass
from itertools import pairwise
from typing import Any

import numpy as np
import pyarrow as pa

from limbstream.core.exceptions import InputError
from limbstream.core.numerics.arrays import Array
from limbstream.core.observation import Signal, Track
from limbstream.schemas.ipc import message_end
from limbstream.schemas.rows import check_times
from limbstream.schemas.tracking import SERIES, Heading, OpenLoopSignal, Packet, decode_packet, from_correlations

_PLANS, _FRAMES = 256, 2048
"""How many are remembered. There is a plan for each length of packet, and a frame for each track under way."""
_LONGEST_FRAME = 16_000  # bytes


@dataclass(frozen=True, eq=False)
class _Plan:
    """Where things lie in the values that begin with one head."""

    samples: dict[str, range]
    """By field, in words of 8 bytes. The carriers follow each other."""
    sequence: int
    frame: tuple[slice, ...]
    """Beyond the head."""


_Frame = tuple[_Plan, bytes]


@dataclass(frozen=True, slots=True)
class _Form:
    """A packet that is not the last, without its samples and its number."""

    track: dict[str, Any]
    signals: tuple[tuple[Callable[..., Signal], dict[str, Any], dict[str, slice]], ...]
    """For each carrier: what makes it, from which values, and from which words."""
    heading: Heading


class PacketReader:
    """Gives and refuses what `decode_packet` does."""

    def __init__(self) -> None:
        self._plans: OrderedDict[bytes, _Plan | None] = OrderedDict()
        self._forms: dict[_Frame, _Form] = {}
        self._links: OrderedDict[tuple[str, str], list[_Frame]] = OrderedDict()

    def decode(self, data: bytes) -> Packet:
        """Raises InputError."""
        head = _head(data)
        plan = self._plans.get(head)
        form = plan and self._forms.get(_frame(plan, data))
        if plan and form and (packet := _filled(form, plan, data)):
            return packet
        packet = decode_packet(data)
        if head and not packet.last and head not in self._plans:
            plan = self._plans[head] = _plan(data, len(head))
            if len(self._plans) > _PLANS:
                self._plans.popitem(last=False)
        link = packet.track.receiver, packet.track.transmitter
        if packet.last:
            self._forget(link)
        elif plan and (form := _form(packet, plan)):
            self._forms[frame := _frame(plan, data)] = form
            self._links.setdefault(link, []).append(frame)
            if len(self._forms) > _FRAMES:
                self._forget(next(iter(self._links)))
        return packet

    def _forget(self, link: tuple[str, str]) -> None:
        for frame in self._links.pop(link, ()):
            self._forms.pop(frame, None)


def _head(data: bytes) -> bytes:
    """The schema and the metadata of the batch, which fix the place of every buffer. Empty if they are not found."""
    end = message_end(data, message_end(data, 0))
    return data[:end] if end < min(len(data), _LONGEST_FRAME) else b""


def _frame(plan: _Plan, data: bytes) -> _Frame:
    return plan, b"".join([data[part] for part in plan.frame])


def _plan(data: bytes, body: int) -> _Plan | None:
    """Of a sound packet. None unless its samples and its number lie in the value as they are used, each by itself."""
    whole = pa.py_buffer(data)
    batch = pa.ipc.open_stream(whole).read_next_batch()
    taken = sorted(
        (buffer.address - whole.address, buffer.size) for buffer in batch.to_struct_array().buffers() if buffer
    )
    edges = [body, *(edge for start, size in taken for edge in (start, start + size)), len(data)]
    if any(high < low for low, high in pairwise(edges)) or any(start % 8 for start, _ in taken):
        return None
    places = {}
    for name, values in _varying(batch):
        if values is None or values.buffers()[0] is not None:
            return None
        start = values.buffers()[1].address - whole.address
        places[name] = start, start + len(values) * values.type.byte_width
    edges = [body, *(edge for place in sorted(places.values()) for edge in place)]
    if len(data) - sum(end - start for start, end in places.values()) > _LONGEST_FRAME:
        return None
    frame, (sequence, _) = tuple(map(slice, edges[::2], [*edges[1::2], None])), places.pop("sequence")
    return _Plan({name: range(start // 8, end // 8) for name, (start, end) in places.items()}, sequence, frame)


def _varying(batch: pa.RecordBatch) -> Iterator[tuple[str, pa.Array | None]]:
    """The arrays that are no part of a frame; None for one that needs converting."""
    yield "sequence", batch["sequence"] if batch["sequence"].type == pa.int32() else None
    signals = batch["signals"].values
    series = {item.name: signals.field(item.name) for item in signals.type if item.name in SERIES}
    for name, lists in ({"time": batch["time"]} | series).items():
        if pa.types.is_null(lists.type):
            continue
        if not (pa.types.is_list(lists.type) and lists.type.value_type == pa.float64()):
            yield name, None
        elif len(lists.values):
            yield name, lists.values


def _form(packet: Packet, plan: _Plan) -> _Form | None:
    """None if the buffers hold more than the packet's samples."""
    count, signals = len(packet.track.time), []
    ends = {name: words.start for name, words in plan.samples.items()}
    ends["time"] += count
    for signal in packet.track.signals:
        make, derived = (from_correlations, ("phase", "snr")) if isinstance(signal, OpenLoopSignal) else (Signal, ())
        given = [name for name in SERIES if name not in derived and getattr(signal, name, None) is not None]
        rest = {name: value for name, value in vars(signal).items() if name not in SERIES}
        signals.append((make, rest, {name: slice(ends[name], ends[name] + count) for name in given}))
        ends |= {name: ends[name] + count for name in given}
    if any(ends[name] != words.stop for name, words in plan.samples.items()):
        return None
    track = {name: value for name, value in vars(packet.track).items() if name not in ("time", "signals")}
    return _Form(track, tuple(signals), packet.heading)


def _filled(form: _Form, plan: _Plan, data: bytes) -> Packet | None:
    """None for a packet that is to be refused."""
    words: Array = np.frombuffer(data, "<f8", len(data) // 8).copy()
    time = words[plan.samples["time"].start : plan.samples["time"].stop]
    (sequence,) = struct.unpack_from("<i", data, plan.sequence)
    signals = tuple(
        make(**rest, **{name: words[place] for name, place in places.items()}) for make, rest, places in form.signals
    )
    track = Track(**form.track, time=time, signals=signals)
    try:
        check_times(track.epoch, time)
    except InputError:
        return None
    return Packet(track, form.heading, sequence) if sequence >= 0 and time[0] >= form.heading.start else None
