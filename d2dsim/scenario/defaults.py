"""The defaults that depend on other keys."""

from msgspec.structs import replace

from d2dsim.scenario.cell import Cell
from d2dsim.scenario.schema import Channel, Scenario, Sweep
from protocols.esem import smallest_step_w
from protocols.price_search import default_price_step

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


def resolved(scenario: Scenario, cell: Cell) -> Scenario:
    """The scenario with those defaults written out, as a trace records it. It gives the same run.

    With several blocks, the defaults that follow a block's size stay open; the cell has them.
    """
    radio, rules, center = scenario.radio, scenario.protocol, scenario.center
    spread_w = radio.max_power_w / 4 if center.spread_w is None else center.spread_w
    center = replace(center, spread_w=spread_w)
    if rules.step_update == "halve":
        rules = replace(rules, min_step_w=max(smallest_step_w(rules), 1e-9))
    if scenario.cell.blocks == 1:
        (block,) = cell.blocks
        radio = replace(radio, power_budget_w=block.budget_w)
        center = replace(center, a=block.a, sigma=block.sigma)
        if rules.price_update == "fixed" and rules.price_step is None:
            rules = replace(rules, price_step=default_price_step(len(block.links)))
    channel = (
        _with_preset(scenario.channel) if scenario.channel.model == "radio" else scenario.channel
    )
    return replace(
        scenario, radio=radio, protocol=rules, center=center, channel=channel, sweep=Sweep()
    )


def _with_preset(channel: Channel) -> Channel:
    preset = _PRESETS[channel.preset]
    return replace(channel, **{k: v for k, v in preset.items() if getattr(channel, k) is None})
