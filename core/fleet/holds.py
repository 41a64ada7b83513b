"""Which profiles are held: by what the fleet watch has found, and by an operator's orders.

All times are UNIX seconds. A span covers the occultations whose first sample falls in it, and its end is not included.
"""

import math
from collections.abc import Iterator
from dataclasses import dataclass, replace
from datetime import UTC, datetime
from enum import StrEnum


class Role(StrEnum):
    """Which end of its links a satellite is."""

    RECEIVER = "receiver"
    TRANSMITTER = "transmitter"


@dataclass(frozen=True)
class Span:
    """A stretch of one satellite's occultations, and why it matters."""

    role: Role
    satellite: str
    start: float
    end: float
    """Infinite for a span that is still open."""
    reason: str

    @property
    def holder(self) -> str:
        """Says who has set the span: "watch" or "hand"."""
        return "watch" if isinstance(self, Finding) else "hand"

    @property
    def period(self) -> str:
        """The times in words."""
        start, end = (
            f"{datetime.fromtimestamp(moment, UTC):%Y-%m-%d %H:%M:%S} UTC" if math.isfinite(moment) else ""
            for moment in (self.start, self.end)
        )
        return f"from {start or 'the beginning'} {f'to {end}' if end else 'on'}"

    def covers(self, receiver: str, transmitter: str, time: float) -> bool:
        """Whether an occultation lies in the span."""
        name = receiver if self.role == Role.RECEIVER else transmitter
        return name == self.satellite and self.start <= time < self.end

    def shares_satellite(self, other: "Span") -> bool:
        """Whether both spans are of one satellite in one role."""
        return (self.role, self.satellite) == (other.role, other.satellite)


@dataclass(frozen=True)
class Finding(Span):
    """A span in which the fleet watch has found a satellite at fault. Its reason gives the evidence."""

    detected: float
    """The time of the occultation with which the evidence became enough."""


@dataclass(frozen=True)
class Order(Span):
    """An operator's hold or release."""

    is_hold: bool
    issued: float
    overrules_until: float = -math.inf
    """A release overrules the findings that start no later than this. The watch stays free to find a later fault."""


@dataclass(frozen=True)
class Holds:
    """All findings and orders. Of two orders on one satellite the later counts, and either counts before a finding."""

    findings: tuple[Finding, ...] = ()
    orders: tuple[Order, ...] = ()
    """The operator's holds and releases, the earliest first."""

    def spans(self) -> list[Span]:
        """What is held: the parts of the operators' holds, and then of the findings, that no release has ended."""
        by_hand: list[Span] = []
        found: list[tuple[Finding, Span]] = [(finding, finding) for finding in self.findings]
        for order in self.orders:
            if order.is_hold:
                by_hand.append(order)
                continue
            by_hand = [part for span in by_hand for part in _outside(span, order)]
            found = [
                (finding, part)
                for finding, span in found
                for part in (_outside(span, order) if finding.start <= order.overrules_until else (span,))
            ]
        return [*reversed(by_hand), *(part for _, part in found)]

    def release(self, span: Span, issued: float) -> Order:
        """The order that releases a span.

        With an end, it overrules whatever the watch finds in the span. Without one, it overrules only what the watch
        has found so far, since the satellite would otherwise never be watched again.
        """
        known = (finding.detected for finding in self.findings if finding.shares_satellite(span))
        until = span.end if math.isfinite(span.end) else max(known, default=-math.inf)
        return Order(span.role, span.satellite, span.start, span.end, span.reason, False, issued, until)


def _outside(span: Span, cut: Span) -> Iterator[Span]:
    """The parts of a span that another does not cover."""
    if not span.shares_satellite(cut):
        yield span
        return
    if span.start < cut.start:
        yield replace(span, end=min(span.end, cut.start))
    if cut.end < span.end:
        yield replace(span, start=max(span.start, cut.end))


def holding(spans: list[Span], receiver: str, transmitter: str, time: float) -> Span | None:
    """The first of the spans that covers an occultation."""
    return next((span for span in spans if span.covers(receiver, transmitter, time)), None)
