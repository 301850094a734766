"""What the files of links, gains and movements share: finding them, and the count of links.

Each file is put into the scenario's data, so that no path enters a trace.
"""

import os
from collections.abc import Callable, Mapping
from pathlib import Path
from typing import Any

from d2dsim.files import FilePath, checked_path, refuse_special, refuse_to_overwrite
from d2dsim.scenario.checks.key_types import BadKey
from d2dsim.scenario.overrides import is_overridden
from d2dsim.scenario.readers.link_table import LinkTable, read_table
from d2dsim.scenario.schema import Population
from d2dsim.scenario.stacks import links_of_gains


class NamedFiles:
    """The files that a scenario names. It is made from the data before its overrides."""

    def __init__(
        self,
        data: Mapping[str, Any],
        folder: Path,
        overrides: Mapping[str, Any],
        output: FilePath | None,
    ) -> None:
        self._folder = folder
        self.overrides = overrides
        self._output = output
        self.link_table: LinkTable | None = None
        self._implied_counts = [links_of_gains(table_in(data, "gains"))]
        if isinstance(links := table_in(data, "mobility").get("links"), list):
            self._implied_counts.append(len(links))

    def take_path(
        self, data: dict[str, Any], table: str, content: Callable[[], Any], content_key: str
    ) -> Path | None:
        """Take out a table's `file`. From an override, it replaces the content that was there."""
        key = f"{table}.file"
        keys = table_in(data, table)
        if isinstance(keys.get("file"), list) and table != "mobility":
            raise BadKey(key, None, f"must be a path. Give data itself as {content_key}.")
        if not isinstance(keys.get("file"), str):
            return None
        file = keys.pop("file")
        overridden = is_overridden(key, self.overrides)
        if not file.strip():
            raise BadKey(key, file, "must name a file.")
        replaced = is_overridden(content_key, self.overrides)
        if content() and replaced and not overridden and table != "population":
            return None
        if content() and (replaced or not overridden):
            other = "[[link]]" if content_key == "link" else content_key
            raise BadKey(key, file, f"cannot be used with {other}; keep one of the two.")
        given = Path(checked_path(file))
        path = given if overridden else self._folder / given
        if not os.path.lexists(path):
            base = "the working directory" if path == given else "the scenario's folder"
            where = "" if given.is_absolute() else f" in {base}"
            raise BadKey(key, file, f"there is no such file{where}.")
        if self._output is not None:
            refuse_to_overwrite(path, self._output)
        refuse_special(path)
        return path

    def take_links(self, data: dict[str, Any]) -> None:
        """Read `population.file`."""
        if path := self.take_path(data, "population", lambda: data.get("link"), "link"):
            self.link_table = read_table(path)
            data["link"] = self.link_table.links

    def set_count(self, data: dict[str, Any], count: int, table: str) -> None:
        """Let `population.count` follow, unless it was given along with this table or after it."""
        population = data.setdefault("population", {})
        if not isinstance(population, dict):
            return
        changed = any(key.partition(".")[0] in (table, "link") for key in self.overrides)
        changed |= "population.file" in self.overrides
        inherited = population.get("count") in [Population().count, *self._implied_counts]
        if changed and inherited and not is_overridden("population.count", self.overrides):
            del population["count"]
        if not data.get("link"):
            population.setdefault("count", count)


def table_in(data: Mapping[str, Any], name: str) -> dict[str, Any]:
    """A table of data that is not checked yet; an empty one if it is anything else."""
    table = data.get(name)
    return table if isinstance(table, dict) else {}
