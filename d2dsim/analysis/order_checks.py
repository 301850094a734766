"""The invariants of power and money: `budget`, `once`, `books` and `no_loss`."""

import math
from collections.abc import Callable
from dataclasses import dataclass, field
from typing import Any

import msgspec

from d2dsim.analysis.message_checks import Fail
from d2dsim.errors import InputError
from d2dsim.scenario.wire_format import wire_format
from d2dsim.trace.records import (
    Actions,
    Admit,
    Close,
    Deliver,
    End,
    FaultChange,
    Header,
    Negotiation,
    Power,
    Presence,
    Reclaim,
    Reconcile,
    Send,
    SensingError,
    Sounding,
    Stage,
    Transfer,
)
from d2dsim.world.cell import true_worths
from d2dsim.world.units import from_db
from protocols.core.membership import CELL_WIDE
from protocols.core.wire import EXACT
from protocols.link.worth import Worth

_SLACK = 1e-9
_ROUNDED = ". Rounding voids this promise unless a protocol allows for it, as Quote.of_move does"


@dataclass
class _Order:
    """The latest order to a link, and the sends that have carried it."""

    seq: int
    block: int
    power_w: float
    transfer: float
    gain: float
    """The change in utility that it brings a truthful link in an exchange; otherwise 0."""
    sends: set[int] = field(default_factory=set)
    delivered: set[int] = field(default_factory=set)
    granted: int | None = None
    """The block that the order assigns, if it is a grant."""
    applied: bool = False
    booked: bool = False
    """Whether the link has entered the transfer in its books."""


