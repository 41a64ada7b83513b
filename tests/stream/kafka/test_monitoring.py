"""A real Prometheus on a working pipeline."""

import asyncio
import json
import re
import signal
import time
from dataclasses import replace
from typing import NamedTuple
from unittest.mock import patch

import numpy as np
import pytest
from typer.testing import CliRunner

import limbstream
from benchmarks.pipeline import Pipeline, Service, wait_for
from limbstream.cli.main import app
from limbstream.schemas.topics import Topic
from limbstream.simulator.event import Scenario
from limbstream.simulator.orbits.elements import default_constellation
from limbstream.stream.embedded.archive import ArchiveWriter
from limbstream.stream.kafka.broker import free_ports
from limbstream.stream.kafka.layout import prepare
from limbstream.stream.kafka.records import publishing
from limbstream.stream.messages import Message
from limbstream.stream.splitter import split
from tests.monitoring import get
from tests.prometheus import RULES, Prometheus, dashboard_queries, scraping
from tests.stream.kafka.harness import forecast, occultation, orbits_and_packets

pytestmark = [pytest.mark.broker, pytest.mark.prometheus]


def publish(pipeline, good, orphans):
    """Sends whole occultations, and some without their receiver's orbit; gives the records of the whole ones."""
    items = [occultation(receiver, rising=bool(index % 2)) for index, receiver in enumerate(good)]
    items += [replace(occultation(receiver), receiver_orbit=None) for receiver in orphans]
    for item in items:
        orbits, packets = orbits_and_packets(item)
        pipeline.send([*orbits, *packets])
    return [pipeline.profile(item.occultation_id) for item in items][: len(good)]


def send_recorded(pipeline, messages):
    async def send():
        async with publishing(pipeline.connection, await prepare(pipeline.connection)) as publisher:
            for message in messages:
                await publisher.send_recorded(message)

    asyncio.run(send())


def shared_orbits(receiver):
    """An hour of orbits from well before the occultations, for the search for those that geometry allows."""
    satellites = [replace(default_constellation()[0], name=receiver), *default_constellation()[6:36]]
    return [m for one in satellites for m in split(one.arc(Scenario.time - 3 * 3600, 0, 3600), 0.0)]


def command(pipeline, *arguments):
    """The output of a command, which runs in this process to save its start."""
    arguments = [*map(str, arguments), "--broker", pipeline.broker, "--prefix", pipeline.prefix]
    with patch("limbstream.stream.telemetry.logs.configure_logging"):
        result = CliRunner().invoke(
            app, arguments, catch_exceptions=False, env={"LIMBSTREAM_ASSEMBLY__WAITS__ORBITS": "2"}
        )
    assert result.exit_code == 0, result.output
    return result.stdout


class Watched(NamedTuple):
    prometheus: Prometheus
    worker: Service
    profiles: list
    pipeline: Pipeline
    export: Service
    ports: dict


@pytest.fixture(scope="module")
def watched(broker, tmp_path_factory):
    """A watched folder, a worker and an export, all seen by Prometheus.

    C2E1 last sent three hours ago, C2E2 and C2E5 lack their orbits, and one message has been refused.
    """
    folder = tmp_path_factory.mktemp("monitoring")
    ports = dict(zip(("limbstream", "limbstream-export", "limbstream-ingest"), free_ports(3), strict=True))
    settings = {"logging__format": "json", "assembly__waits__orbits": 2}
    (drop := folder / "drop").mkdir()
    with ArchiveWriter(drop / "first") as writer:
        writer.write(*forecast(), *shared_orbits("C2E3"))
    with Pipeline(broker, folder, partitions=2, **settings) as pipeline, scraping(ports, folder) as prometheus:
        worker = pipeline.worker("worker", "--metrics-port", ports["limbstream"])
        export = pipeline.start("export", "--output", folder / "out", "--metrics-port", ports["limbstream-export"])
        ingest = pipeline.start("ingest", "--watch", drop, "--settle", 0, "--metrics-port", ports["limbstream-ingest"])
        silent = occultation("C2E1")
        ingest.wait_for("first: ")
        worker.wait_for("assembling")
        wait_for(lambda: all(get(port, "/readyz")[0] == 200 for port in ports.values()), "the services to be ready")
        # A mission's series begin with its first record, and a rate needs a second.
        send_recorded(pipeline, split(silent, time.time() - 3 * 3600))
        profiles = [pipeline.profile(silent.occultation_id), *publish(pipeline, [], ["C2E2"])]
        prometheus.wait_for("sum(limbstream_records_total) == 2", "limbstream_receiver_expected_occultations")
        pipeline.send([Message(Topic.TRACKING, "stray", b"not a packet", 0.0)])
        profiles += publish(pipeline, ["C2E3", "C2E4"], ["C2E5"])
        prometheus.wait_for(
            "sum(limbstream_qc_outcomes_total) == 5",
            "sum(limbstream_ready) == 2",
            "sum(limbstream_export_consumed_messages_total) == 5",
            "ALERTS{alertname='LimbstreamDeadLetters'}",
            "count(ALERTS{alertname='LimbstreamOrbitLate'}) == 2",
        )
        yield Watched(prometheus, worker, profiles, pipeline, export, ports)


def test_every_dashboard_query_returns_data(watched):
    prometheus = watched[0]
    queries, end = dashboard_queries(prometheus), prometheus.time
    assert {name[0] for name in queries} == {"flow", "quality", "satellites"}
    assert [name for name, query in queries.items() if not prometheus.now(query)] == []
    for (*_, legend), query in queries.items():
        lines = prometheus.ask("query_range", query=query, start=end - 5, end=end, step=1)["result"]
        assert lines, query
        assert all(set(re.findall(r"{{(\w+)}}", legend)) <= set(line["metric"]) for line in lines), query


