"""The short negotiations and timelines whose fault patterns are explored in full."""

from typing import NamedTuple

from protocols.negotiation import MECHANISMS
from safety.draws import Table
from safety.patterns import DELAY_MS, LATE_MS, TIMEOUT_MS

MOST_FAULTS = {2: 3, 3: 2}
"""By the number of links. A continuous protocol sends more, and always gets two."""

_GAINS = [[2e-9, 3e-13, 2e-12], [6e-13, 5e-10, 1e-12], [4e-12, 3e-12, 1e-9]]
_LINKS: list[Table] = [{"epsilon": 0.1}, {"epsilon": 0.3}, {"epsilon": 0.2}]
_STARTS_AND_TARGETS_W = [(0.04, 0.02), (0.02, 0.03), (0.04, 0.05)]

_NEAR_THE_PRICE = {"price_update": "fixed", "initial_price": 1.3}
_SHORT_RULES: dict[str, Table] = {
    "dual_pricing": _NEAR_THE_PRICE,
    "groves": _NEAR_THE_PRICE,
    "clinching": _NEAR_THE_PRICE | {"options": {"tax_tolerance": 0.5}},
    "esem": {"max_rounds": 1},
    "projected_gradient": {"options": {"rounds": 1}},
    "joint_groves": {"options": {"steps": 2}},
    "wmmse": {"max_rounds": 2},
    "interference_pricing": {"max_rounds": 2},
}
_SHORTER_IF_OVERSUPPLIED = ("wmmse", "interference_pricing")


class Case(NamedTuple):
    """A scenario, and the most faults that are placed in it."""

    scenario: Table
    faults: int


def _snapshot(protocol: str, count: int) -> Table:
    links = [link | {"interference_dbm": -100, "bs_distance_m": 200} for link in _LINKS[:count]]
    if MECHANISMS[protocol].stage == "exchange":
        for link, (start_w, target_w) in zip(links, _STARTS_AND_TARGETS_W, strict=False):
            link |= {"start_w": start_w, "target_w": target_w}
    matrix = [row[:count] for row in _GAINS[:count]]
    oversupplied = count == 2 and protocol in _SHORTER_IF_OVERSUPPLIED
    return {
        "link": links,
        "gains": {"matrix": matrix, "unit": "linear", "rows": "receivers"},
        "radio": {"power_budget_w": 0.1 * count if oversupplied else 0.06 * (count - 1)},
        "protocol": {"name": protocol, "tolerance": 0.5, "max_rounds": 3}
        | _SHORT_RULES.get(protocol, {}),
        # The pattern takes the channel's place. These tell a trace's reader how late a copy can be.
        "channel": {"delay_ms": DELAY_MS, "jitter_ms": LATE_MS, "duplicate": 0.5},
        "retry": {"max_attempts": 2, "timeout_ms": TIMEOUT_MS},
    }


def _timeline(protocol: str, count: int, period_ms: float, lease_ms: float) -> Table:
    """The last link joins between the two negotiations, and the first leaves in the second."""
    scenario = _snapshot(protocol, count)
    scenario["link"][-1]["join_ms"] = period_ms - 6
    scenario["link"][0]["leave_ms"] = period_ms + 3.25
    duration_ms = 2 * period_ms - 1
    times = {"duration_ms": duration_ms, "sample_ms": duration_ms}
    return scenario | {"timeline": times | {"period_ms": period_ms, "lease_ms": lease_ms}}


def _continuous(protocol: str, count: int) -> Table:
    """Long enough for a lease to run out, and for its power to go to the link that joins."""
    scenario = _timeline(protocol, count, 20, 30)
    scenario["protocol"] = {"name": protocol, "options": {"measure_ms": 12}}
    return scenario


def _cases() -> dict[str, Case]:
    cases = {}
    for count, faults in MOST_FAULTS.items():
        for name in sorted(MECHANISMS.built_in):
            if not MECHANISMS[name].messages and not MECHANISMS[name].center:
                continue  # It sends nothing that a fault could meet.
            if MECHANISMS[name].continuous:
                cases[f"{name}-{count}"] = Case(_continuous(name, count), MOST_FAULTS[3])
            elif count <= (MECHANISMS[name].max_links or count):
                cases[f"{name}-{count}"] = Case(_snapshot(name, count), faults)
        cases[f"timeline-{count}"] = Case(_timeline("dual_pricing", count, 20, 120), faults)
    cases["short_lease-3"] = Case(_timeline("equal_power", 3, 30, 21), MOST_FAULTS[3])
    standing = _snapshot("esem", 3)
    standing["protocol"] |= {"quotes": "standing", "max_rounds": 2}
    cases["standing_quotes-3"] = Case(standing, MOST_FAULTS[3])
    return cases


CASES = _cases()
