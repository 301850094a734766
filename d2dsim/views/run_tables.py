"""A run's links and blocks as tables, the same for the terminal and for the report."""

from collections.abc import Sequence

from d2dsim.result import LinkResult, Result
from d2dsim.scenario.schema import Scenario
from d2dsim.tables import Cells, Column, Table, tabulate, text_column
from d2dsim.views.run_summary import summary_of
from d2dsim.views.wording import fixed
from protocols.core.membership import Refusal

REFUSALS: dict[Refusal | None, str] = {
    "no_place": "no place",
    "cellular_floor": "cellular floor",
    "link_floor": "own floor",
    "no_answer": "no answer",
    "undecided": "undecided",
}
_UNITS = "Welfare is the sum of the links' values. Values and money share one unit."


def link_table(result: Result, scenario: Scenario, links: Sequence[LinkResult]) -> Table:
    """A row for each of these links. A column that would say nothing is left out."""
    summary = summary_of(result)
    cells: Cells = {text_column("link"): lambda k: k.id}
    if any(link.name != f"link {link.id}" for link in links):
        cells[text_column("name")] = lambda k: k.name
    if any(link.state != "active" for link in links):
        cells[text_column("state")] = lambda k: REFUSALS.get(k.refusal) or k.state.replace("_", " ")
    if len(result.blocks) > 1:
        cells[Column("block")] = lambda k: k.block
    cells |= summary.link_cells(scenario)
    return tabulate("", links, cells, [*summary.link_notes(), _UNITS])


def block_table(result: Result) -> Table:
    """A row for each block."""
    cells: Cells = {
        text_column("block"): lambda k: k.id,
        text_column("status"): lambda k: k.status.replace("_", " "),
        Column("links"): lambda k: len(k.links),
        Column("budget", "W"): lambda k: k.budget_w,
        Column("price", "units/W"): lambda k: k.price,
        Column("rounds"): lambda k: k.rounds,
        Column("trades"): lambda k: k.trades,
        Column("time", "ms"): lambda k: k.duration_ms,
        Column("true welfare", "units"): lambda k: fixed(k.coupled_welfare),
        Column("in model", "units"): lambda k: fixed(k.welfare),
    }
    if result.assignment:
        cells[Column("cellular", "dB")] = lambda k: fixed(k.cellular_sinr_db, 1)
    return tabulate("", result.blocks, cells, summary_of(result).block_notes())
