"""Every scenario key with its type, range and default. docs/reference/scenario.md explains each.

None stands for a key that was left out, whose default depends on other keys.
"""

from typing import Annotated, Any, Literal

import msgspec
from msgspec import Meta

from d2dsim.plain_data import json_data
from d2dsim.propagation.built_in import CloseIn
from protocols.core.actions import StageName
from protocols.core.registry import Options
from protocols.core.rules import MAX_ROUNDS, Rules

MAX_LINKS = 50_000
MAX_GEOMETRIC_LINKS = 10_000
"""On one block. Interference from geometry takes seven paths for every pair of links."""
MAX_BLOCKS = 250
MAX_FAULTS = 100_000
MAX_REPLICATIONS = 10_000_000
MAX_NESTING = 32
MAX_MATRIX_LINKS = 1_000
"""A trace's header holds the whole matrix, on one line."""
MAX_LISTED_GAINS = 2_000_000
"""Of a stack in the scenario itself. A header lists the part of a series that its run uses."""
MAX_STACK_GAINS = 50_000_000
"""Of a stack in a file."""
MAX_MOVING_LINKS = 200
"""On one block of a timeline at one time. Every pair of them has a path that fades."""
MAX_ASSIGNED_LINKS = 1_000
"""On one block of an assignment, where each path between links has streams of its own."""
MAX_OFFERS = 5_000_000
"""The links of an assignment times its places."""
MAX_TRACK_POINTS = 1_000_000
"""Of all the nodes that a scenario takes from a file of movements. A header holds them too."""

POWER_HINT = "Powers are in watts: 100 mW (20 dBm) is 0.1."
_LOSS_HINT = "It is a probability: 10% is 0.1."
_SHARE_HINT = "It is a share: 90% is 0.9."
_GAIN_HINT = "A gain in dB is negative: a path loss of 85 dB is -85, and a ratio of 1e-9 is -90."
_DBM_HINT = "It is in dBm: 1e-14 W is -110."

Seed = Annotated[int, Meta(ge=0, le=2**53 - 1)]
LinkId = Annotated[int, Meta(ge=1, le=MAX_LINKS)]
Count = Annotated[int, Meta(ge=0, le=MAX_LINKS)]
Watts = Annotated[float, Meta(ge=0, le=10, description=POWER_HINT)]
SomeWatts = Annotated[float, Meta(ge=1e-9, le=10, description=POWER_HINT)]
Probability = Annotated[float, Meta(ge=0, le=1, description=_LOSS_HINT)]
GainDb = Annotated[float, Meta(ge=-300, le=0, description=_GAIN_HINT)]
Decibels = Annotated[float, Meta(ge=0, le=50)]
SinrDb = Annotated[float, Meta(ge=-100, le=100)]
Milliseconds = Annotated[float, Meta(ge=0, le=1e7)]
Instant = Annotated[float, Meta(ge=0, le=1e9)]
Interval = Annotated[float, Meta(ge=1e-3, le=1e9, description="It is in ms: 10 s is 10000.")]
Metres = Annotated[float, Meta(gt=0, le=1e5)]
Coordinate = Annotated[float, Meta(ge=-1e5, le=1e5)]
Exponent = Annotated[float, Meta(ge=1, le=8)]
Factor = Annotated[float, Meta(ge=1e-12, le=1e12)]
Epsilon = Annotated[float, Meta(ge=1e-9, le=1e6)]
Slots = Annotated[int, Meta(ge=0, le=1000)]
Blocks = Annotated[int, Meta(ge=1, le=275)]
Width = Annotated[int, Meta(ge=2, le=32, description="Leave it out for exact numbers.")]
RangeEnd = Annotated[float, Meta(ge=1e-100, le=1e100, description="0 can always be sent.")]
GainOrRow = float | tuple[float, ...]
"""A stack has one axis more than a matrix, and so a row where that has a gain."""


class _Table(msgspec.Struct, frozen=True, kw_only=True):
    """A table of a scenario file."""


