"""What a comparison gives back. docs/guide/sweeps.md defines every field."""

from collections.abc import Iterable, Iterator
from functools import partial
from typing import TYPE_CHECKING, Any

import msgspec

from d2dsim.analysis.cost_settings import cost_settings
from d2dsim.data_frames import to_frame
from d2dsim.errors import InputError
from d2dsim.plain_data import json_data
from d2dsim.study.compare.columns import (
    BYTES,
    CRITICAL_PATH,
    REST_OF_PATH,
    ROUND_TIME,
    SNAPSHOT,
    TIME_TO_99,
    TIMELINE,
    Column,
    Layout,
    Statistics,
    percentile_text,
)
from d2dsim.study.sweep.metrics import checked_metric
from d2dsim.study.sweep.one_run import Row
from d2dsim.study.sweep.percentiles import PERCENTS
from d2dsim.study.sweep.sweep_result import SweepResult
from d2dsim.tables import Cells, Table, as_html, as_text, text_column
from d2dsim.tables import Column as TableColumn
from d2dsim.views.wording import digits

if TYPE_CHECKING:
    import pandas
    from matplotlib.figure import Figure

BASELINE = "equal_power"
NO_SPECTRUM = (
    "the frontier sets gain against control spectrum, and this channel has no spectrum; "
    'set channel.model = "radio"'
)
_NOT_SETTLED = {
    "status_no_trade": ("No trade", "found no trade to make, which is no failure"),
    "status_not_converged": ("Not settled", "did not converge"),
    "status_unsettled": ("Not settled", "left an order unacknowledged"),
}
_SIGNALLING = (
    ("Access", "messages_access_block_slots", "block-slots for uplink access"),
    ("Collisions", "messages_collisions", "transmissions that collided"),
    ("Clipped", "messages_clipped", "numbers too large to send"),
)
_FEWEST_TO_SHOW_SKEW = 10
_ROUNDING = 1e-9

Note = tuple[str, str]


