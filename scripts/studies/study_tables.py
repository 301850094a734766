"""What the studies behind the findings share: their options, sweeps and tables."""

import argparse
import math
from collections.abc import Callable, Iterable, Sequence
from pathlib import Path
from typing import Any

import numpy as np
import pandas

import d2dsim
from d2dsim.cli.progress import progress_bar

Part = Callable[[argparse.Namespace], None]
"""A piece of a study, which runs what it needs and prints its tables."""

RESAMPLES = 1000


def options(
    description: str | None,
    cells: int,
    out: str,
    parts: Sequence[Part],
    on_request: Sequence[Part] = (),
) -> argparse.Namespace:
    """The command line of a study. Its `parts` are the ones named, or else the usual ones."""
    by_name = {part.__name__: part for part in (*parts, *on_request)}
    parser = argparse.ArgumentParser(
        description=description, formatter_class=argparse.RawTextHelpFormatter
    )
    parser.add_argument("--only", nargs="+", choices=by_name, help="run these parts")
    parser.add_argument("--out", type=Path, default=Path(out))
    parser.add_argument("--cells", type=int, default=cells, help="replications of each setting")
    parser.add_argument("--workers", type=int, help="by default, one for each core")
    given = parser.parse_args()
    if given.cells < 2:
        parser.error("--cells must be at least 2, for an interval")
    given.parts = [by_name[name] for name in given.only] if given.only else parts
    return given


def runs(
    name: str, scenario: dict[str, Any], vary: dict[str, Any], given: argparse.Namespace
) -> pandas.DataFrame:
    """A row for each run of a sweep, which resumes from its folder."""
    loaded = d2dsim.load_scenario(scenario | {"sweep": {"replications": given.cells, "vary": vary}})
    with progress_bar() as progress:
        folder = given.out / name
        result = d2dsim.sweep(loaded, folder, plots=(), workers=given.workers, progress=progress)
    if result.failed:
        raise SystemExit(f"{result.failed} runs raised; see {result.runs_csv}")
    return result.to_pandas()


def plus_minus(values: Iterable[float], digits: int) -> str:
    """A mean, with half the width of its 95% interval."""
    _, mean, _, high = d2dsim.mean_interval(values)
    assert mean is not None and high is not None
    return f"{mean:z.{digits}f} ± {high - mean:.{digits}f}".replace("-", "\N{MINUS SIGN}")


def with_interval(values: Iterable[float], digits: int, least: float = -math.inf) -> str:
    """A mean, with a 95% interval that allows for skew and stays above `least`."""
    _, mean, low, high = d2dsim.mean_interval(values, allow_for_skew=True, bounds=(least, math.inf))
    assert mean is not None and low is not None and high is not None
    return with_range(mean, low, high, digits)


def ratio_percent(values: pandas.Series, reference: pandas.Series) -> str:
    """One mean in percent of another on the same cells, with a paired bootstrap's 95% interval."""
    draws = np.random.default_rng(0).integers(len(values), size=(RESAMPLES, len(values)))
    ratios = values.to_numpy()[draws].mean(axis=1) / reference.to_numpy()[draws].mean(axis=1)
    low, high = 100 * np.quantile(ratios, [0.025, 0.975])
    return with_range(100 * values.mean() / reference.mean(), low, high, 1)


def with_range(value: float, low: float, high: float, digits: int) -> str:
    text = f"{value:z.{digits}f} ({low:z.{digits}f} to {high:z.{digits}f})"
    return text.replace("inf", "never").replace("-", "\N{MINUS SIGN}")


def print_table(title: str, head: Sequence[object], rows: Iterable[Sequence[object]]) -> None:
    """As Markdown."""
    lines = (f"| {' | '.join(map(str, row))} |" for row in [head, ["---"] * len(head), *rows])
    print(title, "", *lines, "", sep="\n", flush=True)
