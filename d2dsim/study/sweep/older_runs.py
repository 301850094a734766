"""Runs that an earlier release stored: the corrections and the metrics that they lack."""

from collections.abc import Sequence

from d2dsim.study.sweep.grid import Grid
from d2dsim.study.sweep.metrics import metrics_after
from d2dsim.study.sweep.store import Store
from d2dsim.versions import VERSION, VERSIONS, corrections_after


class OlderRuns:
    """What a store holds of a grid, whose points it knows by `ids`."""

    def __init__(self, grid: Grid, store: Store, ids: Sequence[int]) -> None:
        stored = [store.versions(each, grid.replications) for each in ids]
        self._versions = {version for counts in stored for version in counts}
        self._is_complete = all(
            store.count(each, grid.replications, grid.analyze) == grid.replications for each in ids
        )
        oldest = (min(counts, default=VERSION) for counts in stored)
        self._oldest = {point: each for point, each in enumerate(oldest) if each < VERSION}
        self.outdated: dict[int, list[str]] = {}
        """The points whose runs may be wrong, each with the corrections that can move it."""
        for point, version in self._oldest.items():
            scenario = grid.scenario(point)
            if names := [k.name for k in corrections_after(version) if k.can_move(scenario)]:
                self.outdated[point] = names

    @property
    def would_be_mixed(self) -> bool:
        """Whether the tables would hold corrected runs too, stored or still to be done."""
        eras = {len(corrections_after(version)) for version in self._versions}
        return not self._is_complete or len(eras) > 1

    def lacking(self) -> dict[int, set[str]]:
        """The metrics that some of a point's runs lack, for each point that has such runs."""
        later = {version: metrics_after(version) for version in self._versions}
        return {point: later[each] for point, each in self._oldest.items() if later[each]}

    def doubt(self) -> str:
        """What is wrong with the outdated runs."""
        releases = sorted({VERSIONS[self._oldest[point] - 1].release for point in self.outdated})
        names = dict.fromkeys(name for each in self.outdated.values() for name in each)
        points = "1 point" if len(self.outdated) == 1 else f"{len(self.outdated):,} points"
        return (
            f"d2dsim {' and '.join(releases)} made the stored runs of {points}, which later "
            f"corrections can move ({'; '.join(names)})"
        )
