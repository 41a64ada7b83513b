"""The residuals of the clear links in a receiver's files, for `limbstream links`."""

from collections import Counter, defaultdict
from collections.abc import Iterable, Iterator
from dataclasses import dataclass, field, replace
from itertools import pairwise

import numpy as np

from limbstream.batch.catalogue.catalogue import Catalogue
from limbstream.batch.catalogue.kind import Found, Request
from limbstream.core.exceptions import RetrievalError
from limbstream.core.geometry.auxiliaries import Auxiliaries, usual_step
from limbstream.core.geometry.orientation import is_mixed, orientation_at, oriented_pair
from limbstream.core.observation import RawTrack, ReferenceLink, Track
from limbstream.core.settings import Settings
from limbstream.core.signal.excess_phase.clear_links import FEWEST_SAMPLES, ClearLink, clear_link
from limbstream.core.signal.excess_phase.clocks import millisecond_jumps
from limbstream.core.signal.excess_phase.survey import Survey, continued, survey
from limbstream.schemas.tracking import Differencing, Heading, take_samples

_CELL, _CELL_SAMPLES = 1200.0, 300
"""A track is modelled in cells of so many seconds, or of so many samples if that is longer. Each cell has the orbits
and clocks that an event there would get."""


@dataclass
class Receiver:
    """The links of one receiver, and what they were modelled with."""

    name: str
    epoch: int
    links: list[ClearLink] = field(default_factory=list)
    clock_steps: dict[str, list[float]] = field(default_factory=lambda: defaultdict(list))
    """For each transmitter, the step of its clock in each cell, s."""
    described: set[str] = field(default_factory=set)
    """The transmitters whose antennas ANTEX gave."""
    with_attitude: list[bool] = field(default_factory=list)
    """For each cell, whether the receiver's attitude was known."""
    clock_offsets: list[float] = field(default_factory=list)
    """The receiver's clock by the pseudoranges of each cell, s."""
    jumps: set[int] = field(default_factory=set)
    """The GPS seconds at which that clock jumped."""
    left_out: Counter[str] = field(default_factory=Counter)
    """How many samples could not be modelled, by the cause."""


def surveys(
    tracks: Iterable[RawTrack], catalogue: Catalogue, settings: Settings
) -> Iterator[tuple[Receiver, Survey | None]]:
    """Yields each receiver with the survey of its links, or with None if none could be modelled."""
    receivers: dict[str, Receiver] = {}
    for raw in tracks:
        receiver = receivers.setdefault(raw.track.receiver, Receiver(raw.track.receiver, raw.track.epoch))
        receiver.links += _Modeller(raw, receiver, catalogue, settings).links()
    for _, receiver in sorted(receivers.items()):
        yield receiver, survey(receiver.links, settings.excess_phase) if receiver.links else None


class _Modeller:
    """Models one track."""

    def __init__(self, raw: RawTrack, receiver: Receiver, catalogue: Catalogue, settings: Settings) -> None:
        self._raw, self._receiver, self._catalogue, self._settings = raw, receiver, catalogue, settings

    def links(self) -> Iterator[ClearLink]:
        """Yields each stretch that is clear of the limb and has a transmitter's clock."""
        track, geometry = self._raw.track, self._catalogue.settings.geometry
        if (
            len(track.signals) < 2
            or len(both := np.flatnonzero(np.isfinite(track.signals[0].phase + track.signals[1].phase)))
            < FEWEST_SAMPLES
        ):
            self._receiver.left_out["too few samples on two carriers"] += len(track.time)
            return
        jumps = np.diff(millisecond_jumps(track.time, track.signals[0].pseudorange))
        self._receiver.jumps.update(np.round(track.epoch + track.time[1:][jumps != 0]).astype(int).tolist())
        cells = min(int(np.ptp(track.time) // _CELL), len(both) // _CELL_SAMPLES) + 1
        edges = np.linspace(0, len(both) - 1, cells + 1).astype(int)
        for link in continued(
            [piece for first, last in pairwise(edges) for piece in self._pieces(both[first : last + 1])]
        ):
            samples = link.samples
            if self._raw.on_ground:
                is_clear = samples.elevation >= geometry.station_elevation
            else:
                is_clear = samples.clearance >= geometry.reference_height
            is_timed = np.isfinite(samples.transmitter_clock)
            self._receiver.left_out[f"no clock of {track.transmitter}"] += int((is_clear & ~is_timed).sum())
            lost_lock = np.diff(np.cumsum(samples.lost_lock)[is_clear & is_timed], prepend=0) > 0
            if len(lost_lock) >= FEWEST_SAMPLES:
                yield replace(link, samples=replace(samples[is_clear & is_timed], lost_lock=lost_lock))

    def _pieces(self, index: np.ndarray) -> Iterator[ClearLink]:
        """Models these samples; or their two halves, if an orbit, clock or attitude covers only a part of them."""
        track = take_samples(self._raw.track, slice(index[0], index[-1] + 1))
        track = replace(track, epoch=track.epoch + int(track.time[0]), time=track.time - int(track.time[0]))
        first, middle, last = track.time[[0, len(track.time) // 2, -1]].tolist()
        found = self._inputs(track, first, last)
        has_more = (set(found.missing) - set(self._inputs(track, time, time).missing) for time in (first, middle, last))
        if found.missing and len(index) >= 2 * FEWEST_SAMPLES and any(has_more):
            yield from self._pieces(index[: len(index) // 2 + 1])
            yield from self._pieces(index[len(index) // 2 :])
            return
        try:
            yield self._modelled(track, found)
        except RetrievalError as error:
            self._receiver.left_out[str(error)] += len(index) - 1

    def _inputs(self, track: Track, start: float, end: float) -> Found:
        link = track.receiver, track.transmitter, track.kind, "", Heading(start, differencing=Differencing.ZERO)
        return self._catalogue.choose(Request(*link, track.epoch, start, end))

    def _modelled(self, track: Track, found: Found) -> ClearLink:
        receiver = self._receiver
        near, far = found.orbits
        if near is None or far is None:
            raise RetrievalError(f"no orbit of {track.receiver if near is None else track.transmitter}")
        given, arcs = Auxiliaries(found.fields.get("auxiliaries", ())), (near.arc, far.arc)
        if is_mixed(*arcs):
            arcs = oriented_pair(
                *arcs, orientation_at(track.epoch, given.earth_orientation(), self._settings.orientation)
            )
        link = clear_link(ReferenceLink(track, *arcs), track.epoch, given, self._settings.excess_phase)
        if clock := given.clock(far.arc):
            receiver.clock_steps[track.transmitter].append(usual_step(clock.time))
        receiver.described.update([track.transmitter] if given.antenna(track.transmitter) else [])
        receiver.with_attitude.append(given.attitude(track.receiver) is not None)
        receiver.clock_offsets += [float(link.solved_clock.steady[0])] if link.solved_clock else []
        samples, later = link.samples, track.epoch - receiver.epoch
        times = {name: getattr(samples, name) + later for name in ("tags", "receive_time", "transmit_time")}
        return replace(link, samples=replace(samples, **times))
