"""The safety properties of a run, checked from its records alone, in constant memory."""

from collections import defaultdict
from collections.abc import Callable
from typing import Any

import msgspec

from d2dsim.analysis.message_checks import MessageChecks
from d2dsim.analysis.order_checks import OrderChecks
from d2dsim.trace.records import Header, Record

INVARIANTS = {
    "budget": "Power on air is within the limits and the budget at every instant.",
    "once": "An order is applied at most once, as it was sent, by the link that it was sent to.",
    "books": "The links' books and the microBS's agree, unacknowledged orders counted.",
    "no_loss": "No truthful, live link loses in an exchange.",
    "copies": "Every copy sent is delivered, dropped or still in flight.",
    "causality": "No delivery comes before its send.",
    "fresh": "A poll counts only replies to that poll; asynchronous rounds excepted.",
}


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


class InvariantChecker:
    """Feed it every record of a run in order, with `observe`, and then ask for its `verdicts`."""

    def __init__(self, header: Header) -> None:
        self._now_ns = 0
        self._violations: dict[str, str] = {}
        messages = MessageChecks(header, self._fail)
        self._orders = OrderChecks(header, self._fail, messages.heard_in)
        self._handlers: dict[type, list[Callable[[Any], None]]] = defaultdict(list)
        for kind, handler in [*messages.handlers.items(), *self._orders.handlers.items()]:
            self._handlers[kind].append(handler)

    def observe(self, record: Record) -> None:
        """Check one more record."""
        if record.t_ns < self._now_ns:
            self._fail("causality", f"time runs back to {record.t_ns} ns")
        self._now_ns = record.t_ns
        try:
            for handler in self._handlers[type(record)]:
                handler(record)
        except (LookupError, TypeError, ValueError, ArithmeticError):
            self._fail("books", f"a {record.event} record does not fit the header or its type")

    def verdicts(self) -> list[Verdict]:
        """One verdict for each invariant, on the records so far."""
        return [
            Verdict(name, text, self._violations.get(name), self._orders.unchecked.get(name))
            for name, text in INVARIANTS.items()
        ]

    def _fail(self, invariant: str, problem: str) -> None:
        self._violations.setdefault(invariant, f"at {self._now_ns / 1e6:.9g} ms, {problem}")
