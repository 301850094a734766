"""Lets the runs of one study share the cells and the sites that they have in common.

A cell is found again by its inputs, as `site_inputs.py` defines them. Those name a user's parts,
but cannot show what the parts do, so three more rules hold.

- A cache serves one study. A user may edit a part between two calls, which nothing could detect,
  so `simulate` shares nothing and each sweep starts with an empty cache.
- Registering a part empties the cache.
- While any part of a user's is registered, each run gets valuations of its own. That code may keep
  state in a valuation, or change one that it is handed.
"""

from dataclasses import dataclass
from uuid import uuid4

from d2dsim.registries import registered
from d2dsim.scenario.schema import Scenario
from d2dsim.world.blocks import check_blocks
from d2dsim.world.cell import Cell
from d2dsim.world.random_cell import draw_cell
from d2dsim.world.site import Site
from d2dsim.world.site_inputs import site_key

_MOST_CELLS = 8
_MOST_BYTES = 8 << 20
_BYTES_PER_LINK = 3_000
_BYTES_PER_KEY_BYTE = 10
"""Rough sizes in memory: of a link with its valuation, and of inputs against their key."""


@dataclass
class _Entry:
    """A drawn cell, and the latest site that was built on it."""

    cell: Cell
    size_bytes: int
    site: Site | None = None
    site_key: bytes = b""

    def free_paths(self) -> None:
        """Free what the site's world has drawn, which can be far larger than the cell."""
        if self.site:
            self.site.world.forget()


class SiteCache:
    """The cells and sites of a study's latest runs, which must come one after another.

    It keeps a few small cells, or one large one. Only the latest keeps the paths that it has drawn.
    """

    def __init__(self) -> None:
        self._study = uuid4()
        self._parts: list[tuple[str, str, object]] = []
        self._entries: dict[bytes, _Entry] = {}
        """By the keys of their inputs, with the latest last."""

    def __reduce__(self) -> tuple[object, ...]:
        """A worker gets an empty cache.

        It reuses a job that arrives as the same bytes as its last, so those name the study.
        """
        return SiteCache, (), {"_study": self._study}

    def cell(self, scenario: Scenario) -> Cell:
        """What `draw_cell` returns or raises for this scenario."""
        self._notice_new_parts()
        key = site_key(scenario)
        latest = self._latest
        if latest and latest is not self._entries.get(key):
            latest.free_paths()
        if key in self._entries:
            entry = self._entries.pop(key)
            self._entries[key] = entry
            check_blocks(scenario, entry.cell.blocks)
            return entry.cell
        self._make_room()
        cell = draw_cell(scenario)
        size_bytes = _BYTES_PER_LINK * len(cell.links) + _BYTES_PER_KEY_BYTE * len(key)
        self._entries[key] = _Entry(cell, size_bytes)
        return cell

    def site(self, scenario: Scenario, cell: Cell) -> Site:
        """The equal of `Site(scenario, cell)`. It is shared if `cell` is the latest from here."""
        entry = self._latest
        if entry is None or entry.cell is not cell:
            return Site(scenario, cell)
        key = site_key(scenario)
        if entry.site is None or entry.site_key != key:
            entry.free_paths()
            entry.site = Site(scenario, cell)
            entry.site_key = key
        elif self._parts:
            entry.site = entry.site.with_new_truths()
        return entry.site

    @property
    def _latest(self) -> _Entry | None:
        return next(reversed(self._entries.values()), None)

    def _notice_new_parts(self) -> None:
        """Empty the cache if the registered parts are not the very ones that it was filled with."""
        parts: list[tuple[str, str, object]] = [*registered()]
        if _identities(parts) != _identities(self._parts):
            self._parts = parts
            self._entries.clear()

    def _make_room(self) -> None:
        """Drop the oldest entries before a new cell is drawn, so that two large ones never meet."""
        entries = self._entries
        while (
            len(entries) >= _MOST_CELLS
            or sum(entry.size_bytes for entry in entries.values()) > _MOST_BYTES
        ):
            del entries[next(iter(entries))]


def _identities(parts: list[tuple[str, str, object]]) -> list[tuple[str, str, int]]:
    return [(kind, name, id(part)) for kind, name, part in parts]
