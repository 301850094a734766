"""A pandas DataFrame as the plain data of `[[link]]`. Its columns are those of a link table."""

from typing import Any

from d2dsim.scenario.checks.key_types import BadKey
from d2dsim.scenario.readers.link_columns import (
    CHANNEL_KEYS,
    INDEX,
    NEEDS_CHANNEL,
    NOTES,
    column_of,
    unknown_column,
)
from d2dsim.scenario.readers.link_layout import IS_SUMMARY, summary_among

_IN_WORDS = ("objective", "valuation", "options", "strategy", "strategy.kind", "strategy.rounds")


def links_of(frame: Any) -> list[dict[str, Any]]:
    """A link for each row. A missing value takes its key's default; an index of text names them."""
    if not len(frame):
        raise BadKey("link", None, "is a DataFrame with no rows.")
    if levels := [level for level in frame.index.names if level and column_of(str(level))]:
        frame = frame.reset_index([level for level in levels if level not in frame])
    columns: dict[str, list[tuple[Any, bool]]] = {}
    for heading, values in frame.items():
        if column := column_of(str(heading)):
            if column.key in columns:
                raise BadKey("link", heading, f"is a second {column.key} column; drop one.")
            cells = zip(values, values.notna(), strict=True)
            columns[column.key] = [
                (value, given and not _is_blank(value)) for value, given in cells
            ]
        elif str(heading).lower() == "id":
            if list(values) != list(range(1, len(frame) + 1)):
                raise BadKey("link", heading, "must count the rows from 1. Use name for labels.")
        elif not (NOTES.match(str(heading)) or INDEX.fullmatch(str(heading))):
            raise BadKey("link", heading, unknown_column(str(heading), map(str, frame.columns)))
    if "name" not in columns and all(isinstance(label, str) for label in frame.index):
        columns["name"] = [(label, True) for label in frame.index]
    for labels in frame.index, (name for name, _ in columns.get("name", ())):
        if len(frame) > 1 and (label := summary_among(list(map(str, labels)))):
            raise BadKey("link", label, IS_SUMMARY)
    return [_link(columns, row) for row in range(len(frame))]


def _is_blank(value: object) -> bool:
    return isinstance(value, str) and not value.strip()


def _read(text: str, key: str, row: int) -> Any:
    """A word or an inline table, read as in a file. A numeral is left for the check of types."""
    column = column_of(key)
    if column is None or key not in _IN_WORDS:
        return text
    try:
        return column.read(text.strip())
    except ValueError as error:
        raise BadKey(f"link.{row + 1}.{key}", text, str(error)) from None


def _link(columns: dict[str, list[tuple[Any, bool]]], row: int) -> dict[str, Any]:
    link: dict[str, Any] = {}
    for key in sorted(columns):  # Tables first.
        value, given = columns[key][row]
        if not given:
            continue
        if isinstance(value, str):
            value = _read(value, key, row)
        *parents, last = key.split(".")
        node = link
        for parent in parents:
            if not isinstance(node.get(parent, {}), dict):
                raise BadKey(f"link.{row + 1}.{parent}", node[parent], "must be a table.")
            node[parent] = dict(node.get(parent, {}))  # A copy, since the frame holds the first.
            node = node[parent]
        node[last] = str(value) if key == "name" else value
    if (wanted := CHANNEL_KEYS & columns.keys()) and not wanted & link.keys():
        raise BadKey(f"link.{row + 1}.{min(wanted)}", None, NEEDS_CHANNEL)
    return link
