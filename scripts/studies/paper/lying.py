"""What one link gains by lying under ESEM on ordinary cells.

A full audit of a link takes over 3,000 runs. This tries four lies, in about 160.
"""

from collections.abc import Iterable, Sequence
from statistics import fmean
from typing import Any, NamedTuple

import numpy as np
from scipy.special import bdtrc, stdtrit

from d2dsim import Scenario, mean_interval

from .cells import NEGLIGIBLE, cell, held, run
from .wording import Lines, count, mean, spread

LINKS_A_CELL = 5
CHOOSING, CONFIRMING, _RERUNS = range(16), range(16, 116), range(20)
"""The seeds that choose a lie, those that measure it, and those of the whole runs."""
_MARGINS = ((0.3, None), (0.6, None), (0.6, [1, 2, 3, 4]), (1.2, [1, 2, 3, 4]))
"""What a liar adds to its ask or takes off its bid, in mean gains from a trade, and when.

They did best of nine lies in a pilot on cells 101 to 106.
"""
_FALSE_ALARM = 0.025
"""The chance that a 95% interval lies above zero when the true gain is zero."""

Strategy = dict[str, Any]


class Finding(NamedTuple):
    """A link's best lie. With none that seemed to pay, it stays truthful and gains 0."""

    link: int
    truthful_gain: float
    lie: Strategy | None = None
    gain: float = 0.0
    low: float = 0.0
    """The lower end of the gain's 95% interval."""

    @property
    def pays(self) -> bool:
        """Whether the interval is above zero."""
        return self.low > NEGLIGIBLE


def beyond_chance(finding: Finding, links: int) -> bool:
    """Whether a gain stays above zero with the false alarms shared among all (Bonferroni)."""
    usual, strict = (
        stdtrit(len(CONFIRMING) - 1, 1 - chance) for chance in (_FALSE_ALARM, _FALSE_ALARM / links)
    )
    return bool(finding.gain - (finding.gain - finding.low) * strict / usual > NEGLIGIBLE)


def best_lies(
    scenario: Scenario,
    links: Iterable[int],
    choosing: Sequence[int] = CHOOSING,
    confirming: Sequence[int] = CONFIRMING,
) -> list[Finding]:
    """For each of these links of a held cell, lying alone. Each lie meets the truth's seeds."""
    truthful = {seed: run(scenario, {"seed": seed}) for seed in (*choosing, *confirming)}
    shared = sum(link.gain for seed in choosing for link in truthful[seed].links)
    a_trade = shared / (2 * sum(truthful[seed].trades for seed in choosing) or 1)
    step_w = scenario.protocol.step_w

    def gains(link: int, lie: Strategy, seeds: Sequence[int]) -> list[float]:
        lying = (run(scenario, {"seed": seed, f"strategy.{link}": lie}) for seed in seeds)
        pairs = zip(lying, (truthful[seed] for seed in seeds), strict=True)
        return [a.links[link - 1].gain - b.links[link - 1].gain for a, b in pairs]

    def search(link: int) -> Finding:
        honest = Finding(link, fmean(truthful[seed].links[link - 1].gain for seed in confirming))
        if not any(truthful[seed].links[link - 1].gain for seed in choosing):
            return honest  # It never trades, and holding out for more cannot change that.
        listed = scenario.link[link - 1]
        way = float(np.sign((listed.start_w or 0.0) - (listed.target_w or 0.0)))
        lies: list[Strategy] = [
            {"kind": "shift", "per_w": way * margin * a_trade / step_w, "stage": "exchange"}
            | ({"rounds": rounds} if rounds else {})
            for margin, rounds in _MARGINS
        ]
        scores = [fmean(gains(link, lie, choosing)) for lie in lies]
        if max(scores) <= NEGLIGIBLE:
            return honest
        lie = lies[int(np.argmax(scores))]
        _, gain, low, _ = mean_interval(gains(link, lie, confirming))
        return honest._replace(lie=lie, gain=gain or 0.0, low=low or 0.0)

    return [search(link) for link in links]


def study(seed: int, subsidy: str) -> tuple[list[Finding], list[float]]:
    """One cell's findings, and how often each lie that pays is flagged in runs with pricing."""
    scenario = cell("paper-3", seed, {"protocol.subsidy": subsidy})
    stride = scenario.link_count // LINKS_A_CELL
    links = range(1 + (seed - 1) % stride, scenario.link_count + 1, stride)
    findings = best_lies(held(scenario), links)

    def flagged(finding: Finding, seed: int) -> bool:
        result = run(scenario, {"seed": seed, f"strategy.{finding.link}": finding.lie})
        return result.links[finding.link - 1].flag is not None

    return findings, [fmean(flagged(k, each) for each in _RERUNS) for k in findings if k.pays]


def alone(samples: int) -> Lines:
    """Five links on each of `samples` cells of Example 3, under both subsidies."""
    for subsidy in ("constant", "capped"):
        by_cell, flags = zip(*(study(seed + 1, subsidy) for seed in range(samples)), strict=True)
        findings = [finding for each in by_cell for finding in each]
        liars, flagged = [k for k in findings if k.pays], [k for each in flags for k in each]
        # The links of a cell are not independent, so the intervals are over the cells' means.
        shares, gains, truthful = (
            [fmean(getattr(finding, name) for finding in each) for each in by_cell]
            for name in ("pays", "gain", "truthful_gain")
        )
        luck = bdtrc(len(liars) - 1, len(findings), _FALSE_ALARM)
        ratios = (k.gain / k.truthful_gain for k in liars if k.truthful_gain)
        yield f"Subsidy {subsidy}:"
        yield f"  intervals above zero: {count(k.pays for k in findings)}, {mean(shares, '.0%')}"
        yield f"  the chance of so many if no lie gained: about {luck:.2g}"
        yield f"  after Bonferroni: {count(beyond_chance(k, len(findings)) for k in findings)}"
        yield f"  the chosen lie's gain, over all links: {mean(gains, '.5f')}"
        yield f"  a link's truthful gain, over all links: {mean(truthful, '.4f')}"
        yield f"  the gain of the lies above zero: {spread((k.gain for k in liars), '.4f')}"
        yield f"  the same, over the link's truthful gain: {spread(ratios, '.0%')}"
        yield f"  those that were never flagged: {count(not each for each in flagged)}"
