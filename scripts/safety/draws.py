"""The scenarios of the fault campaign. Each follows from its number alone."""

import math
import random
from collections.abc import Sequence
from typing import Any

from protocols.negotiation import MECHANISMS
from safety.own_protocols import OWN_PROTOCOLS

Table = dict[str, Any]

PROTOCOLS = {name: MECHANISMS[name] for name in sorted(MECHANISMS.built_in)} | OWN_PROTOCOLS

_PAPER_PROTOCOLS = ("dual_pricing", "sem", "esem", "groves", "centralized", "ladder")
_TIMELINE_SHARE = 0.3
_ASSIGNED_SHARE = 0.25
_NARROW_SHARE = 0.35
_SENSING_SHARE = 0.2
_PACED = {"posted_price": ("measure_ms", "report_ms"), "standing_bids": ("measure_ms",)}
"""The options that must shrink with a timeline, if anything is to happen in it."""
# Most bugs need only a few links, and a run's cost grows with them.
_SNAPSHOT_SIZES = (*[1, 2, 2, 2, 3, 3, 3, 4, 4] * 8, 6, 6, 6, 8, 8, 12, 20)
_TIMELINE_SIZES = (*[1, 2, 2, 2, 3, 3, 3, 4] * 4, 6)


def draw_basic_scenario(number: int) -> Table:
    """One negotiation of the paper's protocols among drawn links, up to 40 on a block."""
    sizes = (1, 2, 3, 4, 6, 8, 12, 20, 40)
    return _draw_snapshot(random.Random(number), number, _PAPER_PROTOCOLS, sizes, (1, 1, 1, 2, 3))


def draw_scenario(number: int) -> Table:
    """Any protocol, on any kind of links, in a snapshot or a timeline."""
    dice = random.Random(number)
    name = dice.choice(list(PROTOCOLS))
    in_time = dice.random() < _TIMELINE_SHARE or PROTOCOLS[name].continuous
    sizes, blocks = _TIMELINE_SIZES if in_time else _SNAPSHOT_SIZES, (*[1] * 30, 2, 2, 3)
    scenario = _draw_snapshot(dice, number, [name], sizes, blocks)
    _vary_protocol(dice, scenario, in_time)
    scenario["radio"]["interference"] = dice.choice(["geometry", "drawn", "drawn", "none"])
    links = dice.choice(["drawn", "drawn", "listed", "matrix", "tracks" if in_time else "drawn"])
    if in_time:
        _add_timeline(dice, scenario, arrivals=links in ("drawn", "listed"))
    if links == "matrix":
        scenario["gains"] = _draw_gains(dice, scenario["population"]["count"])
    if links == "tracks":
        scenario["mobility"] = _draw_tracks(dice, scenario)
    # Links that come and go are not shared out evenly, unless they name their blocks.
    must_name = (
        links == "tracks" and PROTOCOLS[name].min_links > 1 and scenario["cell"]["blocks"] > 1
    )
    if links == "listed" or (links != "drawn" and dice.random() < 0.5) or must_name:
        _list_links(dice, scenario, placed=links == "listed")
    if dice.random() < 0.25:
        scenario["compute"] = {"link_ms": dice.choice([0, 1, 7]), "center_ms": dice.choice([0, 2])}
    if scenario["protocol"]["name"] == "esem":
        scenario["protocol"]["quotes"] = dice.choice(["every_round", "standing"])
    if dice.random() < _ASSIGNED_SHARE:
        add_assignment(dice, scenario)
    if dice.random() < _NARROW_SHARE:
        scenario["wire"] = draw_wire(dice)
    if dice.random() < _SENSING_SHARE:
        scenario["sensing"] = {"error_db": dice.choice([0.1, 2, 10])}
    if scenario["channel"]["model"] == "radio":
        scenario["channel"] |= draw_access(dice, scenario)
    return scenario


def draw_access(dice: random.Random, scenario: Table) -> Table:
    """The keys of any kind of uplink access, with other traffic and wide frames."""
    keys: Table = {
        "access": dice.choice(["granted", "request", "configured", "contention"]),
        "access_slots": dice.choice([1, 2, 5, 10, 20, 40]),
        "capture": dice.random() < 0.6,
        "link_blocks": dice.choice([1, 1, 2, 6]),
        "background_load": dice.choice([0, 0, 0, 0.3, 0.5, 0.9]),
    }
    if dice.random() < 0.3:
        keys["grants_per_slot"] = dice.choice([1, 3])
    if dice.random() < 0.3:
        keys["half_duplex"] = dice.random() < 0.6
    if keys["access"] == "configured":  # Each link needs a block, also any that comes by chance.
        links = len(scenario.get("link", ())) or scenario["population"]["count"]
        links += 12 * bool(scenario.get("timeline", {}).get("arrivals_per_s"))
        blocks = scenario["channel"]["uplink_blocks"] * (1 - keys["background_load"])
        keys["access_slots"] = max(keys["access_slots"], math.ceil(links / blocks + 1e-9))
    return keys


