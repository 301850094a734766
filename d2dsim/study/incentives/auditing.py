"""Can a link gain by lying? Searches the strategies through the real message protocol."""

import math
from collections.abc import Callable, Iterable, Sequence
from statistics import fmean
from typing import Any

from msgspec.structs import replace

from d2dsim.errors import InputError, shown
from d2dsim.files import FilePath
from d2dsim.loading import rechecked
from d2dsim.random_streams import stream
from d2dsim.scenario.defaults import is_silence
from d2dsim.scenario.schema import Scenario
from d2dsim.scenario.stages import stages_for
from d2dsim.scenario.wire_format import wire_format
from d2dsim.study.incentives import lies
from d2dsim.study.incentives.argument_checks import (
    MAX_REPLICATIONS,
    check_plot,
    checked_count,
    checked_flag,
    checked_ids,
)
from d2dsim.study.incentives.audit_result import (
    Audit,
    CollusionFinding,
    LinkFinding,
    Trial,
)
from d2dsim.study.incentives.experiment import (
    Experiment,
    Lies,
    LinkOutcome,
    interval,
    lying_stage,
    utility_of,
)
from d2dsim.study.incentives.gain_resolution import precision_of, sharpen, tolerated
from d2dsim.study.incentives.lie_search import Candidate, Search, expected_runs
from d2dsim.study.incentives.link_rows import table_of
from d2dsim.study.incentives.search_runner import Searching
from d2dsim.study.incentives.silences import Silences
from d2dsim.study.incentives.terms import terms_of
from d2dsim.study.incentives.verdicts import verdict_on
from d2dsim.study.workers import pool
from protocols.core.actions import StageName


