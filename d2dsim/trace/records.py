"""The lines of a trace. A field that has its default value is left out of the file.

These definitions are the source of the format's JSON Schema, so their docstrings are published.
"""

from collections.abc import Callable
from typing import Any, Final, Literal, get_args

import msgspec

from d2dsim.scenario.schema import Scenario
from d2dsim.versions import VERSION
from d2dsim.world.cell import Cell
from protocols.core.actions import StageName
from protocols.core.mechanism import Status
from protocols.core.wire import Cast, Layout

FORMAT: Final = "d2dsim-trace"

PollKind = Literal["collect", "sample", "announce", "order", "call"]


class Agents(msgspec.Struct, frozen=True):
    """The links that learning agents steered, and what the agents' actions set."""

    action: Literal["power", "report"]
    links: tuple[int, ...]


class Change(msgspec.Struct, frozen=True, kw_only=True, omit_defaults=True):
    """What one `what-if` changed in the trace that it was given.

    `deliver` and `drop` have copies of that trace, each as a send's id and a receiver. `set` has
    the keys that were overridden, and `before` that trace's value of each table of the scenario
    that they altered.
    """

    deliver: tuple[tuple[int, int], ...] = ()
    drop: tuple[tuple[int, int], ...] = ()
    set: tuple[str, ...] = ()
    before: dict[str, Any] = {}


class Header(msgspec.Struct, frozen=True, kw_only=True, omit_defaults=True):
    """The first line: the resolved scenario, the cell drawn from it, and the messages' layouts."""

    format: Literal["d2dsim-trace"]
    version: int
    scenario: Scenario
    cell: Cell
    messages: tuple[Layout, ...]
    agents: Agents | None = None
    what_if: tuple[Change, ...] = ()

    @property
    def addressed_blocks(self) -> range:
        """The blocks that records can name. Block 0 is the whole cell, in an assignment."""
        return range(0 if self.scenario.assignment else 1, len(self.cell.blocks) + 1)


class Event(msgspec.Struct, tag_field="event", omit_defaults=True, gc=False):
    """Something that happened at a node at a time."""

    t_ns: int
    node: int

    @property
    def event(self) -> str:
        """The record's name in the file, such as `send`."""
        return name_of(type(self))


def name_of(kind: type[Event]) -> str:
    """The name of a kind of record in the file."""
    return str(kind.__struct_config__.tag)


class Send(Event, tag="send"):
    """One transmission. `seq` is the poll that it belongs to, and `cause` the send it answers."""

    id: int
    type: str
    bytes: int
    to: tuple[int, ...]
    seq: int
    payload: Any
    cause: int | None = None
    attempt: int = 1
    block: int = 1
    cast: Cast = "unicast"


class Deliver(Event, tag="deliver"):
    """A copy of a send reached this node. `duplicate` marks a second copy made by the channel."""

    id: int
    duplicate: bool = False


class Drop(Event, tag="drop"):
    """A copy of a send did not reach this node."""

    id: int
    reason: str
    duplicate: bool = False


class Air(Event, tag="air"):
    """One use of the radio channel by this node for a send, written when its decoding ends.

    It was on the air from `start_ns` for `air_ns`, in `block_slots` resource blocks times slots.
    It began to wait for them at `ready_ns`. `bits` includes the lower layers' headers and the CRC.
    `access_ns` is the first part of that wait, which was spent waiting for uplink access.
    """

    id: int
    ready_ns: int
    start_ns: int
    air_ns: int
    block_slots: int
    bits: int
    energy_j: float
    receive_energy_j: float
    harq: int = 1
    access_ns: int = 0
    collided: bool = False


class Cost(Event, tag="cost"):
    """A use of the radio that has no `air` record, such as grants or the occasions for requests.

    It began at `start_ns`. `id` is the send that it served, if it served one.
    """

    purpose: str
    start_ns: int
    block_slots: float = 0.0
    energy_j: float = 0.0
    air_ns: int = 0
    id: int | None = None


class ChannelTraits(Event, tag="channel"):
    """The channel or its access is a user's own. This is what a replay without it needs to know.

    `uses_preset` marks the radio channel. `lease_ms` is the lease of a timeline.
    """

    has_spectrum: bool
    uses_preset: bool
    lease_ms: float | None = None


class Allowance(Event, tag="allowance"):
    """Such a channel allows this long for the replies to the requests that were just sent."""

    timeout_ns: int


