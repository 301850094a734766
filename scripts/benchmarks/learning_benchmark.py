"""Measure the learning environment against its targets, on a POSIX machine.

    python scripts/benchmarks/learning_benchmark.py

Links walk, and set a new power every 10 ms. An episode of ten seconds, with its reset and its
result, is timed in turn with a loop of `evaluate` over the same world on release 71d6dc2. That is
unpacked from git, so this needs a clone with its history. Times are CPU times. The exit status is 1
if a target is missed.
"""

import argparse
import sys
import tempfile
import time
from collections.abc import Iterator
from pathlib import Path
from statistics import median
from typing import Any

import numpy as np
from peak_memory import peak_memory_mb
from release_benchmark import Versions, process_for, unpack
from targets import Row, print_rows, ratio_of

RELEASE, STEP_MS, STEPS = "71d6dc2", 10, 1000
LEAST_SPEED_UP, MOST_GROWTH = 4, 1.1


def walking(links: int, steps: int, seed: int) -> Any:
    """The scenario, from whichever version this process has imported."""
    import d2dsim

    timeline = {"duration_ms": steps * STEP_MS, "period_ms": STEP_MS, "sample_ms": STEP_MS}
    settings = {"seed": seed, "population.count": links, "radio.speed_kmh": 3}
    return d2dsim.load_scenario(None, settings | {"timeline": timeline})


def shares(links: int, steps: int) -> Any:
    """Of the most power, with a row for each step."""
    return np.random.default_rng(0).random((steps, links), np.float32)


def evaluate_s(links: int, steps: int, seed: int) -> float:
    """The time of a loop of `evaluate`."""
    from d2dsim import evaluate

    scenario, rows, start = walking(links, steps, seed), shares(links, steps), time.process_time()
    for step, row in enumerate(rows):
        evaluate(scenario, row * scenario.radio.max_power_w, step * STEP_MS)
    return time.process_time() - start


def episode_s(links: int, steps: int, seed: int) -> float:
    """The time of an episode."""
    from d2dsim import parallel_env

    env = parallel_env(walking(links, steps, seed))
    rows = shares(links, steps)[..., None]
    choices = [dict(zip(env.possible_agents, row, strict=True)) for row in rows]
    start = time.process_time()
    env.reset()
    for actions in choices:
        env.step(actions)
    assert env.result
    return time.process_time() - start


def world_s(links: int, steps: int, seed: int) -> tuple[float, float]:
    """The time of an episode's mean gains alone, and the further time of their fading."""
    from d2dsim.world.random_cell import draw_cell
    from d2dsim.world.world import World

    scenario, times = walking(links, steps, seed), []
    for mean in True, False:
        world, start = World(scenario, draw_cell(scenario)), time.process_time()
        for first in range(0, steps, 100):
            t_ms = np.arange(first, min(first + 100, steps), dtype=float) * STEP_MS
            world.gains(1, tuple(range(1, links + 1)), t_ms, mean=mean)
        times.append(time.process_time() - start)
    return times[0], times[1] - times[0]


def peaks_mb(episodes: int, steps: int) -> list[float]:
    """The peak memory after each episode of one environment."""
    from d2dsim import parallel_env

    env, peaks = parallel_env(walking(20, steps, 0)), []
    for _ in range(episodes):
        env.reset()
        for row in shares(20, steps):
            env.step(dict(zip(env.agents, row, strict=True)))
        peaks.append(peak_memory_mb())
    return peaks


def speeds(versions: Versions, turns: int) -> Iterator[Row]:
    """Only 20 agents have a target, but 4 should be no slower than the loop."""
    with process_for(versions.release) as release, process_for(versions.current) as current:
        for links, target in (20, LEAST_SPEED_UP), (4, 1):
            pairs, parts = [], []
            for seed in range(turns + 1):  # The first only warms up.
                old_s = release.submit(evaluate_s, links, STEPS, seed).result()
                new_s = current.submit(episode_s, links, STEPS, seed).result()
                pairs.append((STEPS / new_s, STEPS / old_s))
                parts.append(np.divide(current.submit(world_s, links, STEPS, seed).result(), new_s))
            ratio, detail = ratio_of(pairs[1:], "steps a second")
            means, fading = (median(part) for part in zip(*parts[1:], strict=True))
            detail += f"; mean gains take {means:.0%}, and fading {fading:.0%}"
            yield Row(f"times as fast as evaluate, {links} agents", ratio, target, True, detail)


def memory(versions: Versions, episodes: int) -> Row:
    with process_for(versions.current) as process:
        peaks = process.submit(peaks_mb, episodes, STEPS // 10).result()
    early = peaks[(episodes - 1) // 10]
    name = f"peak memory of {episodes} episodes, to their first tenth's"
    return Row(
        name, peaks[-1] / early, MOST_GROWTH, False, f"{peaks[-1]:.0f} against {early:.0f} MB"
    )


def main() -> None:
    parser = argparse.ArgumentParser(
        description=__doc__, formatter_class=argparse.RawTextHelpFormatter
    )
    parser.add_argument("--turns", type=int, default=9)
    parser.add_argument("--episodes", type=int, default=100, help="of one second, for the memory")
    options = parser.parse_args()
    if min(options.turns, options.episodes) < 1:
        parser.error("--turns and --episodes must be 1 or more")
    with tempfile.TemporaryDirectory() as folder:
        versions = unpack(Path(folder), RELEASE)
        fast = print_rows(speeds(versions, options.turns))
        flat = print_rows([memory(versions, options.episodes)])
    sys.exit(not (fast and flat))


if __name__ == "__main__":
    main()