class Radio(_Table, frozen=True, kw_only=True):
    """The D2D links' physical layer."""

    # A trace writes out the default, which can be half of the least max_power_w.
    power_budget_w: Annotated[float, Meta(ge=1e-10, le=1e6)] | None = None
    max_power_w: SomeWatts = 0.1
    bandwidth_khz: Annotated[float, Meta(ge=1e-3, le=1e7)] = 15.0
    noise_dbm_hz: Annotated[float, Meta(ge=-220, le=-100)] = -174.0
    noise_figure_db: Decibels = 6.0
    noise_w: Annotated[float, Meta(ge=1e-30, le=1e6)] | None = None
    log_base: Literal[2, "e"] = 2
    efficiency_scale: Annotated[float, Meta(ge=1e-9, le=1e6)] = 1.0
    carrier_ghz: Annotated[float, Meta(ge=0.1, le=300, description="2000 MHz is 2.")] = 2.0
    propagation: str = "close_in"
    bs_propagation: str = "close_in"
    path_loss_exponent: Exponent = 3.1
    shadowing_db: Annotated[float, Meta(ge=0, le=20)] | None = None
    default_shadowing: bool = False
    inter_cell_exponent: Exponent = 3.0
    inter_cell_shadowing_db: Annotated[float, Meta(ge=0, le=20)] = 7.8
    fading: Literal["rayleigh", "none"] = "rayleigh"
    interference: Literal["geometry", "drawn", "none"] = "geometry"
    min_interference_db: Annotated[float, Meta(ge=-100, le=150)] = 5.0
    max_interference_db: Annotated[float, Meta(ge=-100, le=150)] = 20.0
    cellular_power_w: Watts = 0.5
    speed_kmh: Annotated[float, Meta(ge=0, le=2000)] = 0.0
    options: Options = {}


class CellLayout(_Table, frozen=True, kw_only=True):
    """The cell and its resource blocks."""

    radius_m: Metres = 500.0
    blocks: Annotated[int, Meta(ge=1, le=MAX_BLOCKS)] = 1
    reuse_area_m: Annotated[float, Meta(ge=1, le=1e6)] | None = None
    neighbor_links: Annotated[int, Meta(ge=0, le=MAX_GEOMETRIC_LINKS)] | None = None
    neighbor_power_w: Watts | None = None
    seed: Seed | None = None


class Gains(_Table, frozen=True, kw_only=True, dict=True):
    """The channel that the user gives: a matrix or a stack of them, and the cell's other paths.

    Loading puts `file` into `matrix`. But a file's stack is too large for that: it keeps its
    `file`, and gets a `fingerprint`, by which stacks.py finds it.
    """

    file: str | None = None
    variable: str | None = None
    fingerprint: str | None = None
    matrix: tuple[tuple[GainOrRow, ...], ...] | None = None
    unit: Literal["linear", "db", "amplitude"] | None = None
    rows: Literal["receivers", "transmitters"] | None = None
    stack_axis: Literal["first", "last"] | None = None
    draw: Annotated[int, Meta(ge=1, le=MAX_STACK_GAINS)] | None = None
    step_ms: Interval | None = None
    to_bs: tuple[GainOrRow, ...] | None = None
    from_cellular: tuple[GainOrRow, ...] | None = None
    cellular_to_bs: GainOrRow | None = None


class Timeline(_Table, frozen=True, kw_only=True):
    """A run through time, with a negotiation in every period."""

    duration_ms: Interval = 10_000.0
    period_ms: Interval = 250.0
    sample_ms: Interval = 10.0
    warmup_ms: Instant = 0.0
    knowledge: Literal["instant", "mean"] = "instant"
    warm_start: bool = True
    arrivals_per_s: Annotated[float, Meta(ge=0, le=1e4)] = 0.0
    mean_stay_s: Annotated[float, Meta(ge=1e-3, le=1e9)] | None = None
    lease_ms: Interval | None = None


class Mobility(_Table, frozen=True, kw_only=True):
    """How the links and the cellular users move. Loading puts `file` into `tracks`.

    A track is a node's points (t_ms, x_m, y_m), with the microBS at the origin. Each of `links`
    names a transmitter's node, and a receiver's unless the receiver just keeps beside it. `away`
    has the spans (from_ms, until_ms) within a track for which its node is not there. Loading sets
    `every_node` if it chose the links itself, so that it may choose again from other tracks.
    """

    model: Literal["random_direction", "static", "file"] = "random_direction"
    stretch_m: Annotated[float, Meta(ge=1, le=1e6)] = 100.0
    decorrelation_m: Annotated[float, Meta(ge=0.1, le=1e9)] = 13.0
    file: str | None = None
    bs_x_m: Annotated[float, Meta(ge=-1e8, le=1e8)] | None = None
    bs_y_m: Annotated[float, Meta(ge=-1e8, le=1e8)] | None = None
    start_s: Annotated[float, Meta(ge=-1e12, le=1e12)] | None = None
    links: tuple[tuple[str, ...], ...] = ()
    every_node: bool = False
    cellular_nodes: tuple[str, ...] = ()
    tracks: dict[str, tuple[tuple[float, ...], ...]] = {}
    away: dict[str, tuple[tuple[float, ...], ...]] = {}


class Population(_Table, frozen=True, kw_only=True):
    """Drawn links. `file` is replaced by listed links when the scenario is loaded."""

    count: LinkId = 20
    energy_efficiency: Count | None = None
    min_distance_m: Metres = 5.0
    max_distance_m: Metres = 25.0
    min_epsilon: Epsilon = 0.1
    max_epsilon: Epsilon = 0.3
    circuit_power_w: SomeWatts = 0.1
    objective: str = "rate"
    valuation: str = "exponential"
    weight: Factor = 1.0
    options: Options = {}
    file: str | None = None

    @property
    def efficient_count(self) -> int:
        """How many of the links value energy efficiency: by default, a quarter."""
        return self.count // 4 if self.energy_efficiency is None else self.energy_efficiency