class Compute(Event, tag="compute"):
    """The node has something to work out, and does so from `start_ns` to `end_ns`.

    It starts later than now if it is still busy. `id` is the send that it works on, if one.
    """

    start_ns: int
    end_ns: int
    id: int | None = None
    block: int = 1


class Power(Event, tag="power"):
    """The link's transmit power from now on. `id` is the order's send, if an order set it.

    `own` marks a power that the link's role chose.
    """

    power_w: float
    id: int | None = None
    own: bool = False


class Transfer(Event, tag="transfer"):
    """Money entered in the link's own books, negative if it pays. `id` is the order's send."""

    amount: float
    id: int


class Charge(Event, tag="charge"):
    """The microBS sets a link's rent with no order. It is negative if the link pays."""

    link: int
    amount: float
    block: int = 1


class Stage(Event, tag="stage"):
    """A stage begins on a block. It has `budget_w` if a cellular user's floor has lowered that."""

    name: StageName
    block: int = 1
    budget_w: float | None = None


class Open(Event, tag="open"):
    """The microBS begins a poll. A `collect` or a `sample` is a round; `round` counts them."""

    seq: int
    kind: PollKind
    round: int
    block: int = 1


class Close(Event, tag="close"):
    """The poll ends. `counted` lists the sends that the microBS took as its replies."""

    seq: int
    counted: tuple[int, ...]
    block: int = 1


class Timeout(Event, tag="timeout"):
    """An attempt's deadline passed with no reply from these links."""

    seq: int
    attempt: int
    missing: tuple[int, ...]
    block: int = 1


class GiveUp(Event, tag="give_up"):
    """The microBS will not address this link again in this negotiation."""

    link: int
    seq: int
    block: int = 1


class Late(Event, tag="late"):
    """A send arrived after its poll had ended. Only asynchronous pricing keeps one, as `kept`."""

    id: int
    kept: bool = False


class FaultChange(Event, tag="fault"):
    """A scripted fault of this node begins or ends."""

    kind: Literal["outage", "crash"]
    active: bool


class Draw(Event, tag="draw"):
    """The mechanism drew an integer from 0 to `among` - 1."""

    among: int
    value: int
    block: int = 1


class Noise(Event, tag="noise"):
    """The microBS drew standard normal numbers, for its target."""

    values: tuple[float, ...]
    block: int = 1


class Note(Event, tag="note"):
    """Values that the mechanism wrote down, such as a round's price or a trade's terms."""

    name: str
    values: dict[str, Any]
    block: int = 1


class Sense(Event, tag="sense"):
    """The link's role measured its interference, and its own linear gain with any error."""

    gain: float
    interference_w: float


class SensingError(Event, tag="sensing_error"):
    """By how much these links overrate their own gains, until their channels are next sounded."""

    links: tuple[int, ...]
    error_db: tuple[float, ...]


class CrossGains(Event, tag="cross_gains"):
    """The link's role learnt its linear gains to these nodes: the microBS, and other receivers."""

    to: tuple[int, ...]
    gains: tuple[float, ...]


class Survey(Event, tag="survey"):
    """An assignment begins among these links, which measure every block.

    `sinr_per_w` has a row for each link and a column for each block. The gains to the microBS, of
    the links and of each block's cellular user, are linear means. Each group of `neighbors`
    shares a reuse area.
    """

    links: tuple[int, ...]
    sinr_per_w: tuple[tuple[float, ...], ...]
    gain_to_bs: tuple[float, ...]
    cellular_gain: tuple[float, ...]
    neighbors: tuple[tuple[int, ...], ...] = ()


class Admit(Event, tag="admit"):
    """The link takes a place on a block. `id` is the grant's send."""

    id: int
    block: int


class AssignmentEnd(Event, tag="assignment_end"):
    """That assignment ends."""

    status: Status
    reason: str
    rounds: int


class Presence(Event, tag="presence"):
    """In a timeline, the link joins (with its mean gain to the microBS), leaves or expires."""

    change: Literal["join", "leave", "expire"]
    gain_to_bs: float | None = None


class Negotiation(Event, tag="negotiation"):
    """A negotiation of a timeline begins, and the links that are there measure their channels.

    Gains are linear. `interference_w` has the other links at equal power. `gain_to_bs` and the
    cellular user's `cellular_gain` are means over the fading.
    """

    number: int
    links: tuple[int, ...]
    gain: tuple[float, ...]
    interference_w: tuple[float, ...]
    gain_to_bs: tuple[float, ...]
    cellular_gain: float
    block: int = 1


