"""A cell with every random number drawn: what a run starts from, and a trace's header holds."""

import math

import msgspec

from d2dsim.errors import InputError, shown
from d2dsim.radio.units import dbm_to_w, from_db
from d2dsim.registries import find
from d2dsim.scenario.schema import Scenario
from protocols.objective import Conventions, Profile
from protocols.registry import Options
from protocols.worth import Worth, worth_of

Position = tuple[float, float]


class Link(msgspec.Struct, frozen=True, kw_only=True):
    """One D2D link. Keys that a `[[link]]` also has mean the same here."""

    id: int
    name: str
    block: int | None
    """None if no block was free in its reuse areas. It then takes no part."""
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
    """Whether the interference comes from geometry, and so depends on the others' powers."""
    bs_gain_db: float
    """The mean gain between its transmitter and the microBS."""
    start_w: float | None
    target_w: float | None
    tx_m: Position | None
    rx_m: Position | None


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
    """The links, in the order of their ids from 1, and the blocks that have any."""

    noise_w: float
    links: tuple[Link, ...]
    blocks: tuple[Block, ...]

    def profile(self, link: Link) -> Profile:
        """A link's true profile."""
        return Profile(
            link.objective,
            link.valuation,
            sinr_per_w=from_db(link.gain_db) / (self.noise_w + dbm_to_w(link.interference_dbm)),
            circuit_power_w=link.circuit_power_w,
            epsilon=link.epsilon,
            weight=link.weight,
            options=msgspec.json.encode(link.options, order="sorted").decode()
            if link.options
            else "",
        )


def conventions_of(scenario: Scenario) -> Conventions:
    """What every node of this scenario knows."""
    radio = scenario.radio
    log_base = math.e if radio.log_base == "e" else 2.0
    return Conventions(radio.max_power_w, log_base, radio.efficiency_scale)


def true_worths(scenario: Scenario, cell: Cell) -> list[Worth]:
    """Each link's true valuation of power, in the order of their ids.

    A trace may name an objective or a valuation that is not installed here, or hold numbers that
    no run could have drawn. Either raises InputError.
    """
    conventions, worths = conventions_of(scenario), []
    for link in cell.links:
        try:
            find("objective", link.objective)
            find("valuation", link.valuation)
            worths.append(worth_of(cell.profile(link), conventions))
        except (LookupError, ArithmeticError, TypeError, ValueError) as error:
            parts = f"objective {shown(link.objective)} and valuation {shown(link.valuation)}"
            raise InputError(f"link {link.id}'s {parts} cannot be evaluated: {error}") from error
    return worths
