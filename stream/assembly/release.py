"""Whether one event goes out now, waits, or has nothing new."""

import logging
import math
from collections.abc import Iterator
from contextlib import contextmanager, suppress
from dataclasses import dataclass, replace

import numpy as np

from limbstream.core.background.forecast.sites import sites_of_event
from limbstream.core.exceptions import RetrievalError, printable
from limbstream.core.geometry.arcs import has_clock
from limbstream.core.geometry.orientation import is_mixed
from limbstream.core.geometry.reference import locate
from limbstream.core.observation import Occultation
from limbstream.schemas.event import Event
from limbstream.schemas.revision import content_digest, revision_of
from limbstream.stream.assembly.broadcasts import Broadcasts, EventInputs, orbit_needs
from limbstream.stream.assembly.forecasts import Forecast, Place
from limbstream.stream.assembly.intervals import Span
from limbstream.stream.assembly.packets import Selection, join_track, select
from limbstream.stream.assembly.samples import Samples
from limbstream.stream.assembly.settings import Waits
from limbstream.stream.assembly.state import EventState, Release

_log = logging.getLogger(__name__)


@contextmanager
def guarded(what: str) -> Iterator[None]:
    """Arithmetic that fails on strange input costs an event that input. It must not stop the stream."""
    try:
        with np.errstate(all="ignore"):
            yield
    except (RetrievalError, ValueError, ArithmeticError, IndexError) as error:
        _log.warning("%s failed: %s", printable(what), printable(repr(error)))


@dataclass(frozen=True)
class ReleaseDecision:
    """The outcome of one look at an event."""

    due: float = math.inf
    """When to look again, if there is no news before."""
    watched: tuple[Span, ...] = ()
    event: Event | None = None
    release: Release | None = None
    settled: bool = False


