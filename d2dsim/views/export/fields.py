"""What the exports share: the nodes' names, and payloads read by the layouts in the header."""

import math
from typing import Any

import msgspec

from d2dsim.errors import printable, shown
from d2dsim.trace.reader import Trace
from d2dsim.trace.records import Header, Send
from protocols.core.wire import Field


def node_names(header: Header) -> list[str]:
    """Each node's name, by its id, with control characters escaped."""
    return ["microBS", *(printable(link.name) for link in header.cell.links)]


def is_number(value: object) -> bool:
    """Whether a value from a trace is a number that other tools can hold."""
    return type(value) is float or (type(value) is int and abs(value) < 2**63)


class Payloads:
    """Gives payloads their fields' own types, whichever JSON tool last wrote the trace."""

    def __init__(self, trace: Trace) -> None:
        self._trace = trace
        self.layouts = {layout.name: layout for layout in trace.header.messages}

    def of(self, send: Send) -> dict[str, Any]:
        """The payload of the send just read. Raises InputError if it does not fit its layout."""
        layout = self.layouts.get(send.type)
        if layout is None:
            raise self._trace.error(f"the header has no message of type {shown(send.type)}")
        payload = {}
        for field in layout.fields:
            try:
                payload[field.name] = _typed(send.payload[field.name], field)
            except (LookupError, TypeError, msgspec.ValidationError):
                problem = f"a {send.type} needs the {field.kind} field {field.name} in its payload"
                raise self._trace.error(problem) from None
        return payload


def _typed(value: Any, field: Field) -> Any:
    holds = field.element.holds
    if field.is_array:
        return [_number(each) for each in msgspec.convert(value, tuple[float | None, ...])]
    if holds is float:
        return value if type(value) is float else _number(msgspec.convert(value, float | None))
    if holds is int and type(value) is float and value.is_integer():
        return int(value)
    return msgspec.convert(value, holds)


def _number(value: float | None) -> float:
    """JSON has no infinity or NaN, so a trace holds null for them."""
    return math.nan if value is None else value
