"""The microBS's books on one block from negotiation to negotiation: links, power and debts."""

import math
from collections.abc import Iterable

from d2dsim.network.medium import Medium
from d2dsim.network.negotiation_outcomes import SentOrder
from d2dsim.trace.records import Reclaim, Reconcile


class Roster:
    """A link stays on it until it says that it leaves, or has been silent for a whole lease."""

    def __init__(self, medium: Medium, block: int, lease_ns: int) -> None:
        self.held_w = {link: medium.links[link - 1].power_w for link in medium.present[block]}
        """Every link on the roster, with the most that it can be transmitting."""
        self.silent: dict[int, int] = {}
        """Those that must answer a roll call, each with the last time that it was given a lease."""
        self.departed: dict[int, int] = {}
        """The links that have left, each with the poll of the last order that it applied."""
        self.debts: dict[int, SentOrder] = {}
        self.paid = 0.0
        self._medium, self._block, self._lease_ns = medium, block, lease_ns

    def answering(self) -> tuple[int, ...]:
        """The links that are not silent."""
        return tuple(sorted(self.held_w.keys() - self.silent.keys()))

    def held_by(self, links: Iterable[int]) -> float:
        """The power that is reserved for these links."""
        return math.fsum(self.held_w[link] for link in links)

    def join(self, link: int) -> None:
        """Take a link on, which is about to be given a lease."""
        self.held_w.setdefault(link, 0.0)
        if link in self.silent or link in self.debts:
            self.silent[link] = self._medium.env.now

    def leave(self, link: int, last_order: int) -> None:
        """Take a link off, and free its power."""
        self.departed[link] = last_order
        self.held_w.pop(link, None)
        self.hear_from(link, last_order)

    def hear_from(self, link: int, last_order: int) -> None:
        """A link has said which order it last applied, and that settles any debt."""
        self.silent.pop(link, None)
        if (debt := self.debts.pop(link, None)) is None:
            return
        applied, amount = debt.seq == last_order, debt.order.transfer
        self.paid += amount * applied
        if sink := self._medium.sink:
            sink(Reconcile(self._medium.env.now, 0, link, debt.seq, applied, amount, self._block))

    def close(self, paid: float, given_up: Iterable[int], debts: dict[int, SentOrder]) -> None:
        """Enter a negotiation that has ended."""
        self.paid += paid
        self.debts |= debts
        for link in given_up:
            if link in self.departed:
                self.hear_from(link, self.departed[link])
            else:
                self.silent[link] = self._medium.env.now

    def reclaim(self) -> None:
        """Take off the links whose lease must have run out. Their debts wait for their return."""
        now = self._medium.env.now
        for link in [k for k, since in self.silent.items() if since + self._lease_ns <= now]:
            del self.silent[link]
            power_w = self.held_w.pop(link)
            if sink := self._medium.sink:
                sink(Reclaim(now, 0, link, power_w, self._block))
