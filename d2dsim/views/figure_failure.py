"""A study's result outlives a figure that cannot be drawn or written."""

import os
import warnings
from collections.abc import Iterator
from contextlib import contextmanager
from pathlib import Path

from d2dsim.errors import InputError, InputWarning, printable
from d2dsim.files import FilePath


class FigureWarning(InputWarning):
    """The figure at `path` was not drawn."""

    path: Path


@contextmanager
def warning_on_failure(path: FilePath) -> Iterator[None]:
    """Draw and save a figure in this block. Whatever goes wrong becomes a FigureWarning."""
    try:
        yield
    except Exception as error:
        cause = str(error) if isinstance(error, InputError) else f"{type(error).__name__}: {error}"
        text = f"{os.fspath(path)} was not drawn, but the result is whole: {cause}"
        warning = FigureWarning(printable(text))
        warning.path = Path(path)
        warnings.warn(warning, stacklevel=4)
