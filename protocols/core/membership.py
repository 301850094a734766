"""The messages by which links join, leave and keep their power in a timeline.

No role sees them: the hosts send and answer them, whichever mechanism runs.
"""

from typing import Literal

from protocols.core.messages import Message

POLLS_A_NEGOTIATION = 10_000
"""Negotiation n numbers its polls from (n - 1) times this, so a link can tell that it has begun."""
EVERY_POLL = range(1, 2**32)
"""The polls of a snapshot, or of a continuous protocol."""
NO_POLL = 0
"""The poll number of a join, a leave, their answers, a renewal, and a role's own transmission."""
RENEWALS_A_LEASE = 3
CELL_WIDE = 0
"""What stands for the block in the frames of an assignment, and for a link that has none yet."""

Refusal = Literal["no_place", "cellular_floor", "link_floor", "no_answer", "undecided"]
"""Why a link was not admitted to any block."""


class JoinRequest(Message, frozen=True):
    """A link asks to take part, as a newcomer or because its lease has run out."""

    code = 4


class LeaveRequest(Message, frozen=True):
    """A link has stopped transmitting for good. It names the poll of the last order it applied."""

    code = 5
    last_order: int


class BlockRequest(Message, frozen=True):
    """Where blocks are assigned, a link that holds no place asks for one, and is off the air."""

    code = 9
    last_order: int


class LeaseRenewal(Message, frozen=True):
    """The links addressed may keep their power for another lease."""

    code = 6


class RollCall(Message, frozen=True):
    """The roll call of the links that were given up on. It renews no lease."""

    code = 7


class RollCallReply(Message, frozen=True):
    """The answer to a call: the poll of the last order that the link applied."""

    code = 8
    last_order: int


MESSAGES = (JoinRequest, LeaveRequest, LeaseRenewal, RollCall, RollCallReply)
