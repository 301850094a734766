"""How measurements are printed."""

from collections.abc import Iterable, Iterator, Sequence

import numpy as np

from d2dsim import mean_interval, share_interval

Lines = Iterator[str]


def count(outcomes: Iterable[object]) -> str:
    """How many of the outcomes are true."""
    truths = [bool(each) for each in outcomes]
    return f"{sum(truths)} of {len(truths)}"


def share(outcomes: Iterable[object]) -> str:
    """The same for independent outcomes, with the share and its 95% interval."""
    truths = [bool(each) for each in outcomes]
    _, middle, low, high = share_interval(sum(truths), len(truths))
    return f"{count(truths)}, {middle:.0%} ({low:.0%} to {high:.0%})" if truths else "no cases"


def mean(values: Iterable[float], form: str = ".3g") -> str:
    """The mean of independent values, with its 95% interval."""
    _, middle, low, high = mean_interval(values)
    if middle is None:
        return "no cases"
    return f"{middle:{form}}" + ("" if low is None else f" ({low:{form}} to {high:{form}})")


def spread(values: Iterable[float], form: str = ".2g") -> str:
    """The median, with the least and the greatest."""
    if not (listed := list(values)):
        return "no cases"
    return f"{np.median(listed):{form}} [{min(listed):{form}}, {max(listed):{form}}]"


def table(heads: Sequence[str], rows: Iterable[Sequence[str]]) -> Lines:
    """A Markdown table, a row at a time."""
    for cells in (heads, ["---"] * len(heads)):
        yield f"| {' | '.join(cells)} |"
    yield from (f"| {' | '.join(cells)} |" for cells in rows)