def audit(
    scenario: Scenario,
    *,
    links: Iterable[int] | None = None,
    colluders: Sequence[int] | None = None,
    whole: bool = False,
    coupled: bool = False,
    replications: int | None = None,
    plot: FilePath | None = None,
    workers: int | None = None,
    scheduler: str | None = None,
    progress: Callable[[int, int], None] | None = None,
) -> Audit:
    """Search for each link's best lie, with the others truthful, and for that of two `colluders`.

    With neither `links` nor `colluders`, every link is audited and, in an exchange, the largest
    seller with the largest buyer. An exchange's start and target are held, unless `whole` lets lies
    be told in the pricing before it too. A snapshot is judged in the paper's model, or with
    `coupled` under true interference. Where runs are random, `replications` seeds choose the lie
    and as many fresh ones estimate its gain. `plot` names a PNG, SVG or PDF file for utility
    against the lie. `workers`, `scheduler` and `progress` are as in `sweep`, with a forecast total.

    >>> audit = d2dsim.audit(d2dsim.load_scenario("listed"), links=[1], workers=1)
    >>> audit.links[0].verdict
    'profitable'
    """
    scenario = rechecked(scenario, "audit")
    whole, coupled = checked_flag("whole", whole), checked_flag("coupled", coupled)
    everyone, link_count = links is None and colluders is None, scenario.link_count
    if links is None:
        links = range(1, link_count + 1) if everyone else ()
    ids = checked_ids("links", links, link_count)
    pair = None if colluders is None else checked_ids("colluders", colluders, link_count)
    if pair is not None and len(pair) != 2:
        raise InputError(f"colluders = {shown(colluders)}: must be two different links")
    if replications is None:
        replications = min(max(4000 // link_count, 100), 1000)
    replications = checked_count("replications", replications, 2, MAX_REPLICATIONS)
    if plot is not None:
        check_plot(plot)
        if not ids:
            raise InputError("the plot shows single links; name a link to audit as well")

    with pool(workers, scheduler) as run:
        watched = sorted({*ids, *(pair or ())})
        stage = lying_stage(scenario, whole=whole)
        experiment = Experiment(scenario, watched, run, progress, stage=stage, coupled=coupled)
        auditor, runner = _Auditor(scenario, experiment, replications), experiment.runner
        pair = auditor.largest_traders() if everyone else pair
        runs_each = auditor.runs_a_link(watched[0]) if watched else 0
        runner.expect(runs_each * (len(ids) + bool(pair)))
        findings = runner.side_by_side([auditor.link(link) for link in ids], runs_each)
        collusion = runner.finish(auditor.pair(*pair)) if pair else None
        runner.close()
    result = Audit(
        **terms_of(experiment, "the other links, which tell the truth", lies_for_blocks=True),
        status=experiment.result.status,
        precision_key=precision_of(scenario).key,
        is_rounded=not wire_format(scenario).is_exact,
        links=tuple(findings),
        collusion=collusion,
    )
    if plot is not None:
        from d2dsim.study.incentives.audit_figure import draw

        draw(result, plot)
    return result


class _Auditor:
    """The searches of one audit."""

    def __init__(self, scenario: Scenario, experiment: Experiment, replications: int) -> None:
        self._scenario, self._experiment, self.result = scenario, experiment, experiment.result
        self._stages: list[StageName | None] = [experiment.stage]
        if experiment.stage is None and len(stages := stages_for(scenario)) > 1:
            self._stages = [*(each.stage for each in stages), None]
        if scenario.assignment:
            self._stages.insert(0, "assignment")
        sharpen(experiment)
        seeds = stream(scenario.seed, "audit").integers(2**53, size=(replications, 2))
        self._seeds, self._fresh_seeds = seeds.T.tolist()

    def runs_a_link(self, link: int) -> int:
        """A forecast of the runs that a link's search takes."""
        random = Search(self._experiment, [link], self._seeds).random
        others = len(lies.absences(None)) * (len(self._stages) + 1)
        if self._scenario.timeline:
            others += len(Silences(self._experiment, link).grid())
        seeds = len(self._seeds) if random else None
        return expected_runs(len(self._families(link)), others, seeds)

    def largest_traders(self) -> list[int] | None:
        """The links that the microBS most wants to sell and to buy, on the seller's block."""
        listed = self.result.links[: self._scenario.link_count]
        links = [link for link in listed if link.target_w is not None]
        wanted_w = {link.id: (link.target_w or 0.0) - link.start_w for link in links}
        if not links or min(wanted_w.values()) >= 0:
            return None
        seller = min(links, key=lambda link: wanted_w[link.id])
        buyer = max((k.id for k in links if k.block == seller.block), key=wanted_w.__getitem__)
        return [seller.id, buyer] if wanted_w[buyer] > 0 else None

    def link(self, link: int) -> Searching[LinkFinding]:
        search = Search(self._experiment, [link], self._seeds)
        yield from self._try_lies(search, link)
        best = yield from search.best()
        figures = yield from self._figures([link], best, random=search.random)
        link_outcomes = [
            run.link_outcomes[link]
            for run in self._experiment.truthful(self._confirming(search.random))
        ]
        common = min(len(each.gains) for each in search.candidates)
        return LinkFinding(
            id=link,
            name=self.result.links[link - 1].name,
            best_strategy=table_of(best.lies[0][1] if best and figures["regret"] else None),
            truthful_power_w=fmean(outcome.power_w for outcome in link_outcomes),
            truthful_price=_mean_price(link_outcomes),
            epsilon=self._epsilon(link),
            trials=tuple(_trial(each, common) for each in search.candidates),
            **figures,
        )

    def pair(self, first: int, second: int) -> Searching[CollusionFinding]:
        search = Search(self._experiment, [first, second], self._seeds)
        yield from search.try_all(lies.collusions(self._experiment.stage))
        best = yield from search.best()
        figures = yield from self._figures([first, second], best, random=search.random)
        told = best.lies if best and figures["regret"] else ()
        seeds = self._confirming(search.random)
        return CollusionFinding(
            links=(first, second),
            best_strategies=(table_of(dict(told).get(first)), table_of(dict(told).get(second))),
            truthful_center_gain=(yield from self._center_gain((), seeds)),
            center_gain=(yield from self._center_gain(told, seeds)),
            **figures,
        )

    def _try_lies(self, search: Search, link: int) -> Searching[None]:
        for family in self._families(link):
            yield from search.try_family(family)
        if "exchange" in self._stages:
            leaders = (each.lies[0][1] for each in search.leaders(2))
            early = (lies.only_at_first(lie) for lie in leaders if lie.stage == "exchange")
            yield from search.try_all([lie] for variants in early for lie in variants)
        yield from search.try_all([lie] for stage in self._stages for lie in lies.absences(stage))
        if self._scenario.timeline:
            silences = Silences(self._experiment, link)
            tried = yield from search.try_all([each] for each in silences.grid())
            if tried and (best := max(tried, key=lambda each: each.gain)).gain > 0:
                yield from search.try_all([each] for each in silences.around(best.lies[0][1]))
        if own := self._scenario.strategy_of(link):
            stage = None if is_silence(own) else self._experiment.stage or own.stage
            yield from search.try_all([[replace(own, stage=stage)]])

    def _center_gain(self, told: Lies, seeds: Sequence[int]) -> Searching[float]:
        runs = yield from self._experiment.measure(told, seeds)
        return fmean(run.totals.center_gain for run in runs)

    def _epsilon(self, link: int) -> float | None:
        profile = self._experiment.truths[link - 1].profile
        return profile.epsilon if profile.valuation == "exponential" else None

    def _families(self, link: int) -> list[lies.Family]:
        epsilon, unit = self._epsilon(link), self._worth_of_a_watt(link)
        found = [each for stage in self._stages for each in lies.families(stage, epsilon, unit)]
        if stages_for(self._scenario)[-1].interference_aware:
            return [lies.false_price, *found]
        return found

    def _confirming(self, random: bool) -> list[int]:
        seeds: list[int] = self._fresh_seeds if random else self._seeds[:1]
        return seeds

    def _figures(
        self, links: list[int], best: Candidate | None, *, random: bool
    ) -> Searching[dict[str, Any]]:
        """The chosen lie's gain, on seeds that had no say in choosing it."""
        experiment, seeds = self._experiment, self._confirming(random)
        truthful = lying = experiment.truthful(seeds)
        if best:
            lying = yield from experiment.play([(best.lies, seed) for seed in seeds], links)
        gains = [experiment.gain(links, *runs) for runs in zip(truthful, lying, strict=True)]
        gain, (low, high) = fmean(gains), interval(gains)
        link_outcomes = [run.link_outcomes[link] for run in truthful + lying for link in links]
        moved = max(
            abs(outcome.transfer) + abs(outcome.utility or 0.0) for outcome in link_outcomes
        )
        resolution = 1e-12 * moved + sum(tolerated(experiment, link) for link in links)
        regret, *regret_ci = (each if each > resolution else 0.0 for each in (gain, low, high))
        utility = fmean(experiment.utility(links, run) for run in truthful)
        if experiment.searched is not experiment.scenario and not random:
            utility = math.fsum(
                utility_of(self.result, k, coupled=experiment.coupled) for k in links
            )
        profitable = low > resolution
        return {
            "truthful_utility": utility,
            "best_utility": utility + regret,
            "regret": regret,
            "regret_ci": tuple(regret_ci),
            "profitable": profitable,
            "verdict": verdict_on(experiment, gain=gain, utility=utility, profitable=profitable),
            "gain": gain,
            "gain_ci": (low, high),
            "resolution": resolution,
            "replications": len(seeds),
        }

    def _worth_of_a_watt(self, link: int) -> float:
        """The largest of the price, the link's own mean slope, and the subsidy for a watt."""
        truth, result = self._experiment.truths[link - 1], self.result
        power_w = max(result.links[link - 1].start_w, truth.max_power_w / 10)
        worths = [abs(truth.change(power_w / 2, power_w)) / (power_w / 2)]
        for block in result.blocks:
            if link in block.links:
                members = (result.links[member - 1] for member in block.links)
                moved_w = math.fsum(abs(each.power_w - each.start_w) for each in members)
                worths += [block.price or 0.0, abs(block.center.subsidy) / (moved_w or math.inf)]
        return max(worths)


def _trial(candidate: Candidate, runs: int) -> Trial:
    link_outcomes = candidate.link_outcomes[:runs]
    return Trial(
        strategy=table_of(candidate.lies[0][1]),
        gain=fmean(candidate.gains[:runs]),
        runs=runs,
        power_w=fmean(outcome.power_w for outcome in link_outcomes),
        price=_mean_price(link_outcomes),
    )


def _mean_price(link_outcomes: Sequence[LinkOutcome]) -> float | None:
    prices = [outcome.price for outcome in link_outcomes if outcome.price is not None]
    return fmean(prices) if prices else None
