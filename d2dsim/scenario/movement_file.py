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
from d2dsim.scenario.readers.movements import PointFrame
from d2dsim.scenario.readers.tracks import Window
from d2dsim.scenario.schema import Mobility, Scenario, Timeline
from d2dsim.scenario.swept_files import varied_values

_DURATION = "timeline.duration_ms"


class MovementFile:
    """The movements' part of loading a scenario. It is made from the data before its overrides."""

    def __init__(self, files: NamedFiles, data: Mapping[str, Any]) -> None:
        self._files = files
        keys = table_in(data, "mobility")
        self._had_tracks = isinstance(keys.get("tracks"), dict) and bool(keys["tracks"])
        was_loaded = self._had_tracks and "file" in keys  # `to_dict` gives every key.
        self._cut_at_ms = _longest_ms(data) if was_loaded else None
        self._chosen_links = _every_node(keys) if keys.get("every_node") is True else None

    def take(self, data: dict[str, Any]) -> None:
        """Read `mobility.file` or a DataFrame, and say which nodes form the links."""
        keys = table_in(data, "mobility")
        source: Path | PointFrame | None = self._files.take_path(
            data, "mobility", lambda: keys.get("tracks"), "mobility.tracks"
        )
        if source is None and isinstance(keys.get("tracks"), PointFrame):
            source = keys["tracks"]
        keys |= {key: _ids(keys[key]) for key in ("links", "cellular_nodes") if key in keys}
        if not source and not keys.get("tracks"):
            return
        self._forget_what_was_implied(keys, is_read_again=source is not None)
        mobility = convert({"mobility": keys | {"tracks": {}}}, Scenario).mobility
        if mobility.model == Mobility().model and "mobility.model" not in self._files.overrides:
            keys["model"] = "file"
        if source:
            keys |= dict.fromkeys(FILE_KEYS) | {"tracks": {}}
        if data.get("timeline") is None:
            if source:
                key = "mobility.file" if isinstance(source, Path) else "mobility.tracks"
                warnings.warn(
                    f"{key} has no effect without a [timeline]", InputWarning, stacklevel=5
                )
            return
        convert({"timeline": data["timeline"]}, Scenario)
        if source:
            keys |= _read(source, mobility, _longest_ms(data), are_listed=bool(data.get("link")))
        elif not self._is_overridden("tracks"):
            self._refuse_longer(data)
        keys["every_node"] = not mobility.links
        if keys["every_node"]:
            keys["links"] = _every_node(keys)
        if keys.get("links"):
            self._files.set_count(data, len(keys["links"]), "mobility")

    def _is_overridden(self, key: str) -> bool:
        return is_overridden(f"mobility.{key}", self._files.overrides)

    def _forget_what_was_implied(self, keys: dict[str, Any], *, is_read_again: bool) -> None:
        """Drop the links that loading chose, and the absences of tracks that are replaced."""
        links_are_chosen = self._chosen_links and keys.get("links") == self._chosen_links
        if links_are_chosen and not self._is_overridden("links"):
            del keys["links"]
        if not self._had_tracks or self._is_overridden("away"):
            return
        if is_read_again:
            keys["away"] = {}
        elif self._is_overridden("tracks") and (away := table_in(keys, "away")):
            keys["away"] = {node: away[node] for node in away if node in table_in(keys, "tracks")}

    def _refuse_longer(self, data: dict[str, Any]) -> None:
        if self._cut_at_ms is not None and (wanted_ms := _longest_ms(data)) > self._cut_at_ms:
            problem = f"is beyond the {self._cut_at_ms:g} ms that the movements were loaded for."
            again = "Give mobility.file again, with any bs_x_m, bs_y_m and start_s."
            raise BadKey(_DURATION, wanted_ms, f"{problem} {again}")


def _longest_ms(data: Mapping[str, Any]) -> float:
    """The timeline's duration, or the longest that its sweep gives it."""
    usual_ms = Timeline().duration_ms
    varied = varied_values(table_in(data, "sweep"))
    lists = {key: values for key, values in varied.items() if isinstance(values, list)}
    tables = [table_in(data, "timeline"), *lists.get("timeline", ())]
    found = [each.get("duration_ms", usual_ms) for each in tables if isinstance(each, dict)]
    found += lists.get(_DURATION, [])
    return max((each for each in found if isinstance(each, int | float)), default=usual_ms)


def _ids(value: Any) -> Any:
    if isinstance(value, list):
        return [_ids(each) for each in value]
    return str(value) if type(value) is int and abs(value) < 2**63 else value


def _every_node(keys: Mapping[str, Any]) -> list[list[str]]:
    """A link for each node that is no cellular user."""
    users = keys["cellular_nodes"] if isinstance(keys.get("cellular_nodes"), list) else []
    return [[node] for node in table_in(keys, "tracks") if node not in users]


def _read(
    source: Path | PointFrame, mobility: Mobility, duration_ms: float, *, are_listed: bool
) -> dict[str, Any]:
    """The keys `tracks` and `away`. Listed links go with the nodes in the file's own order."""
    if mobility.away:
        problem = "goes with tracks that are given as points. A file says itself who is there."
        raise BadKey("mobility.away", None, problem)
    window = Window(source, mobility, duration_ms)
    tracks = window.tracks(in_file_order=are_listed)
    for node in chain(*mobility.links, mobility.cellular_nodes):
        if node not in tracks:
            key = "cellular_nodes" if node in mobility.cellular_nodes else "links"
            some = ", ".join(map(shown, window.ids[:5]))
            hint = suggestion(node, window.ids) or f" Its first nodes are {some}."
            raise BadKey(f"mobility.{key}", node, f"is not a node of {window.name}.{hint}")
    if not mobility.links and tracks.keys() <= set(mobility.cellular_nodes):
        problem = f"leaves no node for a link in the timeline; {window.times}."
        raise BadKey("mobility.start_s", mobility.start_s, problem)
    return {
        "tracks": {node: track.points for node, track in tracks.items()},
        "away": {node: track.away for node, track in tracks.items() if track.away},
    }
