"""Rate, processor time, latency and memory through a real broker, side by side with the latest release.

The broker, the feed and a worker of each version are on this machine. The workers take turns, so that a change in the
machine's speed touches both alike.

python -m benchmarks.stream [--turns N] [--burst N] [--latency-events N] [--occultations N] [--jobs N] [--alone]
"""

import argparse
import asyncio
import os
import sys
import tempfile
from collections import Counter
from contextlib import AsyncExitStack
from dataclasses import dataclass, field
from pathlib import Path

import numpy as np

from benchmarks.pipeline import Pipeline
from benchmarks.release import RELEASE, unpack_release
from benchmarks.traffic import Traffic, feeding, global_forecast
from limbstream.stream.kafka.broker import LocalBroker, free_port

LEAST_RATE, MOST_LATENCY, MOST_MEMORY, MOST_GROWTH = 5.0, 0.3, 1500.0, 10.0
"""Occultations a second; s, at the 99th percentile; MB; % in `LONG_RUN` occultations, at the pace after the burst."""
LEAST_RELATIVE_RATE = 0.8
"""Times the rate of the latest release."""
WARM_UP, TURN, LONG_RUN = 60, 80, 4500
RATE, WORKER_TIME = "Sustained rate, occultations/s", "  processor time each, worker, ms"

Row = tuple[str, float, str, bool]
"""A measure, its figure, its target, and whether that is met."""


def resident_megabytes(pids: list[int]) -> float:
    """Pages that the processes share count once for each."""
    return sum(int(Path(f"/proc/{pid}/statm").read_text().split()[1]) for pid in pids) * os.sysconf("SC_PAGESIZE") / 1e6


def processor_seconds(pid: int) -> float:
    fields = Path(f"/proc/{pid}/stat").read_text().rpartition(")")[2].split()
    return (int(fields[11]) + int(fields[12])) / os.sysconf("SC_CLK_TCK")


@dataclass
class Side:
    """One version's worker, and what its turns have taken."""

    traffic: Traffic
    broker: LocalBroker
    count: int = 0
    seconds: float = 0.0
    stored: int = 0
    used: Counter[str] = field(default_factory=Counter)
    burst: list[float] = field(default_factory=list)
    memory: list[float] = field(default_factory=list)

    async def take_turn(self) -> None:
        batch, before = self.traffic.prepare(TURN), self._processor_seconds()
        stored = self._stored_bytes()
        self.seconds += (await self.traffic.flat_out(batch))[-1]
        self.count += len(batch)
        self.used.update(self._processor_seconds() - before)
        self.stored += self._stored_bytes() - stored
        self._take_stock()

    async def take_burst(self, count: int) -> None:
        self.burst = await self.traffic.flat_out(self.traffic.prepare(count), in_flight=count)
        self._take_stock()

    def figures(self) -> dict[str, float]:
        return {
            RATE: self.count / self.seconds,
            **{f"  processor time each, {name}, ms": 1e3 * used / self.count for name, used in self.used.items()},
            f"A burst of {len(self.burst)}: first profile, s": self.burst[0],
            "  last profile, s": self.burst[-1],
            "Each occultation, in, kB": self.traffic.bytes_in / self.traffic.count / 1e3,
            "  out, kB": self.traffic.bytes_out / self.traffic.count / 1e3,
            "  stored over all topics, kB": self.stored / self.count / 1e3,
            "Good, with moist air, %": 100 * self.traffic.whole / self.traffic.count,
        }

    def _processor_seconds(self) -> Counter[str]:
        worker = self.traffic.worker
        parts = {"worker": [worker.process.pid], "pool": worker.pool(), "broker": [self.broker.pid]}
        return Counter({k: sum(map(processor_seconds, pids)) for k, pids in (parts | {"feed": [os.getpid()]}).items()})

    def _stored_bytes(self) -> int:
        return sum(segment.stat().st_size for segment in self.broker.folder.rglob("0*.log"))

    def _take_stock(self) -> None:
        self.traffic.check()
        self.memory.append(resident_megabytes([self.traffic.worker.process.pid, *self.traffic.worker.children()]))


async def start(
    exits: AsyncExitStack, broker: LocalBroker, folder: Path, release: Path | None, options: argparse.Namespace
) -> Side:
    """A warm worker that holds a global forecast."""
    pipeline = exits.enter_context(Pipeline(broker.address, folder, partitions=8))
    pipeline.environment |= {"PYTHONPATH": str(release)} if release else {}
    worker = pipeline.worker(jobs=options.jobs)
    traffic = await exits.enter_async_context(feeding(pipeline, worker))
    for message in global_forecast(options.forecast_step):
        await traffic.publisher.send_live(message)
    await traffic.publisher.confirm()
    await asyncio.to_thread(worker.wait_for, "assembling")
    await traffic.flat_out(traffic.prepare(WARM_UP))
    return Side(traffic, broker)


