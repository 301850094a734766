"""The lines of a trace. A field that has its default value is left out of the file.

These definitions are the source of the format's JSON Schema, so their docstrings are published.
"""

from collections.abc import Callable
from typing import Any, Final, Literal, get_args

import msgspec

from d2dsim.scenario.schema import Scenario
from d2dsim.world.cell import Cell
from protocols.core.actions import StageName
from protocols.core.wire import Cast, Layout

FORMAT: Final = "d2dsim-trace"
VERSION = 2

PollKind = Literal["collect", "sample", "announce", "order"]


class Header(msgspec.Struct, frozen=True, kw_only=True):
    """The first line: the resolved scenario, the cell drawn from it, and the messages' layouts."""

    format: Literal["d2dsim-trace"]
    version: int
    scenario: Scenario
    cell: Cell
    messages: tuple[Layout, ...]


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


class Power(Event, tag="power"):
    """The link's transmit power from now on. `id` is the order's send, if an order set it."""

    power_w: float
    id: int | None = None


class Transfer(Event, tag="transfer"):
    """Money entered in the link's own books, negative if it pays. `id` is the order's send."""

    amount: float
    id: int


class Stage(Event, tag="stage"):
    """A stage begins on a block."""

    name: StageName
    block: int = 1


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
    """The microBS will not address this link again."""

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


class Measure(Event, tag="measure"):
    """The physical layer at the end of the run, with an entry for each link.

    `interference_w` follows the full four-source formula at the final powers. `aged_gain_db` is
    the gain when the allocation took effect, if the scenario sets a speed.
    """

    interference_w: tuple[float, ...]
    aged_gain_db: tuple[float, ...] | None = None


class End(Event, tag="end"):
    """The last line. A trace without it is incomplete. `counts` has the other records by name."""

    result: dict[str, Any]
    counts: dict[str, int] = {}


Record = (
    Send
    | Deliver
    | Drop
    | Air
    | Power
    | Transfer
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
