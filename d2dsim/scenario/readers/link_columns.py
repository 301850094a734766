"""The columns that a link table may have, and what the text of one cell stands for."""

import re
from collections.abc import Iterable
from typing import Any, NamedTuple

from msgspec import inspect as types

from d2dsim.errors import suggestion
from d2dsim.scenario.checks.key_types import accepts, bare, fields_of, unit_hint
from d2dsim.scenario.checks.rules import POSITION_KEYS
from d2dsim.scenario.readers.numbers import Reading, readings
from d2dsim.scenario.readers.toml import parse_toml
from d2dsim.scenario.schema import ListedLink, Strategy
from protocols.link.objective import OBJECTIVES
from protocols.link.strategy import STRATEGIES
from protocols.link.valuation import VALUATIONS

CHANNEL_KEYS = {"gain_db", *POSITION_KEYS}
NEEDS_CHANNEL = "is empty, and each row needs a gain or a position. Fill it in or delete the row."
NOTES = re.compile(r"note|comment|remark", re.IGNORECASE)
INDEX = re.compile(r"|index|level_\d|Unnamed: \d+(\.\d+)?|Row|X(\.\d+)?|\.\.\.1")
"""The headings that pandas, MATLAB and R give to the labels of rows."""

_WORDS: dict[str, Iterable[str]] = {
    "objective": OBJECTIVES,
    "valuation": VALUATIONS,
    "strategy.kind": STRATEGIES,
    "strategy.stage": ("pricing", "exchange"),
}
_UNITS = ("db", "dbm", "w", "m")


class Column(NamedTuple):
    """A key of `[[link]]`, dotted if it is nested, and its type in the schema."""

    key: str
    kind: types.Type

    def read(self, text: str) -> Any:
        """A cell's value, or a number's possible `Reading`s as a tuple. Raises ValueError."""
        match bare(self.kind):
            case types.FloatType() | types.IntType():
                return self._number(text)
            case types.VarTupleType():
                if not re.fullmatch(r"\[?\d{1,9}((, | |; ?)\d{1,9})*\]?", text, re.ASCII):
                    raise ValueError("must be whole numbers with spaces between them.")
                return [int(each) for each in re.findall(r"\d+", text)]
            case types.StructType() | types.DictType() if text.startswith("{"):
                return parse_toml(f"value = {text}")["value"]
            case types.StructType():
                return {"kind": _word(text, STRATEGIES)}
            case types.UnionType():
                return _option(text)
        return _word(text, _WORDS[self.key]) if self.key in _WORDS else text

    def _number(self, text: str) -> tuple[Reading, ...]:
        unit = self.key.rpartition("_")[2]
        has_unit = unit in _UNITS and text.lower().endswith(unit)
        found = readings(text[: -len(unit)].rstrip() if has_unit else text)
        if not found:
            if re.search(r"[1-9]", text):
                raise ValueError(f"must be a number.{unit_hint(self.key, self.kind)}")
            raise ValueError("must be a number. Where there is no value, leave the cell empty.")
        return tuple(found)

    def allows(self, whole: float) -> bool:
        """Whether a whole number is within this column's range. An option has none."""
        *parents, key = self.key.split(".")
        return "options" in parents or accepts(Strategy if parents else ListedLink, key, int(whole))


def squeezed(text: str) -> str:
    """A heading or a word without its case, spaces and punctuation."""
    return re.sub(r"[\s_.()\[\]/#:-]+", "", text[:200]).lower()


def _word(text: str, known: Iterable[str]) -> str:
    """The known word that a text spells, as `Energy Efficiency` spells `energy_efficiency`.

    Any other text is left for the later checks.
    """
    if text in known:
        return text
    return next((word for word in known if squeezed(word) == squeezed(text)), text)


def _option(text: str) -> Any:
    """An option's value: a list, true or false, a whole number, a number's readings, or text."""
    if re.fullmatch(r"\[[][\d\s.,eE+-]*\]", text, re.ASCII):
        return parse_toml(f"value = {text}")["value"]
    if text.lower() in ("true", "false"):
        return text.lower() == "true"
    if re.fullmatch(r"[+-]?\d{1,18}", text, re.ASCII):
        return int(text)
    return tuple(readings(text)) or text


_KINDS = dict(fields_of(ListedLink)) | {
    f"strategy.{name}": kind for name, kind in fields_of(Strategy).items()
}
_COLUMNS = {squeezed(key): Column(key, kind) for key, kind in _KINDS.items()}


def column_of(heading: str) -> Column | None:
    """The column that a heading names: `Gain (dB)` is `gain_db`."""
    if option := re.fullmatch(r"((?:strategy\.)?options)\.(\w+)", heading, re.IGNORECASE):
        table = _KINDS[option[1].lower()]
        assert isinstance(table, types.DictType)
        return Column(f"{option[1].lower()}.{option[2]}", table.value_type)
    return _COLUMNS.get(squeezed(heading))


def with_unit(heading: str) -> Column | None:
    """The column that a heading would name if it had its unit: `tx_x_m` for `tx_x`."""
    words = (squeezed(heading) + unit for unit in _UNITS)
    return next((_COLUMNS[word] for word in words if word in _COLUMNS), None)


def unknown_column(heading: str, headings: Iterable[str]) -> str:
    """What to say of a heading that names no column, given the table's others."""
    present = {column.key for column in map(column_of, headings) if column}
    absent = [key for key in _KINDS if key not in present]
    meant = with_unit(heading)
    if hint := suggestion(meant.key if meant else heading, absent):
        hint += " A column's unit is its suffix; convert the values to it."
    allowed = f" Allowed: {', '.join(fields_of(ListedLink))}."
    return f'unknown column.{hint or allowed} To have it skipped, start its heading with "note".'
