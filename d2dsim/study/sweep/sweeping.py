"""A sweep: check every point, do the runs that the store lacks, then write tables and figures."""

import warnings
from collections.abc import Callable, Iterable, Iterator, Sequence
from contextlib import AbstractContextManager
from functools import partial
from pathlib import Path

from msgspec import msgpack

from d2dsim.errors import InputError, InputWarning, printable
from d2dsim.files import FilePath
from d2dsim.loading import check_progress, require_scenario
from d2dsim.scenario.checks.input_warnings import late_faults
from d2dsim.scenario.schema import Scenario
from d2dsim.scoring.narrow_ranges import narrow_ranges
from d2dsim.simulation import prepare, run
from d2dsim.study.sweep import store as stores
from d2dsim.study.sweep.axes import described
from d2dsim.study.sweep.code_in_use import CodeInUse, texts_in
from d2dsim.study.sweep.folder import Folder, checked_metrics
from d2dsim.study.sweep.grid import Grid, replication_seed
from d2dsim.study.sweep.identity import condensed, digest
from d2dsim.study.sweep.metrics import ERROR
from d2dsim.study.sweep.older_runs import OlderRuns
from d2dsim.study.sweep.one_run import Row, Task, perform
from d2dsim.study.sweep.runs import Runs
from d2dsim.study.sweep.sweep_result import SweepResult
from d2dsim.study.workers import Run, check_workers, pool
from d2dsim.world.site_cache import SiteCache

_FIGURES = "d2dsim.study.sweep.metric_figures"
_MOST_KEPT = 5_000
"""The result of a larger sweep leaves its runs in the folder until they are asked for."""
_ROWS_A_READ = 1_000


def sweep(
    scenario: Scenario,
    out: FilePath | None = None,
    *,
    workers: int | None = None,
    scheduler: str | None = None,
    plots: Iterable[str] | None = None,
    cdfs: Iterable[str] | None = None,
    format: str = "png",
    style: str = "screen",
    relative_to: FilePath = ".",
    allow_changed_code: bool = False,
    progress: Callable[[int, int], None] | None = None,
) -> SweepResult:
    """Run the scenario's `[sweep]`, and write runs.csv, summary.csv and figures in `out`.

    Runs that the folder already holds are not done again. With no folder, nothing is written, and
    the result's `to_pandas` has the tables. `workers` is a number of processes, by default one for
    each core; `scheduler` is the address of a Dask cluster to use instead. `plots` names the
    metrics whose means to draw, and `cdfs` those whose distributions to draw. `style` is screen or
    column. A varied file is looked for in `relative_to`.
    `allow_changed_code` goes on from runs that other code made, in d2dsim or a registered part.
    `progress(done, total)` is called before the first run and after each one.

    >>> study = {"replications": 3, "vary": {"channel.delay_ms": [1, 5]}}
    >>> runs = d2dsim.sweep(d2dsim.load_scenario("listed", {"sweep": study}), workers=1)
    >>> runs.points, runs.computed
    (2, 6)
    """
    require_scenario(scenario, "sweep")
    check_workers(workers, scheduler)
    check_progress(progress)
    if out is None and any(checked_metrics(each) for each in (plots, cdfs) if each is not None):
        raise InputError("plots are written to a folder; give one, as in sweep(scenario, 'out')")
    grid = Grid(scenario, relative_to)
    folder = None if out is None else Folder(out, grid, plots, cdfs, format, style)
    path = folder.path if folder else None
    digests = grid.check()
    base = condensed(grid.base)
    code = CodeInUse(texts_in([base, grid.axes, grid.files.contents])) if folder else None
    with stores.opened(path) as store:
        store.claim(base, grid.overrides(0), code, allow_changed_code)
        ids, lacking = _enter_points(grid, digests, store, folder, allow_changed_code)
        needed = ["scipy.special", _FIGURES] if folder and folder.draws else ["scipy.special"]
        workforce = pool(workers, scheduler, import_meanwhile=needed)
        reused, failed = _compute(grid, store, ids, workforce, progress)
        _warn_of_late_faults(grid, store, ids)
        _warn_of_narrow_ranges(grid, store, ids)
        runs = Runs(grid, partial(_stored_rows, grid, store, ids), lacking)
        figures = folder.write(runs) if folder else ()
        kept = _kept(runs, path, ids)
    return SweepResult(
        points=grid.size,
        replications=grid.replications,
        computed=grid.size * grid.replications - reused,
        reused=reused,
        failed=failed,
        folder=path,
        figures=figures,
        _runs=kept,
    )


def _enter_points(
    grid: Grid, digests: Sequence[str], store: stores.Store, folder: Folder | None, may_mix: bool
) -> tuple[list[int], dict[int, set[str]]]:
    """The store's id of each point, and the metrics that its runs from an earlier release lack.

    Runs that a correction can move are shown as they are if the sweep only reads them. Beside
    corrected runs they would mislead, so then they are set aside, to be done again.
    """
    ids = store.add_points((each, grid.labels(point)) for point, each in enumerate(digests))
    older = OlderRuns(grid, store, ids)
    if folder is None or not older.outdated:
        # No earlier release analysed its runs, so a sweep that analyses does them all again.
        return ids, {} if grid.analyze else older.lacking()
    if older.would_be_mixed and (grid.analyze or not may_mix):
        old = {point: ids[point] for point in older.outdated}
        runs = Runs(grid, lambda k: store.rows(old[k], grid.replications) if k in old else (), {})
        file = printable(str(folder.write_superseded(runs)))
        store.set_aside(old.values())
        message = f"{older.doubt()}. They are done again, and the old ones are kept in {file}"
        warnings.warn(message, InputWarning, stacklevel=3)
        return _enter_points(grid, digests, store, folder, may_mix)
    shown = "are mixed with corrected runs" if older.would_be_mixed else "are shown as they were"
    message = f"{older.doubt()}. They {shown}; for corrected numbers, choose another folder"
    warnings.warn(message, InputWarning, stacklevel=3)
    return ids, older.lacking()


