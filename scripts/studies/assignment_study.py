"""The methods that assign resource blocks, against a greedy one, in the bundled `assignment`.

    python scripts/studies/assignment_study.py --out out/assignment

It prints a table of docs/findings/interference.md.
"""

import argparse

from study_tables import options, plus_minus, print_table

import d2dsim
from d2dsim.extend import BlockMarket, Collect, Mechanism, Outcome, Role, register

METHODS = ["matching", "auction", "greedy", "random"]
COUNTS = [5, 15]


def greedy(market: BlockMarket) -> Role[Outcome]:
    """The method of docs/guide/assignment.md: each link in turn takes its best open block."""
    reports = yield Collect(market.offers())
    for link, report in reports.items():
        worth = {block: report.values[block - 1] for block in market.open_blocks(link)}
        if any(worth.values()):
            market.grant(link, max(worth, key=worth.__getitem__), tax=0)
    return Outcome("settled", "each link in turn took its best block")


def sum_rate(given: argparse.Namespace) -> None:
    """Each method's sum rate, and its paired difference from the matching's."""
    vary = {"population.count": COUNTS, "assignment.method": METHODS}
    study = {"seed": 20_000, "sweep": {"replications": given.cells, "vary": vary}}
    scenario = d2dsim.load_scenario("assignment", study)
    table = d2dsim.sweep(scenario, given.out, plots=(), workers=given.workers).to_pandas()
    rows = []
    for count, runs in table.groupby("population.count"):
        rates = runs.pivot(
            index="replication", columns="assignment.method", values="links_coupled_rate"
        )
        for method in METHODS:
            change = 100 * (rates[method] - rates.matching) / rates.matching.mean()
            rows.append([count, method, plus_minus(rates[method], 1), plus_minus(change, 1)])
    head = ["links", "method", "sum rate, bit/s/Hz", "over the matching's, %"]
    print_table("Ten blocks, with one link on each at most", head, rows)


def main() -> None:
    given = options(__doc__, cells=40, out="out/assignment", parts=[sum_rate])
    register("assignment", "greedy", Mechanism(greedy, stage="assignment"))
    for part in given.parts:
        part(given)


if __name__ == "__main__":
    main()
