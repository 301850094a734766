"""Measure the CPU time of a frame under each kind of uplink access, against `granted`.

    python scripts/benchmarks/access_benchmark.py

Dual pricing runs 20 rounds on LTE, with a period or a window of one slot for each link. A frame's
HARQ repeats count toward its time. Drawing and scoring the cell do not.
"""

import argparse
import time
from collections.abc import Iterator

from targets import Row, print_rows, ratio_of

import d2dsim
from d2dsim import simulation

PAIRS = 7


def microseconds_a_frame(access: str, links: int) -> float:
    """The time that the network takes to run, over the frames that it sends."""
    channel: dict[str, object] = {"model": "radio", "access": access}
    if access != "granted":
        channel["access_slots"] = links
    protocol = {"name": "dual_pricing", "price_update": "fixed", "price_step": 1e-6}
    settings = {"population.count": links, "channel": channel}
    scenario = d2dsim.load_scenario({"protocol": protocol | {"max_rounds": 20}}, settings)
    network = simulation.start(simulation.prepare(scenario), None).network
    start = time.process_time()
    network.run()
    return 1e6 * (time.process_time() - start) / network.wire.counters.sent


def rows() -> Iterator[Row]:
    for links in 20, 200:
        for access in "request", "configured", "contention":
            pairs = [
                (microseconds_a_frame(access, links), microseconds_a_frame("granted", links))
                for _ in range(PAIRS)
            ]
            ratio, detail = ratio_of(pairs, "us")
            yield Row(f"{access} over granted, {links} links", ratio, 2, False, detail)


def main() -> None:
    argparse.ArgumentParser(
        description=__doc__, formatter_class=argparse.RawTextHelpFormatter
    ).parse_args()
    raise SystemExit(not print_rows(rows()))


if __name__ == "__main__":
    main()
