"""Rows of plain values as a pandas DataFrame, and as a table in a notebook."""

from collections.abc import Iterable, Mapping, Sequence
from typing import TYPE_CHECKING, Any

from d2dsim.tables import Column, Table, as_html

if TYPE_CHECKING:
    import pandas

_SHOWN = 20


def to_frame(rows: Iterable[Mapping[str, Any]]) -> "pandas.DataFrame":
    """A DataFrame with these rows. Raises ImportError, with the remedy, if pandas is missing."""
    try:
        import pandas
    except ImportError:
        remedy = "install it with `pip install pandas`"
        raise ImportError(f"to_pandas needs pandas, which is optional: {remedy}") from None
    return pandas.DataFrame(list(rows))


def html_table(rows: Sequence[Mapping[str, Any]], caption: str = "") -> str:
    """The first rows as HTML. It needs no pandas, and users' text stays text."""
    columns = list(dict.fromkeys(column for row in rows[:_SHOWN] for column in row))
    cells = [[row.get(column) for column in columns] for row in rows[:_SHOWN]]
    notes = [f"The first {_SHOWN} of {len(rows):,} rows."] if len(rows) > _SHOWN else []
    return as_html(Table(caption, list(map(Column, columns)), cells, notes))
