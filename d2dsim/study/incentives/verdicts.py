"""What a search for a lie has shown, in one word."""

from collections.abc import Iterable
from statistics import fmean
from typing import Literal

from d2dsim.study.incentives.experiment import Experiment, utility_of

Verdict = Literal["profitable", "unresolved", "none_found"]

_MATTERS = 1e-3
"""A gain matters from this share of the liars' utility."""
_LEAST_UTILITY = 1e-2
"""A link that has next to nothing is taken to have this share of the links' mean utility."""


def verdict_on(experiment: Experiment, *, gain: float, utility: float, profitable: bool) -> Verdict:
    """`unresolved` if the gain would matter, but the tolerances or chance could explain it."""
    if profitable:
        return "profitable"
    result = experiment.result
    utilities = (utility_of(result, link.id, coupled=experiment.coupled) for link in result.links)
    stake = max(abs(utility), _LEAST_UTILITY * fmean(map(abs, utilities)))
    return "unresolved" if gain > _MATTERS * stake else "none_found"


def gravest(verdicts: Iterable[Verdict]) -> Verdict:
    """The verdict on several links together."""
    given = set(verdicts)
    if "profitable" in given:
        return "profitable"
    return "unresolved" if "unresolved" in given else "none_found"
