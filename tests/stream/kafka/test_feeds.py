import time

import pytest
from aiokafka import TopicPartition
from hypothesis import given
from hypothesis import strategies as st

from limbstream.core.exceptions import InputError
from limbstream.stream.kafka.feeds import Feed, Merge
from limbstream.stream.kafka.records import Received, to_message
from limbstream.stream.kafka.worker.checkpoint import Checkpoint
from limbstream.stream.messages import Message, Topic


def item(offset, arrival=0.0, sent=0.0, partition=0):
    return Received(Message(Topic.TRACKING, "", b"x", arrival), partition, offset, sent)


def merge_of(count):
    merge = Merge()
    merge.feeds = {TopicPartition("t", index): Feed(Topic.TRACKING) for index in range(count)}
    return merge


def round_of(merge, ends, wall_clock=0.0):
    merge.open_round(wall_clock)
    merge.set_ends(dict(zip(merge.feeds, ends, strict=True)))
    return list(iter(merge.pop, None))


@given(st.sets(st.integers(0, 40), min_size=1), st.data())
def test_a_feed_hands_on_each_stored_message_once_and_in_order_however_delivered(offsets, data):
    stored, merge, handed = sorted(offsets), merge_of(1), []
    (feed,) = merge.feeds.values()
    end = stored[-1] + data.draw(st.integers(1, 3))
    assert round_of(merge, [end]) == []
    for offset in data.draw(st.lists(st.sampled_from(stored))):
        feed.offer(item(offset))
        handed += round_of(merge, [end])
    while feed.starving:
        reach = min(end, feed.complete + data.draw(st.integers(1, 5)))
        feed.fill([item(offset) for offset in stored if feed.complete <= offset < reach], reach)
        handed += round_of(merge, [end])
    assert [found.offset for found, _ in handed] == stored
    assert (feed.bytes, feed.lag, feed.has_gap) == (0, 0, False)


@given(st.lists(st.lists(st.integers(0, 100)).map(sorted), min_size=1, max_size=4), st.randoms(use_true_random=False))
def test_partitions_come_out_in_order_of_arrival_whichever_is_read_first(partitions, random):
    merge, handed = merge_of(len(partitions)), []
    turns = [index for index, arrivals in enumerate(partitions) for _ in arrivals]
    for index in random.sample(turns, len(turns)):
        feed = merge.feeds[TopicPartition("t", index)]
        feed.offer(item(feed.complete, partitions[index][feed.complete]))
        handed += round_of(merge, map(len, partitions))
    assert [now for _, now in handed] == sorted(arrival for arrivals in partitions for arrival in arrivals)


def test_a_round_is_ready_until_its_last_message_and_drained_only_with_all_that_the_broker_had():
    merge = merge_of(2)
    first, second = merge.feeds.values()
    first.offer(item(0))
    assert round_of(merge, [1, 1]) == [] and not (merge.is_ready or merge.is_drained)
    second.offer(item(0))
    assert merge.is_ready and merge.pop() and merge.is_ready and not merge.is_drained
    second.offer(item(1, arrival=5.0))
    assert merge.pop() and merge.is_drained and not merge.is_ready


def test_the_idle_clock_runs_on_from_the_last_arrival_only_when_all_is_read():
    merge = merge_of(2)
    first, second = merge.feeds.values()
    assert (round_of(merge, [0, 0], 5000), merge.idle_time()) == ([], None)
    first.offer(item(0, arrival=100, sent=5000))
    assert (round_of(merge, [1, 1], 5003), merge.idle_time()) == ([], None)
    second.offer(item(0, arrival=90, sent=4999))
    assert (len(round_of(merge, [1, 1], 5007)), merge.idle_time()) == (2, 107)


def test_a_message_that_claims_to_be_late_does_not_move_the_clock_past_those_behind_it():
    merge = merge_of(1)
    (feed,) = merge.feeds.values()
    for offset, arrival in enumerate([1, 9999, 2, 3]):
        feed.offer(item(offset, arrival))
    assert [now for _, now in round_of(merge, [4])] == [1, 2, 2, 3]


@given(st.one_of(st.none(), st.binary(), st.floats().map(lambda x: repr(x).encode())), st.floats(), st.binary())
def test_no_header_or_timestamp_gives_an_arrival_in_the_future(header, timestamp, key):
    message, sent = to_message(Topic.TRACKING, key, None, [("arrival", header)], timestamp)
    assert 0 <= message.arrival <= sent <= time.time()


def test_a_checkpoint_of_another_version_is_refused():
    assert Checkpoint.decode(Checkpoint(3, 1.5, 2.5).encode()) == Checkpoint(3, 1.5, 2.5)
    for data, words in [(b'{"version": 2}', "unknown version 2"), (b"[", "damaged"), (b'{"version": 1}', "damaged")]:
        with pytest.raises(InputError, match=words):
            Checkpoint.decode(data)
