"""The defaults that depend on other keys."""

from collections.abc import Sequence
from typing import NamedTuple

from msgspec import convert
from msgspec.structs import replace

from d2dsim.registries import find
from d2dsim.scenario.default_shadowing import shadowing_written_out
from d2dsim.scenario.schema import ChannelSettings, Fault, Scenario, Strategy, Sweep
from d2dsim.scenario.visits import known_from_start, most_at_once
from protocols.center.price_search import default_price_step
from protocols.center.price_updates import takes_price_step
from protocols.esem import smallest_step_w
from protocols.link.strategy import STRATEGIES, silence

_PAPER_A = 2.0
_PAPER_SIGMA = 0.01
_PAPER_LINKS = 20

# An LTE block has 168 resource elements, less 24 for reference signals. NR allows 156 for data.
_PRESETS = {
    "lte": {
        "numerology": 0,
        "symbols_per_block": 144,
        "grant_slots": 4,
        "processing_slots": 3,
        "header_bytes": 5,
    },
    "nr": {
        "numerology": 1,
        "symbols_per_block": 156,
        "grant_slots": 2,
        "processing_slots": 2,
        "header_bytes": 6,
    },
}


class BlockDefaults(NamedTuple):
    """A block's budget and the microBS's a and sigma there, as given or by the block's size."""

    budget_w: float
    a: float
    sigma: float


def block_size(scenario: Scenario, links: Sequence[int]) -> int:
    """The number of links that the defaults of a block with these links follow.

    It does not depend on the run's length. An idle block counts as one link.
    """
    if scenario.assignment:
        return scenario.assignment.links_per_block
    return max(most_at_once(scenario, known_from_start(scenario, links)), 1)


def block_defaults(scenario: Scenario, link_count: int) -> BlockDefaults:
    """Half of what the links could use, and the paper's a and sigma scaled from its 20 links."""
    radio = scenario.radio
    center = scenario.center
    size = link_count / _PAPER_LINKS
    return BlockDefaults(
        radio.power_budget_w or link_count * radio.max_power_w / 2,
        center.a or _PAPER_A * size,
        center.sigma or _PAPER_SIGMA * size,
    )


def is_radio(scenario: Scenario) -> bool:
    """Whether the control channel has the slots and resource blocks of `channel.preset`."""
    try:
        return getattr(find("channel", scenario.channel.model), "uses_preset", False)
    except LookupError:  # A trace may name a channel that is not installed here.
        return False


def feedback_slots(channel: ChannelSettings) -> int:
    """The standard's wait for HARQ feedback, which is its default wait for a grant."""
    return _PRESETS[channel.preset]["grant_slots"]


def lease_ms(scenario: Scenario) -> float:
    """How long a link of a timeline keeps its power unheard: 1 s, two periods, two round trips."""
    timeline = scenario.timeline
    assert timeline
    return timeline.lease_ms or min(1000 + 2 * (timeline.period_ms + _round_trip_ms(scenario)), 1e9)


def _round_trip_ms(scenario: Scenario) -> float:
    """What a lease allows for the channel.

    A link asks to join ten times a lease. Under access that recurs, a round trip counts as ten of
    its periods, so that those requests never pile up.
    """
    channel = scenario.channel
    if not is_radio(scenario):
        return 2 * (channel.delay_ms + channel.jitter_ms)
    if not find("access", channel.access).uses("access_slots"):
        return 0.0
    return 10 * channel.access_slots * 0.5 ** (_with_preset(channel).numerology or 0)


def resolved(scenario: Scenario, first_block: Sequence[int] | None = None) -> Scenario:
    """The scenario with those defaults written out, as a trace records it. It gives the same run.

    `first_block` has that block's links, by default all. With several blocks, the defaults that
    follow a block's size stay open; the cell has them. On tracks the price step stays open, and
    so follows the links of each negotiation.
    """
    radio = scenario.radio
    rules = scenario.protocol
    center = scenario.center
    spread_w = radio.max_power_w / 4 if center.spread_w is None else center.spread_w
    center = replace(center, spread_w=spread_w)
    radio = shadowing_written_out(radio)
    if rules.step_update == "halve":
        rules = replace(rules, min_step_w=max(smallest_step_w(rules), 1e-9))
    if scenario.cell.blocks == 1:
        everyone = range(1, scenario.link_count + 1)
        size = block_size(scenario, everyone if first_block is None else first_block)
        block = block_defaults(scenario, size)
        radio = replace(radio, power_budget_w=block.budget_w)
        center = replace(center, a=block.a, sigma=block.sigma)
        has_step = takes_price_step(find("price_update", rules.price_update))
        if has_step and rules.price_step is None and not scenario.tracks:
            rules = replace(rules, price_step=default_price_step(size))
    channel = _with_preset(scenario.channel) if is_radio(scenario) else scenario.channel
    scenario = replace(
        scenario, radio=radio, protocol=rules, center=center, channel=channel, sweep=Sweep()
    )
    return with_silences(scenario)


def is_silence(strategy: Strategy) -> bool:
    """Whether this is the built-in strategy `silence`."""
    return STRATEGIES.get(strategy.kind) is silence


def with_silences(scenario: Scenario) -> Scenario:
    """The scenario with an outage for each link whose strategy is to keep silent."""
    if not (scenario.strategy or scenario.link):
        return scenario
    outages = (
        convert({"link": link} | own.options, Fault)
        for link in range(1, scenario.link_count + 1)
        if (own := scenario.strategy_of(link)) and is_silence(own)
    )
    written = set(scenario.fault)
    return replace(scenario, fault=(*scenario.fault, *(k for k in outages if k not in written)))


def _with_preset(channel: ChannelSettings) -> ChannelSettings:
    preset = _PRESETS[channel.preset]
    return replace(channel, **{k: v for k, v in preset.items() if getattr(channel, k) is None})
