"""Measures against their targets, as the benchmarks print them."""

from collections.abc import Iterable, Sequence
from statistics import median
from typing import NamedTuple


class Row(NamedTuple):
    """One measure against its target."""

    name: str
    value: float
    target: float
    at_least: bool
    detail: str

    @property
    def holds(self) -> bool:
        return self.value >= self.target if self.at_least else self.value <= self.target


def ratio_of(pairs: Sequence[tuple[float, float]], unit: str) -> tuple[float, str]:
    """The median ratio of pairs of costs, and a note of its range and of each cost's median."""
    ratios = [one / other for one, other in pairs]
    one, other = (median(costs) for costs in zip(*pairs, strict=True))
    spread = f"({min(ratios):.2f} to {max(ratios):.2f})"
    return median(ratios), f"{spread} {one:.3g} against {other:.3g} {unit}"


def print_rows(rows: Iterable[Row]) -> bool:
    """Print each row as it is measured, and return whether every target holds."""
    all_hold = True
    for row in rows:
        target = f"{'>=' if row.at_least else '<='} {row.target:g}"
        verdict = "holds" if row.holds else "MISSED"
        print(f"{row.name:<54}{row.value:7.3g}  {target:<7}{verdict:<8}{row.detail}", flush=True)
        all_hold &= row.holds
    return all_hold