def draw_wire(dice: random.Random) -> Table:
    """Numbers of any width, at times in ranges that are too narrow for them."""
    keys = ["bits"] if dice.random() < 0.6 else ["power_bits", "price_bits", "money_bits"]
    wire: Table = {
        key: dice.choice([dice.randint(2, 12), dice.randint(2, 32)])
        for key in keys
        if key == "bits" or dice.random() < 0.6
    }
    wire["header_bytes"] = dice.choice([0, 2, 10, 40])
    wire["float_bits"] = dice.choice([16, 32, 64])
    if dice.random() < 0.3:
        wire["power_range_db"] = dice.choice([3, 20, 90])
        wire["price_range"] = dice.choice([[1e-9, 1e9], [1e-3, 0.1], [10, 100]])
        wire["money_range"] = dice.choice([[1e-12, 1e6], [1e-6, 1e-2], [0.1, 1]])
    return wire


def add_assignment(dice: random.Random, scenario: Table) -> None:
    """Let the blocks be assigned, if the protocol allows it, with any floor that it can promise."""
    mechanism, in_time = PROTOCOLS[scenario["protocol"]["name"]], "timeline" in scenario
    if mechanism.min_links > 1 or (in_time and not mechanism.center):
        return
    blocks = scenario["cell"]["blocks"] = 1 if "gains" in scenario else dice.choice([1, 2, 2, 3])
    method, places = dice.choice(["matching", "auction", "random"]), dice.choice([1, 1, 2, 3])
    rules = scenario["assignment"] = {"method": method, "links_per_block": places}
    if method == "auction":
        rules["options"] = {
            "increment": dice.choice([0.1, 0.3]),
            "max_rounds": dice.choice([3, 40]),
        }
    moves = scenario["radio"].get("speed_kmh") or "mobility" in scenario
    if mechanism.keeps_budget and not (mechanism.continuous and moves) and dice.random() < 0.7:
        rules["min_cellular_sinr_db"] = dice.choice([-25, -10, 0, 0, 10])
        scenario["radio"]["cellular_power_w"] = dice.choice([0.05, 0.5, 5])
    if dice.random() < 0.3:
        rules["min_link_sinr_db"] = dice.choice([-10, 10, 30])
    if dice.random() < 0.2:
        rules["cellular_weight"] = dice.choice([0.1, 1])
    links, named = scenario.get("link", []), dice.choice([0, 0, blocks])
    for number, link in enumerate(links, 1):
        link.pop("start_w", None)
        del link["block"]
        if number <= named:
            link["block"] = number
    placed = not links or "tx_x_m" in links[0] or "mobility" in scenario
    if placed and not scenario.get("timeline", {}).get("arrivals_per_s") and dice.random() < 0.25:
        scenario["cell"]["reuse_area_m"] = dice.choice([200, 1000])


def _draw_snapshot(
    dice: random.Random,
    number: int,
    protocols: Sequence[str],
    sizes: Sequence[int],
    block_counts: Sequence[int],
) -> Table:
    name = dice.choice(protocols)
    count = 2 if name == "sem" else dice.choice(sizes)
    blocks = dice.choice(block_counts)
    channel = _draw_channel(dice)
    span_ms = dice.choice([10, 40, 120]) * (8 if channel["model"] == "radio" else 1)
    retry: Table = {"max_attempts": dice.choice([1, 2, 3, 10, 10, 30])}
    if dice.random() < 0.25:  # Often shorter than a round trip, so that replies come late.
        retry["timeout_ms"] = span_ms * dice.uniform(0.01, 0.2)
    return {
        "seed": number,
        "radio": {
            "power_budget_w": count * dice.choice([0.005, 0.05, 0.05, 0.12]),
            "efficiency_scale": dice.choice([1.0, 0.01]),
        },
        "cell": {"blocks": blocks},
        "population": {"count": count * blocks},
        "strategy": {"1": _draw_strategy(dice)} if dice.random() < 0.2 else {},
        "protocol": _draw_rules(dice, name),
        "center": {"valuation": dice.choice(["gaussian", "gaussian", "l1", "cellular_rate"])},
        "channel": channel,
        "retry": retry,
        "fault": [
            _draw_fault(dice, count * blocks, span_ms) for _ in range(dice.choice([0, 1, 1, 2, 4]))
        ],
    }