def test_the_figures_are_those_of_the_records(watched):
    prometheus, profiles = watched.prometheus, watched.profiles
    queries = {name[:2]: query for name, query in dashboard_queries(prometheus).items()}
    departure = np.mean([profile.background_departures["8-20km"] for profile in profiles[1:]])
    assert prometheus.now(queries["quality", "Mean, 8-20km"]) == pytest.approx([departure], rel=0.2)
    assert prometheus.now('limbstream_qc_outcomes_total{mission="cosmic-2", outcome="good"}') == [3]
    assert prometheus.now('limbstream_qc_reasons_total{reason="orbits"}') == [2]
    assert sorted(prometheus.now("limbstream_latency_seconds_count")) == [3, 3, 5]  # empty records are not on time
    assert prometheus.now("limbstream_export_latency_seconds_count") == [3, 3, 3]
    assert prometheus.now("limbstream_ingest_files_total") == [1]


def test_the_alerts_name_series_that_exist_and_the_dead_letter_fires_one(watched):
    prometheus = watched[0]
    selectors = set(re.findall(r"\w+\{job=.*?\}", RULES.read_text()))
    selectors.remove('limbstream_held{job="limbstream", by="watch"}')  # it has a series only during a hold
    assert [selector for selector in selectors if not prometheus.now(selector)] == []
    assert prometheus.now('ALERTS{alertname="LimbstreamDeadLetters", alertstate="firing", topic="ro.tracking"}')


def test_the_log_is_json_and_names_each_occultation(watched):
    worker, profiles = watched.worker, watched.profiles
    entries = [json.loads(line) for line in worker.log.splitlines()]
    published = {(entry["occultation_id"], entry["revision"]) for entry in entries if "published" in entry["message"]}
    assert {(profile.occultation_id, profile.revision) for profile in profiles} < published


def test_a_silent_satellite_and_a_late_orbit_are_named_by_their_alerts_and_by_status(watched):
    assert watched.prometheus.firing("LimbstreamSatelliteSilent", "receiver") == {"C2E1"}
    assert watched.prometheus.firing("LimbstreamOrbitLate", "receiver") == {"C2E2", "C2E5"}
    satellites = {
        one["receiver"]: one for one in json.loads(command(watched.pipeline, "status", "--json"))["satellites"]
    }
    assert [name for name, one in satellites.items() if one["silent"]] == ["C2E1"]
    waits = {name: [wait["waits_for"] for wait in one["waiting"]] for name, one in satellites.items() if one["waiting"]}
    assert waits == {"C2E2": [["receiver_orbit"]], "C2E5": [["receiver_orbit"]]}
    (expected,) = watched.prometheus.now("limbstream_receiver_expected_occultations{receiver='C2E3'}")
    assert 15 < expected < 40  # a receiver of GPS alone has some 650 occultations a day
    assert satellites["C2E3"]["last_hour"] == {"published": 1, "good": 1, "expected": pytest.approx(expected, rel=0.2)}
    table = command(watched.pipeline, "status")
    assert re.search(r"^C2E1 +silent +3.0 h ago", table, re.MULTILINE)
    assert re.search(r"^C2E2 +the receiver's orbit +1 +1 ", table, re.MULTILINE)


def test_an_event_can_be_taken_from_the_broker(watched, tmp_path):
    pipeline, published = watched.pipeline, watched.profiles[1]
    inputs = limbstream.read(id=published.occultation_id, broker=pipeline.broker, prefix=pipeline.prefix)
    (event,) = inputs.occultations
    again = limbstream.retrieve(event, inputs.background(event))
    assert again.background_departures == pytest.approx(published.background_departures)
    assert command(pipeline, "show", "--id", "C2E3").startswith(published.occultation_id)
    command(pipeline, "plot", "--id", "C2E3", "--output", str(tmp_path / "event.png"))
    assert (tmp_path / "event.png").read_bytes().startswith(b"\x89PNG")
    with pytest.raises(limbstream.InputError, match="fits 5 occultations"):
        command(pipeline, "show", "--id", "C2E")


def test_the_orbit_ends_its_alert_and_the_story_of_its_occultation(watched):
    pipeline, item = watched.pipeline, occultation("C2E2")
    assert "for the receiver's orbit. Its bad record" in command(pipeline, "status", "--id", "C2E2")
    pipeline.send(split(item.receiver_orbit, 0.0))
    pipeline.profile(item.occultation_id, lambda profile: profile.good)
    story = json.loads(command(pipeline, "status", "--id", item.occultation_id, "--json"))
    assert [track["whole"] for track in story["tracks"]] == [True]
    assert ["orbits" in event["missing"] for event in story["events"]] == [True, False]
    assert [(record["good"], record["stands"]) for record in story["records"]] == [(False, False), (True, True)]
    assert story["waiting"] is None
    wait_for(lambda: watched.prometheus.firing("LimbstreamOrbitLate", "receiver") == {"C2E5"}, "the alert to end")
    watched.prometheus.wait_for("limbstream_receiver_latency_seconds_sum{receiver='C2E2', since='last_packet'} > 2")


def test_a_hung_export_is_named_by_its_alert(watched):
    prometheus, address = watched.prometheus, f"127.0.0.1:{watched.ports['limbstream-export']}"
    wait_for(lambda: not prometheus.firing("LimbstreamExportDown", "instance"), "the export to answer")
    watched.export.send_signal(signal.SIGSTOP)
    assert wait_for(lambda: prometheus.firing("LimbstreamExportDown", "instance"), "the alert") == {address}
