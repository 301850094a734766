"""Keeping users' text from being run as a formula when a CSV file is opened in a spreadsheet."""

_FORMULA_MARKS = ("=", "+", "-", "@", "\uff1d", "\uff0b", "\uff0d", "\uff20")
"""What starts a formula; East Asian editions also accept the full-width forms."""


def inert(text: str) -> str:
    """Return `text` as a cell that a spreadsheet shows and does not evaluate.

    Text that could start a formula gets an apostrophe in front. Pass text only: a negative
    number must stay a number.
    """
    if text.startswith(("\t", "\r", "\n")) or text.lstrip().startswith(_FORMULA_MARKS):
        return "'" + text
    return text
