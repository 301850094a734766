"""The safety properties of a run, checked from its records alone, in constant memory."""

import math
from dataclasses import dataclass, field
from typing import Any

import msgspec

from d2dsim.errors import InputError
from d2dsim.trace.records import (
    Close,
    Deliver,
    Drop,
    End,
    FaultChange,
    Header,
    Late,
    Open,
    Power,
    Record,
    Send,
    Stage,
    Transfer,
)
from d2dsim.world.cell import true_worths
from protocols.link.worth import Worth

INVARIANTS = {
    "budget": "Power on air is within the limits and the budget at every instant.",
    "once": "An order is applied at most once, as it was sent, by the link that it was sent to.",
    "books": "The links' books and the microBS's agree, unacknowledged orders counted.",
    "no_loss": "No truthful, live link loses in an exchange.",
    "copies": "Every copy sent is delivered, dropped or still in flight.",
    "causality": "No delivery comes before its send.",
    "fresh": "A poll counts only replies to that poll; asynchronous rounds excepted.",
}

_SLACK = 1e-9


class Verdict(msgspec.Struct, frozen=True):
    """Whether an invariant held. `violation` describes the first time that it did not.

    `unchecked` says why it could not be checked, if so.
    """

    name: str
    statement: str
    violation: str | None
    unchecked: str | None = None

    @property
    def held(self) -> bool:
        """True if it was checked and no record broke it."""
        return self.violation is None and self.unchecked is None


@dataclass
class _Poll:
    """A block's latest poll: the replies that reached the microBS, and the orders sent."""

    seq: int = 0
    sampling: bool = False
    replies: dict[int, int] = field(default_factory=dict)
    ordered: list[int] = field(default_factory=list)


@dataclass
class _Order:
    """The latest order to a link, and the sends that have carried it."""

    seq: int
    power_w: float
    transfer: float
    in_exchange: bool
    sends: set[int] = field(default_factory=set)
    delivered: set[int] = field(default_factory=set)
    applied: bool = False
    entered: bool = False


