"""The figures of the paper's simulation section, from real protocol runs.

    python scripts/studies/reproduce_paper.py --out out/paper

Each figure has its numbers beside it as CSV. docs/findings/paper.md sets them against the paper.
"""

import argparse
from collections.abc import Callable
from pathlib import Path

import matplotlib.style
from matplotlib.figure import Figure
from paper import drawing, examples
from paper.sheet import Sheet

from d2dsim import InputError

# The runs, the drawing, and the height in inches.
FIGURES: dict[str, tuple[Callable[[], Sheet], Callable[[Figure, Sheet], None], float]] = {
    "rate-and-efficiency": (examples.rates, drawing.rates, 3.0),
    "example-1": (examples.misreports, drawing.misreports, 4.2),
    "example-2": (examples.subsidy_shares, drawing.subsidy_shares, 3.0),
    "example-3-traces": (examples.traces, drawing.traces, 4.2),
    "example-3-gains": (examples.link_gains, drawing.link_gains, 4.2),
    "example-3-larger-a": (examples.larger_a, drawing.traces, 4.2),
}


def reproduce(name: str, out: Path, format: str) -> Path:
    """Write one figure and its CSV, and return the figure's path."""
    measure, draw, height_in = FIGURES[name]
    out.mkdir(parents=True, exist_ok=True)
    sheet = measure()
    sheet.write(out / f"{name}.csv")
    path = out / f"{name}.{format}"
    with matplotlib.style.context("d2dsim.styles.screen", after_reset=True):
        fig = Figure(figsize=(7.5, height_in))
        draw(fig, sheet)
        fig.savefig(path)
    return path


def main() -> None:
    parser = argparse.ArgumentParser(description=__doc__.partition("\n")[0])
    parser.add_argument("--out", type=Path, required=True, help="the folder to write to")
    parser.add_argument("--format", choices=["png", "svg", "pdf"], default="png")
    parser.add_argument("--only", choices=FIGURES, action="append", help="default: every figure")
    arguments = parser.parse_args()
    try:
        for name in arguments.only or FIGURES:
            print(reproduce(name, arguments.out, arguments.format), flush=True)
    except (OSError, InputError) as error:
        parser.error(str(error))


if __name__ == "__main__":
    main()
