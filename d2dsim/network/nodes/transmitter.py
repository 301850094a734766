"""A link's power on air, and its books: the money that goes with that power."""

import math

from d2dsim.network.context import Context
from d2dsim.network.membership.link_side import Membership
from d2dsim.network.outcomes import AppliedOrder, LinkOutcome, LinkStatus
from d2dsim.network.presence import Presence
from d2dsim.trace.records import Power, Send, Transfer
from protocols.core.membership import NO_POLL
from protocols.link.worth import Worth


class Transmitter:
    """One link's power and books, where a transfer is paid once and for all, as in a snapshot."""

    def __init__(
        self,
        context: Context,
        presence: Presence,
        link: int,
        membership: Membership,
        first_w: float,
    ) -> None:
        self.books: list[AppliedOrder] = []
        """The orders behind its present power."""
        self.last_order = NO_POLL
        """The poll of the last order that it applied."""
        self.block_transfer = 0.0
        """The money that went with the grant of its block."""
        self._env = context.env
        self._sink = context.sink
        self._presence = presence
        self._link = link
        self._membership = membership
        self._first_w = first_w
        self._own_w: float | None = None
        self._measured_ns = math.nan
        self._pays = False
        self._put_on_air(first_w if membership.present else 0.0)

    @property
    def power_w(self) -> float:
        """What is on air."""
        return self._presence.power_w[self._link]

    @property
    def sets_own_power(self) -> bool:
        """Whether its last power was the link's own choice, and not an order."""
        return self._own_w is not None

    def apply(self, order: Send, from_w: float, measured_ns: int, renews_books: bool) -> None:
        """Obey an order. With `renews_books`, its transfer takes the place of the earlier ones."""
        power_w = order.payload.power_w
        transfer = order.payload.transfer
        if renews_books:
            self.books = []
        self.books.append(AppliedOrder(self._env.now, order.seq, from_w, power_w, transfer))
        self.last_order = order.seq
        self._own_w = None
        self._measured_ns = measured_ns
        self._pays = True
        self._put_on_air(power_w, order.id)
        self._trace_transfer(order)

    def pay_for_block(self, grant: Send) -> None:
        """Enter the money that goes with a grant."""
        self.block_transfer = grant.payload.transfer
        self._trace_transfer(grant)

    def set_power(self, power_w: float, measured_ns: int) -> None:
        """Take a power of the link's own choosing. It is on air while the link may transmit."""
        self._own_w = power_w
        if not self._membership.may_transmit:
            return
        self._measured_ns = measured_ns
        if power_w != self.power_w:
            self._put_on_air(power_w, own=True)
        else:
            self._log_status()

    def charge(self, amount: float) -> None:
        """Take a rent that the microBS has set with no order."""
        if self._membership.may_transmit:
            self.books = [AppliedOrder(self._env.now, NO_POLL, self.power_w, self.power_w, amount)]
            self._pays = True
            self._log_status()

    def follow_membership(self) -> None:
        """Go back to the link's own power if it may transmit again. Off its block, forget it."""
        if not self._membership.on_block:
            self._own_w = None
        if self._own_w is not None:
            self.set_power(self._own_w, self._env.now)
        self._log_status()

    def go_off_air(self) -> None:
        """Stop transmitting, with no order to do so."""
        self._measured_ns = math.nan
        self._put_on_air(0.0)

    def outcome(self, truth: Worth) -> LinkOutcome:
        """The link as it is now."""
        return LinkOutcome(
            truth,
            first_w=self._first_w if self._own_w is None else self._own_w,
            power_w=self.power_w,
            books=tuple(self.books) if self._pays else (),
            crashed=self._link in self._presence.crashed,
        )

    def _put_on_air(self, power_w: float, order: int | None = None, *, own: bool = False) -> None:
        self._presence.power_w[self._link] = power_w
        if self._sink:
            self._sink(Power(self._env.now, self._link, power_w, order, own))
        self._log_status()

    def _trace_transfer(self, frame: Send) -> None:
        if self._sink:
            self._sink(Transfer(self._env.now, self._link, frame.payload.transfer, frame.id))

    def _log_status(self) -> None:
        """Tell the scorer of a change. Here only the end is scored, so it need not know."""


class RentingTransmitter(Transmitter):
    """The same, where transfers are rents, as on a timeline.

    A link pays an order's transfer for as long as that order's power is on air, and a grant's for
    as long as it has its place.
    """

    def go_off_air(self) -> None:
        self._pays = False
        super().go_off_air()

    def _log_status(self) -> None:
        membership = self._membership
        rent = math.fsum(entry.amount for entry in self.books) if self._pays else 0.0
        if membership.on_block:
            rent += self.block_transfer
        self._presence.log(
            LinkStatus(
                self._env.now,
                self._link,
                membership.present,
                self.power_w,
                rent,
                self._measured_ns,
                membership.on_block,
            )
        )
