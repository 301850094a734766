"""Measure the simulator's speed and memory against its targets, side by side in one run.

    pip install '.[benchmark]'
    python scripts/benchmarks/benchmark.py

The yardstick is ns.py moving empty packets over its `Wire` on a 20-leaf star. Times are CPU
times, and a ratio is the median of several pairs. The exit status is 1 if a target is missed.
"""

import argparse
import gc
import multiprocessing
import sys
import tempfile
import time
from collections.abc import Callable, Generator, Iterator
from concurrent.futures import ProcessPoolExecutor
from functools import partial
from itertools import chain
from pathlib import Path
from typing import Any

import simpy
from peak_memory import peak_memory_mb
from targets import Row, print_rows, ratio_of

import d2dsim
from d2dsim.network.assembly import assemble
from d2dsim.simulation import prepare
from d2dsim.world.site import Site

LEAVES, ROUNDS = 20, 1500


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


def pricing(rounds: int, links: int = LEAVES, **tables: Any) -> d2dsim.Scenario:
    """Exactly this many rounds of fixed-step pricing."""
    rules = {"name": "dual_pricing", "price_update": "fixed", "tolerance": 0, "max_rounds": rounds}
    return d2dsim.load_scenario({"population": {"count": links}, "protocol": rules, **tables})


def timed(job: Callable[[], int]) -> float:
    """The microseconds that a job takes for each delivery that it counts."""
    gc.collect()
    start = time.process_time()
    count = job()
    return 1e6 * (time.process_time() - start) / count


def afresh(job: Callable[..., float], *arguments: Any) -> float:
    """Do a job in a new process, as a user's run would be: earlier ones leave memory scattered."""
    with ProcessPoolExecutor(1, multiprocessing.get_context("spawn")) as process:
        return process.submit(job, *arguments).result()


def whole_run(trace: Path | None) -> float:
    return timed(lambda: d2dsim.simulate(pricing(ROUNDS), trace).messages.delivered)


def messages_only(scenario: d2dsim.Scenario) -> float:
    """Drawing and scoring the cell are left out: they do not depend on the messages."""
    header = prepare(scenario)
    network = assemble(header, Site(header.scenario, header.cell), None)

    def job() -> int:
        network.run()
        return network.wire.counters.delivered

    return timed(job)


def compared(
    repeats: int, first: Callable[[], float], second: Callable[[], float]
) -> tuple[float, str]:
    """The median ratio of two costs that are measured in turn, and each one's median."""
    return ratio_of([(first(), second()) for _ in range(repeats)], "us a message")


def throughput(folder: Path, repeats: int) -> Iterator[Row]:
    for label, trace, target in ("no trace", None, 1.5), ("full trace", folder / "t.jsonl", 1.0):
        ratio, detail = compared(repeats, partial(timed, ns_star), partial(whole_run, trace))
        yield Row(f"messages a second against ns.py, {label}", ratio, target, True, detail)


def scaling(repeats: int) -> str:
    """This has no target. It shows what to expect of a very large cell."""
    tables: dict[str, Any] = {"channel": {"loss": 0.1}, "radio": {"interference": "drawn"}}
    large, small = pricing(20, 10_000, **tables), pricing(2000, 100, **tables)
    jobs = (partial(afresh, messages_only, each) for each in (large, small))
    ratio, detail = compared(repeats, *jobs)
    return f"cost of a message, 10,000 links against 100, with loss: {ratio:.2f} {detail}"


def setup_s(links: int) -> float:
    """What `messages_only` leaves out: all of a run that has a single round."""
    start = time.process_time()
    d2dsim.simulate(pricing(1, links, radio={"interference": "drawn"}))
    return time.process_time() - start


def large_exchange() -> Iterator[Row]:
    scenario = d2dsim.load_scenario(overrides={"population.count": 500})
    start = time.process_time()
    result = d2dsim.simulate(scenario)
    seconds = time.process_time() - start
    yield Row("ESEM with 500 links, seconds", seconds, 10, False, result.reason)
    yield Row("ESEM with 500 links, trades", result.trades, 250, True, result.status)


def assignment(repeats: int) -> Iterator[Row]:
    def seconds(tables: dict[str, Any]) -> float:
        cell = {"population": {"count": 200}, "cell": {"blocks": 50}}
        scenario, start = d2dsim.load_scenario(cell | tables), time.process_time()
        d2dsim.simulate(scenario)
        return time.process_time() - start

    for places in (1, 4):
        tables = {"assignment": {"links_per_block": places}}
        ratio, detail = ratio_of([(seconds(tables), seconds({})) for _ in range(repeats)], "s")
        label = f"200 links assigned to 50 blocks, {places} on each, against no assignment"
        yield Row(label, ratio, 5, False, detail)


def peak_mb(rounds: int, trace: Path) -> float:
    d2dsim.simulate(pricing(rounds), trace)
    return peak_memory_mb()


def memory(folder: Path) -> Iterator[Row]:
    short, long = (afresh(peak_mb, rounds, folder / "t.jsonl") for rounds in (ROUNDS, 10 * ROUNDS))
    detail = f"{long:.0f} against {short:.0f} MB"
    yield Row("peak memory, traced run ten times as long", long / short, 1.2, False, detail)


def main() -> None:
    parser = argparse.ArgumentParser(
        description=__doc__, formatter_class=argparse.RawTextHelpFormatter
    )
    parser.add_argument("--repeats", type=int, default=7)
    repeats = parser.parse_args().repeats
    with tempfile.TemporaryDirectory() as name:
        folder = Path(name)
        # Memory goes first, since a child's peak starts from its parent's.
        all_hold = print_rows(
            chain(
                memory(folder), throughput(folder, repeats), large_exchange(), assignment(repeats)
            )
        )
    print(scaling(repeats))
    print(f"one round of 10,000 links, with drawn interference: {setup_s(10_000):.1f} s")
    sys.exit(not all_hold)


if __name__ == "__main__":
    main()
