"""Change one step of a protocol: a price update with momentum, against the paper's update.

python scripts/examples/momentum.py [CELLS]
"""

import sys
from collections.abc import Generator

import d2dsim
from d2dsim.extend import register

CELLS = int(sys.argv[1]) if sys.argv[1:] else 50


def momentum(
    budget_w: float, price: float, price_step: float, *, beta: float = 0.3
) -> Generator[float, float, None]:
    """Yield each price, and be sent the total demand at it. With beta = 0 this is the paper's."""
    velocity = 0.0
    while True:  # d2dsim stops the search when demand meets the budget.
        total_w = yield price
        velocity = beta * velocity + price_step * (total_w - budget_w)
        price = max(0.0, price + velocity)


register("price_update", "momentum", momentum)

# Both rules take the same step, on the same cells. "fixed" is the paper's rule. Neither is tuned:
# for a fair verdict, vary protocol.price_step too.
study = {"replications": CELLS, "vary": {"protocol.price_update": ["fixed", "momentum"]}}
scenario = d2dsim.load_scenario("lte", {"protocol.name": "dual_pricing", "sweep": study})
summary = d2dsim.sweep(scenario).to_pandas("summary")

# A row has a rule's mean, and its paired difference from the paper's rule with a 95% interval.
summary.columns = summary.columns.str.replace("diff_protocol.price_update", "diff")
rows = summary[summary.metric.isin(["status_settled", "rounds", "duration_ms", "messages_bytes"])]
columns = ["metric", "protocol.price_update", "mean", "diff_mean", "diff_ci_low", "diff_ci_high"]
print(rows.sort_values("metric", kind="stable")[columns].round(2).to_string(index=False, na_rep=""))
