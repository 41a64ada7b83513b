"""Events as tasks for the engine.

A worker's task decodes the event and encodes the record in the pool, since the worker itself has only one core.
"""

import time
from dataclasses import dataclass, replace
from datetime import UTC, datetime
from functools import cached_property

from limbstream.batch.engine import Outcome, Retrieval
from limbstream.core.exceptions import InputError
from limbstream.core.observation import Background, Occultation
from limbstream.core.profile import Profile
from limbstream.core.quantity import with_random_uncertainty_alone
from limbstream.formats.scratch import ScratchStore
from limbstream.schemas.event import Event, decode_event
from limbstream.schemas.profile import encode_profile


@dataclass(frozen=True)
class EventRetrieval(Retrieval):
    """The task of retrieving an event."""

    event: Event

    def inputs(self) -> tuple[Occultation, Background | None]:
        return self.event.occultation, self.event.background


def record_of(event: Event, outcome: Outcome, published: float) -> Profile:
    """Returns the record of an event, given the outcome of its retrieval and the UNIX time of its publication."""
    arrival, publication = (datetime.fromtimestamp(time, UTC) for time in (event.arrival, published))
    return outcome.record(event.revision, arrival_time=arrival, publication_time=publication)


class FinalEvents(ScratchStore[Event]):
    """Keeps the highest revision of each event in a scratch file, so that no other revision costs a retrieval.

    Its values come in order of id.
    """

    def add(self, event: Event) -> None:
        """Keeps an event, unless a revision that is at least as high is here already."""
        known = self.get(name := event.occultation.occultation_id)
        if known is None or event.revision > known.revision:
            self[name] = event


@dataclass(frozen=True)
class Publication:
    """A record that is ready to be sent."""

    value: bytes
    outline: Profile
    """The part of the value that the log and the metrics read. The whole would be slow to pass between processes."""
    last_packet_arrival: float
    loss: str
    """Why the retrieval was lost, if it was."""


@dataclass(frozen=True)
class EncodedRetrieval(Retrieval):
    """The task of turning the data of an event into a `Publication`. It raises InputError if they are not an event."""

    data: bytes

    @cached_property
    def _event(self) -> Event:
        return decode_event(self.data)

    def inputs(self) -> tuple[Occultation, Background | None]:
        return self._event.occultation, self._event.background

    def finish(self, outcome: Outcome) -> Publication:
        profile = record_of(self._event, outcome, time.time())
        try:
            value = encode_profile(profile)
        except InputError as error:
            if outcome.loss:
                raise
            return self.lost(error)
        outline = replace(profile, phase=None, spectra=(), absorption=(), meteorology=None)
        return Publication(value, with_random_uncertainty_alone(outline), self._event.last_packet_arrival, outcome.loss)
