"""What the studies of interference and of timelines share: their options, sweeps and tables."""

import argparse
from collections.abc import Iterable, Sequence
from pathlib import Path
from typing import Any

import pandas

import d2dsim
from d2dsim.cli.progress import progress_bar


def options(description: str | None, cells: int, out: str) -> argparse.Namespace:
    """The command line of a study."""
    parser = argparse.ArgumentParser(
        description=description, formatter_class=argparse.RawTextHelpFormatter
    )
    parser.add_argument("--out", type=Path, default=Path(out))
    parser.add_argument("--cells", type=int, default=cells, help="replications of each setting")
    parser.add_argument("--workers", type=int, help="by default, one for each core")
    return parser.parse_args()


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


def print_table(title: str, head: Sequence[object], rows: Iterable[Sequence[object]]) -> None:
    """As Markdown."""
    lines = (f"| {' | '.join(map(str, row))} |" for row in [head, ["---"] * len(head), *rows])
    print(title, "", *lines, "", sep="\n", flush=True)
