"""Rows of plain values as a pandas DataFrame, and as a table in a notebook or in plain text."""

from collections.abc import Iterable, Mapping, Sequence
from html import escape
from typing import TYPE_CHECKING, Any

from d2dsim.errors import printable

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
    lines = [_line("th", columns)]
    lines += [_line("td", [row.get(column) for column in columns]) for row in rows[:_SHOWN]]
    more = f"<p>The first {_SHOWN} of {len(rows):,} rows.</p>" if len(rows) > _SHOWN else ""
    title = f"<p>{escape(caption)}</p>" if caption else ""
    # Jupyter would otherwise typeset whatever stands between two dollar signs.
    table = f"<table>{''.join(lines)}</table>"
    return f'<div class="tex2jax_ignore mathjax_ignore">{title}{table}{more}</div>'


def text_table(rows: Sequence[Mapping[str, str]]) -> str:
    """Rows that have the same keys, in aligned columns under those keys."""
    lines = [[printable(cell) for cell in line] for line in [rows[0], *(r.values() for r in rows)]]
    widths = [max(map(len, column)) for column in zip(*lines, strict=True)]
    return "\n".join("  ".join(map(str.rjust, line, widths)) for line in lines)


def _line(tag: str, cells: Iterable[object]) -> str:
    texts = ("" if x is None else f"{x:.5g}" if isinstance(x, float) else str(x) for x in cells)
    return f"<tr>{''.join(f'<{tag}>{escape(text)}</{tag}>' for text in texts)}</tr>"
