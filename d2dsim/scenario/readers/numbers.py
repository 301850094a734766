"""Numbers as a spreadsheet writes them, in any locale."""

import re
from typing import NamedTuple

EITHER_MARK = "may have a decimal mark or a mark of thousands. Write 1.2500 or 1250"

_PLAIN = str.maketrans(
    dict.fromkeys("\u2010\u2011\u2012\u2013\u2014\u2212\ufe63\uff0d", "-")
    | dict.fromkeys("\u00a0\u2009\u202f", " ")
    | {"\u2019": "'"}
    | {chr(ord(char) + 0xFEE0): char for char in "0123456789+.,"}  # Full-width forms.
)
_NUMBER = re.compile(
    r"(?P<sign>[+-]?) ?"
    r"(?P<whole>[1-9]\d{0,2}(?P<group>[.,' ])\d{3}(?:(?P=group)\d{3})*|\d*)"
    r"(?:(?P<mark>[.,])(?P<fraction>\d*))?"
    r"(?P<exponent>[eE][+-]?\d+)?",
    re.ASCII,
)
_USUAL = re.compile(r"-?\d+(\.\d*)?([eE][+-]?\d+)?", re.ASCII)
_PART = r"[\d.,]+(?:[eE][+-]?\d+)?"
_COMPLEX = re.compile(rf"\(?(?:([+-]?{_PART})(?=[+-]))?\+?(-?{_PART})[ij]\)?", re.ASCII)
_INFINITY = re.compile(r"[+-]?inf(inity)?", re.IGNORECASE | re.ASCII)


class Reading(NamedTuple):
    """One value that a numeral can have, and the decimal mark that it then shows, if any."""

    value: float
    mark: str | None


def readings(text: str) -> list[Reading]:
    """What a numeral can mean. `1,5` has one reading, `1,500` has two, and a word has none."""
    found = _NUMBER.fullmatch(text.translate(_PLAIN))
    if not found or not (found["whole"] or found["fraction"]):
        return []
    sign, whole, group, mark = found.group("sign", "whole", "group", "mark")
    if group and group == mark:
        return []
    exponent, digits = found["exponent"] or "", whole.replace(group or " ", "")
    value = float(f"{sign}{digits}.{found['fraction'] or 0}{exponent}")
    if mark or group not in (".", ",") or whole.count(group) > 1:
        return [Reading(value, mark)]
    decimal = Reading(float(sign + whole.replace(",", ".") + exponent), group)
    return [decimal] if exponent else [decimal, Reading(value, None)]


def is_number(text: str) -> bool:
    """Whether a cell is a numeral, or an infinity."""
    return bool(readings(text) or _INFINITY.fullmatch(text.translate(_PLAIN)))


def complex_parts(text: str) -> tuple[str, str] | None:
    """The numerals of the real and imaginary parts, if a cell is like `1-2i` or `(1+2j)`."""
    found = _COMPLEX.fullmatch(text.translate(_PLAIN)) if text.endswith(("i", "j", ")")) else None
    return (found[1] or "0", found[2]) if found else None


class NumberReader:
    """Reads a file's numbers one by one, and holds them to one decimal mark."""

    def __init__(self, separator: str) -> None:
        self._mark: str | None = None
        self._certain = False
        self._point_is_usual = separator in ", "
        self._first = ""

    def read(self, text: str) -> float:
        """A numeral's value, taking the mark in `1,500` for a decimal one. Raises ValueError."""
        if self._certain and self._mark == "." and _USUAL.fullmatch(text):
            return float(text)
        if not (found := readings(text)):
            if is_number(text):
                return float(text.translate(_PLAIN))
            raise ValueError("must be a number.")
        if mark := found[0].mark:
            self._mark, self._first = self._mark or mark, self._first or text
            if mark != self._mark:
                raise ValueError(f"has another decimal mark than {self._first[:30]}; use one.")
            self._certain |= len(found) == 1 or (mark == "." and self._point_is_usual)
        return found[0].value

    @property
    def doubtful(self) -> str:
        """A numeral whose mark may separate thousands, if no other has settled that."""
        return "" if self._certain else self._first
