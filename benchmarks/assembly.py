"""How the assembler's time and memory grow: with samples, open events and orbit arcs, and over 5,000 occultations.

Each pair of cases runs in a new process, with its samples in the scratch file. Time is CPU time. The two take turns,
so that a change in the machine's speed touches both alike.
"""

import argparse
import multiprocessing
import sys
import time
import tracemalloc
from collections.abc import Callable, Iterator
from dataclasses import replace
from pathlib import Path
from typing import Any

import numpy as np

from limbstream.core.geometry.orbits import inertial_state
from limbstream.core.observation import Occultation, OrbitArc, Signal
from limbstream.formats.scratch import ScratchStore
from limbstream.schemas.event import encode_event
from limbstream.simulator.event import Scenario, simulate_event
from limbstream.stream.assembly.assembler import Assembler
from limbstream.stream.messages import Message
from limbstream.stream.splitter import split

START = 1_718_452_800.0
MOST_GROWTH = 12.0
MOST_DRIFT = 1.1
MOST_FOR_MORE_ARCS = 2.0
ARC_SECONDS = 240
TURNS = 5

Case = Callable[[], float]
"""Runs once, and gives the seconds that count."""


def occultations(count: int, rate: float = 50.0) -> Iterator[list[Message]]:
    """The messages of one simulated occultation, again and again under other names, as from files."""
    first = simulate_event(Scenario()).observe()
    times = np.arange(0, first.track.time[-1], 1 / rate)
    signals = tuple(
        Signal(signal.frequency, *(np.interp(times, first.track.time, values) for values in (signal.phase, signal.snr)))
        for signal in first.track.signals
    )
    for number in range(count):
        solution = f"file-{number}"
        track = replace(first.track, receiver=f"R{number}", time=times, signals=signals, solution=solution)
        near, far = (replace(arc, solution=solution) for arc in (first.receiver_orbit, first.transmitter_orbit) if arc)
        yield split(Occultation("", track, near, far), START + number)


def started(blobs: ScratchStore[bytes], now: float) -> Assembler:
    """A new assembler whose stream time is `now`."""
    assembler = Assembler(blobs=blobs)
    assembler.advance(now)
    return assembler


def step(assembler: Assembler, now: float) -> int:
    """Gives the number of events, after encoding them as a worker does."""
    count = 0
    while True:
        count += len([encode_event(event) for event in assembler.advance(now)])
        assembler.take_changes()
        if not assembler.backlog:
            return count


def interleaved(count: int, rate: float) -> Case:
    """Events that are all open at once."""
    messages = [message for group in zip(*occultations(count, rate), strict=True) for message in group]
    messages = [replace(message, arrival=START) for message in messages]

    def run() -> float:
        with ScratchStore() as blobs:
            assembler, began = started(blobs, START), time.process_time()
            for message in messages:
                assembler.handle(message)
                step(assembler, START)
            assert step(assembler, START + 60) == count
            return time.process_time() - began

    return run


def in_turns(small: Case, large: Case) -> list[float]:
    """The median time of each, ms, after a turn to warm up."""
    turns = [(small(), large()) for _ in range(1 + TURNS)]
    return (1e3 * np.median(turns[1:], axis=0)).tolist()


def peak_megabytes(case: Case) -> float:
    tracemalloc.start()
    case()
    peak = tracemalloc.get_traced_memory()[1]
    tracemalloc.stop()
    return peak / 1e6


def growth(*sizes: tuple[int, float]) -> tuple[list[float], list[float]]:
    """The times and the memory of two sizes of `interleaved`."""
    cases = [interleaved(*size) for size in sizes]
    return in_turns(*cases), [peak_megabytes(case) for case in cases]


