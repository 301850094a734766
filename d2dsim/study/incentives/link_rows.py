"""Strategies and findings as people read them: in a scenario, a DataFrame or a notebook."""

import json
from collections.abc import Iterable, Sequence
from typing import Any

import msgspec

from d2dsim.data_frames import html_table
from d2dsim.plain_data import json_data
from d2dsim.scenario.schema import Strategy

StrategyTable = dict[str, Any]
"""A strategy as a scenario writes it."""


def table_of(strategy: Strategy | None) -> StrategyTable:
    """A strategy, or the truth, as plain data."""
    return {"kind": "truthful"} | (json_data(strategy) if strategy else {})


def inline(table: StrategyTable) -> str:
    """A strategy as TOML, ready to paste into a scenario."""
    texts = {k: inline(v) if isinstance(v, dict) else json.dumps(v) for k, v in table.items()}
    return "{ " + ", ".join(f"{key} = {text}" for key, text in texts.items()) + " }"


def flat_row(link: msgspec.Struct, without: str = "") -> dict[str, Any]:
    """A link's fields as cells: an interval is two, and a strategy is its TOML."""
    row: dict[str, Any] = {"id": None, "name": None}
    for name, value in msgspec.structs.asdict(link).items():
        if name.endswith("_ci"):
            row[f"{name}_low"], row[f"{name}_high"] = value
        elif name != without:
            row[name] = inline(value) if isinstance(value, dict) else value
    return row


def captioned(whole: object, links: Iterable[msgspec.Struct], columns: Sequence[str]) -> str:
    """The whole's one line, over a table of its links."""
    rows = [{name: row[name] for name in columns} for row in map(flat_row, links)]
    return html_table(rows, repr(whole)[1:-1])