class Strategy(_Table, frozen=True, kw_only=True, omit_defaults=True):
    """How a link reports."""

    kind: str = "truthful"
    factor: Factor | None = None
    epsilon: Epsilon | None = None
    per_w: Annotated[float, Meta(ge=-1e12, le=1e12)] | None = None
    rounds: tuple[Annotated[int, Meta(ge=1, le=MAX_ROUNDS)], ...] | None = None
    stage: StageName | None = None
    options: Options = {}

    def arguments(self) -> Options:
        """The keywords that the strategy's function is called with."""
        given = {"factor": self.factor, "epsilon": self.epsilon, "per_w": self.per_w}
        return {name: value for name, value in given.items() if value is not None} | self.options


class ListedLink(_Table, frozen=True, kw_only=True, omit_defaults=True):
    """One `[[link]]`, or one row of a link table."""

    name: Annotated[str, Meta(max_length=200)] | None = None
    objective: str = "rate"
    valuation: str = "exponential"
    epsilon: Epsilon = 0.2
    weight: Factor = 1.0
    gain_db: GainDb | None = None
    interference_dbm: Annotated[float, Meta(ge=-300, lt=0, description=_DBM_HINT)] | None = None
    circuit_power_w: SomeWatts = 0.1
    bs_distance_m: Metres | None = None
    tx_x_m: Coordinate | None = None
    tx_y_m: Coordinate | None = None
    rx_x_m: Coordinate | None = None
    rx_y_m: Coordinate | None = None
    block: Annotated[int, Meta(ge=1, le=MAX_BLOCKS)] | None = None
    start_w: Watts | None = None
    target_w: Watts | None = None
    join_ms: Instant | None = None
    leave_ms: Instant | None = None
    strategy: Strategy | None = None
    options: Options = {}


class Assignment(_Table, frozen=True, kw_only=True):
    """With this table, each link's resource block is negotiated before its power."""

    method: str = "matching"
    links_per_block: LinkId = 1
    min_cellular_sinr_db: SinrDb | None = None
    min_link_sinr_db: SinrDb | None = None
    cellular_weight: Annotated[float, Meta(ge=0, le=1e12)] = 0.0
    options: Options = {}


class Center(_Table, frozen=True, kw_only=True):
    """The microBS's preference."""

    valuation: str = "gaussian"
    a: Annotated[float, Meta(gt=0, le=1e12)] | None = None
    sigma: Factor | None = None
    target: Literal["noise", "equal"] = "noise"
    spread_w: Watts | None = None
    keep_cellular_rate: Annotated[float, Meta(ge=0, le=1, description=_SHARE_HINT)] | None = None
    options: Options = {}


class ChannelSettings(_Table, frozen=True, kw_only=True):
    """The control channel. Each model reads its own keys."""

    model: str = "bernoulli"
    delay_ms: Milliseconds = 1.0
    jitter_ms: Milliseconds = 0.0
    loss: Probability = 0.0
    duplicate: Probability = 0.0

    good_to_bad: Probability = 0.04
    bad_to_good: Annotated[float, Meta(gt=0, le=1, description=_LOSS_HINT)] = 0.5
    loss_good: Probability = 0.0
    loss_bad: Probability = 0.7

    preset: Literal["lte", "nr"] = "lte"
    numerology: Annotated[int, Meta(ge=0, le=6)] | None = None
    downlink_blocks: Blocks = 6
    uplink_blocks: Blocks = 6
    symbols_per_block: Annotated[int, Meta(ge=1, le=168)] | None = None
    grant_slots: Slots | None = None
    processing_slots: Slots | None = None
    harq_attempts: Annotated[int, Meta(ge=1, le=64)] = 4
    header_bytes: Annotated[int, Meta(ge=0, le=1000)] | None = None
    block_error_target: Annotated[float, Meta(gt=0, lt=1, description=_LOSS_HINT)] = 0.01
    min_bits_per_symbol: Annotated[float, Meta(ge=0.01, le=10)] = 0.15
    max_bits_per_symbol: Annotated[float, Meta(ge=0.01, le=10)] = 1.5
    link_power_w: SomeWatts = 0.2
    bs_power_w: Annotated[float, Meta(ge=1e-9, le=80, description=POWER_HINT)] = 2.0
    receive_power_w: Watts = 0.1
    interference_margin_db: Decibels = 3.0

    access: str = "granted"
    access_slots: Annotated[int, Meta(ge=1, le=10_000)] = 10
    grants_per_slot: Blocks | None = None
    capture: bool = True
    half_duplex: bool | None = None
    link_blocks: Blocks = 1
    background_load: Annotated[float, Meta(ge=0, le=1, description=_SHARE_HINT)] = 0.0

    options: Options = {}

    @property
    def duplicate_lag_ns(self) -> int:
        """The longest that a duplicate can trail its send, if it can trail the first copy."""
        trails = self.duplicate and self.jitter_ms
        return round((self.delay_ms + self.jitter_ms) * 1e6) + 2 if trails else 0


