"""A Wireshark dissector for one trace: its header as Lua tables, and a script that reads them."""

import re
from collections.abc import Iterable
from contextlib import suppress
from pathlib import Path

from d2dsim.errors import printable
from d2dsim.trace.records import Header
from d2dsim.views.export.fields import node_names
from protocols.core import wire

_SCRIPT = Path(__file__).with_name("templates") / "dissector.lua"
_SIGNATURE = "-- The d2d protocol of one d2dsim trace."


def dissector(header: Header) -> str:
    """The Lua source, in ASCII. Names from the trace appear in it only inside string literals."""
    lines = [
        f"{_SIGNATURE} Load it with: wireshark -X lua_script:THIS_FILE",
        f"local BROADCAST, MULTICAST = {wire.BROADCAST}, {wire.MULTICAST}",
        "local nodes = {",
        *(f"  [{node}] = {_literal(name)}," for node, name in enumerate(node_names(header))),
        "}",
        "local messages = {",
    ]
    prefixes = _filter_names(layout.name for layout in header.messages)
    for layout, prefix in zip(header.messages, prefixes, strict=True):
        lines.append(f"  [{layout.code}] = {{ name = {_literal(layout.name)}, fields = {{")
        names = _filter_names(field.name for field in layout.fields)
        lines += [
            f"    {{ name = {_literal(field.name)}, {_coding(field)}, "
            f'filter = "d2d.{prefix}.{name}" }},'
            for field, name in zip(layout.fields, names, strict=True)
        ]
        lines.append("  } },")
    return "\n".join([*lines, "}", "", _SCRIPT.read_text("ascii")])


def is_dissector(path: Path) -> bool:
    """Whether d2dsim, of this or an earlier release, wrote this file."""
    with suppress(OSError):
        if path.is_file():
            with path.open("rb") as file:
                return file.read(len(_SIGNATURE)) == _SIGNATURE.encode()
    return False


def _coding(field: wire.Field) -> str:
    """The entries that tell the script how to read a field."""
    kind = field.kind.removesuffix("[]")
    entries = [f'kind = "{kind}"', f"bits = {field.coder().bits}"]
    if field.is_array:
        entries.append("array = true")
    if field.range:
        entries += [f"least = {field.range[0]!r}", f"most = {field.range[1]!r}"]
    return ", ".join(entries)


def _literal(text: str) -> str:
    data = printable(text).encode() or b"?"  # Wireshark refuses an empty name.
    escaped = re.sub(rb"[^\w .-]", lambda byte: b"\\%03d" % byte[0][0], data)
    return f'"{escaped.decode()}"'


def _filter_names(names: Iterable[str]) -> list[str]:
    """Distinct names in the few characters that a display filter allows."""
    taken: dict[str, None] = {}
    for name in names:
        plain = re.sub(r"\W", "_", name, flags=re.ASCII) or "_"
        while plain in taken:
            plain += f"_{len(taken) + 1}"
        taken[plain] = None
    return list(taken)
