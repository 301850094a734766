"""Put seeded random mixes of protocols and faults through the invariant checker.

    python scripts/fault_campaign.py --runs 20000

Run k is the same on every machine. A failure prints a scenario that reproduces it, and the exit
status is then 1.
"""

import argparse
import json
import random
import sys
from collections import Counter
from collections.abc import Iterator
from typing import Any

import d2dsim
from d2dsim import simulation
from d2dsim.analysis.invariants import InvariantChecker
from d2dsim.study.workers import pool
from d2dsim.trace.records import Record

PROTOCOLS = ("dual_pricing", "sem", "esem", "groves", "centralized", "ladder")
MOST_RECORDS = 3_000_000
"""A run that writes more than this counts as a hang. Ordinary ones write a few thousand."""

Table = dict[str, Any]


class Hang(Exception):
    """A run went on for too long."""


def draw_scenario(number: int) -> Table:
    """The scenario of one run of the campaign."""
    dice = random.Random(number)
    name = dice.choice(PROTOCOLS)
    count = 2 if name == "sem" else dice.choice([1, 2, 3, 4, 6, 8, 12, 20, 40])
    blocks = dice.choice([1, 1, 1, 2, 3])
    channel = _draw_channel(dice)
    span_ms = dice.choice([10, 40, 120]) * (8 if channel["model"] == "radio" else 1)
    retry: Table = {"max_attempts": dice.choice([1, 2, 3, 10, 10, 30])}
    if dice.random() < 0.25:  # Often shorter than a round trip, so that replies come late.
        retry["timeout_ms"] = span_ms * dice.uniform(0.01, 0.2)
    return {
        "seed": number,
        "radio": {
            "power_budget_w": count * dice.choice([0.005, 0.05, 0.05, 0.12]),
            "efficiency_scale": dice.choice([1.0, 0.01]),
        },
        "cell": {"blocks": blocks},
        "population": {"count": count * blocks},
        "strategy": {"1": _draw_strategy(dice)} if dice.random() < 0.2 else {},
        "protocol": _draw_rules(dice, name),
        "center": {"valuation": dice.choice(["gaussian", "gaussian", "l1", "cellular_rate"])},
        "channel": channel,
        "retry": retry,
        "fault": [
            _draw_fault(dice, count * blocks, span_ms) for _ in range(dice.choice([0, 1, 1, 2, 4]))
        ],
    }


def _draw_rules(dice: random.Random, name: str) -> Table:
    fixed = dice.random() < 0.15
    return {
        "name": name,
        "max_rounds": 60,
        "price_update": "fixed" if fixed else "bracket",
        "tolerance": 1e-2 if fixed else 1e-6,
        "asynchronous": fixed and name not in ("groves", "centralized") and dice.random() < 0.6,
        "alpha": dice.choice([0.1, 0.5]),
        "step_update": dice.choice(["constant", "halve"]),
        "matching": dice.choice(["paper", "feasible"]),
        "subsidy": dice.choice(["constant", "capped"]),
    }


def _draw_channel(dice: random.Random) -> Table:
    model = dice.choice(["ideal", "bernoulli", "bernoulli", "gilbert_elliott", "radio"])
    if model == "radio":
        return {
            "model": model,
            "preset": dice.choice(["lte", "nr"]),
            "uplink_blocks": dice.choice([1, 6]),
            "harq_attempts": dice.choice([1, 4]),
            "interference_margin_db": dice.choice([3, 15]),
        }
    channel: Table = {"model": model, "delay_ms": dice.choice([0, 0.5, 1, 1])}
    if model != "ideal":
        channel |= {"jitter_ms": dice.choice([0, 0.5, 5]), "duplicate": dice.choice([0, 0.1, 0.9])}
    if model == "bernoulli":
        channel["loss"] = dice.choice([0, 0.05, 0.1, 0.2, 0.3, 0.3, 0.6, 1])
    return channel


def _draw_fault(dice: random.Random, links: int, span_ms: float) -> Table:
    # Whole milliseconds make a fault fall on the very instant of an arrival or a deadline.
    start_ms = round(dice.uniform(0, span_ms), dice.choice([0, 3]))
    kind = dice.choice(["outage", "outage", "crash"])
    link = 0 if dice.random() < 0.1 else dice.randint(1, links)
    fault: Table = {"kind": kind, "link": link, "start_ms": start_ms}
    if kind == "outage" and dice.random() < 0.8:
        fault["end_ms"] = start_ms + dice.randint(1, int(span_ms))
    return fault


def _draw_strategy(dice: random.Random) -> Table:
    lies: list[Table] = [
        {"kind": "scale", "factor": dice.uniform(0.3, 3)},
        {"kind": "epsilon", "epsilon": dice.uniform(0.05, 1), "rounds": [2, 3, 5]},
        {"kind": "shift", "per_w": dice.uniform(-1, 1)},
        {"kind": "sit_out", "rounds": [dice.randint(1, 6)]},
    ]
    return dice.choice(lies)


def try_run(number: int) -> tuple[int, str, list[str]]:
    """The run's number, how it ended, and all that was wrong with it."""
    header = simulation.prepare(d2dsim.load_scenario(draw_scenario(number)))
    checker, records = InvariantChecker(header), 0

    def observe(record: Record) -> None:
        nonlocal records
        if (records := records + 1) > MOST_RECORDS:
            raise Hang(f"still running after {MOST_RECORDS} records")
        checker.observe(record)

    try:
        result = simulation.run(header, observe)
    except Exception as error:
        return number, "error", [repr(error)]
    broken = [f"{v.name}: {v.violation or v.unchecked}" for v in checker.verdicts() if not v.held]
    return number, result.status, broken


def as_toml(scenario: Table) -> Iterator[str]:
    """The lines of a scenario file."""

    def inline(value: object) -> str:
        if isinstance(value, dict):
            return "{ " + ", ".join(f"{k} = {inline(each)}" for k, each in value.items()) + " }"
        return (
            f"[{', '.join(map(inline, value))}]" if isinstance(value, list) else json.dumps(value)
        )

    return (f"{key} = {inline(value)}" for key, value in scenario.items())


def main() -> None:
    parser = argparse.ArgumentParser(
        description=__doc__, formatter_class=argparse.RawTextHelpFormatter
    )
    parser.add_argument("--runs", type=int, default=20_000)
    parser.add_argument("--first", type=int, default=0, help="the number of the first run")
    parser.add_argument("--workers", type=int, help="by default, one for each core")
    arguments = parser.parse_args()

    endings: Counter[str] = Counter()
    failures = 0
    with pool(arguments.workers, None) as run:
        numbers = range(arguments.first, arguments.first + arguments.runs)
        for number, status, problems in run(try_run, numbers):
            endings[status] += 1
            failures += bool(problems)
            if problems:
                notes = (f"# run {number}: {problem}" for problem in problems)
                print(*notes, *as_toml(draw_scenario(number)), "", sep="\n", flush=True)
    print(", ".join(f"{count} {status}" for status, count in endings.most_common()))
    print(f"{arguments.runs} runs, {failures} with a violation, an error or a hang")
    sys.exit(failures > 0)


if __name__ == "__main__":
    main()
