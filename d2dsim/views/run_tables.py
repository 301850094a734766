"""A run's links and blocks as tables, the same for the terminal and for the report."""

from collections.abc import Callable, Sequence

from d2dsim.result import LinkResult, Result
from d2dsim.scenario.schema import Scenario
from d2dsim.views.analysis_tables import Table
from d2dsim.views.run_summary import rate_unit
from protocols.core.membership import Refusal

_Columns = dict[str, Callable[[LinkResult], object]]
REFUSALS: dict[Refusal | None, str] = {
    "no_place": "no place",
    "cellular_floor": "cellular floor",
    "link_floor": "own floor",
    "no_answer": "no answer",
    "undecided": "undecided",
}


def link_table(result: Result, scenario: Scenario, links: Sequence[LinkResult]) -> Table:
    """A row for each of these links. A column that would say nothing is left out."""
    columns: _Columns = {"link": lambda k: k.id}
    if any(link.name != f"link {link.id}" for link in links):
        columns["name"] = lambda k: k.name
    if any(link.state != "active" for link in links):
        columns["state"] = lambda k: REFUSALS.get(k.refusal) or k.state.replace("_", " ")
    words = len(columns)
    if len(result.blocks) > 1:
        columns["block"] = lambda k: k.block
    columns |= (_means if result.timeline else _scores)(result, rate_unit(scenario))
    rows = [[cell(link) for cell in columns.values()] for link in links]
    return _table("Links", list(columns), rows, words)


def link_key(result: Result) -> list[str]:
    """What the columns of the table of links mean."""
    units = "Welfare is the sum of the links' values. Values and money share one unit."
    if result.timeline:
        return [
            "Means are over a link's stay, under true interference. Utility is value less rent.",
            units,
        ]
    true = "SINR, rate and true value are under true interference; the model holds it constant."
    money = "Utility is the model's value less what the link paid."
    return [true, money, units] if _has_money(result) else [true, units]


def block_table(result: Result) -> Table:
    """A row for each block."""
    headings = ["block", "status", "links", "budget\nW", "price\nunits/W", "rounds", "trades"]
    headings += ["time\nms", "true welfare\nunits", "in model\nunits"]
    rows = [
        [
            *(b.id, b.status.replace("_", " "), len(b.links), b.budget_w, b.price, b.rounds),
            *(b.trades, b.duration_ms, _fixed(b.coupled_welfare), _fixed(b.welfare)),
        ]
        for b in result.blocks
    ]
    if result.assignment:
        headings.append("cellular\ndB")
        for row, block in zip(rows, result.blocks, strict=True):
            row.append(_fixed(block.cellular_sinr_db, 1))
    return _table("Blocks", headings, rows, 2)


def _table(title: str, headings: list[str], rows: Sequence[Sequence[object]], left: int) -> Table:
    """A heading's second line is its unit."""
    names, _, units = zip(*(heading.partition("\n") for heading in headings), strict=True)
    return Table(title, names, rows, left, units)


def _scores(result: Result, unit: str) -> _Columns:
    columns: _Columns = {
        "power\nmW": lambda k: _mw(k.power_w),
        "SINR\ndB": lambda k: _fixed(k.sinr_db, 1),
        f"rate\n{unit}": lambda k: _fixed(k.coupled_rate, 3),
        "true value\nunits": lambda k: _fixed(k.coupled_value),
        "in model\nunits": lambda k: _fixed(k.value),
    }
    if _has_money(result):
        columns["paid\nunits"] = lambda k: _fixed(-k.transfer)
        columns["utility\nunits"] = lambda k: _fixed(k.utility)
    if result.center.value is not None:
        columns["start\nmW"] = lambda k: _mw(k.start_w)
        columns["target\nmW"] = lambda k: _mw(k.target_w)
        columns["from trades\nunits"] = lambda k: _fixed(k.gain)
    return columns


def _means(_: Result, unit: str) -> _Columns:
    return {
        "present\nms": lambda k: _fixed(k.present_ms, 0),
        f"mean rate\n{unit}": lambda k: _fixed(k.mean_rate, 3),
        "mean utility\nunits": lambda k: _fixed(k.mean_utility),
        "last power\nmW": lambda k: _mw(k.power_w),
        "last SINR\ndB": lambda k: _fixed(k.sinr_db, 1),
    }


def _has_money(result: Result) -> bool:
    return any(link.transfer for link in result.links)


def _mw(power_w: float | None) -> str | None:
    return None if power_w is None else _fixed(1e3 * power_w, 2)


def _fixed(value: float | None, decimals: int = 4) -> str | None:
    """Points in line, but what is small is never shown as 0, nor what is huge in full."""
    if value is None or value != value:
        return None
    plain = value == 0 or decimals <= 1 or 10**-decimals <= abs(value) < 1e9
    return f"{value + 0.0:.{decimals}f}" if plain else f"{value:.1e}"
