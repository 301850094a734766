"""A sweep: check every point, do the runs that the store lacks, then write tables and figures."""

import os
import warnings
from collections.abc import Callable, Iterable, Iterator, Sequence
from functools import partial
from pathlib import Path

import msgspec

from d2dsim.errors import InputError, InputWarning, printable, shown, suggestion
from d2dsim.files import FilePath, checked_path
from d2dsim.loading import require_scenario
from d2dsim.scenario.schema import Scenario
from d2dsim.study.sweep import store as stores
from d2dsim.study.sweep.axes import described
from d2dsim.study.sweep.csv_tables import RUNS, SUMMARY, write_runs, write_summary
from d2dsim.study.sweep.grid import Grid, replication_seed
from d2dsim.study.sweep.identity import code_in_use
from d2dsim.study.sweep.metric_figures import Figures
from d2dsim.study.sweep.metrics import ERROR, METRICS, Task, perform
from d2dsim.study.workers import check_workers, pool
from d2dsim.views.style import FORMATS, checked_format

USUAL_PLOTS = ("status_settled", "duration_ms", "messages_bytes", "welfare", "center_gain")


class SweepResult(msgspec.Struct, frozen=True, kw_only=True):
    """What a sweep did. Its runs were `computed` now or `reused`; `failed` of them raised."""

    points: int
    replications: int
    computed: int
    reused: int
    failed: int
    runs_csv: Path
    summary_csv: Path
    figures: tuple[Path, ...]


def sweep(
    scenario: Scenario,
    out: FilePath,
    *,
    workers: int | None = None,
    scheduler: str | None = None,
    plots: Iterable[str] | None = None,
    format: str = "png",
    relative_to: FilePath = ".",
    allow_changed_code: bool = False,
    progress: Callable[[int, int], None] | None = None,
) -> SweepResult:
    """Run the scenario's `[sweep]`, and write runs.csv, summary.csv and figures in `out`.

    Runs that the folder already holds are not done again. `workers` is a number of processes, by
    default one for each core; `scheduler` is the address of a Dask cluster to use instead. `plots`
    names the metrics to draw. A varied `population.file` is looked for in `relative_to`.
    `allow_changed_code` keeps runs made by another version of d2dsim or of a registered part.
    `progress(done, total)` is called before the first run and after each one.
    """
    require_scenario(scenario, "sweep")
    check_workers(workers, scheduler)
    folder, grid = _checked_folder(out), Grid(scenario, relative_to)
    wanted = _figure_paths(folder, plots, checked_format(format))
    digests = grid.check()
    with stores.opened(folder) as store:
        code = code_in_use([grid.base, grid.axes, grid.tables])
        store.claim(grid.base, grid.overrides(0), code, allow_changed_code)
        ids = store.add_points((each, grid.settings(point)) for point, each in enumerate(digests))
        reused, failed = _compute(grid, store, ids, workers, scheduler, progress)
        figures = Figures(grid, wanted.values())
        write_runs(folder / RUNS, grid, store, ids)
        write_summary(folder / SUMMARY, grid, store, ids, figures.observe)
        drawn = tuple(
            figures.draw(metric, path)
            for path, metric in wanted.items()
            if plots is not None or figures.has(metric) or os.path.exists(path)
        )
    return SweepResult(
        points=grid.size,
        replications=grid.replications,
        computed=grid.size * grid.replications - reused,
        reused=reused,
        failed=failed,
        runs_csv=folder / RUNS,
        summary_csv=folder / SUMMARY,
        figures=drawn,
    )


def _checked_folder(out: FilePath) -> Path:
    folder = Path(checked_path(out, "a folder"))
    for table in (folder / RUNS, folder / SUMMARY):
        if os.path.exists(table) and not os.path.exists(folder / stores.NAME):
            problem = f"would be overwritten, and no {stores.NAME} is beside it"
            raise InputError(f"{printable(str(table))}: {problem}; choose another folder")
    return folder


def _figure_paths(folder: Path, plots: Iterable[str] | None, format: str) -> dict[Path, str]:
    """The figures asked for, and those of an earlier sweep, which would otherwise go stale."""
    metrics = USUAL_PLOTS if plots is None else [plots] if isinstance(plots, str) else list(plots)
    for metric in metrics:
        if metric not in METRICS:
            hint = suggestion(str(metric), METRICS) or f" There are: {', '.join(METRICS)}."
            raise InputError(f"no metric is called {shown(metric)}.{hint}")
    paths = {folder / f"sweep-{metric}.{format}": metric for metric in metrics}
    if os.path.exists(folder / stores.NAME):
        possible = {
            folder / f"sweep-{metric}.{each}": metric for metric in METRICS for each in FORMATS
        }
        paths |= {path: metric for path, metric in possible.items() if os.path.exists(path)}
    return paths


def _compute(
    grid: Grid,
    store: stores.Store,
    ids: Sequence[int],
    workers: int | None,
    scheduler: str | None,
    progress: Callable[[int, int], None] | None,
) -> tuple[int, int]:
    """Do what the store lacks. Gives how many runs it had, and how many of the others raised."""
    counts = [store.count(each, grid.replications) for each in ids]
    total, reused, failed = grid.size * grid.replications, sum(counts), 0
    if progress:
        progress(reused, total)
    if reused == total:
        return reused, failed
    open_points = {p: ids[p] for p, count in enumerate(counts) if count < grid.replications}
    with pool(workers, scheduler) as run:
        rows = run(partial(perform, grid.base), _missing(grid, store, open_points))
        for done, row in enumerate(rows, reused + 1):
            store.add(row)
            failed += row.status == ERROR
            if row.status == ERROR and failed == 1:
                where = described(grid.settings(ids.index(row.point)) | {"seed": row.seed})
                message = f"the run at {where} raised {row.reason}; the others go on"
                warnings.warn(message, InputWarning, stacklevel=3)
            if progress:
                progress(done, total)
    return reused, failed


def _missing(grid: Grid, store: stores.Store, points: dict[int, int]) -> Iterator[Task]:
    # A replication at a time, so that the pace so far predicts the pace to come.
    for replication in range(1, grid.replications + 1):
        seed = replication_seed(grid.seed, replication)
        for point, stored in points.items():
            if not store.has(stored, replication):
                yield Task(stored, replication, seed, grid.overrides(point))