class InvariantChecker:
    """Feed it every record of a run in order, with `observe`, and then ask for its `verdicts`."""

    def __init__(self, header: Header) -> None:
        scenario, self._cell = header.scenario, header.cell
        self._limit_w = scenario.radio.max_power_w
        self._truths: dict[int, Worth] = {}
        self._unchecked: dict[str, str] = {}
        try:
            self._truths = _truthful_traders(header)
        except InputError as error:
            self._unchecked["no_loss"] = str(error)
        self._budget_w = {block.id: block.budget_w for block in self._cell.blocks}
        self._on_air_w = dict.fromkeys(self._budget_w, 0.0)
        self._power_w: dict[int, float] = {}
        self._crashed: set[int] = set()
        self._exchanging: set[int] = set()
        self._polls = {block: _Poll() for block in self._budget_w}
        self._in_flight: dict[int, tuple[Send, set[int]]] = {}
        self._last_id = 0
        self._counts = dict.fromkeys(["sent", "bytes", "delivered", "lost"], 0)
        self._orders: dict[int, _Order] = {}
        self._unacknowledged: dict[int, _Order] = {}
        self._books = {link.id: 0.0 for link in self._cell.links}
        self._paid = self._turnover = 0.0
        self._now_ns = 0
        self._violations: dict[str, str] = {}
        self._handlers: dict[type, Any] = {
            Send: self._send,
            Deliver: self._copy,
            Drop: self._copy,
            Late: self._late,
            Open: self._open,
            Close: self._close,
            Power: self._power,
            Transfer: self._transfer,
            Stage: self._stage,
            FaultChange: self._fault,
            End: self._end,
        }

    def observe(self, record: Record) -> None:
        """Check one more record."""
        if record.t_ns < self._now_ns:
            self._fail("causality", f"time runs back to {record.t_ns} ns")
        self._now_ns = record.t_ns
        if handler := self._handlers.get(type(record)):
            try:
                handler(record)
            except (LookupError, TypeError, ValueError, ArithmeticError):
                self._fail("books", f"a {record.event} record does not fit the header or its type")

    def verdicts(self) -> list[Verdict]:
        """One verdict for each invariant, on the records so far."""
        return [
            Verdict(name, text, self._violations.get(name), self._unchecked.get(name))
            for name, text in INVARIANTS.items()
        ]

    def _fail(self, invariant: str, problem: str) -> None:
        self._violations.setdefault(invariant, f"at {self._now_ns / 1e6:.9g} ms, {problem}")

    def _send(self, send: Send) -> None:
        if send.id != self._last_id + 1:
            self._fail("copies", f"send {send.id} follows send {self._last_id}")
        self._last_id = send.id
        self._counts["sent"] += 1
        self._counts["bytes"] += send.bytes
        self._in_flight[send.id] = send, set(send.to)
        if send.type == "order":
            link, terms = send.to[0], msgspec.to_builtins(send.payload)
            power_w, transfer = float(terms["power_w"]), float(terms["transfer"])
            order = self._orders.get(link)
            if order is None or order.seq != send.seq:
                order = _Order(send.seq, power_w, transfer, send.block in self._exchanging)
                self._orders[link] = order
                self._polls[send.block].ordered.append(link)
            elif (order.power_w, order.transfer) != (power_w, transfer):
                self._fail("once", f"send {send.id} repeats an order with other terms")
            order.sends.add(send.id)

    def _copy(self, copy: Deliver | Drop) -> None:
        delivered = type(copy) is Deliver
        self._counts["delivered" if delivered else "lost"] += 1
        if not 0 < copy.id <= self._last_id:
            self._fail(
                "causality", f"node {copy.node} meets send {copy.id}, which was not yet sent"
            )
            return
        if delivered and (order := self._orders.get(copy.node)) and copy.id in order.sends:
            order.delivered.add(copy.id)
        if copy.duplicate:
            # The first copy may have been lost to an outage, so this one can be a poll's reply.
            if delivered and not copy.node:
                self._duplicate_reply(copy.id)
            return
        send, waiting = self._in_flight.get(copy.id, (None, set()))
        if send is None or copy.node not in waiting:
            self._fail("copies", f"node {copy.node} has no copy of send {copy.id} in flight")
            return
        waiting.remove(copy.node)
        if not waiting:
            del self._in_flight[copy.id]
        if not copy.node and send.seq == (poll := self._polls[send.block]).seq:
            poll.replies[send.id] = send.node if delivered else -send.node

    def _duplicate_reply(self, send_id: int) -> None:
        for poll in self._polls.values():
            if send_id in poll.replies:
                poll.replies[send_id] = abs(poll.replies[send_id])

    def _late(self, late: Late) -> None:
        if not 0 < late.id <= self._last_id:
            self._fail("causality", f"send {late.id} is late before it was sent")

    def _open(self, opened: Open) -> None:
        self._polls[opened.block] = _Poll(opened.seq, opened.kind == "sample")

    def _close(self, close: Close) -> None:
        poll = self._polls[close.block]
        heard = {poll.replies.get(send_id, 0) for send_id in close.counted}
        if not poll.sampling and (min(heard, default=1) <= 0 or len(heard) < len(close.counted)):
            self._fail("fresh", f"poll {close.seq} counts a send that is not a new reply to it")
        for link in poll.ordered:
            order = self._orders[link]
            if link not in heard:
                self._unacknowledged[link] = order
                continue
            self._paid += order.transfer
            if not (order.applied and order.entered):
                self._fail("books", f"link {link} acknowledged an order that it did not apply")

    def _power(self, power: Power) -> None:
        link, before_w = power.node, self._power_w.get(power.node)
        if power.id is not None:
            self._apply(power, before_w or 0.0)
        elif before_w is not None and not (link in self._crashed and power.power_w == 0):
            self._fail("once", f"link {link} changes its power with no order")
        self._power_w[link] = power.power_w
        if not 0 <= power.power_w <= self._limit_w * (1 + _SLACK):
            self._fail("budget", f"link {link} transmits {power.power_w} W")
        if (block := self._cell.links[link - 1].block) is not None:
            self._on_air_w[block] += power.power_w - (before_w or 0.0)
            if self._on_air_w[block] > self._budget_w[block] * (1 + _SLACK):
                self._fail("budget", f"block {block} has {self._on_air_w[block]:.12g} W on air")

    def _apply(self, power: Power, before_w: float) -> None:
        link, order = power.node, self._orders.get(power.node)
        if (
            order is None
            or power.id not in order.delivered
            or not _near(order.power_w, power.power_w)
        ):
            self._fail("once", f"link {link} goes to a power that no delivered order gave it")
            return
        if order.applied or link in self._crashed:
            self._fail("once", f"link {link} applies the order of poll {order.seq} once too often")
        order.applied = True
        if order.in_exchange and link in self._truths:
            gain = self._truths[link].change(before_w, power.power_w) + order.transfer
            if gain < -_SLACK * abs(order.transfer) - 1e-300:
                self._fail("no_loss", f"link {link} loses {-gain:.6g}")

    def _transfer(self, transfer: Transfer) -> None:
        link, order = transfer.node, self._orders.get(transfer.node)
        self._books[link] += transfer.amount
        self._turnover += abs(transfer.amount)
        if (
            order is None
            or transfer.id not in order.delivered
            or not _near(order.transfer, transfer.amount)
        ):
            self._fail("books", f"link {link} enters an amount that no delivered order gave it")
            return
        if order.entered:
            self._fail("once", f"link {link} enters the transfer of poll {order.seq} twice")
        order.entered = True

    def _stage(self, stage: Stage) -> None:
        if stage.name == "exchange":
            self._exchanging.add(stage.block)

    def _fault(self, fault: FaultChange) -> None:
        if fault.kind == "crash":
            self._crashed.add(fault.node)

    def _end(self, end: End) -> None:
        result, slack = end.result, _SLACK * self._turnover
        in_flight = sum(len(waiting) for _, waiting in self._in_flight.values())
        for name, count in (self._counts | {"in_flight": in_flight}).items():
            if (claimed := result["messages"][name]) != count:
                self._fail("copies", f"the result has {name} = {claimed}; the records, {count}")

        for link in result["links"]:
            if abs(link["transfer"] - self._books[link["id"]]) > slack:
                self._fail("books", f"link {link['id']}'s result is not the sum of its transfers")
        debts = {debt["link"]: debt["applied"] for debt in result["unsettled"]}
        if debts != {link: order.entered for link, order in self._unacknowledged.items()}:
            self._fail("books", "the result's unsettled orders are not the unacknowledged ones")
        if bool(debts) != (result["status"] == "unsettled"):
            self._fail("books", f"the status is {result['status']} with {len(debts)} unsettled")
        open_items = math.fsum(o.transfer for o in self._unacknowledged.values() if o.entered)
        gap = math.fsum(self._books.values()) - open_items - result["center"]["paid"]
        if abs(gap) > slack or abs(self._paid - result["center"]["paid"]) > slack:
            self._fail("books", f"the links' books and the microBS's differ by {gap:.6g}")


def _truthful_traders(header: Header) -> dict[int, Worth]:
    return {
        link: worth
        for link, worth in enumerate(true_worths(header.scenario, header.cell), 1)
        if (lie := header.scenario.strategy_of(link)) is None
        or lie.kind in ("truthful", "sit_out")
        or lie.stage == "pricing"
    }


def _near(expected: float, found: float) -> bool:
    return math.isclose(expected, found, rel_tol=_SLACK)
