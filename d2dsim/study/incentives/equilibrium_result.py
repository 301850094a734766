"""What the search for an equilibrium gives back. docs/guide/audit.md defines every field."""

from typing import TYPE_CHECKING, Any, Literal

import msgspec

from d2dsim.data_frames import to_frame
from d2dsim.errors import printable
from d2dsim.plain_data import json_data
from d2dsim.study.incentives.link_rows import StrategyTable, captioned, flat_row
from d2dsim.study.incentives.terms import Terms
from d2dsim.study.incentives.verdicts import Verdict

if TYPE_CHECKING:
    import pandas

Ending = Literal["converged", "cycle", "out_of_passes", "unconfirmed"]
Interval = tuple[float, float]


def percent_change(now: float, truthful: float) -> str:
    """`-9.04%`, or nothing where the truthful figure is too near 0 for that to mean much."""
    telling = abs(now - truthful) < 9 * abs(truthful)
    return f"{100 * (now - truthful) / abs(truthful):+.3g}%" if telling else ""


class StrategicLink(msgspec.Struct, frozen=True, kw_only=True):
    """A link's strategy where the search ended, and its outcome there against everyone's truth."""

    id: int
    name: str
    strategy: StrategyTable
    choice: float | None
    power_w: float
    truthful_power_w: float
    utility: float
    utility_ci: Interval
    truthful_utility: float
    regret: float
    regret_ci: Interval
    resolution: float
    verdict: Verdict
    path: tuple[float | None, ...]


class Start(msgspec.Struct, frozen=True, kw_only=True):
    """How the search from one start ended."""

    name: str
    ending: Ending
    passes: int
    welfare: float
    revenue: float
    apart: bool


class Equilibrium(Terms, frozen=True, kw_only=True):
    """Strategies from which no link was found to gain by moving, if `converged`."""

    option: str
    converged: bool
    ending: Ending
    verdict: Verdict
    """On the links' moves from where the search ended: the gravest of their verdicts."""
    passes: int
    starts_agree: bool
    regret: float
    regret_ci: Interval
    replications: int
    settled_share: float
    welfare: float
    welfare_ci: Interval
    truthful_welfare: float
    welfare_change_ci: Interval
    best_welfare: float
    best_welfare_is: str
    efficiency: float | None
    revenue: float
    revenue_ci: Interval
    truthful_revenue: float
    revenue_change_ci: Interval
    links: tuple[StrategicLink, ...]
    starts: tuple[Start, ...]

    @property
    def is_in_doubt(self) -> bool:
        """Whether the links came to rest, but one has a gain from moving that is unresolved."""
        return self.converged and self.verdict == "unresolved"

    def to_dict(self) -> dict[str, Any]:
        """The document that `d2dsim equilibrium --json` prints."""
        return json_data(self)

    def to_pandas(self) -> "pandas.DataFrame":
        """A row for each link."""
        return to_frame([flat_row(link, without="path") for link in self.links])

    def __repr__(self) -> str:
        liars = sum(link.choice is not None for link in self.links)
        ending = "at rest but unresolved" if self.is_in_doubt else self.ending.replace("_", " ")
        return (
            f"<Equilibrium of {printable(self.protocol)}: {ending}, "
            f"{liars} of {len(self.links)} links lie; "
            f"welfare {self.welfare:.6g} (truthful {self.truthful_welfare:.6g}), "
            f"revenue {self.revenue:.4g} (truthful {self.truthful_revenue:.4g}); "
            f"judged {self.judged}>"
        )

    def _repr_html_(self) -> str:
        shown = ("id", "name", "strategy", "power_w", "utility", "truthful_utility", "regret")
        return captioned(self, self.links, (*shown, "verdict"))