class Sounding(Event, tag="sounding"):
    """The links measure their channels, as they do in a timeline's negotiation.

    They do so in each period of a timeline that has none, and after a snapshot's assignment.
    """

    links: tuple[int, ...]
    gain: tuple[float, ...]
    interference_w: tuple[float, ...]
    gain_to_bs: tuple[float, ...]
    cellular_gain: float
    block: int = 1


class NegotiationEnd(Event, tag="negotiation_end"):
    """That negotiation ends."""

    number: int
    status: Status
    reason: str
    rounds: int
    price: float | None = None
    block: int = 1


class Reconcile(Event, tag="reconcile"):
    """The microBS learns whether a link applied the order of poll `seq`. If so, it books it."""

    link: int
    seq: int
    applied: bool
    amount: float
    block: int = 1


class Reclaim(Event, tag="reclaim"):
    """A silent link's lease has run out, so the microBS takes back the power reserved for it."""

    link: int
    power_w: float
    block: int = 1


class Actions(Event, tag="actions"):
    """The learning agents' actions for a period: shares of the most power, or factors."""

    links: tuple[int, ...]
    values: tuple[float, ...]


class FloorCounts(msgspec.Struct, frozen=True):
    """How the floors of an assignment fared, added up over some samples.

    `in_use` counts the blocks with a link on the air, and `admitted` the links with a place. Each
    is followed by how many of those were below the floor. `sum_db` adds up all the cellular users'
    SINRs, and `worst_db` is the lowest on a block in use.
    """

    in_use: int = 0
    cellular_below: int = 0
    admitted: int = 0
    links_below: int = 0
    sum_db: float = 0.0
    worst_db: float | None = None


class Samples(Event, tag="samples"):
    """A timeline's true scores, every `timeline.sample_ms` from `first_ns` up to now.

    The first three lists have an entry for each sample. `rate` and `value` have one for each of
    `links`: its sum over the samples. The rest are sums over the samples too, and only for the
    radio channel: the welfare at rising shares of every rate, and equal power's rates and powers.
    """

    first_ns: int
    welfare: tuple[float, ...]
    equal_power_welfare: tuple[float, ...]
    cellular_rate: tuple[float, ...]
    links: tuple[int, ...]
    rate: tuple[float, ...]
    value: tuple[float, ...]
    welfare_at_shares: tuple[float, ...] = ()
    equal_power_rate: float = 0.0
    equal_power_w: float = 0.0
    floors: FloorCounts | None = None


class Measure(Event, tag="measure"):
    """The physical layer at the end of the run, with an entry for each link.

    `interference_w` follows the full four-source formula at the final powers. `aged_gain_db` is
    the gain when the allocation took effect, if the scenario sets a speed. In a timeline,
    `interference_w` and `gain_db` are as they were when the last negotiation ended. A snapshot
    has `gain_db` if its blocks were assigned.
    """

    interference_w: tuple[float, ...]
    aged_gain_db: tuple[float, ...] | None = None
    gain_db: tuple[float, ...] | None = None


class End(Event, tag="end"):
    """The last line. A trace without it is incomplete. `counts` has the other records by name."""

    result: dict[str, Any]
    counts: dict[str, int] = {}


Record = (
    Send
    | Deliver
    | Drop
    | Air
    | Cost
    | ChannelTraits
    | Allowance
    | Compute
    | Power
    | Transfer
    | Charge
    | Stage
    | Open
    | Close
    | Timeout
    | GiveUp
    | Late
    | FaultChange
    | Draw
    | Noise
    | Note
    | Sense
    | SensingError
    | CrossGains
    | Survey
    | Admit
    | AssignmentEnd
    | Presence
    | Negotiation
    | Sounding
    | NegotiationEnd
    | Reconcile
    | Reclaim
    | Actions
    | Samples
    | Measure
    | End
)

EVENTS = frozenset(map(name_of, get_args(Record)))

Sink = Callable[[Record], None]
"""Where a run's records go, in order."""


def json_schema() -> dict[str, Any]:
    """The JSON Schema that each line of a trace satisfies."""
    lines, definitions = msgspec.json.schema_components([Header, Record])
    return {
        "$schema": "https://json-schema.org/draft/2020-12/schema",
        "title": f"One line of a {FORMAT} file, version {VERSION}",
        "anyOf": [lines[0], *lines[1]["anyOf"]],
        "$defs": definitions,
    }
