"""The error that users meet, and the helpers that keep its messages short and safe to print."""

import difflib
import unicodedata
from collections.abc import Iterable

from protocols.core.errors import InputError as InputError

_LONGEST_VALUE = 60


class InputWarning(UserWarning):
    """Input that can be used, but that probably does not do what its author meant."""


def printable(text: str) -> str:
    """Users' text with its control characters escaped, so that it cannot drive a terminal."""
    return "".join(
        ascii(char)[1:-1] if unicodedata.category(char) in ("Cc", "Cs") or _reorders(char) else char
        for char in text
    )


def _reorders(char: str) -> bool:
    return "\u202a" <= char <= "\u202e" or "\u2066" <= char <= "\u2069"


def shown(value: object) -> str:
    """A user's value as TOML would write it, cut to fit in a message."""
    if isinstance(value, int) and value.bit_length() > 128:
        return "a huge number"
    if isinstance(value, bool):
        return str(value).lower()
    try:
        text = f'"{value}"' if isinstance(value, str) else repr(value)
    except (ValueError, RecursionError):  # It holds a huge number, or is nested without end.
        return f"a huge {type(value).__name__}"
    return printable(text if len(text) <= _LONGEST_VALUE else text[: _LONGEST_VALUE - 3] + "...")


def nearest(word: object, known: Iterable[str]) -> str | None:
    """The known word that a misspelt one most likely stands for, if any is close."""
    close = difflib.get_close_matches(str(word).lower()[:_LONGEST_VALUE], list(known), n=1)
    return close[0] if close else None


def suggestion(word: object, known: Iterable[str]) -> str:
    """` Did you mean x?` for the known word nearest to a misspelt one, or nothing."""
    close = nearest(word, known)
    return f" Did you mean {close}?" if close else ""
