"""What a microBS role can ask of its host. The role yields one and is sent back its result.

A link that the host has given up on is left out of every later action, so a role need not keep
track of failures: it works with whoever appears in the result.
"""

from collections.abc import Generator, Mapping, Sequence
from typing import Any, Literal, TypeVar

import msgspec

from protocols.core.messages import Message, Notice, Order

StageName = Literal["pricing", "exchange"]


class Collect(msgspec.Struct, frozen=True):
    """One round: put a request to links and wait for all of them.

    One request is broadcast; a mapping sends each link its own. `links` defaults to all. Results
    in `{link: report}` in the order asked, without the links that passed or were given up on.
    """

    request: Message | Mapping[int, Message]
    links: Sequence[int] | None = None


class Sample(msgspec.Struct, frozen=True):
    """One asynchronous round: broadcast a request once and go on at the deadline.

    Results in each link's latest report, which may answer an earlier request.
    """

    request: Message


class Announce(msgspec.Struct, frozen=True):
    """Tell links something, addressed as in `Collect`. Results in the links that acknowledged."""

    notice: Notice | Mapping[int, Notice]
    links: Sequence[int] | None = None


class Command(msgspec.Struct, frozen=True):
    """Send orders. Results in the links that acknowledged. Roles use `settlement.settle`."""

    orders: Mapping[int, Order]


class Choose(msgspec.Struct, frozen=True):
    """Results in an integer drawn uniformly from 0 to `among` - 1."""

    among: int


class Perturb(msgspec.Struct, frozen=True):
    """Results in `count` standard normal numbers, from the stream kept for the target."""

    count: int


class Note(msgspec.Struct, frozen=True):
    """Write named values to the trace, if there is one."""

    name: str
    values: dict[str, Any]


class Begin(msgspec.Struct, frozen=True):
    """Mark the start of a stage. Results in the links that have not been given up on."""

    stage: StageName


Action = Collect | Sample | Announce | Command | Choose | Perturb | Note | Begin
Returned = TypeVar("Returned")
Role = Generator[Action, Any, Returned]
