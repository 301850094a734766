"""Measure the simulator's speed and memory against its targets, side by side in one run.

    pip install '.[benchmark]'
    python scripts/benchmark.py

The yardstick is ns.py moving empty packets over its `Wire` on a 20-leaf star. Times are CPU
times, the best of several repeats taken in turn. The exit status is 1 if a target is missed.
"""

import argparse
import gc
import multiprocessing
import resource
import sys
import tempfile
import time
from collections.abc import Callable, Generator, Iterator
from concurrent.futures import ProcessPoolExecutor
from functools import partial
from pathlib import Path
from typing import Any, NamedTuple

import simpy

import d2dsim

LEAVES, ROUNDS = 20, 1500


class Row(NamedTuple):
    """One measure against its target."""

    name: str
    value: float
    target: float
    at_least: bool
    detail: str

    @property
    def holds(self) -> bool:
        return self.value >= self.target if self.at_least else self.value <= self.target


def ns_star() -> int:
    """Each round, the hub sends every leaf a packet and waits for all their replies."""
    from ns.packet.packet import Packet
    from ns.port.wire import Wire

    env = simpy.Environment()

    class Hub:
        delivered = 0
        complete: simpy.Event

        def put(self, packet: Any) -> None:
            self.delivered += 2  # The reply, and the request that caused it.
            if self.delivered % (2 * LEAVES) == 0:
                self.complete.succeed()

    class Leaf:
        def __init__(self) -> None:
            self.down, self.up = Wire(env, lambda: 0.001), Wire(env, lambda: 0.001)
            self.down.out, self.up.out = self, hub

        def put(self, packet: Any) -> None:
            self.up.put(Packet(env.now, 0, packet.packet_id))

    def poll() -> Generator[simpy.Event, None, None]:
        for number in range(ROUNDS):
            hub.complete = env.event()
            for leaf in leaves:
                leaf.down.put(Packet(env.now, 0, number))
            yield hub.complete

    hub = Hub()
    leaves = [Leaf() for _ in range(LEAVES)]
    env.run(env.process(poll()))
    return hub.delivered


def pricing(rounds: int, links: int = LEAVES, trace: Path | None = None, **keys: Any) -> int:
    """Run exactly this many rounds of fixed-step pricing, and count the deliveries."""
    scenario = {
        "population": {"count": links},
        "protocol": {
            "name": "dual_pricing",
            "price_update": "fixed",
            "tolerance": 0,
            "max_rounds": rounds,
        },
    }
    return d2dsim.simulate(d2dsim.load_scenario(scenario | keys), trace).messages.delivered


def best_of(repeats: int, *jobs: Callable[[], int]) -> list[tuple[float, int]]:
    """Each job's least time in seconds, and what it counted."""
    best = [(float("inf"), 0)] * len(jobs)
    for _ in range(repeats):
        for index, job in enumerate(jobs):
            gc.collect()
            start = time.process_time()
            count = job()
            best[index] = min(best[index], (time.process_time() - start, count))
    return best


def throughput(folder: Path, repeats: int) -> Iterator[Row]:
    traced = partial(pricing, ROUNDS, trace=folder / "speed.jsonl")
    timings = best_of(3 * repeats, ns_star, partial(pricing, ROUNDS), traced)
    theirs, *ours = (count / seconds for seconds, count in timings)
    for name, rate, target in zip(("no trace", "full trace"), ours, (1.5, 1.0), strict=True):
        detail = f"{rate:,.0f} against {theirs:,.0f} a second"
        yield Row(f"delivered messages against ns.py, {name}", rate / theirs, target, True, detail)


def scaling(repeats: int) -> Iterator[Row]:
    """A message's cost is that of added rounds, so drawing and scoring the cell are left out."""
    channels = {
        "bernoulli": {"model": "bernoulli", "loss": 0.1},
        "with jitter": {"model": "bernoulli", "loss": 0.1, "jitter_ms": 0.5},
        "radio": {"model": "radio"},
    }
    for label, channel in channels.items():
        job = partial(pricing, channel=channel, radio={"interference": "drawn"})
        sizes = [(200, 100), (2200, 100), (2, 10_000), (22, 10_000)]
        timings = best_of(repeats, *(partial(job, *size) for size in sizes))
        small_us, large_us = (
            1e6 * (long[0] - short[0]) / (long[1] - short[1])
            for short, long in (timings[:2], timings[2:])
        )
        name = f"cost a message, 10,000 links against 100, {label}"
        yield Row(name, large_us / small_us, 1.5, False, f"{large_us:.1f} and {small_us:.1f} us")


def large_exchange() -> Iterator[Row]:
    scenario = d2dsim.load_scenario(overrides={"population.count": 500})
    start = time.process_time()
    result = d2dsim.simulate(scenario)
    seconds = time.process_time() - start
    yield Row("ESEM with 500 links, seconds", seconds, 10, False, result.reason)
    yield Row("ESEM with 500 links, trades", result.trades, 250, True, result.status)


def peak_mb(rounds: int, trace: Path) -> float:
    pricing(rounds, trace=trace)
    peak = resource.getrusage(resource.RUSAGE_SELF).ru_maxrss
    return peak / (1e6 if sys.platform == "darwin" else 1e3)


def memory(folder: Path) -> Iterator[Row]:
    spawn = multiprocessing.get_context("spawn")
    with ProcessPoolExecutor(1, spawn, max_tasks_per_child=1) as fresh:
        short, long = fresh.map(peak_mb, (ROUNDS, 10 * ROUNDS), [folder / "memory.jsonl"] * 2)
    detail = f"{long:.0f} against {short:.0f} MB"
    yield Row("peak memory, traced run ten times as long", long / short, 1.2, False, detail)


def main() -> None:
    parser = argparse.ArgumentParser(
        description=__doc__, formatter_class=argparse.RawTextHelpFormatter
    )
    parser.add_argument("--repeats", type=int, default=3)
    repeats, missed = parser.parse_args().repeats, False
    with tempfile.TemporaryDirectory() as name:
        folder = Path(name)
        # Memory goes first, since a child's peak starts from its parent's.
        for rows in memory(folder), throughput(folder, repeats), scaling(repeats), large_exchange():
            for row in rows:
                target = f"{'>=' if row.at_least else '<='} {row.target:g}"
                verdict = "holds" if row.holds else "MISSED"
                print(f"{row.name:<54}{row.value:7.3g}  {target:<7}{verdict:<8}{row.detail}")
                missed |= not row.holds
    sys.exit(missed)


if __name__ == "__main__":
    main()
