"""The control channels and the cells for which the findings are stated."""

from typing import Any

Keys = dict[str, Any]
"""Scenario keys, as `load_scenario` takes them for overrides."""

BEST_CASE: Keys = {"channel.model": "radio"}
"""LTE with every default: granted access, a BLER target of 1%, exact numbers, 10-byte headers."""

NARROW: Keys = {"wire.bits": 8, "wire.header_bytes": 2}
REQUESTS: Keys = {"channel.access": "request", "channel.access_slots": 10}

DEPLOYED = BEST_CASE | NARROW | REQUESTS | {"channel.block_error_target": 0.1}
"""The control channel of the bundled scenario `deployed`."""

CHANNELS = {"best case": BEST_CASE, "deployed": DEPLOYED}
RADII_M = (500, 100)

BUDGET_W = 1.0
EQUAL_SHARE_W = 0.05
"""Those of the default cell, with its 20 links."""
