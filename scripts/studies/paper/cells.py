"""Runs of the bundled scenarios, and the same cells with a start and a target written out."""

from collections.abc import Mapping, Sequence
from typing import Any, NamedTuple

import numpy as np

import d2dsim
from d2dsim import Result, Scenario

Overrides = Mapping[str, Any]

EXCHANGES = ("sem", "esem", "ladder")
REPLICATIONS = 200
NEGLIGIBLE = 1e-9
"""A smaller gain counts as none: where a price search happens to stop can be worth 1e-11."""
_LINK_KEYS = ("objective", "epsilon", "circuit_power_w", "gain_db", "interference_dbm")


class Traced(NamedTuple):
    """A run, with its trace's header and records."""

    result: Result
    header: Any
    records: list[Any]

    def notes(self, name: str) -> list[dict[str, Any]]:
        """The values of each note of this name, in order."""
        return [each.values for each in self.records if getattr(each, "name", None) == name]


def cell(example: str, seed: int, overrides: Overrides | None = None) -> Scenario:
    """A bundled scenario on the cell of this seed, which stays when `seed` is overridden."""
    return d2dsim.load_scenario(example, {"seed": seed, "cell.seed": seed, **(overrides or {})})


def cells(example: str, count: int, overrides: Overrides | None = None) -> list[Scenario]:
    """The cells of seeds 1 to `count`."""
    return [cell(example, seed, overrides) for seed in range(1, count + 1)]


def run(scenario: Scenario, overrides: Overrides | None = None) -> Result:
    """One run, with these keys changed."""
    return d2dsim.simulate(d2dsim.load_scenario(scenario, overrides) if overrides else scenario)


def traced(scenario: Scenario, overrides: Overrides | None = None) -> Traced:
    """One run, read back from its trace."""
    trace = d2dsim.record(d2dsim.load_scenario(scenario, overrides))
    return Traced(trace.result, trace.header, list(trace))


def held(scenario: Scenario) -> Scenario:
    """An exchange's cell as listed links, at the start and the target of its truthful run.

    It makes the same trades without repeating the pricing, so no lie can move the start.
    """
    result, header, _ = traced(scenario)
    links = [
        {key: getattr(drawn, key) for key in _LINK_KEYS}
        | {"start_w": link.start_w, "target_w": link.target_w}
        for drawn, link in zip(header.cell.links, result.links, strict=True)
    ]
    tables = scenario.to_dict()
    tables["radio"]["interference"] = "geometry"  # The default: each link now has its own.
    return d2dsim.load_scenario(tables | {"population": {}, "link": links})


def powers_w(scenario: Scenario, key: str) -> np.ndarray:
    """The `start_w` or the `target_w` of each link of a held cell."""
    return np.array([getattr(link, key) for link in scenario.link])


def with_powers(scenario: Scenario, key: str, values_w: Sequence[float] | np.ndarray) -> Scenario:
    """A held cell with another `start_w` or `target_w` for each link."""
    overrides = {f"link.{link}.{key}": each for link, each in enumerate(values_w, 1)}
    return d2dsim.load_scenario(scenario, overrides)


def on_whole_steps(scenario: Scenario) -> Scenario:
    """A held cell with its target moved to a near one that whole steps can reach exactly."""
    start_w, step_w = powers_w(scenario, "start_w"), scenario.protocol.step_w
    limit_w = scenario.radio.max_power_w
    wanted = (powers_w(scenario, "target_w") - start_w) / step_w
    fewest, most = -np.floor(start_w / step_w), np.floor((limit_w - start_w) / step_w)
    steps = np.clip(np.round(wanted), fewest, most)
    while way := -np.sign(steps.sum()):
        free = (fewest <= steps + way) & (steps + way <= most)
        steps[np.argmax(np.where(free, way * (wanted - steps), -np.inf))] += way
    return with_powers(scenario, "target_w", np.clip(start_w + steps * step_w, 0.0, limit_w))


def pays(finding: Any) -> bool:
    """Whether an audit found a profitable lie that is not negligible."""
    return bool(finding.profitable and finding.gain > NEGLIGIBLE)


def audited(example: str, seed: int, protocol: str) -> Any:
    """The audit's finding for one link of a cell. Successive cells take the links in turn."""
    scenario = cell(example, seed, {"protocol.name": protocol})
    link = (seed - 1) % scenario.link_count + 1
    # Two links leave ESEM one pair to draw, so every seed gives the same run.
    replications = 2 if scenario.link_count == 2 else REPLICATIONS
    if protocol in EXCHANGES:
        scenario = held(scenario)
    return d2dsim.audit(scenario, links=[link], replications=replications, workers=1).links[0]
