"""The files that a sweep writes beside its store, checked before the first run."""

import os
import warnings
from collections.abc import Iterable, Sequence
from itertools import count
from pathlib import Path
from typing import Any

from d2dsim.errors import InputError, InputWarning, printable, shown
from d2dsim.files import FilePath, checked_path, refuse_read_only
from d2dsim.study.sweep.csv_tables import RUNS, SUMMARY, write_runs, write_summary
from d2dsim.study.sweep.grid import Grid
from d2dsim.study.sweep.metrics import METRICS, NEEDS, checked_metric
from d2dsim.study.sweep.runs import Runs
from d2dsim.study.sweep.store import NAME
from d2dsim.views.figure_failure import warning_on_failure

USUAL_PLOTS = ("status_settled", "duration_ms", "messages_bytes", "welfare", "center_gain")
_PLOTS_WITH = {
    "channel": ("payback_ms",),
    "gains": ("coupled_welfare",),
    "timeline": ("timeline_welfare", "timeline_gain", "timeline_net_gain"),
}
"""Drawn too if the scenario has that table, and some run has the metric."""


class Folder:
    """Raises InputError when made, if the sweep would harm a file or could not write one."""

    def __init__(
        self,
        out: FilePath,
        grid: Grid,
        plots: Iterable[str] | None,
        cdfs: Iterable[str] | None,
        format: str,
        style: str,
    ) -> None:
        self.path = Path(checked_path(out, "a folder"))
        is_ours = os.path.exists(self.path / NAME)
        self._asked = () if plots is None else checked_metrics(plots)
        metrics = _usual(grid) if plots is None else self._asked
        if (format, style) != ("png", "screen"):
            from d2dsim.views.style import checked_format, checked_style  # Slow to load.

            format = checked_format(format)
            style = checked_style(style)
        self._style = style
        self._figures = {self.path / f"sweep-{metric}.{format}": metric for metric in metrics}
        if cdfs is None:
            cdfs = [_usual_cdf(grid)] if grid.analyze and plots is None else []
        self._cdfs = {self.path / f"cdf-{each}.{format}": each for each in checked_metrics(cdfs)}
        if is_ours:  # The figures of an earlier sweep would otherwise go stale.
            self._figures |= _figures_in(self.path, "sweep-")
            self._cdfs |= _figures_in(self.path, "cdf-")
        tables = [self.path / name for name in (NAME, RUNS, SUMMARY)]
        for path in (*tables, *self._figures, *self._cdfs):
            self._check(path, is_ours)

    def _check(self, path: Path, is_ours: bool) -> None:
        if os.path.exists(path) and not is_ours:
            problem = f"would be overwritten, and no {NAME} is beside it"
            raise InputError(f"{printable(str(path))}: {problem}; choose another folder")
        if os.path.isdir(path):
            raise InputError(f"{printable(str(path))}: is a folder; move it, or choose another")
        refuse_read_only(path)

    @property
    def draws(self) -> bool:
        """Whether there may be a figure to draw."""
        return bool(self._figures or self._cdfs)

    def write_superseded(self, runs: Runs) -> Path:
        """Write a table of runs that are about to be replaced, under a name that is free."""
        paths = (self.path / f"superseded-{number}.csv" for number in count(1))
        path = next(path for path in paths if not os.path.lexists(path))
        write_runs(path, runs)
        return path

    def write(self, runs: Runs) -> tuple[Path, ...]:
        """Write the tables and the figures. Gives the figures' paths."""
        write_runs(self.path / RUNS, runs)
        if not self.draws:
            write_summary(self.path / SUMMARY, runs, None)
            return ()
        from d2dsim.study.sweep.metric_figures import Figures

        figures = Figures(runs, self._figures.values(), self._style)
        write_summary(self.path / SUMMARY, runs, figures.observe)
        if empty := [metric for metric in self._asked if not figures.has(metric)]:
            warnings.warn(
                f"no run has {', '.join(empty)} to draw. {NEEDS}", InputWarning, stacklevel=3
            )
        drawn = []
        for path, metric in self._figures.items():
            if metric in self._asked or figures.has(metric) or os.path.exists(path):
                with warning_on_failure(path):
                    drawn.append(figures.draw(metric, path))
        for path in self._cdfs:
            with warning_on_failure(path):
                drawn.append(self._write_cdf(runs, path))
        return tuple(drawn)

    def _write_cdf(self, runs: Runs, path: Path) -> Path:
        from d2dsim.study.sweep.distribution_figures import cdf_figure
        from d2dsim.views.style import save, using

        with using(self._style):
            return save(cdf_figure(runs, runs.point_names(), self._cdfs[path], None), path)


def _usual_cdf(grid: Grid) -> str:
    """A timeline lasts as long as it is told to, so there the age of the powers is drawn."""
    return "timeline_mean_age_ms" if grid.scenario(0).timeline else "duration_ms"


def _usual(grid: Grid) -> list[str]:
    tables = {*grid.base, *(key.partition(".")[0] for key in grid.keys)}
    return [*USUAL_PLOTS, *(m for t, more in _PLOTS_WITH.items() if t in tables for m in more)]


def checked_metrics(plots: Any) -> Sequence[str]:
    """The metrics that `plots` names. Raises InputError for anything else."""
    if not isinstance(plots, Iterable):
        raise InputError(f'plots = {shown(plots)}: must be metrics, such as ["welfare"], or []')
    metrics = [plots] if isinstance(plots, str) else list(plots)
    return [checked_metric(metric) for metric in metrics]


def _figures_in(folder: Path, prefix: str) -> dict[Path, str]:
    """The figures in a folder whose names are this prefix and a metric, each with its metric."""
    found = (path for kind in ("png", "svg", "pdf") for path in folder.glob(f"{prefix}*.{kind}"))
    named = {path: path.stem.removeprefix(prefix) for path in sorted(found)}
    return {path: metric for path, metric in named.items() if metric in METRICS}
