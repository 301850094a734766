"""Puts the files that a scenario names into its data, so that no path enters a trace."""

from collections.abc import Mapping
from pathlib import Path
from typing import Any

from d2dsim.files import FilePath
from d2dsim.scenario.gains_file import GainsFile
from d2dsim.scenario.movement_file import MovementFile
from d2dsim.scenario.named_files import NamedFiles
from d2dsim.scenario.readers.link_table import LinkTable, read_table
from d2dsim.scenario.stacks import Stack


class InputFiles:
    """Made from a scenario's data before its overrides, and used on the data after them."""

    def __init__(
        self,
        data: Mapping[str, Any],
        folder: Path,
        overrides: Mapping[str, Any],
        output: FilePath | None,
    ) -> None:
        self._files = NamedFiles(data, folder, overrides, output)
        self._gains = GainsFile(self._files)
        self._movements = MovementFile(self._files, data)
        self.table: LinkTable | None = None

    @property
    def matrix_file(self) -> str | None:
        """The file that the gains came from, if any."""
        return self._gains.name

    @property
    def stack(self) -> Stack | None:
        """The stack of matrices that the file of gains held, if any."""
        return self._gains.stack

    def take_links(self, data: dict[str, Any]) -> None:
        """Read `population.file`."""
        if path := self._files.take_path(data, "population", lambda: data.get("link"), "link"):
            self.table = read_table(path)
            data["link"] = self.table.links

    def take_gains(self, data: dict[str, Any]) -> None:
        """Read `gains.file`, or tidy `gains.matrix`."""
        self._gains.take(data)

    def take_tracks(self, data: dict[str, Any]) -> None:
        """Read `mobility.file`, and say which nodes form the links."""
        self._movements.take(data)
