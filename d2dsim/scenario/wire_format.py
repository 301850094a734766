"""The format of a scenario's messages: its `[wire]` table, with the defaults worked out."""

from d2dsim.scenario.schema import Scenario
from d2dsim.scenario.stages import messages_for
from protocols.core.wire import Layout, Width, WireFormat


def wire_format(scenario: Scenario) -> WireFormat:
    """A new format for one run, which has clipped nothing yet."""
    wire = scenario.wire
    most_w = scenario.radio.max_power_w
    least_w = most_w * 10 ** (-wire.power_range_db / 10)

    def width(own_bits: int | None, extent: tuple[float, float]) -> Width | None:
        bits = own_bits or wire.bits
        return Width(bits, extent) if bits else None

    return WireFormat(
        wire.header_bytes,
        power=width(wire.power_bits, (least_w, most_w)),
        price=width(wire.price_bits, wire.price_range),
        money=width(wire.money_bits, wire.money_range),
        float_bits=wire.float_bits,
    )


def layouts_for(scenario: Scenario) -> tuple[Layout, ...]:
    """The layout of every message that a run of this scenario can send."""
    return wire_format(scenario).layouts_of(messages_for(scenario))


def kinds_sent(scenario: Scenario) -> set[str]:
    """The kinds of value in those messages, such as `price` if prices are narrow."""
    fields = (field for layout in layouts_for(scenario) for field in layout.fields)
    return {field.kind.removesuffix("[]") for field in fields}
