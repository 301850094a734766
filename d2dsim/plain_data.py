"""Structs as the plain data that their JSON holds."""

from typing import Any, Literal

import msgspec


def json_data(
    struct: msgspec.Struct, order: Literal["deterministic"] | None = None
) -> dict[str, Any]:
    """Dicts, lists and scalars, with None for a number that is not finite."""
    data: dict[str, Any] = msgspec.json.decode(msgspec.json.encode(struct, order=order))
    return data
