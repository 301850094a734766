"""The two things that links share: the power budget, and the cellular user's tolerance."""

import math
from collections.abc import Callable, Sequence
from typing import NamedTuple

import numpy as np

from protocols.center.market import Market
from protocols.center.preference import Floats
from protocols.center.price_search import clearing_price
from protocols.center.settlement import ROUNDING, settle
from protocols.core.actions import Role
from protocols.core.messages import Order


class Prices(NamedTuple):
    """The prices of a watt transmitted (lambda), and of a watt that reaches the microBS."""

    budget: float = 0.0
    cellular: float = 0.0


class Supply:
    """The power and interference that some links may use, while the others stay as they are."""

    def __init__(self, market: Market, links: Sequence[int]) -> None:
        assert market.outlook
        taking_part = np.isin(market.links, links)
        gain_to_bs = market.outlook.gain_to_bs
        others_w = market.allocation() * ~taking_part
        for link in market.given_up:  # It may still be on air with an earlier negotiation's power.
            place = market.links.index(link)
            others_w[place] = max(others_w[place], market.held_w.get(link, 0.0))
        self.links = sorted(links)
        self._market = market
        self.gain_to_bs = gain_to_bs[taking_part]
        self._budget_w = max(market.budget_w - math.fsum(others_w), 0.0)
        self._interference_w = max(market.max_interference_w - float(gain_to_bs @ others_w), 0.0)

    def equal_shares(self) -> Floats:
        """The largest equal powers that fit."""
        limit_w = self._market.conventions.max_power_w
        return self.fitted(np.full(len(self.links), min(self._budget_w / len(self.links), limit_w)))

    def fitted(self, power_w: Floats) -> Floats:
        """The powers, scaled down together if they exceed the supply."""
        for used, available in [
            (math.fsum(power_w), self._budget_w),
            (float(self.gain_to_bs @ power_w), self._interference_w),
        ]:
            if used > available * (1 + ROUNDING):
                return self.fitted(power_w * (available / used))
        return power_w

    def unit_prices(self, prices: Prices) -> Floats:
        """What each link's watt costs."""
        return prices.budget + prices.cellular * self.gain_to_bs

    def clear(self, demand_w: Callable[[Floats], Floats], guess: Prices) -> tuple[Prices, Floats]:
        """The lowest prices at which the demand fits, and that demand. It takes `unit_prices`."""
        if not (self._budget_w and self._interference_w):
            return guess, np.zeros(len(self.links))

        def with_budget_price(cellular: float) -> Prices:
            def total_w(budget: float) -> float:
                return float(demand_w(self.unit_prices(Prices(budget, cellular))).sum())

            return Prices(clearing_price(total_w, self._budget_w, guess.budget), cellular)

        def caused_w(cellular: float) -> float:
            return float(self.gain_to_bs @ demand_w(self.unit_prices(with_budget_price(cellular))))

        cellular = 0.0
        if self._interference_w < math.inf:
            cellular = clearing_price(caused_w, self._interference_w, guess.cellular)
        prices = with_budget_price(cellular)
        return prices, self.fitted(demand_w(self.unit_prices(prices)))

    def hand_out(self, power_w: Floats) -> Role[bool]:
        """Order the links to these powers. No money changes hands."""
        power_w = power_w.clip(0, self._market.conventions.max_power_w)  # Against rounding.
        shares = zip(self.links, power_w.tolist(), strict=True)
        return settle(self._market, {link: Order(share_w, 0.0) for link, share_w in shares})
