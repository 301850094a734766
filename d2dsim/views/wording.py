"""Numbers, counts and lists as the summaries write them."""

import math
from collections.abc import Iterable, Iterator

from d2dsim.result import Result
from d2dsim.scenario.schema import Scenario

Facts = Iterator[tuple[str, str]]
"""Labelled lines. A line with no label goes on from the one above."""

ENDINGS = {
    "settled": "settled",
    "no_trade": "ended with no trade",
    "not_converged": "stopped before converging",
    "unsettled": "ended unsettled",
}
_MOST_LISTED = 20


def rate_unit(scenario: Scenario) -> str:
    """The unit of every rate."""
    return "nat/s/Hz" if scenario.radio.log_base == "e" else "bit/s/Hz"


def digits(value: float, significant: int) -> str:
    """A number to so many significant digits. A large one is written out, as `1,000`."""
    text = f"{value:.{significant}g}"
    return f"{value:,.0f}" if "e+" in text and abs(value) < 1e12 else text


def percent(share: float, decimals: int = 0) -> str:
    """A share as a percentage. Some is never rounded to none, nor most to all."""
    step = 10.0 ** -(decimals + 2)
    if 0 < share <= step / 2:
        return f"under {step:.{decimals}%}"
    if 1 - step / 2 <= share < 1 - 1e-12:
        return f"over {1 - step:.{decimals}%}"
    return f"{share:.{decimals}%}"


def fixed(value: float | None, decimals: int = 4) -> str | None:
    """A cell with its point in line. A small number is never 0, nor a huge one written out."""
    if value is None or math.isnan(value):
        return None
    plain = value == 0 or decimals <= 1 or 10**-decimals <= abs(value) < 1e9
    return f"{value + 0.0:.{decimals}f}" if plain else f"{value:.1e}"


def fixed_mw(power_w: float | None) -> str | None:
    """A cell with a power in milliwatts."""
    return None if power_w is None else fixed(1e3 * power_w, 2)


def count(number: int, noun: str) -> str:
    """For example `1 link` or `2 links`."""
    return f"1 {noun}" if number == 1 else f"{number} {noun}s"


def some(texts: Iterable[str]) -> list[str]:
    """The first of these texts, and then how many more there are."""
    listed = list(texts)
    more = len(listed) - _MOST_LISTED
    return [*listed[:_MOST_LISTED], f"and {more} more"] if more > 0 else listed


def numbered(noun: str, ids: list[int]) -> str:
    """For example `link 3` or `links 3, 7`."""
    return f"{noun}{'s' if len(ids) > 1 else ''} {', '.join(some(map(str, ids)))}"


def units(value: float) -> str:
    """An amount of value or of money."""
    return f"{digits(value, 5)} units"


def duration(t_ms: float) -> str:
    """A time in milliseconds, or in seconds if it is long."""
    return f"{t_ms:.6g} ms" if t_ms < 10_000 else f"{digits(t_ms / 1000, 6)} s"


def bandwidth(khz: float) -> str:
    """A bandwidth in kHz or in MHz."""
    return f"{khz:.4g} kHz" if khz < 1000 else f"{digits(khz / 1000, 4)} MHz"


def data_bandwidth(result: Result, scenario: Scenario) -> str:
    """The bandwidth of all the blocks."""
    return bandwidth(scenario.radio.bandwidth_khz * len(result.blocks))


def gain_over(welfare: float, equal: float) -> str:
    """The difference from the welfare of equal power, also as a share of that."""
    gain = f"{'+' if welfare >= equal else ''}{digits(welfare - equal, 4)} units"
    return f"{gain} ({welfare / equal - 1:+.1%})" if equal > 0 else gain


def against_equal_power(welfare: float, equal: float) -> str:
    """A welfare beside that of equal power."""
    if math.isclose(welfare, equal):
        return "equal power gives the same"
    return f"equal power gives {units(equal)}, so this is {gain_over(welfare, equal)}"


def paid_by_center(paid: float) -> str:
    """What the microBS paid out or took in."""
    return f"the microBS {'paid out' if paid > 0 else 'took in'} {units(abs(paid))}"


def cellular_fact(result: Result, text: str) -> tuple[str, str]:
    """A line about the cellular user, or about the mean of all the blocks' users."""
    if len(result.blocks) > 1:
        return "Cellular users", f"{text} (the blocks' mean)"
    return "Cellular user", text
