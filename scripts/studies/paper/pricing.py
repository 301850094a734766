"""Lemmas 1 to 3, Remark 1 and Theorem 1: every link of Example 1's cells, audited."""

from typing import Any, NamedTuple

import d2dsim
from d2dsim import Scenario

from .cells import NEGLIGIBLE, cells, pays
from .wording import Lines, count, spread, table

INSIDE, AT_LIMIT, PRICED_OUT, OVERSUPPLIED = "inside", "at p^max", "priced out", "oversupplied"
_MOVED = 1e-6
"""The share by which a price or a power must differ, to be more than the search's tolerance."""


class Audited(NamedTuple):
    """A link's finding, and where the truthful run leaves the link."""

    place: str
    finding: Any

    def lies(self, way: int) -> list[Any]:
        """The lies that raised the price (+1), or lowered it (-1)."""
        price = self.finding.truthful_price
        return [k for k in self.finding.trials if way * (k.price - price) > _MOVED * price]

    def paying(self) -> list[Any]:
        """The lies that gained."""
        return [each for each in self.finding.trials if each.gain > NEGLIGIBLE]


def audit_cell(scenario: Scenario) -> list[Audited]:
    """Every link of one cell."""
    audited = []
    for finding in d2dsim.audit(scenario, workers=1).links:
        used = finding.truthful_power_w / scenario.radio.max_power_w
        place = AT_LIMIT if used > 1 - _MOVED else INSIDE if used else PRICED_OUT
        audited.append(Audited(place if finding.truthful_price else OVERSUPPLIED, finding))
    return audited


def claims(samples: int) -> Lines:
    """On `samples` cells, half as many that price links out, and a quarter as many with plenty."""
    scenarios = [
        *cells("paper-1", samples),
        *cells("paper-1", -(-samples // 2), {"radio.interference": "geometry"}),
        *cells("paper-1", -(-samples // 4), {"radio.power_budget_w": 0.8}),
    ]
    by_cell = [audit_cell(scenario) for scenario in scenarios]
    links = [link for each in by_cell for link in each]
    yield f"{len(scenarios)} cells, {len(links)} links"

    raised = (lie.gain > NEGLIGIBLE for k in links for lie in k.lies(+1))
    yield f"Lemma 1: lies that raised the price and gained: {count(raised)}"
    lowered = (k.lies(-1) for k in links if k.place in (INSIDE, AT_LIMIT))
    yield f"Lemma 2: links with power, at a positive price, that lowered it: {count(lowered)}"
    paying = [(k.finding, lie) for k in links for lie in k.paying()]
    cheaper = (lie.price < truth.truthful_price for truth, lie in paying)
    yield f"Lemma 3: profitable lies that lowered the price: {count(cheaper)}"
    more = (lie.power_w > truth.truthful_power_w for truth, lie in paying)
    yield f"Lemma 3: profitable lies that raised the liar's power: {count(more)}"
    scarce = [each for each in by_cell if each[0].place != OVERSUPPLIED]
    lied = (any(pays(k.finding) for k in each) for each in scarce)
    yield f"Theorem 1: cells with a positive price and a profitable lie: {count(lied)}"
    yield from table(
        ["truthful power", "links with a profitable lie", "its gain", "as % of the link's bill"],
        (_row(place, links) for place in (INSIDE, AT_LIMIT, PRICED_OUT, OVERSUPPLIED)),
    )


def _row(place: str, links: list[Audited]) -> list[str]:
    findings = [link.finding for link in links if link.place == place]
    liars = [each for each in findings if pays(each)]
    return [
        place,
        count(map(pays, findings)),
        spread(each.regret for each in liars),
        spread(100 * k.regret / (k.truthful_price * k.truthful_power_w) for k in liars),
    ]
