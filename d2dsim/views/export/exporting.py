"""A trace in the formats of other tools. docs/reference/export.md describes each."""

import os
import warnings
from collections.abc import Callable
from pathlib import Path
from typing import BinaryIO

import msgspec

from d2dsim.errors import InputError, InputWarning, printable, shown, suggestion
from d2dsim.files import (
    FilePath,
    checked_path,
    is_stream,
    replacing,
    replacing_gzipped,
)
from d2dsim.trace.reader import Trace, read_trace
from d2dsim.views.export.csv_table import write_csv
from d2dsim.views.export.dissector import dissector, is_dissector
from d2dsim.views.export.pcapng import write_pcapng
from d2dsim.views.export.perfetto import write_perfetto

_WRITERS: dict[str, Callable[[Trace, BinaryIO], None]] = {
    "csv": write_csv,
    "perfetto": write_perfetto,
    "pcapng": write_pcapng,
}


class Export(msgspec.Struct, frozen=True):
    """The files that an export wrote. The rest is as in an analysis."""

    files: tuple[Path, ...]
    complete: bool
    damage: str | None = None


def export(trace: FilePath | Trace, out: FilePath, *, format: str) -> Export:
    """Write a trace to `out` as "csv", "perfetto" or "pcapng". A `.gz` name is compressed.

    pcapng also writes its Wireshark dissector: `x.pcapng` gives `x.lua`. A trace that is cut off,
    or that disagrees with its end record, is exported with an InputWarning.

    >>> trace = d2dsim.record(d2dsim.load_scenario("listed"))
    >>> written = d2dsim.export(trace, "messages.csv", format="csv")
    """
    if not isinstance(format, str) or format not in _WRITERS:
        hint = suggestion(str(format), _WRITERS)
        raise InputError(f"format {shown(format)}: must be one of {', '.join(_WRITERS)}.{hint}")
    source = read_trace(trace)
    out = checked_path(out, "an output")
    scripts = _scripts_beside(Path(out)) if format == "pcapng" else []
    files = (Path(out), *scripts)
    for path in files:
        source.refuse_as_output(path)
    for path in scripts:
        if os.path.lexists(path) and not is_dissector(path):
            problem = "the dissector would replace this file, which d2dsim did not write"
            raise InputError(f"{printable(str(path))}: {problem}; give the capture another name")
    with replacing_gzipped(out) as file:
        _WRITERS[format](source, file)
        for path in scripts:
            with replacing(path) as script:
                script.write(dissector(source.header).encode())
    if not source.complete:
        message = f"{source.name} is incomplete; it was exported up to line {max(source.line, 1)}"
        warnings.warn(message, InputWarning, stacklevel=2)
    if source.damage:
        message = f"{source.name} is damaged: {printable(source.damage)}"
        warnings.warn(message, InputWarning, stacklevel=2)
    return Export(files, source.complete, source.damage)


def _scripts_beside(capture: Path) -> list[Path]:
    if is_stream(str(capture)):
        message = "a capture sent to a stream has no dissector; export it to a file to get one"
        warnings.warn(message, InputWarning, stacklevel=3)
        return []
    if not capture.name or os.path.isdir(capture) or capture.suffix.lower() == ".lua":
        raise InputError(
            f"{printable(str(capture))}: name a file such as run.pcapng, so that its dissector "
            "can be written beside it as run.lua"
        )
    unpacked = capture.with_suffix("") if capture.suffix.lower() == ".gz" else capture
    return [unpacked.with_suffix(".lua")]
