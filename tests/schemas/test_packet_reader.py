"""The reader of a feed's packets, against the decoding of each by itself."""

from dataclasses import replace

import numpy as np
import pyarrow as pa
import pytest

from limbstream.core.exceptions import InputError
from limbstream.schemas import packet_reader
from limbstream.schemas.packet_reader import PacketReader
from limbstream.schemas.tracking import Heading, Packet, decode_packet, encode_packet, from_correlations
from limbstream.stream.splitter import split_track
from tests.schemas.test_other_writers import PACKET, SIGNAL, written
from tests.stream_samples import assert_equal, open_loop, track


def correlated(samples):
    first, *others = samples.signals
    return replace(samples, signals=(from_correlations(first.frequency, first.phase, first.snr, samples.time), *others))


def outcome(decode, value):
    try:
        return decode(value)
    except InputError as error:
        return str(error)


@pytest.mark.parametrize("samples", [track(), open_loop(track(), 12), correlated(track())])
def test_most_packets_of_a_track_are_read_without_their_frames(samples, monkeypatch):
    values, reader, whole = [message.value for message in split_track(samples, 0.0)], PacketReader(), []
    monkeypatch.setattr(packet_reader, "decode_packet", lambda value: whole.append(value) or decode_packet(value))
    for value in values:
        packet, expected = reader.decode(value), decode_packet(value)
        assert_equal(expected, packet)
        assert list(map(type, packet.track.signals)) == list(map(type, expected.track.signals))
    assert len(whole) <= 3 < len(values)
    reader.decode(values[-2])
    assert whole[-1] == values[-2]  # the end mark has freed the track's frames


def test_a_change_of_any_byte_has_the_same_outcome():
    value, reader = encode_packet(Packet(track(end=0.5), Heading(0.0, links=("a",)), 3)), PacketReader()
    head = pa.ipc.open_stream(value).schema.serialize().size
    for place in [*range(0, head, 53), *range(head + 3, len(value), 4)]:
        reader.decode(value)
        changed = value[:place] + bytes([value[place] ^ 0xC1]) + value[place + 1 :]
        assert_equal(outcome(decode_packet, changed), outcome(reader.decode, changed))
    for changed in (value[:-8], value[:-9], value + bytes(8), value[:5], b""):
        assert_equal(outcome(decode_packet, changed), outcome(reader.decode, changed))


def with_unused_times(times):
    return pa.ListArray.from_arrays([0, 2], [*times, 9.0])


@pytest.mark.parametrize(
    "fields",
    [
        lambda n: {},
        lambda n: {"sequence": n},
        lambda n: {"time": [n, n + 1]},
        lambda n: {"time": with_unused_times([n, n + 0.5])},
        lambda n: {"signals": [SIGNAL | {"model": None, "phase": [None, n + 0.5]}]},
    ],
)
def test_other_writers_are_read_alike(fields):
    reader = PacketReader()
    for number in (0, 1, 2, -1):
        own = {"sequence": pa.array([number], pa.int32()), "time": [number + 0.0, number + 0.5]}
        value = written("tracking", PACKET | own | fields(number))
        assert_equal(outcome(decode_packet, value), outcome(reader.decode, value))


def test_a_packet_has_samples_of_its_own():
    value, reader = split_track(track(), 0.0)[0].value, PacketReader()
    for _ in range(3):
        time = reader.decode(value).track.time
        assert np.isfinite(time).all()
        time[:] = np.nan
