"""The look that all figures share, and how one is saved.

Build and save a figure inside `with figure() as fig:`. No display is needed, and Matplotlib's
settings are as they were afterwards.
"""

import os
import warnings
from collections.abc import Iterator
from contextlib import contextmanager
from pathlib import Path
from typing import Any, BinaryIO

import matplotlib.style
from matplotlib.colors import to_hex
from matplotlib.figure import Figure

from d2dsim.errors import InputError, printable, shown
from d2dsim.files import FilePath, replacing

# Okabe and Ito's colours, which colour-blind readers can tell apart.
BLUE = "#0072B2"
ORANGE = "#E69F00"
GREEN = "#009E73"
RED = "#D55E00"
PURPLE = "#CC79A7"
SKY = "#56B4E9"
BLACK = "#222222"
GREY = "#777777"
PALETTE = (BLUE, ORANGE, GREEN, RED, PURPLE, SKY, BLACK)
"""For series, in order. Their yellow is left out, since it does not suit lines on white."""
MARKERS = ("o", "s", "^", "D", "v")
DASHES = ("-", "--", "-.", ":")

FORMATS = ("png", "svg", "pdf")
# Left to itself, Matplotlib writes the date and its own version into each file.
_NO_METADATA: dict[str, dict[str, Any]] = {
    "png": {"Software": None},
    "svg": {"Creator": None, "Date": None, "Format": None, "Type": None},
    "pdf": {"Creator": None, "Producer": None, "CreationDate": None},
}
STYLES = ("screen", "column")
"""The files in d2dsim/styles."""
_TEX = {char: f"\\{char}" for char in "#$%&_{}"} | {
    char: f"\\symbol{{{ord(char)}}}" for char in "\\^~<>|"
}


@contextmanager
def using(name: str | None) -> Iterator[None]:
    """One of STYLES, whatever the user's matplotlibrc says; or with None, the caller's settings."""
    sheets = [] if name is None else ["default", f"d2dsim.styles.{name}"]
    with matplotlib.style.context(sheets), warnings.catch_warnings():
        # A name in a script that the font lacks is drawn as boxes; in an SVG it stays text.
        warnings.filterwarnings("ignore", r"Glyph \d+ .*missing from")
        warnings.filterwarnings("ignore", "Matplotlib currently does not support")
        yield


@contextmanager
def figure(width_in: float = 7.0, height_in: float = 4.2) -> Iterator[Figure]:
    """An empty figure in the screen style."""
    with using("screen"):
        yield Figure(figsize=(width_in, height_in), layout="constrained")


def color(index: int) -> str:
    """A colour of the present cycle. In d2dsim's styles, that is PALETTE."""
    return to_hex(f"C{index}").upper()


def ink() -> str:
    """The colour of text, for reference lines and marks."""
    return to_hex(matplotlib.rcParams["text.color"])


def paper() -> str:
    """The colour behind the axes, for the inside of hollow marks."""
    return to_hex(matplotlib.rcParams["axes.facecolor"], keep_alpha=True)


def label(text: str, longest: int = 40) -> str:
    """Users' text as a label: cut to length, never read as mathematics, never left off a legend.

    Mathematics cannot simply be turned off, because logarithmic axes need it for their ticks.
    """
    text = printable(text).replace("\ufffe", "?").replace("\uffff", "?")  # XML forbids these.
    if len(text) > longest:
        text = text[: longest - 1] + "…"
    if matplotlib.rcParams["text.usetex"]:
        return text.translate(str.maketrans(_TEX))
    return ("\u200b" if text.startswith("_") else "") + text.replace("$", r"\$")


def series(index: int) -> dict[str, Any]:
    """The colour, marker and dashes of a series, so that colour alone never tells two apart."""
    return {
        "color": color(index),
        "marker": MARKERS[index % len(MARKERS)],
        "linestyle": DASHES[index // len(matplotlib.rcParams["axes.prop_cycle"]) % len(DASHES)],
    }


def checked_format(name: str) -> str:
    """A format's name in lower case. Raises InputError unless it is one of FORMATS."""
    if not isinstance(name, str) or name.lower() not in FORMATS:
        raise InputError(f"{shown(name)} is not a figure format; use {', '.join(FORMATS)}")
    return name.lower()


def checked_style(name: str) -> str:
    """A style's name. Raises InputError unless it is one of STYLES."""
    if name not in STYLES:
        raise InputError(f"there is no style {shown(name)}; use {' or '.join(STYLES)}")
    return name


def write(figure: Figure, file: BinaryIO, format: str) -> None:
    """Write a figure to an open file. The same figure gives the same bytes."""
    figure.savefig(file, format=format, metadata=_NO_METADATA[format])


def save(figure: Figure, path: FilePath) -> Path:
    """Write a figure in the format that the path's suffix names, and return the path.

    Call it inside the figure's `with` block. Raises InputError if it cannot be written.
    """
    format = checked_format(os.path.splitext(path)[1].lstrip("."))
    with replacing(path) as file:
        write(figure, file, format)
    return Path(path)
