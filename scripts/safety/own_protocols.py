"""A user's self-timed protocol for the fault campaign, with a microBS and without one."""

from typing import Annotated

from d2dsim.extend import (
    Bits,
    Choose,
    LinkRole,
    Market,
    Mechanism,
    Message,
    Note,
    Outcome,
    PricePerWatt,
    Receive,
    Role,
    SetPower,
    Sleep,
    Transmit,
    register,
)


class Rumour(Message, frozen=True):
    """A price, and how many times it has been passed on."""

    price: PricePerWatt
    hops: Annotated[int, Bits(2)]


class Gossip(LinkRole):
    """Answers some of what it hears, and sets its power by the last price."""

    def run(self, *, pause_ms: float = 5.0, turns: int = 6) -> Role[None]:
        yield Sleep(pause_ms * (yield Choose(3)))
        yield Transmit(Rumour(max(self.measure().worth.marginal(0.01), 0.0), 0))
        for _ in range(turns):
            if heard := (yield Receive(pause_ms if (yield Choose(8)) else None)):
                yield SetPower(self.measure().worth.best_response(heard.message.price))
                if heard.message.hops < 2:
                    reply = Rumour(heard.message.price / 2, heard.message.hops + 1)
                    yield Transmit(reply, to=heard.sender)
        yield Note("done", {"power_w": self.power_w})


def moderate(market: Market, *, pause_ms: float = 5.0) -> Role[Outcome]:
    """Repeats the first few prices that it hears, to their sender or to all."""
    for turn in range(4):
        if heard := (yield Receive(3 * pause_ms)):
            yield Transmit(Rumour(heard.message.price, 1), to=heard.sender if turn % 2 else None)
    return Outcome("settled", "it has heard enough")


OWN_PROTOCOLS = {
    "gossip": Mechanism(None, Gossip, (Rumour,)),
    "moderated_gossip": Mechanism(moderate, Gossip, (Rumour,)),
    "continuous_gossip": Mechanism(moderate, Gossip, (Rumour,), continuous=True),
}


def register_own_protocols() -> None:
    """Let scenarios name them."""
    for name, mechanism in OWN_PROTOCOLS.items():
        register("protocol", name, mechanism)
