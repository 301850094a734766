"""The round in which links tell each other what interference costs them."""

from abc import abstractmethod
from typing import Any

from protocols.core.messages import BroadcastRequest, Message
from protocols.link.role import LinkRole


class ExchangePrices(BroadcastRequest, frozen=True):
    """The request that each link broadcast its price of interference."""

    code = 30


class InterferencePrice(Message, frozen=True):
    """What one more watt of interference costs the sender (pi)."""

    code = 31
    price: float


class PriceExchanger(LinkRole):
    """A link that broadcasts its price of interference, and keeps those of the others.

    If it misses a price, it goes on with the last one that it heard, or with 0.
    """

    def __init__(self) -> None:
        self._heard: dict[int, float] = {}

    @abstractmethod
    def interference_price(self) -> float:
        """The link's own price."""

    @abstractmethod
    def respond(self, request: Any) -> Message:
        """The answer to any other request."""

    def answer(self, request: Message) -> Message:
        if isinstance(request, ExchangePrices):
            return InterferencePrice(self.interference_price())
        return self.respond(request)

    def overhear(self, sender: int, message: InterferencePrice) -> None:
        self._heard[sender] = message.price

    def harm_per_w(self) -> float:
        """What each watt of this link's power costs the others."""
        heard = self._heard
        return sum(gain * heard.get(link, 0.0) for link, gain in self.gains_to_others().items())
