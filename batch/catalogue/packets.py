"""The packets of one track: which of them cover a span of time, and how they are joined into a track again."""

import zlib
from bisect import bisect_left
from collections.abc import Sequence
from dataclasses import dataclass
from itertools import pairwise

import numpy as np
from numpy.typing import NDArray

from limbstream.core.exceptions import InputError
from limbstream.core.numerics.arrays import Indices
from limbstream.core.observation import Track
from limbstream.schemas.revision import content_digest
from limbstream.schemas.tracking import Packet, join_samples, take_samples

Summaries = NDArray[np.void]

PACKET_BYTES = 800_000

SUMMARY = np.dtype(
    [
        ("sequence", "<i4"),
        ("is_last", "?"),
        ("first", "<f8"),  # times of samples, s after the track's epoch
        ("last", "<f8"),
        ("bits_first", "<f8"),  # the same, of those that carry navigation bits; else +inf and −inf
        ("bits_last", "<f8"),
        ("arrival", "<f8"),
        ("seen", "<f8"),  # stream time
        ("size", "<i4"),
        ("checksum", "<u4"),
    ]
)
"""What memory holds of a packet. A packet's value in the saved state begins with the same bytes."""


def track_identity(packet: Packet) -> str:
    """Returns a digest that the packets of one track share, and that no other packet has."""
    track = packet.track
    link = track.receiver, track.transmitter, track.antenna_offset, track.transmitter_antenna_offset
    edition: tuple[object, ...] = (track.version, track.correction) if track.version or track.correction else ()
    edition += (track.body_antenna_offset,) if track.body_antenna_offset else ()
    return content_digest(link, track.epoch, track.kind, track.solution, packet.heading, *edition)[:24]


def carriers(track: Track) -> tuple[tuple[float, str], ...]:
    """Returns the frequencies and codes of a track's signals, which cannot change within a track."""
    return tuple((signal.frequency, signal.code) for signal in track.signals)


def summarize(packet: Packet, value: bytes, arrival: float, seen: float) -> Summaries:
    """Returns a packet's summary, as an array of one.

    The checksum is of the bytes, so equal packets may differ in it.
    """
    time, bits = packet.track.time, (np.inf, -np.inf)
    for signal in packet.track.signals:
        if signal.has_navigation_bits and len(
            with_bits := time if signal.model is None else time[np.isfinite(signal.model)]
        ):
            bits = min(bits[0], with_bits[0]), max(bits[1], with_bits[-1])
    size, checksum = len(value), zlib.crc32(value)
    return np.array([(packet.sequence, packet.last, time[0], time[-1], *bits, arrival, seen, size, checksum)], SUMMARY)


@dataclass(frozen=True)
class Selection:
    """The packets that cover a span."""

    packets: Summaries
    whole: bool
    """Whether no packet is missing, so that no later packet can add to the selection."""


def select(packets: Summaries, start: float, end: float, *, bracket: bool = False) -> Selection:
    """Returns the packets that have samples from `start` to `end`, given their summaries in order of sequence.

    With `bracket`, a packet on either side is taken too where the span's edge falls between two packets.
    """
    packets = _without_strays(packets)
    packets = packets[_in_time_order(packets)]
    if not len(packets):
        return Selection(packets, False)
    low = max(int(np.searchsorted(packets["first"], start, "right")) - 1, 0)
    high = min(int(np.searchsorted(packets["last"], end)), len(packets) - 1)
    around = packets[min(low, high) : max(low, high) + 1]
    whole = (
        (around["first"][0] <= start or around["sequence"][0] == 0)
        and (around["last"][-1] >= end or around["is_last"][-1])
        and around["sequence"][-1] - around["sequence"][0] == len(around) - 1
    )
    inside = (around["last"] >= start) & (around["first"] <= end)
    return Selection(around if bracket else around[inside], bool(whole))


def _without_strays(packets: Summaries) -> Summaries:
    """Leaves out the packets that follow an end mark and a gap, unless every packet has the mark."""
    marked = packets["is_last"]
    if marked.all() or not marked[:-1].any():
        return packets
    ends = np.flatnonzero(marked[:-1] & (np.diff(packets["sequence"]) > 1))
    return packets[: ends[0] + 1] if len(ends) else packets


def _in_time_order(packets: Summaries) -> Indices | slice:
    """Returns the longest chain of packets whose times rise with their numbers, which leaves out a wild time."""
    if np.all(packets["first"][1:] > packets["last"][:-1]):
        return slice(None)
    ends: list[float] = []
    chains: list[int] = []  # for each length, the last packet of the chain that ends earliest
    previous = np.full(len(packets), -1)
    for index, (first, last) in enumerate(zip(packets["first"].tolist(), packets["last"].tolist(), strict=True)):
        length = bisect_left(ends, first)
        previous[index] = chains[length - 1] if length else -1
        if length == len(ends) or last < ends[length]:
            ends[length : length + 1], chains[length : length + 1] = [last], [index]
    chain = [chains[-1]]
    while previous[chain[-1]] >= 0:
        chain.append(int(previous[chain[-1]]))
    return np.array(chain[::-1])


def cut_track(track: Track, seconds: float, *, whole: bool = False) -> list[Track]:
    """Parts that last at most so many seconds. Each fits a message, unless they are to be `whole` tracks."""
    if not seconds > 0:
        raise InputError("a packet must last more than 0 s")
    size = 8 + sum(24 + 8 * (one.pseudorange is not None) + (one.lost_lock is not None) for one in track.signals)
    most, slots = len(track.time) if whole else PACKET_BYTES // size, np.floor((track.time - track.time[0]) / seconds)
    edges = [0, *(np.flatnonzero(np.diff(slots)) + 1).tolist(), len(slots)]
    return [
        take_samples(track, slice(first, min(first + most, end)))
        for start, end in pairwise(edges)
        for first in range(start, end, most)
    ]


def join_track(parts: Sequence[Track], start: float, end: float) -> Track:
    """Returns the samples from `start` to `end`. The parts must be in order of time, and have the same carriers."""
    track = join_samples(parts)
    return take_samples(track, slice(np.searchsorted(track.time, start), np.searchsorted(track.time, end, "right")))