def _draw_rules(dice: random.Random, name: str) -> Table:
    fixed = dice.random() < 0.15
    return {
        "name": name,
        "max_rounds": 60,
        "price_update": "fixed" if fixed else "bracket",
        "tolerance": 1e-2 if fixed else 1e-6,
        "asynchronous": fixed and PROTOCOLS[name].can_be_asynchronous and dice.random() < 0.6,
        "alpha": dice.choice([0.1, 0.5]),
        "step_update": dice.choice(["constant", "halve"]),
        "matching": dice.choice(["paper", "feasible"]),
        "subsidy": dice.choice(["constant", "capped"]),
    }


def _draw_channel(dice: random.Random) -> Table:
    model = dice.choice(["ideal", "bernoulli", "bernoulli", "gilbert_elliott", "radio"])
    if model == "radio":
        return {
            "model": model,
            "preset": dice.choice(["lte", "nr"]),
            "uplink_blocks": dice.choice([1, 6]),
            "harq_attempts": dice.choice([1, 4]),
            "interference_margin_db": dice.choice([3, 15]),
        }
    channel: Table = {"model": model, "delay_ms": dice.choice([0, 0.5, 1, 1])}
    if model != "ideal":
        channel |= {"jitter_ms": dice.choice([0, 0.5, 5]), "duplicate": dice.choice([0, 0.1, 0.9])}
    if model == "bernoulli":
        channel["loss"] = dice.choice([0, 0.05, 0.1, 0.2, 0.3, 0.3, 0.6, 1])
    return channel


def _draw_fault(dice: random.Random, links: int, span_ms: float) -> Table:
    # Whole milliseconds make a fault fall on the very instant of an arrival or a deadline.
    start_ms = round(dice.uniform(0, span_ms), dice.choice([0, 3]))
    kind = dice.choice(["outage", "outage", "crash"])
    link = 0 if dice.random() < 0.1 else dice.randint(1, links)
    fault: Table = {"kind": kind, "link": link, "start_ms": start_ms}
    if kind == "outage" and dice.random() < 0.8:
        fault["end_ms"] = start_ms + dice.randint(1, int(span_ms))
    return fault


def _draw_strategy(dice: random.Random) -> Table:
    lies: list[Table] = [
        {"kind": "scale", "factor": dice.uniform(0.3, 3)},
        {"kind": "epsilon", "epsilon": dice.uniform(0.05, 1), "rounds": [2, 3, 5]},
        {"kind": "shift", "per_w": dice.uniform(-1, 1)},
        {"kind": "sit_out", "rounds": [dice.randint(1, 6)]},
    ]
    return dice.choice(lies)


def _vary_protocol(dice: random.Random, scenario: Table, in_time: bool) -> None:
    rules = scenario["protocol"]
    mechanism = PROTOCOLS[rules["name"]]
    rules["max_rounds"] = dice.choice([2, 4, 6, 10] if in_time else [4, 8, 12, 12, 30])
    rules["tolerance"] = dice.choice([rules["tolerance"], 0.01, 0.1, 0.3, 0.5])
    if rules["name"] == "fixed_price":
        rules["options"] = {"price": dice.choice([0, 1, 30]), "cap_w": dice.choice([0.005, 1])}
    if rules["name"] == "joint_groves":
        rules["options"] = {"steps": dice.choice([1, 4, 20])}
    if rules["name"] == "projected_gradient" and dice.random() < 0.7:
        rules["options"] = {"rounds": dice.choice([2, 3, 5])}
    if mechanism.keeps_cellular_rate and dice.random() < 0.4:
        scenario["center"]["keep_cellular_rate"] = dice.choice([0, 0.1, 0.5, 0.9, 1])
    if dice.random() < 0.15:
        lie = _draw_strategy(dice)
        if mechanism.interference_aware and dice.random() < 0.7:
            lie = {"kind": "interference_price", "factor": dice.choice([0.01, 0.5, 3, 100])}
        scenario["strategy"][dice.choice(["1", "all"])] = lie


