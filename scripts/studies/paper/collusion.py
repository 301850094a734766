"""What a seller and a buyer gain by lying together in an exchange."""

from statistics import fmean
from typing import Any

import d2dsim
from d2dsim import Scenario

from .cells import cells, held, powers_w
from .wording import Lines, count, spread, table


def colluding(scenario: Scenario) -> Any:
    """The audit's finding for the largest seller and the largest buyer of a held cell."""
    wanted_w = powers_w(scenario, "target_w") - powers_w(scenario, "start_w")
    pair = [int(wanted_w.argmin()) + 1, int(wanted_w.argmax()) + 1]
    return d2dsim.audit(scenario, colluders=pair, replications=100, workers=1).collusion


def in_pairs(samples: int) -> Lines:
    """On `samples` cells under ESEM, and five times as many where one run decides."""
    rows = []
    for protocol, example, times in [
        ("sem", "paper-2", 5),
        ("esem", "paper-3", 1),
        ("ladder", "paper-3", 5),
    ]:
        scenarios = cells(example, times * samples, {"protocol.name": protocol})
        findings = [colluding(held(each)) for each in scenarios]
        rows.append(
            [
                f"{protocol}, {example}",
                count(each.profitable for each in findings),
                spread(each.regret for each in findings if each.profitable),
                f"{fmean(each.truthful_center_gain for each in findings):.3f}",
                f"{fmean(each.center_gain for each in findings):.3f}",
                count(each.center_gain < 0 for each in findings),
            ]
        )
    heads = ["microBS's gain, truthful", "and colluding", "the microBS loses"]
    yield from table(["exchange", "the pair gains", "by", *heads], rows)
