"""The files of links, gains and movements that a sweep varies. Each is read once, up front."""

import json
import os
from collections.abc import Mapping
from pathlib import Path
from typing import Any

from d2dsim.files import FilePath, checked_path
from d2dsim.scenario.checks.key_types import BadKey, convert
from d2dsim.scenario.gains_file import GainsFile
from d2dsim.scenario.movement_file import MovementFile
from d2dsim.scenario.named_files import NamedFiles
from d2dsim.scenario.overrides import apply_overrides, plain
from d2dsim.scenario.schema import Population, Scenario
from d2dsim.scenario.stacks import OTHER_PATHS, Stack, links_of_gains
from d2dsim.scenario.swept_files import USED_UP
from d2dsim.study.sweep.axes import Settings, in_order
from d2dsim.study.sweep.identity import essence

_CONTENT = {"population": "link", "gains": "gains.matrix", "mobility": "mobility.tracks"}
_SHAPING = {
    "gains": (
        *(f"gains.{key}" for key in ("variable", "unit", "rows", *OTHER_PATHS)),
        "population.file",
    ),
    "mobility": ("mobility.", "timeline.duration_ms"),
}
"""The keys on which it depends what is taken from a file, or whether that is refused."""
_COUNT = "population.count"


class VariedFiles:
    """Turns a point's `TABLE.file` into overrides that hold the file's content."""

    def __init__(self, base: Mapping[str, Any], relative_to: FilePath, every_node: bool) -> None:
        self._every_node = every_node
        self._base = base
        self._folder = checked_path(relative_to, "a folder")
        self.contents: dict[str, Settings] = {}
        """What each reading of a file gave."""
        self._stacks: list[Stack | None] = []  # A fingerprint finds its stack while that is held.

    def resolved(self, settings: Settings) -> Settings:
        """The overrides of a point, in the order to apply them, with no file left to read."""
        overrides = dict(settings)
        if "gains.matrix" in settings and "fingerprint" in self._base.get("gains", ()):
            overrides["gains.fingerprint"] = None
        for table, content in _CONTENT.items():
            if (key := f"{table}.file") not in settings:
                continue
            if not isinstance(name := settings[key], str):
                raise BadKey(key, name, "must be the name of a file.")
            if content in settings:
                raise BadKey(key, name, f"and {content} give the same thing; vary one of them.")
            shaping = {k: v for k, v in settings.items() if _shapes(k, table)}
            if (reading := json.dumps([key, name, shaping], default=str)) not in self.contents:
                path = os.path.join(self._folder, checked_path(name))
                self.contents[reading] = self._read(table, in_order(overrides | {key: path}))
            overrides |= self.contents[reading]
            for used in USED_UP[table]:
                overrides.pop(f"{table}.{used}", None)
        if _COUNT in settings:
            overrides[_COUNT] = settings[_COUNT]
        elif overrides.get("link", self._base.get("link")):
            overrides.pop(_COUNT, None)
            if "link" in overrides and self._base.keys() & {"gains", "mobility"}:
                overrides[_COUNT] = Population().count  # Loading set it to fit their files.
        return in_order(overrides)

    def _read(self, table: str, overrides: Settings) -> Settings:
        data = self._without_content(table)
        apply_overrides(data, {k: v for k, v in overrides.items() if not k.startswith("link.")})
        files = NamedFiles(data, Path(), overrides, None)
        try:
            if table == "population":
                files.take_links(data)
                return {"link": essence(convert({"link": data["link"]}, Scenario).link)}
            if table == "gains":
                gains = GainsFile(files)
                gains.take(data)
                self._stacks.append(gains.stack)
                named = [k for k in OTHER_PATHS if isinstance(overrides.get(f"gains.{k}"), str)]
                read = {k: data["gains"].get(k) for k in ("matrix", "fingerprint", *named)}
                return {f"gains.{k}": read[k] for k in read} | {_COUNT: links_of_gains(read)}
        except BadKey as error:
            raise (files.link_table and files.link_table.locate(error)) or error from None
        if data.get("timeline") is None:
            raise BadKey("mobility.file", None, "has no effect without a [timeline].")
        MovementFile(files, data).take(data)
        taken = {"cellular_nodes": [], **data["mobility"]}
        keys = ("model", "tracks", "away", "links", "every_node", "cellular_nodes")
        return {f"mobility.{k}": plain(taken[k]) for k in keys} | {_COUNT: len(taken["links"])}

    def _without_content(self, table: str) -> dict[str, Any]:
        """The base without what came from its own file, and the links that its nodes became."""
        data: dict[str, Any] = plain(self._base)
        implied = ["matrix", "fingerprint", "tracks", "away"]
        if self._every_node:
            implied.append("links")
        for key in implied:
            data.get(table, {}).pop(key, None)
        return data


def _shapes(key: str, table: str) -> bool:
    """Whether a varied key, or a varied table with that key in it, bears on a table's file."""
    return any(key.startswith(k) or k.startswith(f"{key}.") for k in _SHAPING.get(table, ()))
