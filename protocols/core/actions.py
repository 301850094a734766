"""What a role can ask of its host. The role yields one and is sent back its result.

Only the microBS polls, and only a link sets its power. A link that the host has given up on is left
out of every later poll, so a role need not keep track of failures: it works with whoever appears
in the result.
"""

from collections.abc import Generator, Mapping, Sequence
from typing import Any, Literal, NamedTuple, TypeVar

import msgspec

from protocols.core.messages import Grant, Message, Notice, Order

StageName = Literal["assignment", "pricing", "exchange"]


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

    orders: Mapping[int, Order | Grant]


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


class Transmit(msgspec.Struct, frozen=True):
    """Send a message once, with no retry: to a link's id, to 0 for the microBS, or else to all."""

    message: Message
    to: int | None = None


class Received(NamedTuple):
    """A message that was transmitted, and the id of its sender."""

    sender: int
    message: Any


class Receive(msgspec.Struct, frozen=True):
    """Results in the next message as a `Received`, or in None when the timeout has passed."""

    timeout_ms: float | None = None


class Sleep(msgspec.Struct, frozen=True):
    """Let time pass. Messages that arrive meanwhile wait for `Receive`."""

    ms: float


class SetPower(msgspec.Struct, frozen=True):
    """A link sets its own power, until it sets another or gets an order."""

    power_w: float


class Charge(msgspec.Struct, frozen=True):
    """In a continuous protocol, the microBS sets a link's rent: negative if the link pays."""

    link: int
    amount: float


Action = (
    Collect
    | Sample
    | Announce
    | Command
    | Choose
    | Perturb
    | Note
    | Begin
    | Transmit
    | Receive
    | Sleep
    | SetPower
    | Charge
)
Returned = TypeVar("Returned")
Role = Generator[Action, Any, Returned]
