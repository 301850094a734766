"""The result that a trace's end record holds."""

import math
from typing import Any

import msgspec

from d2dsim.result import Result
from d2dsim.trace.records import End, Header
from d2dsim.versions import fields_after
from d2dsim.world.cell import conventions_of


def stored_result(header: Header, end: End) -> Result | None:
    """None if it cannot be read. A field that the trace's version lacks is its default, or NaN."""
    try:
        result = msgspec.convert(_upgraded(header, end.result), Result)
    except (ArithmeticError, LookupError, TypeError, ValueError):
        return None
    same_links = [link.id for link in result.links] == [link.id for link in header.cell.links]
    return result if same_links and result.blocks else None


def sinr_db(header: Header, rate: float) -> float | None:
    """The SINR that gives a rate, or None for no rate at all."""
    nats = rate * math.log(conventions_of(header.scenario).log_base)
    return 10 * math.log10(math.expm1(nats)) if nats > 0 else None


def _upgraded(header: Header, data: dict[str, Any]) -> dict[str, Any]:
    """The scores under true interference came together, and only they have no default."""
    if "coupled_welfare" not in fields_after(header.version):
        return data
    unknown = dict.fromkeys(["coupled_welfare", "coupled_value", "cellular_rate_alone"], math.nan)
    links = [unknown | k | {"sinr_db": sinr_db(header, k["coupled_rate"])} for k in data["links"]]
    return unknown | data | {"links": links, "blocks": [unknown | k for k in data["blocks"]]}
