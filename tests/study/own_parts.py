"""A user's script: it defines a protocol and a valuation, and sweeps them with no main guard.

Usage: own_parts.py FOLDER WHERE..., where each is a number of workers or a scheduler's address.
"""

import multiprocessing
import sys

import d2dsim
from d2dsim import extend


class Offer(extend.Message, frozen=True):
    price: float
    extras: tuple[float, ...] = ()

    def doubled(self):
        return Offer(2 * self.price)


class Bid(extend.Message, frozen=True, kw_only=True):
    code = 77
    note: str = "mine"
    power_w: float


class Bidder(extend.LinkRole):
    def answer(self, request):
        return Bid(power_w=0.01 * self.worth.value(0.01) / request.doubled().price)


def center(market):
    bids = yield extend.Collect(Offer(5.0))
    yield from extend.settle(market, {k: extend.Order(bid.power_w, 0.0) for k, bid in bids.items()})
    return extend.Outcome("settled", f"code {Bid.code}")


class Plain(extend.Valuation):
    def __init__(self, profile):
        super().__init__(profile)

    def value(self, achieved):
        return achieved

    def log_slope(self, achieved):
        return 0.0


multiprocessing.set_start_method("spawn")
extend.register("protocol", "mine", extend.Mechanism(center, Bidder, (Offer, Bid)))
extend.register("valuation", "plain", Plain)
scenario = d2dsim.load_scenario(
    {
        "protocol": {"name": "mine"},
        "population": {"count": 3},
        "sweep": {"replications": 3, "vary": {"population.valuation": ["exponential", "plain"]}},
    }
)
for number, where in enumerate(sys.argv[2:]):
    place = {"workers": int(where)} if where.isdigit() else {"scheduler": where}
    d2dsim.sweep(scenario, f"{sys.argv[1]}/{number}", plots=(), **place)
