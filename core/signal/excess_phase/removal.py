"""From total carrier phase to excess phase."""

from collections.abc import Callable, Iterator
from dataclasses import dataclass, field, replace
from functools import partial
from typing import NamedTuple

import numpy as np
from scipy.ndimage import median_filter

from limbstream.core.constants import SPEED_OF_LIGHT
from limbstream.core.exceptions import RetrievalError
from limbstream.core.geometry.auxiliaries import Auxiliaries, usual_step
from limbstream.core.geometry.orientation import Orientation
from limbstream.core.numerics.arrays import Array
from limbstream.core.observation import Occultation, OrbitArc, PhaseKind, ReferenceLink, Signal, Track
from limbstream.core.signal.excess_phase import assumptions
from limbstream.core.signal.excess_phase.assumptions import Assumption, Cause, RateError
from limbstream.core.signal.excess_phase.clear_links import clear_link, slips_of
from limbstream.core.signal.excess_phase.clocks import ReceiverClock, clock_offset, without_jumps
from limbstream.core.signal.excess_phase.differencing import ClockLink, clock_link
from limbstream.core.signal.excess_phase.link_equations import Reference
from limbstream.core.signal.excess_phase.link_faults import Diagnosis, diagnose
from limbstream.core.signal.excess_phase.mending import Mending, kinks, mending
from limbstream.core.signal.excess_phase.ranging import Ranging, at_antennas, ranging
from limbstream.core.signal.excess_phase.settings import Differencing, ExcessPhaseSettings
from limbstream.core.signal.excess_phase.twin_links import antenna_delay, delay_assumption, once_each

_PRECISE_CLOCK = 0.02
"""A given clock is a precise solution, and not the navigation's, if its steps are a link's to within this, m."""
_LARGEST_RATE_MISFIT = 3e-3
"""A given clock has missed a change of rate if it parts from a link's by more than this over five seconds, m/s."""
_LEAST_NAMED_STEP = 1e-4  # m/s


@dataclass(frozen=True)
class Reduction:
    """An occultation as excess phase, and how it was reduced to that. `differencing` is empty if there was no need."""

    occultation: Occultation
    differencing: str = ""
    reference_satellite: str = ""
    assumptions: tuple[Assumption, ...] = ()
    mending: Mending = field(default_factory=Mending)
    """What the receiver's clear links showed, and changed."""

    @property
    def rate_errors(self) -> tuple[RateError, ...]:
        """What all the assumptions may cost."""
        return tuple(error for assumption in self.assumptions for error in assumption.errors)


def excess_phase(occultation: Occultation, settings: ExcessPhaseSettings) -> Occultation:
    """Returns the occultation that `reduce_phase` gives, without the account of how."""
    return reduce_phase(occultation, settings).occultation


def reduce_phase(
    occultation: Occultation, settings: ExcessPhaseSettings, orientation: Orientation | None = None
) -> Reduction:
    """Reduces an occultation to excess phase, in GPS time, with the orbits of the two antennas.

    Excess phase is total phase − range − Shapiro delay − c (receiver clock − transmitter clock), m, where the clocks
    include their periodic relativistic terms. An open-loop model is reduced together with its phase. Samples for which
    no clock can be had become NaN. Of a track that is excess phase already, only the antenna offsets are applied.
    `orientation` is that with which the orbits were made to agree, if they needed one.
    """
    track, near, far = occultation.track, occultation.receiver_orbit, occultation.transmitter_orbit
    offsets = track.antenna_offset, track.body_antenna_offset, track.transmitter_antenna_offset
    assumed = tuple(assumptions.of_earth_orientation(orientation))
    if track.kind == PhaseKind.EXCESS and all(offset is None for offset in offsets):
        return Reduction(occultation, assumptions=assumed)
    if near is None or far is None:
        raise RetrievalError(f"there is no orbit of {track.receiver if near is None else track.transmitter}")
    if len(track.time) < 2 or not np.isfinite(track.time).all():
        raise RetrievalError("the track has too few samples, or times that are missing")
    given, reduction = Auxiliaries(occultation.auxiliaries), Reduction(occultation)
    if track.kind == PhaseKind.TOTAL:
        reduction = _Reducer(occultation, near, far, given, settings).reduce()
        track, near = reduction.occultation.track, reduction.mending.moved(near, track.epoch)
    near, far = at_antennas(track, near, far, given)
    track = replace(track, antenna_offset=None, body_antenna_offset=None, transmitter_antenna_offset=None)
    reduced = replace(occultation, track=track, receiver_orbit=near, transmitter_orbit=far)
    reduced = replace(reduced, references=(), spare_references=(), auxiliaries=())
    return replace(reduction, occultation=reduced, assumptions=reduction.assumptions + assumed)


