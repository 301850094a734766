"""Checks of the arguments that audits and equilibria share. NumPy's numbers pass as Python's."""

import os
from collections.abc import Iterable
from numbers import Integral
from typing import Any

import numpy as np

from d2dsim.errors import InputError, shown
from d2dsim.files import FilePath, refuse_read_only

MAX_REPLICATIONS = 1_000_000


def checked_count(name: str, value: object, least: int, most: int) -> int:
    """A whole number in this range."""
    if isinstance(value, bool) or not (isinstance(value, Integral) and least <= int(value) <= most):
        raise InputError(f"{name} = {shown(value)}: must be a whole number from {least} to {most}")
    return int(value)


def checked_flag(name: str, value: object) -> bool:
    """True or False."""
    if not isinstance(value, bool | np.bool_):
        raise InputError(f"{name} = {shown(value)}: must be True or False")
    return bool(value)


def checked_ids(name: str, links: Any, link_count: int) -> list[int]:
    """The ids of one link or of several, each once."""
    links = links.tolist() if isinstance(links, np.ndarray) else links
    ids = list(links) if isinstance(links, Iterable) and not isinstance(links, str) else [links]
    for link in ids:
        if isinstance(link, bool) or not (
            isinstance(link, Integral) and 1 <= int(link) <= link_count
        ):
            raise InputError(f"{name}: no link {shown(link)}; the links are 1 to {link_count}")
    return list(dict.fromkeys(map(int, ids)))


def check_plot(path: FilePath) -> None:
    """Raise InputError, before the search, unless a figure can be written there."""
    from d2dsim.views import style

    refuse_read_only(path)
    style.checked_format(os.path.splitext(path)[1].lstrip("."))
