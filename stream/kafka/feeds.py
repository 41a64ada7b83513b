"""Partitions merged into one stream in order of arrival, and the clock that follows from it. No I/O."""

import math
from collections import deque
from collections.abc import Iterable, Mapping
from itertools import islice

from aiokafka import TopicPartition

from limbstream.stream.kafka.records import Received
from limbstream.stream.messages import Topic


class Feed:
    """One partition's messages, handed on in order of offset and each once, however they were delivered."""

    def __init__(self, topic: Topic, position: int = 0) -> None:
        self.topic = topic
        self.position = position
        """Everything before this offset has been handed on."""
        self.complete = position
        """Everything before this offset has been received."""
        self.end = position
        """Where the partition ended when the broker was last asked."""
        self.next_arrival = math.inf
        """When the next message came. One that claims to be later than its successor does not hold that back."""
        self.bytes = 0
        self.newest: Received | None = None
        self._inbox: deque[Received] = deque()
        self._beyond_gap: dict[int, Received] = {}

    def offer(self, item: Received) -> None:
        """Takes a message from a source that may repeat or skip some."""
        if item.offset >= self.complete and item.offset not in self._beyond_gap:
            self._beyond_gap[item.offset] = item
            self.bytes += _weight(item)
            self._close_gap()

    def fill(self, items: Iterable[Received], complete: int) -> None:
        """Takes all that the partition holds from `self.complete` to `complete`; offsets may be unused."""
        for item in items:
            self.offer(item)
        for offset in sorted(offset for offset in self._beyond_gap if offset < complete):
            self._accept(offset)
        self.complete = max(self.complete, complete)
        self._close_gap()

    @property
    def has_gap(self) -> bool:
        return bool(self._beyond_gap)

    @property
    def starving(self) -> bool:
        """Whether the broker has a next message that is not here yet."""
        return not self._inbox and self.complete < self.end

    @property
    def lag(self) -> int:
        return max(0, self.end - self.position)

    @property
    def next_sent(self) -> float:
        return self._inbox[0].sent if self._inbox else math.inf

    def pop(self) -> Received:
        item = self._inbox.popleft()
        self.bytes -= _weight(item)
        self.position = self._inbox[0].offset if self._inbox else self.complete
        self._look_ahead()
        return item

    def _look_ahead(self) -> None:
        self.next_arrival = min([item.message.arrival for item in islice(self._inbox, 2)], default=math.inf)

    def _close_gap(self) -> None:
        while self.complete in self._beyond_gap:
            self._accept(self.complete)
            self.complete += 1
        if not self._inbox:
            self.position = self.complete

    def _accept(self, offset: int) -> None:
        item = self._beyond_gap.pop(offset)
        self._inbox.append(item)
        if len(self._inbox) <= 2:
            self._look_ahead()
        if self.newest is None or item.message.arrival >= self.newest.message.arrival:
            self.newest = item


class Merge:
    """Hands on a message only when no partition can still hold an earlier one.

    Each round calls `open_round`, asks the broker where the partitions end, and passes that to `set_ends`. Whatever
    arrived before a message already here must by then be stored, so the stream is whole up to that message.
    """

    def __init__(self) -> None:
        self.feeds: dict[TopicPartition, Feed] = {}
        self.horizon = -math.inf
        """The latest arrival time seen before this round."""
        self.horizon_sent = 0.0
        """When that message was sent."""
        self._opened = 0.0

    def witness(self, arrival: float, sent: float) -> None:
        if arrival >= self.horizon:
            self.horizon, self.horizon_sent = arrival, sent

    def open_round(self, wall_clock: float) -> None:
        self._opened = wall_clock
        for feed in self.feeds.values():
            if feed.newest is not None:
                self.witness(feed.newest.message.arrival, feed.newest.sent)

    def set_ends(self, ends: Mapping[TopicPartition, int]) -> None:
        for partition, end in ends.items():
            self.feeds[partition].end = end

    def pop(self) -> tuple[Received, float] | None:
        """The next message and the stream's time at it."""
        if (first := self._first()) is None:
            return None
        now = first.next_arrival
        return first.pop(), now

    @property
    def is_ready(self) -> bool:
        """Whether `pop` has a message without another round."""
        return self._first() is not None

    def _first(self) -> Feed | None:
        first, earliest = None, math.inf
        for feed in self.feeds.values():
            if feed.position < feed.complete:
                if (arrival := feed.next_arrival) < earliest:
                    first, earliest = feed, arrival
            elif feed.starving:
                return None
        return first if earliest <= self.horizon else None

    def idle_time(self) -> float | None:
        """The stream's time once all is read: it runs on from the last arrival at the pace of the wall clock.

        For a live feed that is the wall clock. In a replay it never overtakes the messages still to be sent.
        """
        if self.horizon == -math.inf or any(feed.starving for feed in self.feeds.values()):
            return None
        now = self.horizon + max(0.0, self._opened - self.horizon_sent)
        return min([now, *(math.nextafter(feed.next_arrival, -math.inf) for feed in self.feeds.values())])

    @property
    def is_drained(self) -> bool:
        """Whether all that the broker had at the last round has been handed on."""
        return not any(feed.lag for feed in self.feeds.values())

    @property
    def has_more(self) -> bool:
        """Whether another round would hand something on at once."""
        feeds = self.feeds.values()
        return not any(feed.starving for feed in feeds) and any(feed.next_arrival < math.inf for feed in feeds)


def _weight(item: Received) -> int:
    return len(item.message.value) + len(item.message.key) + 500
