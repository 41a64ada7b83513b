"""Where the samples of packets wait for their events."""

from collections.abc import Callable, Iterator, MutableMapping

from limbstream.core.observation import Track
from limbstream.schemas.tracking import decode_packet
from limbstream.stream.assembly.state import unpack_packet
from limbstream.stream.assembly.store import Blobs, DecodedCache

Saved = Callable[[int, str], bytes | None]
"""Gives the value of a key in the saved state of a partition."""

_DECODED_BYTES, _DECODED_PACKETS = 48_000_000, 4000
"""Room for over 200 open events at 50 Hz. Beyond that, each packet is decoded a second time."""


class Samples(DecodedCache[Track]):
    """The samples of packets, by `TrackState.blob_key`. Those that came last stay decoded."""

    def __init__(self, blobs: Blobs) -> None:
        super().__init__(lambda value: decode_packet(value).track, blobs, _DECODED_BYTES, _DECODED_PACKETS)


class SavedPackets(MutableMapping[str, bytes]):
    """Stands in for a scratch store, and keeps nothing: the saved state has every packet already."""

    def __init__(self, saved: Saved) -> None:
        self._saved = saved

    def __getitem__(self, key: str) -> bytes:
        partition, _, packet_key = key.partition("/")
        if (data := self._saved(int(partition), packet_key)) is None:
            raise KeyError(key)
        return unpack_packet(data)[1]

    def __setitem__(self, key: str, value: bytes) -> None:
        pass

    def __delitem__(self, key: str) -> None:
        pass

    def __iter__(self) -> Iterator[str]:
        return iter(())

    def __len__(self) -> int:
        return 0
