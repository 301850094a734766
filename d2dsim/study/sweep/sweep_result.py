"""What a sweep gives back. docs/guide/sweeps.md defines every field."""

from collections.abc import Mapping
from numbers import Integral
from pathlib import Path
from typing import TYPE_CHECKING, Any, Literal

import msgspec

from d2dsim.data_frames import html_table, to_frame
from d2dsim.errors import InputError, shown
from d2dsim.scenario.schema import Scenario
from d2dsim.study.sweep.axes import as_text
from d2dsim.study.sweep.csv_tables import RUNS, SUMMARY
from d2dsim.study.sweep.metrics import BY_MEDIAN, MEASURED, checked_metric
from d2dsim.study.sweep.runs import Runs

if TYPE_CHECKING:
    import pandas
    from matplotlib.figure import Figure

_SHOWN_POINTS = 20
_SHOWN = (
    "status_settled",
    "coupled_welfare",
    "welfare",
    "revenue",
    "payback_ms",
    "duration_ms",
    "messages_bytes",
)
_SHOWN_IN_TIME = (
    "timeline_welfare",
    "timeline_gain",
    "timeline_net_gain",
    "timeline_revenue",
    "timeline_bytes_per_s",
)


class SweepResult(msgspec.Struct, frozen=True, kw_only=True):
    """What a sweep did. Its runs were `computed` now or `reused`; `failed` of them raised."""

    points: int
    replications: int
    computed: int
    reused: int
    failed: int
    folder: Path | None
    figures: tuple[Path, ...]
    _runs: Runs

    @property
    def runs_csv(self) -> Path:
        """The table of runs. Raises InputError if the sweep had no folder."""
        return self._file(RUNS)

    @property
    def summary_csv(self) -> Path:
        """The table of means. Raises InputError if the sweep had no folder."""
        return self._file(SUMMARY)

    def _file(self, name: str) -> Path:
        if self.folder is None:
            raise InputError(f"this sweep had no folder, and so has no {name}; use to_pandas")
        return self.folder / name

    @property
    def lacking(self) -> int:
        """How many points have runs of an earlier release, and so no means of later metrics."""
        return len(self._runs.lacking)

    @property
    def drawn_paths(self) -> tuple[str, ...]:
        """Every name that some run's `Result.drawn_paths` has."""
        return tuple(self._runs.grid.drawn_paths)

    def notes(self) -> list[tuple[str, str]]:
        """What a reader of the tables must also know, as labelled lines."""
        notes = [("Not given", note) for note in self._runs.grid.drawn_notes]
        if self.lacking:
            lack = "have runs of an earlier release, and so no means of the metrics added since"
            where = f"{self.lacking:,} of {_counted(self.points, 'point')}"
            notes.append(("Older runs", f"{where} {lack}; a new folder would have them"))
        return notes

    def to_pandas(self, table: Literal["runs", "summary"] = "runs") -> "pandas.DataFrame":
        """The table of runs.csv, a row a run, or that of summary.csv."""
        if table not in ("runs", "summary"):
            raise InputError(f'a sweep has the tables "runs" and "summary", not {shown(table)}')
        runs = self._runs
        rows = []
        headings = runs.run_headings() if table == "runs" else runs.summary_headings()
        for point in range(self.points):
            keys = self._keys(point)
            own = (
                runs.run_rows(point) if table == "runs" else runs.summary_rows(runs.summary(point))
            )
            rows += [keys | dict(zip(headings, row, strict=True)) for row in own]
        frame = to_frame(rows)
        numbers = MEASURED if table == "runs" else headings[1:]
        return frame.astype({name: float for name in numbers if frame[name].isna().all()})

    def scenario(self, row: int) -> Scenario:
        """The scenario of one run, by its row in `to_pandas()`, so that it can be traced.

        For example, `d2dsim.record(result.scenario(result.to_pandas().duration_ms.idxmax()))`.
        """
        count = self.points * self.replications
        if isinstance(row, bool) or not isinstance(row, Integral) or not 0 <= row < count:
            raise InputError(f"row = {shown(row)}: must be a whole number from 0 to {count - 1:,}")
        point, earlier = divmod(int(row), self.replications)
        return self._runs.grid.run_scenario(point, earlier + 1)

    def cdf_figure(
        self, metric: str = "duration_ms", size: tuple[float, float] | None = None
    ) -> "Figure":
        """A metric's distribution over the runs, with a curve for each point.

        It is drawn under the caller's rcParams. `size` is in inches.
        """
        from d2dsim.study.sweep.distribution_figures import cdf_figure  # Slow to load.

        return cdf_figure(self._runs, self._runs.point_names(), checked_metric(metric), size)

    def _keys(self, point: int) -> dict[str, Any]:
        labels = self._runs.grid.labels(point).items()
        return {k: as_text(v) if isinstance(v, Mapping | list | tuple) else v for k, v in labels}

    def __repr__(self) -> str:
        size = f"{_counted(self.points, 'point')} x {_counted(self.replications, 'replication')}"
        runs = f"{self.computed:,} computed, {self.reused:,} reused, {self.failed:,} failed"
        return f"<SweepResult: {size}; {runs}>"

    def _repr_html_(self) -> str:
        points = range(min(self.points, _SHOWN_POINTS))
        means = [self._means(point) for point in points]
        in_time = any(each["timeline_welfare"] is not None for each in means)
        usual = _SHOWN_IN_TIME if in_time else _SHOWN
        metrics = [metric for metric in usual if any(each[metric] is not None for each in means)]
        rows = [self._keys(p) | {metric: means[p][metric] for metric in metrics} for p in points]
        which = f"Means at the first {len(rows)} points" if len(rows) < self.points else "Means"
        caption = f'{repr(self)[1:-1]}. {which}; to_pandas("summary") has their intervals.'
        if "payback_ms" in metrics:
            caption += " The payback time is a median."
        caption += "".join(f" {label}: {note}." for label, note in self.notes())
        return html_table(rows, caption)

    def _means(self, point: int) -> dict[str, float | None]:
        summary = self._runs.summary(point)
        means = {metric: each.mean for metric, each in summary.means.of.items()}
        return means | {metric: summary.percentiles[metric].median for metric in BY_MEDIAN}


def _counted(count: int, noun: str) -> str:
    return f"1 {noun}" if count == 1 else f"{count:,} {noun}s"