def _stored_rows(grid: Grid, store: stores.Store, ids: Sequence[int], point: int) -> Iterator[Row]:
    """A point's runs as this sweep asks for them, whether or not an earlier one analysed some."""
    rows = store.rows(ids[point], grid.replications)
    return rows if grid.analyze else map(Row.without_timing, rows)


def _warn_of_late_faults(grid: Grid, store: stores.Store, ids: Sequence[int]) -> None:
    """Of the first fault that comes after the end of every run that has it."""
    for points in grid.faulty.values():
        end_ms, point = max((store.longest_ms(ids[p], grid.replications), p) for p in points)
        for message in late_faults(grid.scenario(point), end_ms) if end_ms else ():
            where = described(grid.labels(point)) or "the sweep's only point"
            warnings.warn(f"in the longest run at {where}, {message}", InputWarning, stacklevel=3)
            return


def _warn_of_narrow_ranges(grid: Grid, store: stores.Store, ids: Sequence[int]) -> None:
    """Of the runs whose numbers did not fit `[wire]`. The first is done again to name the key."""
    runs_by_point = (store.with_narrow_ranges(each, grid.replications) for each in ids)
    affected = {point: runs for point, runs in enumerate(runs_by_point) if runs}
    if not affected:
        return
    point, replications = next(iter(affected.items()))
    scenario = grid.run_scenario(point, replications[0])
    why = "; ".join(narrow_ranges(scenario, run(prepare(scenario), None)))
    share = f"{sum(map(len, affected.values())):,} of {grid.size * grid.replications:,} runs"
    where = described(grid.labels(point)) or "the sweep's only point"
    message = f"in {share}, a range of [wire] was too narrow. In the first, at {where}, {why}"
    warnings.warn(message, InputWarning, stacklevel=3)


def _kept(runs: Runs, folder: Path | None, ids: Sequence[int]) -> Runs:
    """The same runs, for use when the store is closed."""
    grid = runs.grid
    if folder is None or grid.size * grid.replications <= _MOST_KEPT:
        packed = [[msgpack.encode(row) for row in runs.at(point)] for point in range(grid.size)]
        return Runs(grid, partial(_unpacked, packed), runs.lacking)
    marks = [(ids[point], digest(next(iter(runs.at(point))))) for point in range(grid.size)]
    return Runs(grid, partial(_reread, folder.absolute(), marks, grid), runs.lacking)


def _unpacked(packed: list[list[bytes]], point: int) -> Iterator[Row]:
    for each in packed[point]:
        row = Row(*msgpack.decode(each))
        yield row._replace(values=tuple(row.values))


def _reread(folder: Path, marks: list[tuple[int, str]], grid: Grid, point: int) -> Iterator[Row]:
    """A point's runs, if the first of them is still the one that was marked.

    The store is closed between reads, so that two points can be read side by side.
    """
    stored, mark = marks[point]
    for first in range(1, grid.replications + 1, _ROWS_A_READ):
        last = min(first + _ROWS_A_READ - 1, grid.replications)
        rows = []
        if (folder / stores.NAME).exists():
            with stores.opened(folder) as store:
                rows = list(store.rows(stored, last, first))
        if not grid.analyze:
            rows = [row.without_timing() for row in rows]
        if len(rows) <= last - first or (first == 1 and digest(rows[0]) != mark):
            raise InputError(f"{printable(str(folder))}: no longer holds this sweep's runs")
        yield from rows


def _compute(
    grid: Grid,
    store: stores.Store,
    ids: Sequence[int],
    workforce: AbstractContextManager[Run],
    progress: Callable[[int, int], None] | None,
) -> tuple[int, int]:
    """Do what the store lacks. Gives how many runs it had, and how many of the others raised."""
    counts = [store.count(each, grid.replications, grid.analyze) for each in ids]
    total = grid.size * grid.replications
    reused = sum(counts)
    failed = 0
    if progress:
        progress(reused, total)
    if reused == total:
        return reused, failed
    open_points = {p: ids[p] for p, count in enumerate(counts) if count < grid.replications}
    with workforce as run:
        job = partial(perform, grid.draws.shared(grid.base), SiteCache(), analyze=grid.analyze)
        rows = run(job, _missing(grid, store, open_points))
        for done, row in enumerate(rows, reused + 1):
            store.add(row)
            failed += row.status == ERROR
            if row.status == ERROR and failed == 1:
                where = described(grid.labels(ids.index(row.point)) | {"seed": row.seed})
                message = f"the run at {where} raised {row.reason}; the others go on"
                warnings.warn(message, InputWarning, stacklevel=3)
            if progress:
                progress(done, total)
    return reused, failed


def _missing(grid: Grid, store: stores.Store, points: dict[int, int]) -> Iterator[Task]:
    # A replication at a time, so that the pace so far predicts the pace to come. Within it, the
    # points that have one cell come together, so that they can share its site.
    points = {point: points[point] for point in sorted(points, key=grid.cell_number.__getitem__)}
    for replication in range(1, grid.replications + 1):
        seed = replication_seed(grid.seed, replication)
        for point, stored in points.items():
            if not store.has(stored, replication, grid.analyze):
                overrides = grid.draws.of_run(point, replication, grid.overrides(point))
                yield Task(stored, replication, seed, overrides)
