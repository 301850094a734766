"""What a figure calls a scenario's key: `timeline.period_ms` is "Period", in ms."""

from d2dsim.result import Quantity

_UNITS = {
    "_dbm_hz": "dBm/Hz",
    "_per_s": "1/s",
    "_per_w": "1/W",
    "_bytes": "bytes",
    "_slots": "slots",
    "_dbm": "dBm",
    "_db": "dB",
    "_ghz": "GHz",
    "_khz": "kHz",
    "_kmh": "km/h",
    "_ms": "ms",
    "_m": "m",
    "_s": "s",
    "_w": "W",
}
"""A key's unit is its suffix. The longer of two that end alike comes first."""
_LEFT_UNSAID = ("radio", "timeline", "population", "protocol", "options")
"""The tables whose keys are clear without them."""
_WORDS = {"bs": "microBS", "center": "microBS", "harq": "HARQ", "sinr": "SINR"}
_LABELS = {
    "cell.blocks": "Resource blocks",
    "channel.access": "Uplink access",
    "channel.access_slots": "Period or window of access",
    "channel.background_load": "Share taken by other traffic",
    "channel.block_error_target": "BLER target",
    "channel.capture": "Capture",
    "channel.duplicate": "Probability of a duplicate",
    "channel.grant_slots": "Delay of a grant",
    "channel.grants_per_slot": "Grants in a slot",
    "channel.half_duplex": "Half duplex",
    "channel.header_bytes": "Lower layers' headers",
    "channel.link_blocks": "Blocks for a link's frame",
    "channel.loss": "Loss probability",
    "compute.center_ms": "Computing time of the microBS",
    "compute.link_ms": "Computing time of a link",
    "population.count": "Links",
    "population.file": "File of links",
    "protocol.name": "Protocol",
    "radio.carrier_ghz": "Carrier frequency",
    "sensing.error_db": "Sensing error",
    "timeline.duration_ms": "Length of the timeline",
    "timeline.period_ms": "Period of negotiation",
    "wire": "Message format",
    "wire.bits": "Bits of each number",
    "wire.float_bits": "Bits of other floats",
    "wire.header_bytes": "Message header",
    "wire.money_bits": "Bits of a sum of money",
    "wire.money_range": "Range of money",
    "wire.power_bits": "Bits of a power",
    "wire.power_range_db": "Range of powers",
    "wire.price_bits": "Bits of a price",
    "wire.price_range": "Range of prices",
}
_UNSET = {"channel.grants_per_slot": "no limit", "wire": "exact", "wire.bits": "exact"}


def quantity_of(key: str) -> Quantity:
    """A dotted key in words, and its unit."""
    suffix = next((each for each in _UNITS if key.endswith(each)), "")
    *tables, name = key.removesuffix(suffix).split(".")
    said = [table for table in tables if table not in _LEFT_UNSAID]
    first, *rest = "_".join([*said, name]).split("_")
    words = [_WORDS.get(first, first.capitalize()), *(_WORDS.get(word, word) for word in rest)]
    return Quantity(_LABELS.get(key, " ".join(words)), _UNITS.get(suffix, ""))


def unset_name(key: str) -> str:
    """What to call a key that is given no value."""
    return _UNSET.get(key, "default")


def with_unit(quantity: Quantity) -> str:
    """As an axis is labelled."""
    return f"{quantity.label} ({quantity.unit})" if quantity.unit else quantity.label
