"""The assembler's shell, with its feeds filled by hand."""

import asyncio

from aiokafka import TopicPartition

from limbstream.stream.assembly.settings import AssemblySettings
from limbstream.stream.kafka.feeds import Feed
from limbstream.stream.kafka.layout import Layout
from limbstream.stream.kafka.records import Received
from limbstream.stream.kafka.settings import WorkerSettings
from limbstream.stream.kafka.worker.assembler import KafkaAssembler
from limbstream.stream.kafka.worker.checkpoint import KEY, Checkpoint
from limbstream.stream.kafka.worker.context import WorkerContext
from limbstream.stream.messages import BROADCAST, Message, Topic
from limbstream.stream.splitter import split
from limbstream.stream.telemetry.observer import Observer
from tests.stream.kafka.harness import forecast, occultation


class Outbox(list):
    async def send(self, topic, key, value):
        self.append(topic)

    async def confirm(self):
        pass


async def events_from(folder, table, *bursts):
    """Runs a new assembler on a table, which it updates. Each burst is a time of arrival and its messages."""
    outbox, mark = Outbox(), Checkpoint.decode(table.get(KEY))
    context = WorkerContext(None, folder, WorkerSettings(), Observer(), asyncio.Event())
    assembly = KafkaAssembler(
        context, Layout("", "cluster", {}), AssemblySettings(), outbox, lambda _, key: table.get(key)
    )
    feeds = {topic: Feed(topic) for topic in BROADCAST}
    assembly.merge.feeds = {TopicPartition(topic, 0): feed for topic, feed in feeds.items()}
    feeds[Topic.TRACKING] = Feed(Topic.TRACKING, mark.offset)
    assembly.add(0, feeds[Topic.TRACKING], mark, list(table.items()))
    for arrival, messages in bursts:
        for message in messages:
            if message.topic in BROADCAST or not mark.offset:
                feed = feeds[message.topic]
                feed.offer(
                    Received(Message(message.topic, message.key, message.value, arrival), 0, feed.complete, arrival)
                )
        assembly.merge.open_round(arrival)
        while True:
            table.update((await assembly.step()).get(0, []))
            if not assembly.merge.has_more:
                break
    await assembly.close()
    return outbox.count(Topic.EVENTS)


def test_reading_the_forecasts_again_after_a_restart_gives_no_revision(tmp_path):
    """The track must not wake just before the tile that caused its last revision, and see the forecast without it."""
    bursts = (1000.0, forecast(hours=-1) + split(occultation("AGAIN"), 0.0)), (1100.0, forecast(hours=2)), (1200.0, [])
    table = {}
    assert asyncio.run(events_from(tmp_path, table, *bursts)) == 2
    assert asyncio.run(events_from(tmp_path, table, *bursts)) == 0
