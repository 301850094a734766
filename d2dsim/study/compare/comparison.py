"""What a comparison gives back. docs/guide/sweeps.md defines every field."""

from html import escape
from typing import TYPE_CHECKING, Any, NamedTuple

import msgspec

from d2dsim.data_frames import html_table, text_table, to_frame
from d2dsim.errors import printable
from d2dsim.plain_data import json_data
from d2dsim.study.sweep.sweep_result import SweepResult

if TYPE_CHECKING:
    import pandas
    from matplotlib.figure import Figure

BASELINE = "equal_power"
_NOT_SETTLED = {
    "status_no_trade": "found no trade to make",
    "status_not_converged": "did not converge",
    "status_unsettled": "left an order unacknowledged",
}


class Statistic(msgspec.Struct, frozen=True, kw_only=True):
    """A metric's mean and 95% interval, and those of its paired difference from equal power."""

    n: int
    mean: float | None
    ci_low: float | None
    ci_high: float | None
    diff_n: int
    diff_mean: float | None
    diff_ci_low: float | None
    diff_ci_high: float | None


class Column(NamedTuple):
    """A column of the table: a metric of runs.csv, or its paired difference."""

    metric: str
    label: str
    unit: str = ""
    paired: bool = False

    @property
    def name(self) -> str:
        return self.metric + "_diff" * self.paired

    @property
    def heading(self) -> str:
        return f"{self.label} ({self.unit})" if self.unit else self.label

    def of(self, metrics: dict[str, Statistic]) -> tuple[float | None, ...]:
        """The mean and the ends of its interval."""
        each = metrics[self.metric]
        if self.paired:
            return each.diff_mean, each.diff_ci_low, each.diff_ci_high
        return each.mean, each.ci_low, each.ci_high


