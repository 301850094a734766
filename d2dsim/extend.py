"""All that a user's own objective, valuation, preference, strategy, channel or protocol needs.

These names are public, and keep working in later releases. docs/extending.md shows them in use.
"""

from d2dsim.network.medium import Channel
from d2dsim.registries import register
from d2dsim.trace.records import Send
from protocols.actions import Announce, Choose, Collect, Note, Role
from protocols.mechanism import LinkRole, Market, Mechanism, Outcome
from protocols.messages import Message, Notice, Order, Pass
from protocols.objective import Conventions, Objective, Profile
from protocols.preference import Outlook, Preference
from protocols.settlement import settle
from protocols.valuation import Valuation
from protocols.worth import Worth

__all__ = [
    "Announce",
    "Channel",
    "Choose",
    "Collect",
    "Conventions",
    "LinkRole",
    "Market",
    "Mechanism",
    "Message",
    "Note",
    "Notice",
    "Objective",
    "Order",
    "Outcome",
    "Outlook",
    "Pass",
    "Preference",
    "Profile",
    "Role",
    "Send",
    "Valuation",
    "Worth",
    "register",
    "settle",
]
