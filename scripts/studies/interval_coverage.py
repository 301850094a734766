"""Measure how often a sweep's 95% intervals hold the true mean, and the true median.

A large pool of runs stands for the truth, and studies are drawn from it with replacement.

    python scripts/studies/interval_coverage.py lte --pool 1000
"""

import argparse
import math

import numpy as np

import d2dsim
from d2dsim.scenario.overrides import parse_settings
from d2dsim.study.intervals import Moments, median_interval_ranks
from d2dsim.study.sweep.metrics import BY_MEDIAN, METRICS
from d2dsim.world.geometry import Floats

SIZES = (10, 30, 100)
POOR = 0.85


def mean_coverage(pool: Floats, studies: Floats) -> float:
    """The share of studies whose interval holds the mean of the pool's finite values."""
    truth = pool[np.isfinite(pool)].mean()
    held = 0
    for study in studies:
        _, _, low, high = Moments(study[np.isfinite(study)].tolist()).allowing_for_skew()
        held += low is not None and high is not None and low <= truth <= high
    return held / len(studies)


def median_coverage(pool: Floats, studies: Floats) -> float:
    """The share of studies whose interval holds the pool's median."""
    truth = np.percentile(pool, 50, method="inverted_cdf")
    ranks = median_interval_ranks(studies.shape[1])
    assert ranks
    low, high = np.sort(studies)[:, [rank - 1 for rank in ranks]].T
    return float(np.mean((low <= truth) & (truth <= high)))


def main() -> None:
    """Print the coverage for the metrics that are shown by their medians, and for any poor mean."""
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("scenario")
    parser.add_argument("--set", action="append", default=[], metavar="KEY=VALUE")
    parser.add_argument("--pool", type=int, default=1000, help="how many runs stand for the truth")
    parser.add_argument("--studies", type=int, default=1000)
    options = parser.parse_args()
    overrides = parse_settings(options.set)
    overrides["sweep"] = {"replications": options.pool, "analyze": True}
    swept = d2dsim.sweep(d2dsim.load_scenario(options.scenario, overrides), workers=1)
    runs = np.array([row.observations() for row in swept._runs.at(0)], float)
    generator = np.random.default_rng(1)
    print(f"Coverage with {', '.join(map(str, SIZES))} runs")
    for (name, metric), values in zip(METRICS.items(), runs.T, strict=True):
        pool = values[~np.isnan(values)]
        finite = pool[np.isfinite(pool)]
        if metric.is_share or not len(finite) or math.isclose(finite.min(), finite.max()):
            continue
        studies = [generator.choice(pool, (options.studies, size)) for size in SIZES]
        of_mean = [mean_coverage(pool, each) for each in studies]
        if name in BY_MEDIAN or of_mean[1] < POOR:
            of_median = [median_coverage(pool, each) for each in studies]
            print(f"{name}: mean {_percents(of_mean)}; median {_percents(of_median)}")


def _percents(shares: list[float]) -> str:
    return ", ".join(f"{share:.0%}" for share in shares)


if __name__ == "__main__":
    main()