def _reduced(signal: Signal, removed: Array) -> Signal:
    """The signal less a path in m, and less the whole wavelengths that bring its smaller end nearest to zero."""
    phase = signal.phase - removed
    known, wavelength = phase[np.isfinite(phase)], SPEED_OF_LIGHT / signal.frequency
    ambiguity = wavelength * np.round(min(known[0], known[-1]) / wavelength) if len(known) else 0.0
    model = None if signal.model is None else signal.model - removed - ambiguity
    return replace(signal, phase=phase - ambiguity, model=model, pseudorange=None, lost_lock=None)


class _Way(NamedTuple):
    """One way of differencing, which gives the clocks of the occulting link."""

    mode: Differencing
    reference: Reference | None
    clocks: Callable[[], Array]
    """Gives c (receiver clock − transmitter clock) at each sample, m."""


class _Reducer:
    """The reduction of one total phase."""

    def __init__(
        self, occultation: Occultation, near: OrbitArc, far: OrbitArc, given: Auxiliaries, settings: ExcessPhaseSettings
    ) -> None:
        self._occultation, self._near, self._far, self._given, self._settings = occultation, near, far, given, settings
        self._epoch, self._causes = occultation.track.epoch, list[str]()
        self._track, jumps = without_jumps(occultation.track)
        own = ReceiverClock.solved(self._track, jumps, near, far, self._epoch, given)
        references = self._modelled_references(own)
        self._delay, self._references = antenna_delay(self._track, references), once_each(self._track, references)
        if delay := delay_assumption(*self._delay):
            self._track = replace(self._track, time=self._track.time - self._delay[0])
        self._notes = [delay] if delay else []
        self._given_clock = ReceiverClock.given(given.clock(near), self._epoch)
        solved = (one.model.solved_clock for one in self._references)
        self._tag_clock = next(filter(None, solved), None) or own or self._given_clock
        time = self._tag_clock.gps_time(self._track.time, own) if self._tag_clock else self._track.time
        self._model: Ranging = ranging(self._track, near, far, self._epoch, time, given)

    def reduce(self) -> Reduction:
        track, model = self._track, self._model
        diagnosis = self._diagnosis()
        if diagnosis:
            self._references.sort(key=lambda one: round(diagnosis.suspicion(one.model.transmitter), 1))
        way, clocks = self._best_way()
        name = way.reference.model.transmitter if way.reference else ""
        mended = mending(diagnosis, model, name) if diagnosis else Mending()
        if np.isnan(mended.time_tag_error[0]):
            mended = replace(mended, time_tag_error=self._delay)
        track = replace(
            track,
            time=track.time + np.mean(model.receive_time - track.time) - mended.late,  # one shift keeps them even
            signals=tuple(map(_reduced, track.signals, model.paths + clocks + mended.phase)),
            kind=PhaseKind.EXCESS,
        )
        assumed = (*self._notes, *mended.assumptions, *self._assumptions(way), *self._rate_steps(way))
        return Reduction(replace(self._occultation, track=track), str(way.mode), name, assumed, mended)

    def _diagnosis(self) -> Diagnosis | None:
        tracks = [self._track, *(one.link.track for one in self._references[:1])]
        assumed = assumptions.of_receiver_antennas(tracks, self._given, self._settings)
        known = [error for assumption in assumed for error in assumption.errors]
        return diagnose(self._references, self._model.receive_time[0], self._model.receive_time[-1], known)

    def _rate_steps(self, way: _Way) -> Iterator[Assumption]:
        """An assumption for each clock whose rate takes a step during the event, between two of its known points."""
        arcs = [self._far, way.reference.link.transmitter_orbit if way.reference else self._near]
        clocks = [] if way.mode == Differencing.DOUBLE else filter(None, map(self._given.clock, arcs))
        series = {
            f"the clock of {clock.satellite}": (given.time, SPEED_OF_LIGHT * given.steady)
            for clock in clocks
            if (given := ReceiverClock.given(clock, self._epoch))
        }
        if way.reference:
            measured = self._measured(way.reference)
            series["the reference link"] = measured.receive_time, measured.difference
        for name, (time, path) in series.items():
            for error in kinks(time, path, Cause.CLOCKS):
                if error.shape and error.shape.at(self._model.receive_time[::10]).max() > _LEAST_NAMED_STEP:
                    yield Assumption(f"the rate of {name} takes a step", (error,))

    def _modelled_references(self, own: ReceiverClock | None) -> list[Reference]:
        """The receiver's clear links: those without a slip during the event first, and then the least noisy."""
        track, modelled, first = self._track, [], None
        for link in (*self._occultation.references, *self._occultation.spare_references):
            if link.track.receiver == track.receiver and link.track.transmitter != track.transmitter:
                try:
                    model = clear_link(link, self._epoch, self._given, self._settings, first or own, bool(first))
                    modelled.append((link, model))
                    first = first or model.solved_clock
                except RetrievalError as error:
                    self._causes.append(str(error))
        slips = slips_of([model for _, model in modelled], self._settings)

        def cost(reference: Reference) -> tuple[int, float]:
            return self._slips_within(reference), assumptions.reference_noise(reference.model, reference.clock)

        references = [
            Reference(link, model, found, self._given.clock(link.transmitter_orbit))
            for (link, model), found in zip(modelled, slips, strict=True)
        ]
        return sorted(references, key=cost) if len(references) > 1 else references

    def _slips_within(self, reference: Reference) -> int:
        tags = reference.model.samples.tags
        after, before = tags[reference.slips.index], tags[reference.slips.index - 1]
        return int(np.count_nonzero((after > self._track.time[0]) & (before < self._track.time[-1])))

    def _best_way(self) -> tuple[_Way, Array]:
        """The first way that serves nearly every sample, else the one that serves the most."""
        found = []
        for way in self._ways():
            try:
                clocks = way.clocks()
            except RetrievalError as error:
                self._causes.append(str(error))
                continue
            if np.isnan(clocks).mean() <= self._settings.tolerated_loss:
                return way, clocks
            if np.isfinite(clocks).any():
                found.append((way, clocks))
            else:
                self._causes.append("the reference links do not cover the event")
        if found:
            return min(found, key=lambda pair: int(np.isnan(pair[1]).sum()))
        no_links = f"the event lacks links for {self._settings.differencing} differencing"
        cause = "; ".join(dict.fromkeys(self._causes)) or no_links
        raise RetrievalError(f"the clocks cannot be removed from the total phase: {cause}")

    def _ways(self) -> list[_Way]:
        """The possible ways, the best first: double, single and zero differencing.

        Zero goes before single differencing if the receiver's given clock is better than a link's measure of it.
        """
        track = self._track
        ground = {(link.track.receiver, link.track.transmitter): link for link in self._occultation.references}
        stations = sorted(near for near, far in ground if near != track.receiver and far == track.transmitter)
        double = [
            _Way(Differencing.DOUBLE, one, partial(self._double, one, ground[station, track.transmitter], link))
            for one in self._references
            for station in stations
            if (link := ground.get((station, one.model.transmitter)))
        ]
        single = [_Way(Differencing.SINGLE, one, partial(self._single, one)) for one in self._references]
        zero = [_Way(Differencing.ZERO, None, self._zero)]
        ways = double + (zero + single if self._given_clock_is_better() else single + zero)
        return [way for way in ways if self._settings.differencing in (way.mode, Differencing.AUTO)]

    def _given_clock_is_better(self) -> bool:
        """Whether the given clock has at least twice the rate of the best reference link, and is as precise."""
        if not (self._references and (clock := self._given_clock)):
            return False
        model = self._references[0].model
        time = model.samples.receive_time
        if 2 * usual_step(clock.time) > usual_step(time):
            return False
        misfit = np.diff(model.receiver_clock - SPEED_OF_LIGHT * clock.at(time))
        rate = median_filter(misfit / np.diff(time), 2 * round(2.5 / usual_step(time)) + 1, mode="mirror")
        return bool(np.median(np.abs(misfit)) < _PRECISE_CLOCK and np.ptp(rate) < 2 * _LARGEST_RATE_MISFIT)

    def _solved(self, arc: OrbitArc, time: Array) -> Array:
        clock = clock_offset(self._given.clock(arc), self._epoch, time)
        if np.isnan(clock).all():
            raise RetrievalError(f"the orbit of {arc.satellite} ({arc.solution}) has no clock")
        return SPEED_OF_LIGHT * clock

    def _zero(self) -> Array:
        time = self._model.receive_time
        receiver, clock = self._solved(self._near, time), self._given_clock
        if clock and clock.jumps.any():
            receiver -= SPEED_OF_LIGHT * np.interp(time, clock.time, clock.jumps)
        return receiver - self._solved(self._far, self._model.transmit_time)

    def _single(self, reference: Reference) -> Array:
        difference, sent = self._measured(reference).at_reception(self._model.receive_time)
        receiver = difference + self._solved(reference.link.transmitter_orbit, sent)
        return receiver - self._solved(self._far, self._model.transmit_time)

    def _double(self, reference: Reference, to_occulting: ReferenceLink, to_reference: ReferenceLink) -> Array:
        """The clocks by double differencing, m.

        Links are matched by transmit time, so the station's clock cancels but for its change over some 20 ms.
        """
        difference, sent = self._measured(reference).at_reception(self._model.receive_time)
        models = [clear_link(link, self._epoch, self._given, self._settings) for link in (to_occulting, to_reference)]
        occulting, other = map(partial(clock_link, settings=self._settings), models, slips_of(models, self._settings))
        return difference - other.at_transmission(sent) + occulting.at_transmission(self._model.transmit_time)

    def _measured(self, reference: Reference) -> ClockLink:
        return clock_link(reference.model, reference.slips, self._settings)

    def _assumptions(self, way: _Way) -> tuple[Assumption, ...]:
        track, given, reference = self._track, self._given, way.reference
        tracks: list[Track] = [track, *([reference.link.track] if reference else [])]
        turning = [self._model.turning, *([reference.model.turning] if reference else [])]
        found = [*assumptions.of_receiver_antennas(tracks, given, self._settings)]
        found += assumptions.of_transmitter_antennas(tracks, turning, given)
        found += [] if self._tag_clock else [assumptions.UNKNOWN_TIME_TAGS]
        arcs = [self._far, *([reference.link.transmitter_orbit] if reference else [])]
        for arc in () if way.mode == Differencing.DOUBLE else arcs:
            found += assumptions.of_transmitter_clock(given.clock(arc))
        if reference:
            found += assumptions.of_receiver_clock(reference.model.samples.receive_time, reference.model.receiver_clock)
            if count := self._slips_within(reference):
                found.append(Assumption(f"{count} slip{'s' * (count > 1)} mended on the link to {arcs[1].satellite}"))
        elif self._given_clock:
            found += assumptions.of_receiver_clock(self._given_clock.time, SPEED_OF_LIGHT * self._given_clock.steady)
        return tuple(found)
