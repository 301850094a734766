"""The safety properties of a run, checked from its records alone, in constant memory."""

from collections import defaultdict
from collections.abc import Callable
from typing import Any

import msgspec

from d2dsim.analysis.assignment_checks import AssignmentChecks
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
_NO_LOSS_AS_MEASURED = (
    "No truthful, live link loses in an exchange by the gain that it measured. By its true gain, "
    "it can."
)


class Verdict(msgspec.Struct, frozen=True):
    """Whether an invariant held. `violation` describes the first time that it did not.

    If it could not be checked, `unchecked` says why. If the mechanism does not promise it,
    `inapplicable` says why.
    """

    name: str
    statement: str
    violation: str | None
    unchecked: str | None = None
    inapplicable: str | None = None

    @property
    def ok(self) -> bool:
        """True if it held, or does not apply."""
        return self.violation is None and self.unchecked is None

    @property
    def held(self) -> bool:
        """True if it applies, was checked, and no record broke it."""
        return self.ok and self.inapplicable is None


class InvariantChecker:
    """The checks of all of one run's invariants.

    Pass it every record in order, with `observe`, and then ask for its `verdicts`.
    """

    def __init__(self, header: Header) -> None:
        self._now_ns = 0
        self._violations: dict[str, str] = {}
        self._messages = MessageChecks(header, self._fail)
        self._orders = OrderChecks(header, self._fail, self._messages.heard_in)
        self._handlers: dict[type, list[Callable[[Any], None]]] = defaultdict(list)
        self._statements = dict(INVARIANTS)
        if header.scenario.sensing.error_db:
            self._statements["no_loss"] = _NO_LOSS_AS_MEASURED
        handlers = [*self._messages.handlers.items(), *self._orders.handlers.items()]
        if header.scenario.assignment:
            assignment = AssignmentChecks(header, self._fail)
            self._statements |= assignment.statements
            handlers += assignment.handlers.items()
        for kind, handler in handlers:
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
        inapplicable = self._inapplicable()
        verdicts = []
        for name, statement in self._statements.items():
            violation = self._violations.get(name)
            if violation is None and name in inapplicable:
                verdict = Verdict(name, statement, None, inapplicable=inapplicable[name])
            else:
                verdict = Verdict(name, statement, violation, self._orders.unchecked.get(name))
            verdicts.append(verdict)
        return verdicts

    def _inapplicable(self) -> dict[str, str]:
        """The invariants that do not apply to a distributed protocol, each with the reason."""
        messages = self._messages
        orders = self._orders
        reasons = {}
        if not (messages.has_own_sends or orders.has_own_powers):
            return {}
        if orders.has_own_powers:
            reasons["budget"] = "Links set their own power, so only each link's limit was checked."
        if not orders.has_orders:
            reasons["once"] = "No order was sent."
            reasons["books"] = "No order was sent."
        if not orders.has_exchange:
            reasons["no_loss"] = "There was no exchange."
        if not messages.has_polls:
            reasons["fresh"] = "There was no poll."
        return reasons

    def _fail(self, invariant: str, problem: str) -> None:
        self._violations.setdefault(invariant, f"at {self._now_ns / 1e6:.9g} ms, {problem}")
