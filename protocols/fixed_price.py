"""The baseline with no messages: each link takes its best response to a price that never moves.

Every link knows the price beforehand, and nobody pays it. No microBS takes part, so only a cap on
each link's power can keep the budget. On a timeline, a link responds again in every period, to the
channel that a polled protocol would have it report from.
"""

from typing import Annotated

from msgspec import Meta

from protocols.core.actions import Role, SetPower
from protocols.core.mechanism import Mechanism
from protocols.link.role import LinkRole


class SilentLink(LinkRole):
    """A link that sets its own power, and tells nobody."""

    def run(
        self,
        *,
        price: Annotated[float, Meta(ge=0, le=1e12)],
        cap_w: Annotated[float, Meta(ge=0, le=1e12)] | None = None,
    ) -> Role[None]:
        """Take the best response to `price`, up to `cap_w`."""
        best_w = self.worth.best_response(price)
        yield SetPower(best_w if cap_w is None else min(best_w, cap_w))


MECHANISM = Mechanism(None, SilentLink, reads=())