class Comparison(msgspec.Struct, frozen=True, kw_only=True):
    """Protocols on the same cells: `protocols[name][metric]` is a `Statistic`."""

    replications: int
    on_timeline: bool
    has_spectrum: bool
    rate_unit: str
    protocols: dict[str, Statistics]
    left_out: dict[str, str]
    """Why each protocol that does not fit the scenario was not run."""
    sweep: SweepResult
    """The runs underneath, those of equal power included."""
    timing: bool = False
    """Whether each run was analysed."""

    @property
    def _layout(self) -> Layout:
        return TIMELINE if self.on_timeline else SNAPSHOT

    def _shown(self, columns: Iterable[Column]) -> list[Column]:
        return [each for each in columns if self.has_spectrum or not each.net]

    @property
    def columns(self) -> tuple[Column, ...]:
        """The statistics that the tables show."""
        columns = self._shown([*self._layout.outcomes, *self._layout.costs])
        if self.timing:
            columns += [*self._analysis_columns(), *self._path_columns()]
        return tuple(columns)

    def _analysis_columns(self) -> list[Column]:
        """A timeline has no one optimum, and so no time to 99% of it."""
        return [ROUND_TIME, *BYTES] if self.on_timeline else [ROUND_TIME, TIME_TO_99, *BYTES]

    def _path_columns(self) -> list[Column]:
        protocols = self.protocols.values()
        rest = [part for part in REST_OF_PATH if any(part.of(each)[0] for each in protocols)]
        return [*self._shown(CRITICAL_PATH), *rest]

    def _point_names(self) -> dict[int, str]:
        """The name of each protocol that is shown, by its point in the sweep."""
        grid = self.sweep._runs.grid
        points = {grid.settings(point)["protocol.name"]: point for point in range(grid.size)}
        return {points[name]: name for name in self.protocols}

    def _slowest_run(self) -> tuple[int, Row] | None:
        """The longest run of the protocols that are shown, with its point. None if all raised."""
        finished = (
            (point, row)
            for point in self._point_names()
            for row in self.sweep._runs.at(point)
            if row.value("duration_ms") is not None
        )
        return max(finished, key=lambda run: run[1].value("duration_ms") or 0, default=None)

    @property
    def unbeaten(self) -> tuple[str, ...]:
        """The protocols that no other beats on both mean gain and spectrum, the cheapest first."""
        places = {}
        for name, metrics in self.protocols.items():
            cost = self._layout.spectrum.of(metrics)[0]
            gain = self._layout.gain.of(metrics)[0]
            if self.has_spectrum and cost is not None and gain is not None:
                places[name] = cost, gain
        return tuple(
            name
            for name in sorted(places, key=places.__getitem__)
            if not any(_beats(other, places[name]) for other in places.values())
        )

    def to_dict(self) -> dict[str, Any]:
        """The document that `d2dsim compare --json` prints."""
        return {
            "replications": self.replications,
            "baseline": BASELINE,
            "settings": self._settings(),
            "protocols": [
                {"name": name} | {metric: json_data(each) for metric, each in metrics.items()}
                for name, metrics in self.protocols.items()
            ],
            "left_out": [{"name": name, "reason": why} for name, why in self.left_out.items()],
            "unbeaten": list(self.unbeaten) if self.has_spectrum else None,
            "drawn_paths": list(self.sweep.drawn_paths),
        }

    def to_pandas(self) -> "pandas.DataFrame":
        """The tables in one, a row a protocol. Each mean is followed by its interval's ends.

        The medians and percentiles that the tables show come last, as in `payback_ms_median`.
        """
        rows = []
        for name, metrics in self.protocols.items():
            row: dict[str, Any] = {"protocol": name}
            for column in (*self.columns, self._layout.cellular_gain, self._layout.settled):
                ends = (column.name + end for end in ("", "_ci_low", "_ci_high"))
                row |= dict(zip(ends, column.mean_of(metrics), strict=True))
            for column in self.columns:
                if column.shows_median:
                    ends = (f"{column.name}_median{end}" for end in ("", "_ci_low", "_ci_high"))
                    row |= dict(zip(ends, column.of(metrics), strict=True))
            if self.timing:
                delay = self._layout.delay.metric
                row |= {f"{delay}_{each}": getattr(metrics[delay], each) for each in PERCENTS}
            rows.append(row)
        return to_frame(rows).astype(dict.fromkeys(list(rows[0])[1:], float))

    def figure(self, size: tuple[float, float] | None = None) -> "Figure":
        """A panel for each main column, drawn under the caller's rcParams. `size` is in inches."""
        from d2dsim.study.compare.comparison_figure import panels  # Matplotlib is slow to load.

        layout = self._layout
        # The cellular rate itself says more of the cell than of a protocol.
        columns = [layout.welfare, layout.gain, layout.net_gain, layout.cellular_gain]
        columns += [layout.revenue, layout.delay, layout.signalling, layout.spectrum]
        headings = {each: each.heading(self.rate_unit) for each in self._shown(columns)}
        return panels(self.protocols, headings, self.caption(), size)

    def frontier_figure(self, size: tuple[float, float] | None = None) -> "Figure":
        """Gain against control spectrum, with the `unbeaten` protocols marked. As for `figure`."""
        from d2dsim.study.compare.comparison_figure import frontier

        if not self.has_spectrum:
            raise InputError(NO_SPECTRUM)
        axes = self._layout.spectrum, self._layout.gain
        headings = {each: each.heading(self.rate_unit) for each in axes}
        return frontier(self.protocols, headings, self.unbeaten, self.caption(), size)

    def cdf_figure(
        self, metric: str = "duration_ms", size: tuple[float, float] | None = None
    ) -> "Figure":
        """A metric's distribution over each protocol's runs. As for `figure`."""
        from d2dsim.study.sweep.distribution_figures import cdf_figure

        return cdf_figure(self.sweep._runs, self._point_names(), checked_metric(metric), size)

    def progress_figure(self, size: tuple[float, float] | None = None) -> "Figure":
        """Each protocol's mean welfare against elapsed time. It needs timing. As for `figure`."""
        from d2dsim.study.sweep.distribution_figures import progress_figure

        return progress_figure(self.sweep._runs, self._point_names(), size)

    def tables(self) -> list[Table]:
        """What each protocol achieves, and what it costs.

        With timing, a table of percentiles and one of the mean critical path follow.
        """
        layout = self._layout
        costs = self._cells(layout.costs)
        costs[TableColumn("settled")] = lambda metrics: _share(layout.settled.of(metrics)[0])
        groups = [self._cells(layout.outcomes), costs]
        if self.timing:
            groups.append(self._percentile_cells() | self._cells(self._analysis_columns()))
            groups.append(self._cells(self._path_columns()))
        return [self._table(cells) for cells in groups]

    def text_tables(self) -> list[list[dict[str, str]]]:
        """The same tables, with each row as a dictionary by heading."""
        return [
            [dict(zip(map(str, table.columns), map(str, row), strict=True)) for row in table.rows]
            for table in self.tables()
        ]

    def _table(self, cells: Cells) -> Table:
        rows = [
            [name, *(cell(metrics) for cell in cells.values())]
            for name, metrics in self.protocols.items()
        ]
        return Table("", [text_column("protocol"), *cells], rows)

    def _cells(self, columns: Iterable[Column]) -> Cells:
        return {each.in_table(self.rate_unit): each.text for each in self._shown(columns)}

    def _percentile_cells(self) -> Cells:
        delay = self._layout.delay
        label, unit, _ = delay.in_table(self.rate_unit)

        def cell(percentile: str, metrics: Statistics) -> str:
            return percentile_text(metrics[delay.metric], percentile)

        return {TableColumn(f"{each} {label}", unit): partial(cell, each) for each in PERCENTS}

    def notes(self) -> list[Note]:
        """What a reader of the tables must also know, as labelled lines."""
        notes = [("Settings", self._settings())]
        notes += [("Left out", f"{name}: {reason}") for name, reason in self.left_out.items()]
        notes += [*self._missing_run_notes(), *self._budget_notes(), *self._signalling_notes()]
        if self.on_timeline:
            notes.append(("Gain", "is over equal power that is set at once, with no signalling"))
            if any(each["assignment_admitted"].n for each in self.protocols.values()):
                notes.append(("Blocks", "are assigned first, and equal power waits for that too"))
            notes.append(("Start", "links wait for their first orders; see timeline.warmup_ms"))
        else:  # A timeline's status is only that of its last negotiation.
            notes += self._ending_notes()
        if len(self.protocols) > 1 and self.unbeaten:
            both = f"on both mean gain and {self._layout.spectrum.label}"
            notes.append(("Unbeaten", f"{both}: {', '.join(self.unbeaten)}"))
        notes += [*self._median_notes(), *self._timing_notes()]
        return [*notes, *self._skew_notes(), *self.sweep.notes()]

    def _settings(self) -> str:
        return cost_settings([self.sweep._runs.grid.scenario(k) for k in self._point_names()])

    def _signalling_notes(self) -> Iterator[Note]:
        """What the protocols that have any spent on access, and lost to collisions and clipping."""
        for label, metric, what in _SIGNALLING:
            means = {name: metrics[metric].mean for name, metrics in self.protocols.items()}
            if some := [f"{name} ({digits(mean, 3)})" for name, mean in means.items() if mean]:
                yield label, f"{what} in a run, on average: {', '.join(some)}"

    def _missing_run_notes(self) -> Iterator[Note]:
        ran = {name: metrics["status_settled"].n for name, metrics in self.protocols.items()}
        for name, count in ran.items():
            if failed := self.replications - count:
                yield "Errors", f"{name}: {failed:,} runs raised, and are not in its means"
        for column in self.columns:
            counts = {name: column.count(metrics) for name, metrics in self.protocols.items()}
            if some := [f"{name} ({n:,})" for name, n in counts.items() if 0 < n < ran[name]]:
                yield "Partial", f"{column.label}, only of the runs with one: {', '.join(some)}"

    def _median_notes(self) -> Iterator[Note]:
        for column in self.columns:
            if not column.shows_median:
                continue
            statistics = {name: each[column.metric] for name, each in self.protocols.items()}
            some = [f"{name} ({k.never:,})" for name, k in statistics.items() if k.never and k.n]
            if some:
                counted = f"the {column.label} counts runs that never get there"
                yield "Never", f"{counted}: {', '.join(some)}"
            if any(k.n + k.never > 1 and k.median_ci_low is None for k in statistics.values()):
                yield "Few runs", f"the {column.label} needs six runs for an interval"

    def _timing_notes(self) -> Iterator[Note]:
        if not self.timing:
            return
        whose = "the first block" if self.on_timeline else "the block that ends last"
        yield "Critical path", f"the last table splits the mean duration of {whose}"
        delay = self._layout.delay.metric
        if any(metrics[delay].too_few_runs_for for metrics in self.protocols.values()):
            yield "Few runs", "* is just the largest value; p90 needs 10 runs, and p99 needs 100"

    def _budget_notes(self) -> Iterator[Note]:
        """Equal power keeps the budget, so a protocol that does not has an unfair gain."""
        for name, metrics in self.protocols.items():
            if share := metrics["over_budget"].mean:
                yield "Over budget", f"{name}: {_share(share)} of runs end over the budget"
            if share := metrics["timeline_over_budget_share"].mean:
                mean = f"its mean total power is {metrics['timeline_mean_power_w'].mean:.4g} W"
                yield "Over budget", f"{name}: {_share(share)} of the time; {mean}"

    def _ending_notes(self) -> list[Note]:
        return [
            (label, f"{name}: {_share(metrics[status].mean)} of runs {words}")
            for name, metrics in self.protocols.items()
            for status, (label, words) in _NOT_SETTLED.items()
            if metrics[status].mean
        ]

    def _skew_notes(self) -> Iterator[Note]:
        short = "intervals may hold the mean less often than 95%"
        if 1 < self.replications < _FEWEST_TO_SHOW_SKEW:
            yield "Few runs", f"under ten runs can hide a skew; for a skewed metric, {short}"
            return
        skewed = []
        for column in self.columns:
            names = [name for name, each in self.protocols.items() if column.has_too_few_runs(each)]
            if names:
                whose = ", ".join(names) if len(names) <= 3 else f"{len(names)} protocols"
                skewed.append(f"{column.label} ({whose})")
        if skewed:
            yield "Few runs", f"{short} for these skewed metrics: {'; '.join(skewed)}"

    def caption(self) -> str:
        """What the numbers are."""
        if self.replications == 1:
            return "One run of each protocol, on the same cell"
        return f"Means and 95% intervals of {self.replications:,} runs each, on the same cells"

    def __repr__(self) -> str:
        return f"<Comparison of {', '.join(self.protocols)}: {self.replications:,} runs each>"

    def _captioned_tables(self) -> list[Table]:
        """The tables as one piece: the caption over the first, and the notes under the last."""
        first, *middle, last = self.tables()
        notes = [f"{label}: {text}" for label, text in self.notes()]
        return [first._replace(title=self.caption()), *middle, last._replace(notes=notes)]

    def __str__(self) -> str:
        return "\n\n".join(map(as_text, self._captioned_tables()))

    def _repr_html_(self) -> str:
        return "".join(map(as_html, self._captioned_tables()))


def _beats(one: tuple[float, float], other: tuple[float, float]) -> bool:
    """Whether a cost and a gain are better on one count, and no worse on the other."""
    saved = other[0] - one[0]
    gained = one[1] - other[1]
    return min(saved, gained) >= -_ROUNDING and max(saved, gained) > _ROUNDING


def _share(share: float | None) -> str:
    return "-" if share is None else f"{100 * share:.4g}%"
