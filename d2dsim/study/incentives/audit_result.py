"""What an audit gives back. docs/guide/audit.md defines every field."""

from typing import Any

import msgspec

from d2dsim.plain_data import json_data
from d2dsim.scenario.schema import Strategy

StrategyTable = dict[str, Any]
"""A strategy as a scenario writes it."""


def table_of(strategy: Strategy | None) -> StrategyTable:
    """A strategy, or the truth, ready to be pasted into a scenario."""
    return {"kind": "truthful"} | (json_data(strategy) if strategy else {})


class Trial(msgspec.Struct, frozen=True, kw_only=True):
    """One lie of the search, with its means over the seeds that all lies were given."""

    strategy: StrategyTable
    gain: float
    runs: int
    power_w: float
    price: float | None


class _Finding(msgspec.Struct, frozen=True, kw_only=True):
    truthful_utility: float
    best_utility: float
    regret: float
    regret_ci: tuple[float, float]
    profitable: bool
    gain: float
    gain_ci: tuple[float, float]
    resolution: float
    replications: int


class LinkFinding(_Finding, frozen=True, kw_only=True):
    """What one link can gain by lying while the others tell the truth."""

    id: int
    name: str
    best_strategy: StrategyTable
    truthful_power_w: float
    truthful_price: float | None
    epsilon: float | None
    trials: tuple[Trial, ...]


class CollusionFinding(_Finding, frozen=True, kw_only=True):
    """What two links can gain in sum by lying together, and what the microBS is left with."""

    links: tuple[int, int]
    best_strategies: tuple[StrategyTable, StrategyTable]
    truthful_center_gain: float
    center_gain: float


class Audit(msgspec.Struct, frozen=True, kw_only=True):
    """The findings of an audit. Finding no profitable lie proves nothing."""

    protocol: str
    status: str
    """How the run ends when every link is truthful, with the scenario's own seed."""
    start_held: bool
    """Whether pricing runs before an exchange, and no lie was told in it."""
    links: tuple[LinkFinding, ...]
    collusion: CollusionFinding | None

    def to_dict(self) -> dict[str, Any]:
        """The document that `d2dsim audit --json` prints."""
        data = json_data(self)
        data["links"] = [{"id": link["id"]} | link for link in data["links"]]
        return data