class Wire(_Table, frozen=True, kw_only=True):
    """The size of messages. A kind of number that has no bits here is exact, in 64."""

    header_bytes: Annotated[int, Meta(ge=0, le=1000)] = 10
    bits: Width | None = None
    power_bits: Width | None = None
    price_bits: Width | None = None
    money_bits: Width | None = None
    float_bits: Literal[16, 32, 64] = 64
    power_range_db: Annotated[float, Meta(ge=1, le=200)] = 40.0
    price_range: tuple[RangeEnd, RangeEnd] = (1e-3, 1e3)
    money_range: tuple[RangeEnd, RangeEnd] = (1e-6, 1e2)


class Sensing(_Table, frozen=True, kw_only=True):
    """How well the links measure their channels."""

    error_db: Annotated[float, Meta(ge=0, le=30)] = 0.0


class Retry(_Table, frozen=True, kw_only=True):
    """How long the microBS keeps asking."""

    max_attempts: Annotated[int, Meta(ge=1, le=100_000)] = 10
    timeout_ms: Annotated[float, Meta(ge=1e-6, le=1e7)] | None = None


class Compute(_Table, frozen=True, kw_only=True):
    """The time that the nodes take to think."""

    link_ms: Milliseconds = 0.0
    center_ms: Milliseconds = 0.0


class Fault(_Table, frozen=True, kw_only=True):
    """A scripted failure of a link, or of the microBS as link 0."""

    kind: Literal["outage", "crash"] = "outage"
    link: Count = 1
    start_ms: Instant = 0.0
    end_ms: Instant | None = None


class Sweep(_Table, frozen=True, kw_only=True):
    """The runs of a sweep. Each table of `together` is one axis whose keys vary in step."""

    replications: Annotated[int, Meta(ge=1, le=MAX_REPLICATIONS)] = 1
    vary: dict[str, Any] = {}
    together: tuple[dict[str, Any], ...] = ()
    analyze: bool = False


class Scenario(_Table, frozen=True, kw_only=True):
    """Everything that decides a run. Get one from `load_scenario`, which checks it."""

    seed: Seed = 1
    radio: Radio = Radio(shadowing_db=CloseIn.shadowing_db, default_shadowing=True)
    cell: CellLayout = CellLayout()
    population: Population = Population()
    link: Annotated[tuple[ListedLink, ...], Meta(max_length=MAX_LINKS)] = ()
    gains: Gains | None = None
    timeline: Timeline | None = None
    mobility: Mobility = Mobility()
    strategy: dict[str, Strategy] = {}
    protocol: Rules = Rules()
    assignment: Assignment | None = None
    center: Center = Center()
    channel: ChannelSettings = ChannelSettings()
    wire: Wire = Wire()
    sensing: Sensing = Sensing()
    retry: Retry = Retry()
    compute: Compute = Compute()
    fault: Annotated[tuple[Fault, ...], Meta(max_length=MAX_FAULTS)] = ()
    sweep: Sweep = Sweep()

    @property
    def link_count(self) -> int:
        """How many links are listed or drawn. A timeline's random arrivals come on top."""
        return len(self.link) or self.population.count

    @property
    def tracks(self) -> dict[str, tuple[tuple[float, ...], ...]]:
        """The tracks that the nodes follow; none unless a timeline's movement is from a file."""
        return self.mobility.tracks if self.timeline and self.mobility.model == "file" else {}

    @property
    def placed(self) -> bool:
        """Whether the links have positions."""
        return not self.link or self.link[0].tx_x_m is not None or bool(self.tracks)

    @property
    def cell_seed(self) -> int:
        """The seed of the placement, the D2D channels, the valuations and the target."""
        return self.seed if self.cell.seed is None else self.cell.seed

    def strategy_of(self, link: int) -> Strategy | None:
        """A link's strategy. `[strategy.ID]` comes first, then its own, then `[strategy.all]`."""
        own = self.link[link - 1].strategy if link <= len(self.link) else None
        return self.strategy.get(str(link)) or own or self.strategy.get("all")

    def block_named_by(self, link: int) -> int | None:
        """The block that a listed link names, if it does."""
        return self.link[link - 1].block if link <= len(self.link) else None

    def to_dict(self) -> dict[str, Any]:
        """The scenario as plain data, which `load_scenario` takes back."""
        return json_data(self)
