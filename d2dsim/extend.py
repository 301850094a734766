"""All that a user's own part needs, from a protocol to a model of path loss.

These names are public, and keep working in later releases. docs/guide/extending.md uses them.
"""

from d2dsim.network.channels.medium import Channel
from d2dsim.network.channels.radio.access import Access
from d2dsim.propagation.model import Propagation
from d2dsim.registries import register
from d2dsim.trace.records import Send
from protocols.assignment.block_market import BlockMarket
from protocols.assignment.offers import BlockBidder
from protocols.center.market import Market
from protocols.center.preference import Outlook, Preference
from protocols.center.settlement import settle
from protocols.center.trading import Exchange, Quote
from protocols.core.actions import (
    Announce,
    Charge,
    Choose,
    Collect,
    Note,
    Receive,
    Role,
    SetPower,
    Sleep,
    Transmit,
)
from protocols.core.mechanism import Mechanism, Outcome, Precision
from protocols.core.messages import (
    Bits,
    BroadcastRequest,
    Message,
    Money,
    Notice,
    Order,
    Pass,
    PricePerWatt,
    Watts,
)
from protocols.link.objective import Conventions, Objective, Profile
from protocols.link.role import LinkRole, Measurement
from protocols.link.valuation import Valuation
from protocols.link.worth import Worth

__all__ = [
    "Access",
    "Announce",
    "Bits",
    "BlockBidder",
    "BlockMarket",
    "BroadcastRequest",
    "Channel",
    "Charge",
    "Choose",
    "Collect",
    "Conventions",
    "Exchange",
    "LinkRole",
    "Market",
    "Measurement",
    "Mechanism",
    "Message",
    "Money",
    "Note",
    "Notice",
    "Objective",
    "Order",
    "Outcome",
    "Outlook",
    "Pass",
    "Precision",
    "Preference",
    "PricePerWatt",
    "Profile",
    "Propagation",
    "Quote",
    "Receive",
    "Role",
    "Send",
    "SetPower",
    "Sleep",
    "Transmit",
    "Valuation",
    "Watts",
    "Worth",
    "register",
    "settle",
]
