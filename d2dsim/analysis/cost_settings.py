"""The settings on which a run's time and signalling depend, in words to publish beside them."""

from collections.abc import Iterator, Sequence

from d2dsim.errors import printable
from d2dsim.registries import find
from d2dsim.scenario.defaults import is_radio
from d2dsim.scenario.schema import ChannelSettings, Scenario, Wire
from d2dsim.scenario.stages import stages_for
from d2dsim.scenario.wire_format import kinds_sent


def cost_settings(scenarios: Sequence[Scenario]) -> str:
    """One line for scenarios that differ only in their protocols, or for a single one."""
    wire = scenarios[0].wire
    widths = _widths(wire, any(map(_sends_exact_floats, scenarios)))
    phrases = [f"{widths}, {wire.header_bytes}-byte headers"]
    phrases += (phrase for scenario in scenarios for phrase in _phrases(scenario))
    return printable("; ".join(dict.fromkeys(phrases)))


def _phrases(scenario: Scenario) -> Iterator[str]:
    channel = scenario.channel
    if scenario.sensing.error_db:
        yield f"{scenario.sensing.error_db:g} dB of sensing error"
    if is_radio(scenario):
        yield _access(channel)
        yield f"{100 * channel.block_error_target:g}% BLER target"
    else:
        yield f"{channel.model} channel"
    timeout_ms = scenario.retry.timeout_ms
    yield "default timeout" if timeout_ms is None else f"{timeout_ms:g} ms timeout"
    if _reads_tolerance(scenario):
        yield f"tolerance {scenario.protocol.tolerance:g}"


def _widths(wire: Wire, sends_exact_floats: bool) -> str:
    """For example `8-bit powers and prices, 12-bit money`."""
    bits_by_kind = {
        "powers": wire.power_bits or wire.bits,
        "prices": wire.price_bits or wire.bits,
        "money": wire.money_bits or wire.bits,
        "other floats": None if wire.float_bits == 64 else wire.float_bits,
    }
    phrases = []
    for bits in dict.fromkeys(filter(None, bits_by_kind.values())):
        *first, last = (kind for kind, each in bits_by_kind.items() if each == bits)
        kinds = f"{', '.join(first)} and {last}" if first else last
        phrases.append(f"{bits}-bit {kinds}")
    if phrases and sends_exact_floats:
        phrases.append("the rest exact")
    return ", ".join(phrases) or "exact 64-bit numbers"


def _sends_exact_floats(scenario: Scenario) -> bool:
    try:
        return "f64" in kinds_sent(scenario)
    except LookupError:  # A trace may name a part that is not installed here.
        return True


def _access(channel: ChannelSettings) -> str:
    """For example `LTE, request access (10 slots)`."""
    text = f"{channel.preset.upper()}, {channel.access} access"
    try:
        has_period = find("access", channel.access).uses("access_slots")
    except LookupError:
        has_period = True
    if has_period:
        text += f" ({channel.access_slots} slot{'s' if channel.access_slots > 1 else ''})"
    if channel.background_load:
        text += f", {100 * channel.background_load:g}% other traffic"
    return text


def _reads_tolerance(scenario: Scenario) -> bool:
    try:
        stages = stages_for(scenario)
    except LookupError:
        return True
    return any(stage.reads is None or "tolerance" in stage.reads for stage in stages)
