"""A cell with every random number drawn: what a run starts from, and a trace's header holds."""

import math

import msgspec

from d2dsim.errors import InputError, shown
from d2dsim.registries import find
from d2dsim.scenario.schema import Scenario
from d2dsim.scenario.stacks import has_fading
from d2dsim.scenario.visits import Stay
from d2dsim.world.units import dbm_to_w, from_db
from protocols.core.registry import Options
from protocols.link.objective import Conventions, Profile
from protocols.link.worth import Worth, worth_of

Position = tuple[float, float]


def position(point: complex) -> Position:
    """A point as the pair (x, y) in metres, which is how a trace's header holds it."""
    return float(point.real), float(point.imag)


class Link(msgspec.Struct, frozen=True, kw_only=True):
    """One D2D link. Keys that a `[[link]]` also has mean the same here."""

    id: int
    name: str
    block: int | None
    """None if no block was free in its reuse areas, or none is assigned to it yet."""
    objective: str
    valuation: str
    epsilon: float
    weight: float
    circuit_power_w: float
    options: Options
    gain_db: float
    fading_db: float
    """The part of `gain_db` that is Rayleigh fading."""
    interference_dbm: float | None
    outside_dbm: float | None
    """The part of the interference that is not from the other links of its block."""
    coupled: bool
    """Whether the interference depends on the others' powers, by geometry or a gain matrix."""
    bs_gain_db: float
    """The mean gain between its transmitter and the microBS."""
    start_w: float | None
    target_w: float | None
    tx_m: Position | None
    rx_m: Position | None
    join_ms: float = 0.0
    leave_ms: float | None = None
    """When a link of a timeline is there: from `join_ms` up to, but not including, `leave_ms`."""
    away_ms: tuple[tuple[float, float], ...] = ()
    """The spans in between for which it is gone, in order."""

    @property
    def visits_ms(self) -> list[tuple[float, float]]:
        """Each time that the link joins, with the time that it then leaves, or infinity."""
        return Stay(self.join_ms, self.leave_ms, self.away_ms).visits_ms

    def comes_in(self, scenario: Scenario) -> bool:
        """Whether the link is there at any time of a run."""
        if scenario.timeline is None:
            return True
        visits_ms = self.visits_ms
        return bool(visits_ms) and visits_ms[0][0] < scenario.timeline.duration_ms

    def is_present(self, t_ms: float) -> bool:
        """Whether the link is there at this time."""
        if t_ms < self.join_ms or (self.leave_ms is not None and t_ms >= self.leave_ms):
            return False
        return not any(from_ms <= t_ms < until_ms for from_ms, until_ms in self.away_ms)


class Block(msgspec.Struct, frozen=True, kw_only=True):
    """One resource block: a market with its own budget, and a cellular user's uplink."""

    id: int
    links: tuple[int, ...]
    budget_w: float
    a: float
    sigma: float
    cellular_m: Position | None
    cellular_gain_db: float
    """The mean gain from the cellular user to the microBS."""
    bs_interference_dbm: float | None
    """What other cells put into the microBS's receiver on this block."""


class Cell(msgspec.Struct, frozen=True, kw_only=True):
    """The links, in the order of their ids from 1, and the blocks likewise, the idle ones too."""

    noise_w: float
    links: tuple[Link, ...]
    blocks: tuple[Block, ...]

    def profile(self, link: Link) -> Profile:
        """A link's true profile at the start."""
        noise_and_interference_w = self.noise_w + dbm_to_w(link.interference_dbm)
        options = msgspec.json.encode(link.options, order="sorted") if link.options else b""
        return Profile(
            link.objective,
            link.valuation,
            sinr_per_w=from_db(link.gain_db) / noise_and_interference_w,
            circuit_power_w=link.circuit_power_w,
            epsilon=link.epsilon,
            weight=link.weight,
            options=options.decode(),
        )


def background_w(cell: Cell, block: Block) -> float:
    """The noise at the microBS, and the interference from other cells."""
    return cell.noise_w + dbm_to_w(block.bs_interference_dbm)


def conventions_of(scenario: Scenario, *, as_reported: bool = False) -> Conventions:
    """The constants that every node of this scenario knows.

    With `as_reported`, they are those under which links report, which on a timeline may be from
    means over the fading.
    """
    radio = scenario.radio
    timeline = scenario.timeline
    from_means = timeline is not None and timeline.knowledge == "mean" and has_fading(scenario)
    log_base = math.e if radio.log_base == "e" else 2.0
    return Conventions(
        radio.max_power_w, log_base, radio.efficiency_scale, as_reported and from_means
    )


def true_worths(scenario: Scenario, cell: Cell, *, as_reported: bool = False) -> list[Worth]:
    """Each link's true valuation of power, in the order of their ids.

    A trace may name an objective or a valuation that is not installed here, or hold numbers that
    no run could have drawn. Either raises InputError.
    """
    conventions = conventions_of(scenario)
    worths = [_true_worth(cell, link, conventions) for link in cell.links]
    reporting = conventions_of(scenario, as_reported=as_reported)
    if reporting == conventions:
        return worths
    return [worth_of(worth.profile, reporting) for worth in worths]


def _true_worth(cell: Cell, link: Link, conventions: Conventions) -> Worth:
    try:
        find("objective", link.objective)
        find("valuation", link.valuation)
        worth = worth_of(cell.profile(link), conventions)
        if type(worth) is Worth:  # Not a built-in pair.
            _check_slopes(worth)
    except (LookupError, ArithmeticError, TypeError, ValueError) as error:
        parts = f"objective {shown(link.objective)} and valuation {shown(link.valuation)}"
        raise InputError(f"link {link.id}'s {parts} cannot be evaluated: {error}") from error
    return worth


def _check_slopes(worth: Worth) -> None:
    """Raise ValueError unless the value rises as its derivative says.

    A wrong derivative would mislead the protocols and the reference solver alike.
    """
    for share in (0.001, 0.03, 0.5):
        low_w = share * worth.max_power_w
        high_w = 1.1 * share * worth.max_power_w
        mean = worth.change(low_w, high_w) / (high_w - low_w)
        most = math.exp(worth.log_marginal(low_w))
        least = math.exp(worth.log_marginal(high_w))
        rounding = 1e-12 * abs(worth.value(high_w)) / (high_w - low_w) + 1e-300
        if not 0.999 * least - rounding <= max(mean, 0.0) <= 1.001 * most + rounding:
            raise ValueError(
                f"from {low_w:.3g} to {high_w:.3g} W the value rises by {mean:.6g} a watt, but its "
                f"slopes give {most:.6g} and {least:.6g}; check slope, log_slope and concavity"
            )
