"""What lying gains in an exchange on ordinary cells: alone under ESEM, and in a pair."""

from statistics import fmean
from typing import Any

from scipy.special import bdtrc, stdtrit

import d2dsim
from d2dsim import Scenario

from .cells import audited, cell, cells, held, powers_w, run
from .wording import Lines, count, mean, share, spread, table

_FALSE_ALARM = 0.025
"""The chance that a 95% interval lies above zero when the true gain is zero."""
_RERUNS = 40


def beyond_chance(finding: Any, audits: int) -> bool:
    """Whether a gain stays above zero with the false alarms shared among all (Bonferroni)."""
    usual, strict = (
        stdtrit(finding.replications - 1, 1 - chance)
        for chance in (_FALSE_ALARM, _FALSE_ALARM / audits)
    )
    margin = (finding.gain - finding.gain_ci[0]) * strict / usual
    return bool(finding.gain - margin > finding.resolution)


def alone(samples: int) -> Lines:
    """The audit of one link on each of `samples` cells of Example 3, under both subsidies."""
    for subsidy in ("constant", "capped"):
        found = {seed: audited("paper-3", seed, "esem", subsidy) for seed in range(1, samples + 1)}
        findings = list(found.values())
        liars = {seed: each for seed, each in found.items() if each.profitable}
        yield f"Subsidy {subsidy}:"
        yield f"  intervals above zero: {share(each.profitable for each in findings)}"
        luck = bdtrc(len(liars) - 1, samples, _FALSE_ALARM)
        yield f"  the chance of so many if no lie gained: at most {luck:.2g}"
        yield f"  after Bonferroni: {count(beyond_chance(each, samples) for each in findings)}"
        yield f"  the chosen lie's gain, over all links: {mean((k.gain for k in findings), '.5f')}"
        yield f"  over those above zero: {spread((k.gain for k in liars.values()), '.4f')}"
        yield from _told_again(found, subsidy)


def _told_again(found: dict[int, Any], subsidy: str) -> Lines:
    """Whole runs, pricing included, for the truthful gain and for what the microBS notices."""
    truthful, flagged = {}, []
    for seed, finding in found.items():
        scenario = cell("paper-3", seed, {"protocol.subsidy": subsidy})
        truthful[seed] = fmean(link.gain for link in _reruns(scenario, finding.id, {}))
        if finding.profitable:
            links = _reruns(scenario, finding.id, finding.best_strategy)
            flagged.append(fmean(link.flag is not None for link in links))
    yield f"  a link's truthful gain, over all links: {mean(truthful.values(), '.4f')}"
    ratios = (
        k.gain / truthful[seed] for seed, k in found.items() if k.profitable and truthful[seed]
    )
    yield f"  a profitable lie's gain, over its link's truthful gain: {spread(ratios, '.0%')}"
    yield f"  the share of runs in which a profitable lie is flagged: {spread(flagged, '.0%')}"
    yield f"  profitable lies that were never flagged: {count(not each for each in flagged)}"


def _reruns(scenario: Scenario, link: int, strategy: dict[str, Any]) -> list[Any]:
    told = {f"strategy.{link}": strategy}
    return [run(scenario, told | {"seed": seed}).links[link - 1] for seed in range(_RERUNS)]


def colluding(scenario: Scenario) -> Any:
    """The audit's finding for the largest seller and the largest buyer of a held cell."""
    wanted_w = powers_w(scenario, "target_w") - powers_w(scenario, "start_w")
    pair = [int(wanted_w.argmin()) + 1, int(wanted_w.argmax()) + 1]
    return d2dsim.audit(scenario, colluders=pair, replications=100, workers=1).collusion


def in_pairs(samples: int) -> Lines:
    """On `samples` cells under ESEM, and five times as many where one run decides."""
    rows = []
    for protocol, example, times in [
        ("sem", "paper-2", 5),
        ("esem", "paper-3", 1),
        ("ladder", "paper-3", 5),
    ]:
        scenarios = cells(example, times * samples, {"protocol.name": protocol})
        findings = [colluding(held(each)) for each in scenarios]
        rows.append(
            [
                f"{protocol}, {example}",
                count(each.profitable for each in findings),
                spread(each.regret for each in findings if each.profitable),
                f"{fmean(each.truthful_center_gain for each in findings):.3f}",
                f"{fmean(each.center_gain for each in findings):.3f}",
                count(each.center_gain < 0 for each in findings),
            ]
        )
    heads = ["microBS's gain, truthful", "and colluding", "the microBS loses"]
    yield from table(["exchange", "the pair gains", "by", *heads], rows)