def compared(old: dict[str, float], new: dict[str, float]) -> list[Row]:
    rate, time = (new[name] / old[name] for name in (RATE, WORKER_TIME))
    return [
        (f"Sustained rate, times that of {RELEASE}", rate, f"≥ {LEAST_RELATIVE_RATE:g}", rate >= LEAST_RELATIVE_RATE),
        ("The worker's processor time, likewise", time, "", True),
    ]


async def endure(side: Side, options: argparse.Namespace) -> list[Row]:
    """Latency, and then memory over a long run."""
    traffic, early, count = side.traffic, side.memory[-1], side.traffic.count
    print(f"{options.latency_events} occultations at one a second", file=sys.stderr)
    latencies = await traffic.paced(traffic.prepare(options.latency_events))
    await side.take_turn()
    while traffic.count < options.occultations:
        await side.take_turn()
    slowest, peak, late = float(np.percentile(latencies, 99)), max(side.memory), side.memory[-1]
    growth = 100 * (late / early - 1) * max(1.0, LONG_RUN / (traffic.count - count))
    whole, rate = 100 * traffic.whole / traffic.count, side.figures()[RATE]
    return [
        (RATE, rate, f"≥ {LEAST_RATE:g}", rate >= LEAST_RATE),
        ("Last input to record read, median, s", float(np.median(latencies)), "", True),
        ("  99th percentile, s", slowest, f"≤ {MOST_LATENCY:g}", slowest <= MOST_LATENCY),
        ("Memory of worker and pool, peak, MB", peak, f"< {MOST_MEMORY:g}", peak < MOST_MEMORY),
        (f"  after {count} occultations, MB", early, "", True),
        (f"  after {traffic.count}, MB", late, "", True),
        ("  of which the pool, MB", resident_megabytes(traffic.worker.pool()), "", True),
        (f"  growth in {LONG_RUN} at that pace, %", growth, f"< {MOST_GROWTH:g}", growth < MOST_GROWTH),
        ("Good, with moist air, %", whole, "≥ 98", whole >= 98),
    ]


async def measure(broker: LocalBroker, folder: Path, release: Path | None, options: argparse.Namespace) -> list[Row]:
    async with AsyncExitStack() as ours:
        async with AsyncExitStack() as theirs:
            sides = {RELEASE: await start(theirs, broker, folder / "old", release, options)} if release else {}
            sides["now"] = await start(ours, broker, folder / "new", None, options)
            print(f"{options.turns} turns of {TURN} occultations flat out, then a burst", file=sys.stderr)
            for side in [*sides.values()] * options.turns:
                await side.take_turn()
            for side in sides.values():
                await side.take_burst(options.burst)
        columns = [side.figures() for side in sides.values()]
        print(f"{'':40}" + "".join(f"{name:>10}" for name in sides))
        for name in columns[0]:
            print(f"{name:40}" + "".join(f"{column[name]:10.2f}" for column in columns), flush=True)
        return (compared(*columns) if release else []) + await endure(sides["now"], options)


def main() -> int:
    parser = argparse.ArgumentParser(description=__doc__, formatter_class=argparse.RawDescriptionHelpFormatter)
    parser.add_argument("--turns", type=int, default=10, help=f"of {TURN} occultations flat out, for each version")
    parser.add_argument("--burst", type=int, default=300, help="then sent to each at once")
    parser.add_argument("--latency-events", type=int, default=120, help="then sent to this version at one a second")
    parser.add_argument("--occultations", type=int, default=2700, help="it goes on flat out until it has had so many")
    parser.add_argument("--jobs", type=int, default=2, help="retrieval processes")
    parser.add_argument("--forecast-step", type=float, default=1.0, help="degrees")
    parser.add_argument("--alone", action="store_true", help="without the latest release")
    options = parser.parse_args()
    with tempfile.TemporaryDirectory(prefix="limbstream-stream-") as scratch:
        folder = Path(scratch)
        if not (release := None if options.alone else unpack_release(folder / "release")):
            print(f"Not compared with {RELEASE}" + ", which the history lacks" * (not options.alone))
        with LocalBroker(free_port(), folder / "broker") as broker:
            rows = asyncio.run(measure(broker, folder, release, options))
    print()
    for name, figure, target, met in rows:
        print(f"{name:40}{figure:10.2f}  {target:8}{'' if met else 'MISS'}")
    return int(not all(row[3] for row in rows))


if __name__ == "__main__":
    sys.exit(main())