class OrderChecks:
    """The checks of orders, and of the powers and transfers that follow from them.

    `handlers` has the check for each type of record. `unchecked` has the invariants that cannot be
    checked, each with the reason.
    """

    def __init__(self, header: Header, fail: Fail, heard_in: Callable[[Close], set[int]]) -> None:
        self._cell = header.cell
        self._fail = fail
        self._heard_in = heard_in
        self._limit_w = header.scenario.radio.max_power_w
        self._timeline = header.scenario.timeline
        self.unchecked: dict[str, str] = {}
        self._true_worths: dict[int, Worth] = {}
        try:
            self._true_worths = _truthful_traders(header)
        except InputError as error:
            self.unchecked["no_loss"] = str(error)
        self._sinr_per_w: dict[int, float] = {}  # In a timeline, as last measured.
        self._error_db: dict[int, float] = {}
        wire = wire_format(header.scenario)
        self._starts_on = wire.power if self._timeline else EXACT
        self._on_rounding = "" if wire.is_exact else _ROUNDED
        self._budget_w = {block.id: block.budget_w for block in self._cell.blocks}
        self._on_air_w = dict.fromkeys(self._budget_w, 0.0)
        self._block_of = {link.id: link.block for link in self._cell.links}
        self._power_w: dict[int, float] = {}
        self._ordered_w: dict[int, float] = {}  # In this negotiation.
        self._gone = {link.id for link in self._cell.links if not link.is_present(0)}
        self._going_off_air: set[int] = set()
        self._exchanging: set[int] = set()
        self._orders: dict[int, _Order] = {}
        self._in_open_poll: dict[int, list[int]] = {b: [] for b in header.addressed_blocks}
        self._unacknowledged: dict[int, _Order] = {}
        self._books = {link.id: 0.0 for link in self._cell.links}
        self._paid = 0.0
        self._turnover = 0.0
        self.has_own_powers = False
        self.has_exchange = False
        self.handlers: dict[type, Callable[[Any], None]] = {
            Send: self._send,
            Deliver: self._deliver,
            Close: self._close,
            Power: self._power,
            Transfer: self._transfer,
            Stage: self._stage,
            FaultChange: self._fault,
            Presence: self._presence,
            Negotiation: self._negotiation,
            Sounding: self._sounding,
            SensingError: self._sensing_error,
            Admit: self._admit,
            Reconcile: self._reconcile,
            Reclaim: self._reclaim,
            Actions: self._actions,
            End: self._end,
        }

    @property
    def has_orders(self) -> bool:
        """Whether any order has been sent."""
        return bool(self._orders)

    def _send(self, send: Send) -> None:
        is_grant = send.block == CELL_WIDE
        if send.type != ("grant" if is_grant else "order"):
            return
        link = send.to[0]
        terms = msgspec.to_builtins(send.payload)
        power_w = 0.0 if is_grant else float(terms["power_w"])
        transfer = float(terms["transfer"])
        order = self._orders.get(link)
        if order is None or (order.block, order.seq) != (send.block, send.seq):
            if link in self._unacknowledged:
                self._fail("books", f"link {link} gets an order while its last one is in doubt")
            gain = self._gain(link, power_w, transfer) if send.block in self._exchanging else 0.0
            order = _Order(send.seq, send.block, power_w, transfer, gain)
            self._orders[link] = order
            if is_grant:
                order.granted = terms["block"]
            self._ordered_w[link] = power_w
            self._in_open_poll[send.block].append(link)
        elif (order.power_w, order.transfer) != (power_w, transfer):
            self._fail("once", f"send {send.id} repeats an order with other terms")
        order.sends.add(send.id)

    def _gain(self, link: int, power_w: float, transfer: float) -> float:
        """A truthful link's gain from an order, on the channel that it measured; else 0."""
        worth = self._true_worths.get(link)
        if worth is None:
            return 0.0
        sinr_per_w = self._sinr_per_w.get(link, worth.profile.sinr_per_w)
        believed = sinr_per_w * from_db(self._error_db.get(link, 0.0))
        if believed != worth.profile.sinr_per_w:
            worth = worth.at(believed)
        start_w = self._starts_on.down(self._cell.links[link - 1].start_w or 0.0)
        return worth.change(self._ordered_w.get(link, start_w), power_w) + transfer

    def _deliver(self, copy: Deliver) -> None:
        order = self._orders.get(copy.node)
        if order and copy.id in order.sends:
            order.delivered.add(copy.id)

    def _close(self, close: Close) -> None:
        ordered = self._in_open_poll[close.block]
        self._in_open_poll[close.block] = []
        heard = self._heard_in(close) if ordered else ()
        for link in ordered:
            order = self._orders[link]
            if link not in heard:
                self._unacknowledged[link] = order
                continue
            self._paid += order.transfer
            if not (order.applied and order.booked):
                self._fail("books", f"link {link} acknowledged an order that it did not apply")

    def _power(self, power: Power) -> None:
        link = power.node
        before_w = self._power_w.get(link)
        goes_off_air = link in self._going_off_air and power.power_w == 0
        if power.id is not None:
            self._apply(power)
        elif power.own:
            self.has_own_powers = True
            if link in self._gone:
                self._fail("budget", f"link {link} sets its power while it is not there")
        elif before_w is not None and not goes_off_air:
            self._fail("once", f"link {link} changes its power with no order")
        self._going_off_air.discard(link)
        self._power_w[link] = power.power_w
        if not 0 <= power.power_w <= self._limit_w * (1 + _SLACK):
            self._fail("budget", f"link {link} transmits {power.power_w} W")
        if self.has_own_powers:
            return
        block = self._block_of[link]
        if block is not None:
            self._on_air_w[block] += power.power_w - (before_w or 0.0)
            if self._on_air_w[block] > self._budget_w[block] * (1 + _SLACK):
                self._fail("budget", f"block {block} has {self._on_air_w[block]:.12g} W on air")

    def _apply(self, power: Power) -> None:
        link = power.node
        order = self._orders.get(link)
        if not (order and power.id in order.delivered and _near(order.power_w, power.power_w)):
            self._fail("once", f"link {link} goes to a power that no delivered order gave it")
            return
        if order.applied or link in self._gone:
            self._fail("once", f"link {link} applies the order of poll {order.seq} once too often")
        order.applied = True
        if order.gain < -_SLACK * abs(order.transfer) - 1e-300:
            self._fail("no_loss", f"link {link} loses {-order.gain:.6g}{self._on_rounding}")

    def _admit(self, admit: Admit) -> None:
        link = admit.node
        order = self._orders.get(link)
        if not (order and admit.id in order.delivered and order.granted == admit.block):
            self._fail("once", f"link {link} takes a block that no delivered grant gave it")
            return
        if order.applied or link in self._gone:
            self._fail("once", f"link {link} takes the grant of poll {order.seq} once too often")
        order.applied = True
        self._block_of[link] = admit.block

    def _transfer(self, transfer: Transfer) -> None:
        link = transfer.node
        order = self._orders.get(link)
        self._books[link] += transfer.amount
        self._turnover += abs(transfer.amount)
        if not (
            order and transfer.id in order.delivered and _near(order.transfer, transfer.amount)
        ):
            self._fail("books", f"link {link} enters an amount that no delivered order gave it")
            return
        if order.booked:
            self._fail("once", f"link {link} enters the transfer of poll {order.seq} twice")
        order.booked = True

    def _stage(self, stage: Stage) -> None:
        if stage.name == "exchange":
            self.has_exchange = True
            self._exchanging.add(stage.block)

    def _fault(self, fault: FaultChange) -> None:
        if fault.kind == "crash":
            self._gone.add(fault.node)
            self._going_off_air.add(fault.node)

    def _presence(self, presence: Presence) -> None:
        if presence.change == "join":
            self._gone.discard(presence.node)
            return
        self._going_off_air.add(presence.node)
        if presence.change == "leave":
            self._gone.add(presence.node)

    def _negotiation(self, start: Negotiation) -> None:
        self._exchanging.discard(start.block)
        self._sounding(start)

    def _sounding(self, start: Negotiation | Sounding) -> None:
        measured = zip(start.links, start.gain, start.interference_w, strict=True)
        for link, gain, interference_w in measured:
            self._sinr_per_w[link] = gain / (self._cell.noise_w + interference_w)
            self._ordered_w.pop(link, None)

    def _sensing_error(self, errors: SensingError) -> None:
        self._error_db.update(zip(errors.links, errors.error_db, strict=True))

    def _reconcile(self, entry: Reconcile) -> None:
        order = self._unacknowledged.pop(entry.link, None)
        reconciled = (entry.seq, entry.applied, entry.amount)
        if order is None or (order.seq, order.booked, order.transfer) != reconciled:
            self._fail("books", f"link {entry.link}'s order is reconciled otherwise than it went")
        if entry.applied:
            self._paid += entry.amount

    def _reclaim(self, reclaim: Reclaim) -> None:
        if self._power_w[reclaim.link]:
            self._fail("budget", f"link {reclaim.link}'s power is reclaimed while it is on air")

    def _actions(self, actions: Actions) -> None:
        """Stop treating a link as truthful once its agent has scaled its valuation."""
        for link, action in zip(actions.links, actions.values, strict=True):
            if action != 1:
                self._true_worths.pop(link, None)

    def _end(self, end: End) -> None:
        result = end.result
        slack = _SLACK * self._turnover
        debts = {debt["link"]: debt["applied"] for debt in result["unsettled"]}
        if debts != {link: order.booked for link, order in self._unacknowledged.items()}:
            self._fail("books", "the result's unsettled orders are not the unacknowledged ones")
        paid = result["timeline" if self._timeline else "center"]["paid"]
        awaited = [self._orders[link] for links in self._in_open_poll.values() for link in links]
        unconfirmed = [*self._unacknowledged.values(), *awaited]
        in_doubt = [order.transfer for order in unconfirmed if order.booked]
        gap = math.fsum(self._books.values()) - math.fsum(in_doubt) - paid
        if abs(gap) > slack or abs(self._paid - paid) > slack:
            self._fail("books", f"the links' books and the microBS's differ by {gap:.6g}")
        if self._timeline:  # The rest of its result is about the last negotiation alone.
            return
        for link in result["links"]:
            if abs(link["transfer"] - self._books[link["id"]]) > slack:
                self._fail("books", f"link {link['id']}'s result is not the sum of its transfers")
        if bool(debts) != (result["status"] == "unsettled"):
            self._fail("books", f"the status is {result['status']} with {len(debts)} unsettled")


def _truthful_traders(header: Header) -> dict[int, Worth]:
    """The true worth of power to each link that tells the truth in an exchange."""
    worths = true_worths(header.scenario, header.cell, as_reported=True)
    traders = {}
    for link, worth in enumerate(worths, 1):
        strategy = header.scenario.strategy_of(link)
        if (
            strategy is None
            or strategy.kind in ("truthful", "sit_out")
            or strategy.stage in ("assignment", "pricing")
        ):
            traders[link] = worth
    return traders


def _near(expected: float, found: float) -> bool:
    return math.isclose(expected, found, rel_tol=_SLACK)
