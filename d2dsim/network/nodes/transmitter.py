"""A link's power on air, and the money that goes with it."""

import math

from d2dsim.network.channels.medium import Medium
from d2dsim.network.membership.lease import Lease, State
from d2dsim.network.outcomes import AppliedOrder, LinkOutcome, LinkStatus
from d2dsim.trace.records import Power, Send, Transfer
from protocols.core.membership import NO_POLL
from protocols.link.worth import Worth


class Transmitter:
    """One link's power and books. In a timeline it logs each change in `history`, for the scorer.

    A power that the link sets itself is on air only while the link holds its lease.
    """

    def __init__(
        self,
        medium: Medium,
        link: int,
        lease: Lease | None,
        history: list[LinkStatus],
        first_w: float,
    ) -> None:
        self.books: list[AppliedOrder] = []
        """The orders behind its present power. In a timeline, their transfers are its rent."""
        self.last_order = NO_POLL
        self.block_transfer = 0.0
        """The money that went with its block. In a timeline it is rent, while the place is held."""
        self._medium = medium
        self._link = link
        self._lease = lease
        self._history = history
        self._first_w = first_w
        self._measured_ns = math.nan
        self._own_w: float | None = None
        self._pays = False
        self._put_on_air(first_w if self.present else 0.0)

    @property
    def power_w(self) -> float:
        """What is on air."""
        return self._medium.power_w[self._link]

    @property
    def present(self) -> bool:
        """Whether the link has joined, and has neither left nor crashed."""
        return self._lease.present if self._lease else self._link not in self._medium.crashed

    @property
    def sets_own_power(self) -> bool:
        """Whether its last power was the link's own choice, and not an order."""
        return self._own_w is not None

    def apply(self, order: Send, from_w: float, measured_ns: int, renews_books: bool) -> None:
        """Obey an order. With `renews_books`, its transfer takes the place of the earlier ones."""
        now = self._medium.env.now
        power_w = order.payload.power_w
        transfer = order.payload.transfer
        if renews_books:
            self.books = []
        self.books.append(AppliedOrder(now, order.seq, from_w, power_w, transfer))
        self.last_order = order.seq
        self._own_w = None
        self._measured_ns = measured_ns
        self._pays = True
        self._put_on_air(power_w, order.id)
        if self._medium.sink:
            self._medium.sink(Transfer(now, self._link, transfer, order.id))

    def enter(self, grant: Send) -> None:
        """Enter the money that goes with a block."""
        self.block_transfer = grant.payload.transfer
        if self._medium.sink:
            self._medium.sink(
                Transfer(self._medium.env.now, self._link, self.block_transfer, grant.id)
            )

    def set_power(self, power_w: float, measured_ns: int) -> None:
        """Take a power of the link's own choosing."""
        self._own_w = power_w
        if self._lease and self._lease.state is not State.LEASED:
            return
        self._measured_ns = measured_ns
        if power_w != self.power_w:
            self._put_on_air(power_w, own=True)
        else:
            self._log_status()

    def charge(self, amount: float) -> None:
        """Take a rent that the microBS has set with no order."""
        if self._lease and self._lease.state is State.LEASED:
            now = self._medium.env.now
            power_w = self.power_w
            self.books = [AppliedOrder(now, NO_POLL, power_w, power_w, amount)]
            self._pays = True
            self._log_status()

    def follow_lease(self) -> None:
        """Go back to the link's own power if its lease has come back. Off its block, forget it."""
        if self._lease and not self._lease.on_block:
            self._own_w = None
        if self._own_w is not None:
            self.set_power(self._own_w, self._medium.env.now)
        self._log_status()

    def go_off_air(self) -> None:
        """Stop transmitting, with no order to do so. In a timeline, the rent ends too."""
        self._measured_ns = math.nan
        self._pays = self._lease is None
        self._put_on_air(0.0)

    def outcome(self, truth: Worth) -> LinkOutcome:
        """The link as it is now."""
        first_w = self._first_w if self._own_w is None else self._own_w
        books = tuple(self.books) if self._pays else ()
        return LinkOutcome(truth, first_w, self.power_w, books, self._link in self._medium.crashed)

    def _put_on_air(self, power_w: float, order: int | None = None, *, own: bool = False) -> None:
        medium = self._medium
        medium.power_w[self._link] = power_w
        if medium.sink:
            medium.sink(Power(medium.env.now, self._link, power_w, order, own))
        if self._lease:
            self._log_status()

    def _log_status(self) -> None:
        if self._lease:
            rent = math.fsum(entry.amount for entry in self.books) if self._pays else 0.0
            present = self._lease.present
            on_block = self._lease.on_block
            if on_block:
                rent += self.block_transfer
            figures = present, self.power_w, rent, self._measured_ns, on_block
            status = LinkStatus(self._medium.env.now, self._link, *figures)
            self._history.append(status)
            for follow in self._medium.on_status:
                follow(status)