class ReleaseCheck:
    """One look at one event. It joins the samples only when something is new."""

    def __init__(self, state: EventState, inputs: Broadcasts, samples: Samples, waits: Waits, now: float) -> None:
        self._state, self._inputs, self._samples, self._waits, self._now = state, inputs, samples, waits, now
        self._selection: Selection = select(state.track.packets, state.window.start, state.window.end)
        self._found = EventInputs(missing=["orbits"])
        self._loaded: Occultation | None = None

    def decide(self, force: bool, after: int) -> ReleaseDecision:
        """With `force` no wait is left to run. A new revision is above `after`."""
        packets, last = self._selection.packets, self._state.release
        if not len(packets):
            return ReleaseDecision()
        closed = float(packets["seen"].max()) + (0.0 if self._selection.whole else self._waits.silence)
        if self._now < closed and not (force or self._selection.whole):
            return ReleaseDecision(closed)
        if last and self._now < (due := self._end_of_burst(last, None, None)) and not force:
            return ReleaseDecision(due, self._state.watched, settled=self._state.settled)
        partial = force or self._now >= closed + self._waits.references
        with guarded(f"gathering for {self._state.occultation_id}"):
            self._found = self._inputs.gather(self._state, packets, partial)
        found = self._found
        if self._now < (due := self._due(closed)) and not force:
            return ReleaseDecision(due, tuple(found.watched))

        basis, settled = found.digest(packets["checksum"], self._state.window), "references" not in found.missing
        if self._state.located[0] != basis:
            self._state.located = basis, last.place if last and last.basis == basis else self._place()
        place = self._state.located[1]
        forecast = self._forecast(place)
        if last and (basis, forecast.identity if forecast else "") == (last.basis, last.forecast):
            return ReleaseDecision(watched=tuple(found.watched), settled=settled)
        if self._now < (due := self._due(closed)) and not force:
            return ReleaseDecision(due, tuple(found.watched))
        if last and self._now < (due := self._end_of_burst(last, forecast, place)) and not force:
            return ReleaseDecision(due, tuple(found.watched))

        return self._release(ReleaseDecision(watched=tuple(found.watched), settled=settled), forecast, closed, after)

    def _release(self, quiet: ReleaseDecision, forecast: Forecast | None, closed: float, after: int) -> ReleaseDecision:
        """Adds the event to a decision, unless it has less than the last revision, or the same values."""
        occultation, column = self._occultation(), forecast.column if forecast else None
        last, standing = self._state.release, self._standing(occultation, forecast)
        if not len(occultation.track.time) or (last and standing < last.standing):
            return quiet
        (basis, place), content = self._state.located, content_digest(occultation, column)
        if last and content == last.content:
            return replace(quiet, release=last._replace(basis=basis))
        if place and not forecast:
            occultation = replace(occultation, missing_forecast=self._inputs.forecasts.why_missing(place))
        last_packet = self._latest(self._selection.packets["arrival"].tolist())
        event = Event(
            occultation,
            column,
            revision_of(occultation, column, after, whole=self._selection.whole, content=content),
            arrival=self._latest([last_packet, *self._found.arrivals.values()]),
            last_packet_arrival=last_packet,
            released=self._now,
            waits=self._waited(closed),
            missing=(*(() if self._selection.whole else ("tracking",)), *self._found.missing),
        )
        identity = forecast.identity if forecast else ""
        release = Release(event.revision, self._now, content, basis, identity, place, standing)
        return replace(quiet, event=event, release=release)

    def _due(self, closed: float) -> float:
        """The end of the longest wait for what is missing."""
        return max((closed + getattr(self._waits, name) for name in self._found.missing), default=-math.inf)

    def _end_of_burst(self, last: Release, forecast: Forecast | None, place: Place | None) -> float:
        """When a revision may go out. The tiles of one file come far apart, so a new forecast waits for all tiles."""
        state, waits, latest, pause = self._state, self._waits, self._state.news, self._waits.settle
        state.changed = min(state.changed, self._now)
        if forecast and place and forecast.identity != last.forecast:
            if self._inputs.last_tile <= self._now + waits.longest_lead:
                latest = max(latest, self._inputs.last_tile)
            runs = set(forecast.column.runs)
            mixed = len(runs) > 1 and max(runs) <= place.epoch + place.offset  # a later run cannot have both times
            if mixed or not forecast.whole:
                pause = max(pause, waits.mixed_runs)
        return min(latest + pause, state.changed + waits.longest_burst)

    def _occultation(self) -> Occultation:
        if self._loaded is None:
            track, window = self._state.track, self._state.window
            keys = map(track.blob_key, self._selection.packets["sequence"].tolist())
            samples = join_track([self._samples.get(key) for key in keys], window.start, window.end)
            self._loaded = self._found.occultation(self._state.occultation_id, samples)
        return self._loaded

    def _place(self) -> Place | None:
        """None where the geometry fails; the retrieval then gives the reason."""
        if None not in self._found.orbits:
            with guarded(f"locating {self._state.occultation_id}"), suppress(RetrievalError):
                point = locate(self._occultation())
                place = point.epoch, point.offset, point.latitude, point.longitude
                if np.isfinite(place).all():
                    return Place.of(*place, sites_of_event(self._occultation(), point))
        return None

    def _forecast(self, place: Place | None) -> Forecast | None:
        if place is None:
            return None
        self._found.watched.extend(place.spans)
        forecast = None
        with guarded(f"the forecast for {self._state.occultation_id}"):
            forecast = self._inputs.forecasts.at(place)
        if forecast is None or not forecast.whole:
            self._found.missing.append("forecast")
        if forecast:
            self._found.arrivals["forecast"] = forecast.arrival
        return forecast

    def _standing(self, occultation: Occultation, forecast: Forecast | None) -> tuple[int, ...]:
        """Compared in this order, it can only fall when an input is gone."""
        pairs = zip(self._found.orbits, orbit_needs(self._state.track), strict=True)
        arcs = [(orbit.arc, need) for orbit, need in pairs if orbit]
        return (
            len(occultation.track.time),
            len(arcs) - is_mixed(occultation.receiver_orbit, occultation.transmitter_orbit),
            sum(need.clock and has_clock(arc) for arc, need in arcs),
            sum(arc.rank for arc, _ in arcs),
            self._found.references.whole,
            int(self._found.bits is not None),
            int(forecast is not None),
        )

    def _latest(self, arrivals: list[float]) -> float:
        """Never after the present, and leaving out the times that are wild."""
        credible = [time for time in arrivals if time <= self._now + self._waits.longest_lead]
        return min(max(credible, default=self._now), self._now)

    def _waited(self, closed: float) -> dict[str, float]:
        ends = self._found.arrivals | dict.fromkeys(self._found.missing, self._now)
        waits = {name: max(self._latest([closed, end]) - closed, 0.0) for name, end in ends.items()}
        return {"tracking": max(min(closed, self._now) - float(self._selection.packets["seen"].max()), 0.0)} | waits
