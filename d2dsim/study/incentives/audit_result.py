"""What an audit gives back. docs/guide/audit.md defines every field."""

from typing import TYPE_CHECKING, Any

import msgspec

from d2dsim.data_frames import to_frame
from d2dsim.errors import printable
from d2dsim.plain_data import json_data
from d2dsim.study.incentives.link_rows import StrategyTable, captioned, flat_row, inline
from d2dsim.study.incentives.terms import Terms
from d2dsim.study.incentives.verdicts import Verdict

if TYPE_CHECKING:
    import pandas


class Trial(msgspec.Struct, frozen=True, kw_only=True):
    """One lie of the search, with its means over the seeds that all lies were given."""

    strategy: StrategyTable
    gain: float
    runs: int
    power_w: float
    price: float | None


class _Finding(msgspec.Struct, frozen=True, kw_only=True):
    truthful_utility: float
    best_utility: float
    regret: float
    regret_ci: tuple[float, float]
    profitable: bool
    verdict: Verdict
    gain: float
    gain_ci: tuple[float, float]
    resolution: float
    replications: int

    @property
    def in_words(self) -> str:
        """The verdict, with the gain that it rests on."""
        if self.verdict == "profitable":
            return f"regret {self.regret:.3g}"
        if self.verdict == "unresolved":
            return f"unresolved gain of {self.gain:.2g}"
        return "no profitable lie found"


class LinkFinding(_Finding, frozen=True, kw_only=True):
    """What one link can gain by lying while the others tell the truth."""

    id: int
    name: str
    best_strategy: StrategyTable
    truthful_power_w: float
    truthful_price: float | None
    epsilon: float | None
    trials: tuple[Trial, ...]

    def __repr__(self) -> str:
        if self.verdict == "unresolved":
            return f"<Link {self.id}: {self.in_words}, of {len(self.trials)} lies>"
        best = printable(inline(self.best_strategy))
        return f"<Link {self.id}: regret {self.regret:.3g} with {best}, of {len(self.trials)} lies>"


class CollusionFinding(_Finding, frozen=True, kw_only=True):
    """What two links can gain in sum by lying together, and what the microBS is left with."""

    links: tuple[int, int]
    best_strategies: tuple[StrategyTable, StrategyTable]
    truthful_center_gain: float
    center_gain: float


class Audit(Terms, frozen=True, kw_only=True):
    """The findings of an audit. Finding no profitable lie proves nothing."""

    status: str
    """How the run ends when every link is truthful, with the scenario's own seed."""
    precision_key: str | None
    """The key of `[protocol]` to lower for a finer `resolution`, if there is one."""
    is_rounded: bool = False
    """Whether `[wire]` rounds any numbers, which coarsens the `resolution` too."""
    links: tuple[LinkFinding, ...]
    collusion: CollusionFinding | None

    def to_dict(self) -> dict[str, Any]:
        """The document that `d2dsim audit --json` prints."""
        data = json_data(self)
        data["links"] = [{"id": link["id"]} | link for link in data["links"]]
        return data

    def to_pandas(self) -> "pandas.DataFrame":
        """A row for each link that was audited."""
        return to_frame([flat_row(link, without="trials") for link in self.links])

    def __repr__(self) -> str:
        found = []
        if self.links:
            count, most = sum(k.profitable for k in self.links), max(k.regret for k in self.links)
            found.append(f"a profitable lie found for {count} of {len(self.links)} links")
            if count:
                found[0] += f", regret up to {most:.3g}"
            if unresolved := sum(k.verdict == "unresolved" for k in self.links):
                found[0] += f", and {unresolved} unresolved"
        if pair := self.collusion:
            gain = f"gain {pair.regret:.3g}" if pair.profitable else "were not found to gain"
            if pair.verdict == "unresolved":
                gain = f"have an {pair.in_words}"
            found.append(f"links {pair.links[0]} and {pair.links[1]} {gain} together")
        findings = "; ".join(found) or "no link"
        return f"<Audit of {printable(self.protocol)}: {findings}; judged {self.judged}>"

    def _repr_html_(self) -> str:
        shown = ("id", "name", "best_strategy", "truthful_utility", "regret", "verdict")
        return captioned(self, self.links, shown)
