"""The microBS's ledger of orders and grants, which outlasts a negotiation."""

from d2dsim.network.context import Context
from d2dsim.network.outcomes import SentOrder
from d2dsim.trace.records import Reconcile


class Ledger:
    """What the microBS has paid on one block, or for assignments, and what it may still owe.

    An order or a grant that was never acknowledged may or may not have been obeyed. It is a debt
    until its link says which one it applied last.
    """

    def __init__(self, context: Context, block: int) -> None:
        self.paid = 0.0
        """The sum of the transfers that the links are known to have entered."""
        self.debts: dict[int, SentOrder] = {}
        self._context = context
        self._block = block

    def reconcile(self, link: int, last_applied: int) -> bool:
        """Close a link's debt, if it has one, and say whether it had obeyed."""
        debt = self.debts.pop(link, None)
        if debt is None:
            return False
        applied = debt.seq == last_applied
        amount = debt.order.transfer
        if applied:
            self.paid += amount
        if sink := self._context.sink:
            sink(Reconcile(self._context.env.now, 0, link, debt.seq, applied, amount, self._block))
        return applied