def sustained(count: int) -> tuple[float, float, float]:
    """Resident bytes after a tenth of the occultations and after all, at one a second; and the seconds for each."""
    resident, seconds, events = [], 0.0, 0
    with ScratchStore() as blobs:
        assembler = started(blobs, START)
        for number, messages in enumerate(occultations(count), 1):
            began = time.process_time()
            for message in messages:
                assembler.handle(message)
            events += step(assembler, START + number)
            seconds += time.process_time() - began
            if number in (count // 10, count):
                resident.append(int(Path("/proc/self/statm").read_text().split()[1]) * 4096.0)
        assert events + len(list(assembler.finish())) == count
    return resident[0], resident[1], seconds / count


def overlapping_arcs(interval: float, scatter: float) -> tuple[Case, Case]:
    """An event whose orbits come as sliding arcs, one every `interval`, each off by `scatter` m.

    First for a track that comes after all the arcs. Then, for each arc, what an event costs that waits among them
    and is revised by them.
    """
    item, random = simulate_event(Scenario()).observe(), np.random.default_rng(0)
    track, arcs = replace(item.track, solution=""), []
    end = float(track.time[-1])
    for now in np.arange(-60, end + ARC_SECONDS + 30, interval):
        times = np.arange(now - ARC_SECONDS, now)
        for arc in filter(None, (item.receiver_orbit, item.transmitter_orbit)):
            position = _circle(arc, track.epoch, times) + random.normal(0, scatter, 3)
            piece = replace(arc, epoch=track.epoch, time=times, position=position, velocity=None, clock=None)
            arcs += split(piece, START + now)

    def run(arrival: float) -> float:
        feed, seconds, events = sorted(arcs + split(track, arrival), key=lambda message: message.arrival), 0.0, 0
        with ScratchStore() as blobs:
            assembler = started(blobs, feed[0].arrival)
            for message in [*feed, replace(feed[-1], arrival=feed[-1].arrival + 10)]:
                assembler.handle(message)
                began = time.process_time()
                events += step(assembler, message.arrival)
                seconds += (time.process_time() - began) * (message.arrival >= arrival)
        assert events
        return seconds

    return lambda: run(arcs[-1].arrival + 1), lambda: run(START + end) / len(arcs)


def more_arcs(scatter: float) -> list[list[float]]:
    """The times of both cases of `overlapping_arcs`, with an arc every 10 s and every second."""
    return list(map(in_turns, overlapping_arcs(10, scatter), overlapping_arcs(1, scatter)))


def _circle(arc: OrbitArc, epoch: int, times: np.ndarray) -> np.ndarray:
    """The circular orbit that an arc starts on, for as long as is asked."""
    position, velocity = (vector[0] for vector in inertial_state(arc, epoch, np.zeros(1)))
    rate = np.linalg.norm(velocity) / np.linalg.norm(position)
    return np.outer(np.cos(rate * times), position) + np.outer(np.sin(rate * times), velocity / rate)


def alone(function: Callable[..., Any], *arguments: object) -> Any:
    """In a new process."""
    with multiprocessing.get_context("spawn").Pool(1) as pool:
        return pool.apply(function, arguments)


def main() -> int:
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("--occultations", type=int, default=5000)
    count = parser.parse_args().occultations
    rows = []
    for name, small, large in (("samples", (1, 100), (1, 1000)), ("open events", (15, 50), (150, 50))):
        times, memory = alone(growth, small, large)
        rows.append((f"Time for 10 times the {name}, ms", *times, MOST_GROWTH))
        rows.append((f"Memory for 10 times the {name}, MB", *memory, MOST_GROWTH))
    for name, scatter in (("agree", 0.0), ("disagree", 1.0)):
        after_all, waiting = alone(more_arcs, scatter)
        rows.append((f"An event in 10 times the arcs that {name}, ms", *after_all, MOST_FOR_MORE_ARCS))
        rows.append(("  For each arc while it waits, ms", *waiting, MOST_FOR_MORE_ARCS))
    early, late, seconds = alone(sustained, count)
    rows.append((f"Resident at {count // 10} and {count} occultations, MB", early / 1e6, late / 1e6, MOST_DRIFT))
    print(f"{'':48}{'small':>9}{'large':>9}{'ratio':>8}{'limit':>8}")
    for name, before, after, limit in rows:
        verdict = "  MISS" if after > limit * before else ""
        print(f"{name:48}{before:9.1f}{after:9.1f}{after / before:8.2f}{limit:8.1f}{verdict}")
    print(f"One 50 Hz occultation, from its messages to its encoded event: {1e3 * seconds:.1f} ms")
    return int(any(after > limit * before for _, before, after, limit in rows))


if __name__ == "__main__":
    sys.exit(main())
