"""The numbers of one figure."""

import csv
from collections.abc import Iterable, Mapping
from pathlib import Path
from typing import Any

import numpy as np


class Sheet:
    """Rows with the same keys. A figure is drawn from its sheet alone, so the CSV is complete."""

    def __init__(self, rows: Iterable[Mapping[str, Any]]) -> None:
        self.rows = list(rows)

    def __getitem__(self, column: str) -> np.ndarray:
        """A column of numbers, with NaN where one is missing."""
        return np.array([row[column] for row in self.rows], dtype=float)

    def by(self, column: str) -> dict[Any, "Sheet"]:
        """A sheet for each value of a column, in order of appearance."""
        groups: dict[Any, Sheet] = {}
        for row in self.rows:
            groups.setdefault(row[column], Sheet([])).rows.append(row)
        return groups

    def write(self, path: Path) -> None:
        """Save it as CSV, with every digit."""
        with path.open("w", encoding="utf-8", newline="") as file:
            writer = csv.DictWriter(file, list(self.rows[0]))
            writer.writeheader()
            writer.writerows(self.rows)
