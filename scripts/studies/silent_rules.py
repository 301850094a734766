"""The baselines that send nothing: a fixed price, tuned for a kind of cell on seeds of its own.

Capped at the equal share, a fixed price keeps the budget at every instant, as a polled protocol
does. With no cap it can keep the budget only in the mean over many cells, so it is set against the
posted price alone.
"""

import argparse

import numpy as np
from cell_runs import TUNING_SEED, on_cells
from study_settings import BUDGET_W, EQUAL_SHARE_W, Keys

PRICES = (0.18, 0.25, 0.35, 0.5, 0.7, 1, 1.4, 2, 2.8, 4, 5.6, 8)
"""Steps of 1.5 dB."""


def fixed_price(price: float, *, capped: bool) -> Keys:
    keys: Keys = {"protocol.name": "fixed_price", "protocol.options.price": price}
    if capped:
        keys["protocol.options.cap_w"] = EQUAL_SHARE_W
    return keys


def tuned_price(world: Keys, given: argparse.Namespace, *, capped: bool) -> float:
    """The price with the best mean true welfare, of those whose mean power is within the budget."""

    def mean(price: float, column: str) -> float:
        keys = world | fixed_price(price, capped=capped)
        return float(on_cells(keys, given, first_seed=TUNING_SEED)[column].mean())

    prices = list(PRICES)
    if not capped:
        # Demand falls as the price rises. The least price that is allowed just meets the budget.
        powers_w = [mean(price, "mean_power_w") for price in reversed(PRICES)]
        least = round(float(np.exp(np.interp(BUDGET_W, powers_w, np.log(PRICES[::-1])))), 2)
        prices = [least, *(price for price in PRICES if price > least)]
    return max(prices, key=lambda price: mean(price, "welfare"))
