"""Measure the time and memory of one run against the size of the job, on a POSIX machine.

    python scripts/benchmarks/size_benchmark.py

Each job has a process of its own. Its time is the median CPU time of `simulate` over three seeds,
after a small run that loads the code. Its memory is the process's peak.
"""

import argparse
import multiprocessing
import time
from concurrent.futures import ProcessPoolExecutor
from statistics import median
from typing import Any

from peak_memory import peak_memory_mb

import d2dsim

Settings = dict[str, Any]


def snapshot(protocol: str, links: int) -> Settings:
    return {"protocol.name": protocol, "population.count": links}


def walking(protocol: str, links: int, duration_s: int) -> Settings:
    """On LTE and mean gains. A polled protocol negotiates twice a second."""
    timeline = {"duration_ms": 1000 * duration_s, "period_ms": 500, "knowledge": "mean"}
    world = {"timeline": timeline, "radio.speed_kmh": 3, "channel.model": "radio"}
    return snapshot(protocol, links) | world


JOBS = {
    **{f"dual pricing, {k} links": snapshot("dual_pricing", k) for k in (20, 200, 2000)},
    **{f"ESEM, {k} links": snapshot("esem", k) for k in (20, 500)},
    "dual pricing, 20 links walk for 10 s": walking("dual_pricing", 20, 10),
    "dual pricing, 20 links walk for 100 s": walking("dual_pricing", 20, 100),
    "dual pricing, 100 links walk for 10 s": walking("dual_pricing", 100, 10),
    "posted price, 20 links walk for 10 s": walking("posted_price", 20, 10),
    "posted price, 20 links walk for 100 s": walking("posted_price", 20, 100),
}


def cost(settings: Settings) -> tuple[float, float]:
    """A job's seconds, and the megabytes of this process after it."""
    d2dsim.simulate(d2dsim.load_scenario("walking", {"timeline.duration_ms": 100}))
    times_s = []
    for seed in 1, 2, 3:
        scenario = d2dsim.load_scenario(None, settings | {"seed": seed})
        start = time.process_time()
        d2dsim.simulate(scenario)
        times_s.append(time.process_time() - start)
    return median(times_s), peak_memory_mb()


def main() -> None:
    argparse.ArgumentParser(
        description=__doc__, formatter_class=argparse.RawTextHelpFormatter
    ).parse_args()
    for name, settings in JOBS.items():
        with ProcessPoolExecutor(1, multiprocessing.get_context("spawn")) as process:
            seconds, peak_mb = process.submit(cost, settings).result()
        print(f"{name:<40}{seconds:8.3f} s{peak_mb:6.0f} MB", flush=True)


if __name__ == "__main__":
    main()
