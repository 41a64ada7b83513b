"""What a pool process hands back to a worker."""

import pickle

from prometheus_client import CollectorRegistry

from limbstream.core.retrieval import retrieve
from limbstream.core.settings import Settings
from limbstream.schemas.event import Event, EventJoiner, encode_event
from limbstream.simulator.event import simulate_event
from limbstream.stream.retrieval import EncodedRetrieval
from limbstream.stream.telemetry.profile_metrics import MetricFactory, ProfileMetrics


def samples_of(profile):
    registry = CollectorRegistry()
    ProfileMetrics(MetricFactory(registry)).add(profile)
    samples = (sample for metric in registry.collect() for sample in metric.samples)
    return {(one.name, *one.labels.values()): one.value for one in samples if not one.name.endswith("_created")}


def test_the_outline_gives_the_metrics_of_the_whole_profile():
    simulated = simulate_event()
    event = Event(simulated.observe(), simulated.forecast(), 1, 0.0, 0.0, 0.0)
    task = EncodedRetrieval(Settings(), EventJoiner().join(*encode_event(event)))
    outline, whole = pickle.loads(pickle.dumps(task)).run().outline, retrieve(*task.inputs())
    assert samples_of(outline) == samples_of(whole)
    assert any(value for name, value in samples_of(outline).items() if "bending_departure_squares" in name[0])
    assert outline.settings_version == whole.settings_version