def _add_timeline(dice: random.Random, scenario: Table, *, arrivals: bool) -> None:
    """A few periods, which may be shorter than a negotiation, with faults all through them."""
    period_ms = dice.choice([4, 20, 50, 100]) * (
        8 if scenario["channel"]["model"] == "radio" else 1
    )
    duration_ms = round(period_ms * dice.choice([*[2, 2.5, 3, 3, 4] * 5, 12]))
    timeline = scenario["timeline"] = {
        "duration_ms": duration_ms,
        "period_ms": period_ms,
        "sample_ms": duration_ms / dice.choice([1, 3.5, 8]),
        "knowledge": dice.choice(["instant", "mean"]),
        "warm_start": dice.random() < 0.7,
    }
    if dice.random() < 0.8:
        timeline["lease_ms"] = period_ms * dice.choice([0.2, 0.5, 1, 1, 1.5, 2.5])
    if arrivals and dice.random() < 0.4:
        timeline["arrivals_per_s"] = dice.choice([1, 3]) * 1000 / duration_ms
        timeline["mean_stay_s"] = max(dice.choice([0.2, 1, 5]) * duration_ms / 1000, 1e-3)
    scenario["radio"]["speed_kmh"] = dice.choice([*[0] * 5, 3, 30, 120])
    if scenario["protocol"]["name"] in _PACED:
        pace = {
            key: period_ms * dice.choice([0.3, 1]) for key in _PACED[scenario["protocol"]["name"]]
        }
        scenario["protocol"]["options"] = pace
    links = scenario["population"]["count"]
    faults = [_draw_fault(dice, links, duration_ms) for _ in range(dice.choice([0, 1, 2, 3, 4]))]
    for fault in faults:
        if dice.random() < 0.5:  # In a negotiation, and over in time for a later one.
            start_ms = fault["start_ms"] // period_ms * period_ms + dice.randint(0, period_ms // 2)
            fault["start_ms"] = start_ms
            if "end_ms" in fault:
                fault["end_ms"] = start_ms + dice.randint(1, 2 * period_ms)
    scenario["fault"] = faults


def _draw_gains(dice: random.Random, count: int) -> Table:
    coupling = dice.choice([0, 0.01, 1])
    matrix = [
        [dice.expovariate(1) * (1 if row == column else coupling) * 1e-9 for column in range(count)]
        for row in range(count)
    ]
    return {"matrix": matrix, "unit": "linear", "rows": dice.choice(["receivers", "transmitters"])}


def _draw_stay(dice: random.Random, duration_ms: int) -> tuple[int, int]:
    """When a link joins and leaves. Some are there from the start, and some to the end."""
    join_ms = dice.choice([0, 0, dice.randrange(duration_ms)])
    return join_ms, dice.choice([2 * duration_ms, dice.randint(join_ms + 1, duration_ms)])


def _draw_tracks(dice: random.Random, scenario: Table) -> Table:
    tracks, away = {}, {}
    for link in range(scenario["population"]["count"]):
        x_m, y_m = dice.randint(-300, 300), dice.randint(-300, 300)
        stay = _draw_stay(dice, scenario["timeline"]["duration_ms"])
        tracks[f"node{link}"] = [[t_ms, x_m + t_ms * dice.random() / 50, y_m] for t_ms in stay]
        if stay[1] - stay[0] > 3 and dice.random() < 0.4:
            away[f"node{link}"] = [sorted(dice.sample(range(stay[0] + 1, stay[1]), 2))]
    return {"model": "file", "tracks": tracks, "away": away, "links": [[node] for node in tracks]}


def _list_links(dice: random.Random, scenario: Table, *, placed: bool) -> None:
    count, blocks = scenario.pop("population")["count"], scenario["cell"]["blocks"]
    share_w = min(scenario["radio"]["power_budget_w"] * blocks / count, 0.1)
    start_given = (
        PROTOCOLS[scenario["protocol"]["name"]].stage == "exchange" and dice.random() < 0.6
    )
    scenario["link"] = []
    for index in range(count):
        link: Table = {
            "block": index % blocks + 1,
            "objective": dice.choice(["rate", "rate", "energy_efficiency"]),
            "epsilon": dice.uniform(0.1, 0.3),
        }
        if placed:
            x_m, y_m = dice.randint(-300, 300), dice.randint(-300, 300)
            link |= {
                "tx_x_m": x_m,
                "tx_y_m": y_m,
                "rx_x_m": x_m + dice.randint(5, 25),
                "rx_y_m": y_m,
            }
        if start_given:
            link["start_w"] = share_w * dice.choice([0, 1, 1, dice.random()])
        if "timeline" in scenario and "mobility" not in scenario:
            link["join_ms"], link["leave_ms"] = _draw_stay(
                dice, scenario["timeline"]["duration_ms"]
            )
        scenario["link"].append(link)
