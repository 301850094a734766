"""Puts a scenario's movements into its data, from `mobility.file` or from its tracks."""

import warnings
from collections.abc import Mapping
from itertools import chain
from pathlib import Path
from typing import Any

from d2dsim.errors import InputWarning, shown, suggestion
from d2dsim.scenario.checks.key_types import BadKey, convert
from d2dsim.scenario.checks.tracks import FILE_KEYS
from d2dsim.scenario.named_files import NamedFiles, table_in
from d2dsim.scenario.overrides import is_overridden
from d2dsim.scenario.readers.tracks import Track, Window
from d2dsim.scenario.schema import Mobility, Scenario, Timeline

_DURATION = "timeline.duration_ms"


class MovementFile:
    """The movements' part of loading a scenario. It is made from the data before its overrides."""

    def __init__(self, files: NamedFiles, data: Mapping[str, Any]) -> None:
        self._files = files
        mobility = table_in(data, "mobility")
        was_loaded = mobility.get("tracks") and "file" in mobility  # `to_dict` gives every key.
        self._cut_at_ms = _longest_ms(data) if was_loaded else None

    def take(self, data: dict[str, Any]) -> None:
        """Read `mobility.file`, and say which nodes form the links."""
        keys = table_in(data, "mobility")
        path = self._files.take_path(
            data, "mobility", lambda: keys.get("tracks"), "mobility.tracks"
        )
        keys |= {key: _ids(keys[key]) for key in ("links", "cellular_nodes") if key in keys}
        if not path and not keys.get("tracks"):
            return
        mobility = convert({"mobility": keys | {"tracks": {}}}, Scenario).mobility
        if mobility.model == Mobility().model and "mobility.model" not in self._files.overrides:
            keys["model"] = "file"
        if path:
            keys |= dict.fromkeys(FILE_KEYS)
        if data.get("timeline") is None:
            if path:
                message = "mobility.file has no effect without a [timeline]"
                warnings.warn(message, InputWarning, stacklevel=5)
            return
        convert({"timeline": data["timeline"]}, Scenario)
        if path:
            keys["tracks"] = _read_tracks(path, mobility, _longest_ms(data))
        elif not is_overridden("mobility.tracks", self._files.overrides):
            self._refuse_longer(data)
        if not mobility.links and isinstance(keys["tracks"], dict):
            keys["links"] = [
                [each] for each in keys["tracks"] if each not in mobility.cellular_nodes
            ]
        if keys.get("links"):
            self._files.set_count(data, len(keys["links"]), "mobility")

    def _refuse_longer(self, data: dict[str, Any]) -> None:
        if self._cut_at_ms is not None and (wanted_ms := _longest_ms(data)) > self._cut_at_ms:
            problem = f"is beyond the {self._cut_at_ms:g} ms that the movements were loaded for."
            again = "Give mobility.file again, with any bs_x_m, bs_y_m and start_s."
            raise BadKey(_DURATION, wanted_ms, f"{problem} {again}")


def _longest_ms(data: Mapping[str, Any]) -> float:
    """The timeline's duration, or the longest that its sweep gives it."""
    sweep = table_in(data, "sweep")
    together = sweep.get("together")
    found = [table_in(data, "timeline").get("duration_ms", Timeline().duration_ms)]
    for axis in [sweep.get("vary"), *(together if isinstance(together, list) else ())]:
        if isinstance(axis, dict):
            values = axis.get(_DURATION) or table_in(axis, "timeline").get("duration_ms")
            found += values if isinstance(values, list) else []
    numbers = (each for each in found if isinstance(each, int | float))
    return max(numbers, default=Timeline().duration_ms)


def _ids(value: Any) -> Any:
    if isinstance(value, list):
        return [_ids(each) for each in value]
    return str(value) if type(value) is int and abs(value) < 2**63 else value


def _read_tracks(path: Path, mobility: Mobility, duration_ms: float) -> dict[str, Track]:
    named = dict.fromkeys(chain(*mobility.links, mobility.cellular_nodes))
    window = Window(path, mobility.start_s, duration_ms, named if mobility.links else ())
    tracks = window.tracks(mobility.bs_x_m or 0.0, mobility.bs_y_m or 0.0)
    if absent := [node for node in named if node not in tracks]:
        key = "cellular_nodes" if absent[0] in mobility.cellular_nodes else "links"
        some = ", ".join(map(shown, list(window.latest)[:5]))
        hint = suggestion(absent[0], window.latest) or f" Its first nodes are {some}."
        raise BadKey(f"mobility.{key}", absent[0], f"is not a node of {window.name}.{hint}")

    def takes_part(track: Track) -> bool:
        return track[0][0] < duration_ms and track[-1][0] > 0 if track[1:] else not window.is_fcd

    tracks = {node: track for node, track in tracks.items() if node in named or takes_part(track)}
    if not mobility.links and tracks.keys() <= named.keys():
        span = f"{window.name} has times from {window.first_s:g} s to {window.last_s:g} s"
        problem = f"leaves no node for a link in the timeline; {span}."
        raise BadKey("mobility.start_s", mobility.start_s, problem)
    return tracks
