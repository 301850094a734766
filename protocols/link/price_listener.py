"""A link that follows the microBS's broadcast price, and acts on a timer of its own."""

import math
from typing import Annotated

from msgspec import Meta

from protocols.core.actions import Receive, Role
from protocols.link.role import LinkRole
from protocols.link.water_filling import opening_price
from protocols.link.worth import Worth

Interval = Annotated[float, Meta(ge=1, le=1e9)]

_NANOSECOND_MS = 1e-6


class PriceListener(LinkRole):
    """A link that listens for broadcast prices. `price` is the last that it heard, if any."""

    price: float | None = None

    def listen(self, interval_ms: float) -> Role[None]:
        """Take prices until the next multiple of the interval. The very first ends the wait."""
        until_ms = (math.floor((self.now_ms + _NANOSECOND_MS) / interval_ms) + 1) * interval_ms
        while heard := (yield Receive(max(until_ms - self.now_ms, 0.0))):
            is_first = self.price is None
            self.price = heard.message.price
            if is_first:
                return

    def worth_and_price(self) -> tuple[Worth, float]:
        """The valuation and the price to report from.

        Before the first price nobody may be on the air, so a measurement would miss the others.
        """
        if self.price is None:
            return self.worth, opening_price(self.worth)
        return self.measure().worth, self.price