class Comparison(msgspec.Struct, frozen=True, kw_only=True):
    """Protocols on the same cells: `protocols[name][metric]` is a `Statistic`."""

    replications: int
    on_timeline: bool
    rate_unit: str
    protocols: dict[str, dict[str, Statistic]]
    left_out: dict[str, str]
    """Why each protocol that does not fit the scenario was not run."""
    sweep: SweepResult
    """The runs underneath, those of equal power included."""

    @property
    def columns(self) -> tuple[Column, ...]:
        """What the table and the figure show."""
        if self.on_timeline:
            return (
                Column("timeline_welfare", "true welfare"),
                Column("timeline_gain", "gain over equal power"),
                Column("timeline_cellular_rate", "cellular rate", self.rate_unit),
                Column("timeline_revenue", "revenue"),
                Column("timeline_mean_age_ms", "age of powers", "ms"),
                Column("timeline_bytes_per_s", "signalling", "bytes/s"),
            )
        return (
            Column("coupled_welfare", "true welfare"),
            Column("coupled_welfare", "gain over equal power", paired=True),
            Column("cellular_rate", "cellular rate", self.rate_unit),
            Column("revenue", "revenue"),
            Column("duration_ms", "time", "ms"),
            Column("messages_bytes", "signalling", "bytes"),
        )

    @property
    def cellular_gain(self) -> Column:
        """The cellular user's rate, paired with that under equal power."""
        return self.columns[2]._replace(label="cellular rate less equal power's", paired=True)

    @property
    def _settled(self) -> str:
        return "timeline_settled_share" if self.on_timeline else "status_settled"

    def to_dict(self) -> dict[str, Any]:
        """The document that `d2dsim compare --json` prints."""
        protocols = [
            {"name": name} | {metric: json_data(each) for metric, each in metrics.items()}
            for name, metrics in self.protocols.items()
        ]
        left_out = [{"name": name, "reason": reason} for name, reason in self.left_out.items()]
        head = {"replications": self.replications, "baseline": BASELINE}
        return head | {"protocols": protocols, "left_out": left_out}

    def to_pandas(self) -> "pandas.DataFrame":
        """The table, a row a protocol. Each mean is followed by the ends of its interval."""
        rows = []
        for name, metrics in self.protocols.items():
            row: dict[str, Any] = {"protocol": name}
            for column in (*self.columns, self.cellular_gain, Column(self._settled, "settled")):
                ends = (column.name + end for end in ("", "_ci_low", "_ci_high"))
                row |= dict(zip(ends, column.of(metrics), strict=True))
            rows.append(row)
        return to_frame(rows).astype(dict.fromkeys(list(rows[0])[1:], float))

    def figure(self, size: tuple[float, float] | None = None) -> "Figure":
        """A panel for each column, drawn under the caller's rcParams. `size` is in inches."""
        from d2dsim.study.compare.comparison_figure import figure_of  # Matplotlib is slow to load.

        return figure_of(self, size)

    def text_rows(self) -> list[dict[str, str]]:
        """The table for reading: each mean with half the width of its 95% interval."""
        return [
            {"protocol": name}
            | {column.heading: _plus_minus(*column.of(metrics)) for column in self.columns}
            | {"settled": _share(metrics[self._settled].mean)}
            for name, metrics in self.protocols.items()
        ]

    def notes(self) -> list[tuple[str, str]]:
        """What a reader of the table must also know, as labelled lines."""
        notes = [("Left out", f"{name}: {reason}") for name, reason in self.left_out.items()]
        for name, metrics in self.protocols.items():
            if failed := self.replications - metrics["status_settled"].n:
                notes.append(
                    ("Errors", f"{name}: {failed:,} runs raised, and are not in its means")
                )
            for column in self.columns:
                each = metrics[column.metric]
                if 0 < (n := each.diff_n if column.paired else each.n) < self.replications - failed:
                    notes.append(("Partial", f"{name}: only {n:,} runs have a {column.label}"))
        if self.on_timeline:
            notes.append(("Gain", "is over equal power that is set at once, with no signalling"))
            notes.append(("Start", "links wait for their first orders; see timeline.warmup_ms"))
        else:  # A timeline's status is only that of its last negotiation.
            notes += self._ending_notes()
        return notes + self._sum_rate_notes()

    def _ending_notes(self) -> list[tuple[str, str]]:
        return [
            ("Not settled", f"{name}: {_share(metrics[status].mean)} of runs {words}")
            for name, metrics in self.protocols.items()
            for status, words in _NOT_SETTLED.items()
            if metrics[status].mean
        ]

    def _sum_rate_notes(self) -> list[tuple[str, str]]:
        """WMMSE ignores valuations, so its welfare alone would misjudge it."""
        metric = "timeline_sum_rate" if self.on_timeline else "links_coupled_rate"
        rate = self.protocols.get("wmmse", {}).get(metric)
        if rate is None or rate.mean is None or rate.diff_mean is None:
            return []
        own, equal = _digits(rate.mean, 4), _digits(rate.mean - rate.diff_mean, 4)
        aim = "wmmse ignores valuations and aims at this"
        return [("Sum rate", f"{aim}: {own} {self.rate_unit}, against equal power's {equal}")]

    def caption(self) -> str:
        """What the numbers are."""
        if self.replications == 1:
            return "One run of each protocol, on the same cell"
        return f"Means ± 95% intervals of {self.replications:,} runs each, on the same cells"

    def __repr__(self) -> str:
        return f"<Comparison of {', '.join(self.protocols)}: {self.replications:,} runs each>"

    def __str__(self) -> str:
        notes = [printable(f"{label}: {text}") for label, text in self.notes()]
        return "\n".join([self.caption(), text_table(self.text_rows()), *notes])

    def _repr_html_(self) -> str:
        notes = "".join(f"<p>{escape(f'{label}: {text}')}</p>" for label, text in self.notes())
        return html_table(self.text_rows(), self.caption()) + notes


def _plus_minus(mean: float | None, low: float | None, high: float | None) -> str:
    if mean is None:
        return "-"
    if low is None or high is None or high - low <= 1e-12 * abs(mean):
        return _digits(mean, 4)
    return f"{_digits(mean, 4)} ± {_digits((high - low) / 2, 2)}"


def _digits(value: float, count: int) -> str:
    return f"{value:.0f}" if abs(value) >= 10**count - 0.5 else f"{value + 0.0:.{count}g}"


def _share(share: float | None) -> str:
    return "-" if share is None else f"{100 * share:.4g}%"
