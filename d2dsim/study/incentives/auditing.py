"""Can a link gain by lying? Searches the strategies through the real message protocol."""

import math
from collections.abc import Callable, Iterable, Sequence
from numbers import Integral
from statistics import fmean
from typing import Any

from msgspec.structs import replace

from d2dsim import simulation
from d2dsim.errors import InputError, shown
from d2dsim.files import FilePath, refuse_read_only
from d2dsim.loading import rechecked
from d2dsim.plain_data import json_data
from d2dsim.random_streams import stream
from d2dsim.scenario.checks import stages_for
from d2dsim.scenario.schema import Scenario, Strategy
from d2dsim.study.incentives import lies
from d2dsim.study.incentives.audit_result import (
    Audit,
    CollusionFinding,
    LinkFinding,
    StrategyTable,
    Trial,
)
from d2dsim.study.incentives.experiment import Experiment, LinkOutcome
from d2dsim.study.incentives.lie_search import Candidate, Search
from d2dsim.study.intervals import student
from d2dsim.study.workers import Run, pool
from protocols.centralized import SOLVER
from protocols.core.actions import StageName

MAX_REPLICATIONS = 1_000_000
_FINE_TOLERANCE = 1e-11
_TRUTHFUL = {"kind": "truthful"}


def audit(
    scenario: Scenario,
    *,
    links: Iterable[int] | None = None,
    colluders: Sequence[int] | None = None,
    replications: int | None = None,
    plot: FilePath | None = None,
    workers: int | None = None,
    scheduler: str | None = None,
    progress: Callable[[int, int], None] | None = None,
) -> Audit:
    """Search for each link's best lie, with the others truthful, and for that of two `colluders`.

    With neither `links` nor `colluders`, every link is audited and, in an exchange, the largest
    seller with the largest buyer. Where runs are random, `replications` seeds choose the lie and
    as many fresh ones estimate its gain. `plot` names a PNG, SVG or PDF file for utility against
    the lie. `workers`, `scheduler` and `progress` are as in `sweep`.
    """
    scenario = rechecked(scenario, "audit")
    everyone = links is None and colluders is None
    ids = _checked_ids(scenario, range(1, scenario.link_count + 1) if everyone else links or ())
    pair = None if colluders is None else _checked_ids(scenario, colluders)
    if pair is not None and len(pair) != 2:
        raise InputError(f"colluders = {shown(colluders)}: must be two different links")
    if replications is None:
        replications = min(max(4000 // scenario.link_count, 100), 1000)
    if not (isinstance(replications, Integral) and 2 <= replications <= MAX_REPLICATIONS):
        problem = f"must be a whole number from 2 to {MAX_REPLICATIONS}"
        raise InputError(f"replications = {shown(replications)}: {problem}")
    if plot is not None:
        from d2dsim.study.incentives.audit_figure import check_name, draw

        refuse_read_only(plot)
        check_name(plot)
        if not ids:
            raise InputError("the plot shows single links; name a link to audit as well")

    with pool(workers, scheduler) as run:
        auditor = _Auditor(scenario, sorted({*ids, *(pair or ())}), replications, run)
        pair = auditor.largest_traders() if everyone else pair
        report, total = progress or (lambda _done, _total: None), len(ids) + bool(pair)
        findings = []
        for done, link in enumerate(ids):
            report(done, total)
            findings.append(auditor.link(link))
        if pair:
            report(len(ids), total)
        collusion = auditor.pair(*pair) if pair else None
        report(total, total)
    result = Audit(
        protocol=scenario.protocol.name,
        status=auditor.result.status,
        links=tuple(findings),
        collusion=collusion,
    )
    if plot is not None:
        draw(result, plot)
    return result


def _checked_ids(scenario: Scenario, links: Iterable[int]) -> list[int]:
    ids = list(links)
    for link in ids:
        if not (isinstance(link, Integral) and 1 <= link <= scenario.link_count):
            raise InputError(f"link {shown(link)}: the links are 1 to {scenario.link_count}")
    return list(dict.fromkeys(map(int, ids)))


def _is_steady(scenario: Scenario) -> bool:
    """Whether the channel does the same on every seed."""
    channel = scenario.channel
    lossless = channel.model == "bernoulli" and not (channel.loss or channel.jitter_ms)
    return lossless or channel.model == "ideal"


def _can_sharpen(scenario: Scenario) -> bool:
    """Whether a finer price search would change nothing else: it takes a few rounds more.

    Regret shrinks as a cell grows, and in a large one it would hide under the usual tolerance.
    """
    rules = scenario.protocol
    searches = rules.name in ("dual_pricing", "groves") and rules.price_update == "bracket"
    has_room = rules.tolerance > _FINE_TOLERANCE and rules.max_rounds >= 100
    return searches and has_room and _is_steady(scenario) and not scenario.fault


class _Auditor:
    def __init__(self, scenario: Scenario, watched: list[int], replications: int, run: Run) -> None:
        self._scenario, self._experiment = scenario, Experiment(scenario, watched, run)
        self.result = simulation.run(self._experiment.header, None)
        self._sharpened = _can_sharpen(scenario) and self.result.status == "settled"
        if self._sharpened:
            self._experiment.set_tolerance(_FINE_TOLERANCE)
        # In an exchange the start and the target are held, so the lies are told there alone.
        exchange = stages_for(scenario)[-1].stage == "exchange"
        self._stage: StageName | None = "exchange" if exchange else None
        seeds = stream(scenario.seed, "audit").integers(2**53, size=(replications, 2))
        self._seeds, self._fresh_seeds = seeds.T.tolist()

    def largest_traders(self) -> list[int] | None:
        """The links that the microBS most wants to sell and to buy, on the seller's block."""
        links = [link for link in self.result.links if link.target_w is not None]
        wanted_w = {link.id: (link.target_w or 0.0) - link.start_w for link in links}
        if not links or min(wanted_w.values()) >= 0:
            return None
        seller = min(links, key=lambda link: wanted_w[link.id])
        buyer = max((k.id for k in links if k.block == seller.block), key=wanted_w.__getitem__)
        return [seller.id, buyer] if wanted_w[buyer] > 0 else None

    def link(self, link: int) -> LinkFinding:
        drawn, search = self._experiment.header.cell.links[link - 1], self._search([link])
        epsilon = drawn.epsilon if drawn.valuation == "exponential" else None
        for family in lies.families(self._stage, epsilon, self._worth_of_a_watt(link)):
            search.try_family(family)
        if self._stage:
            early = (lies.only_at_first(each.lies[0][1]) for each in search.leaders(2))
            search.try_all([lie] for variants in early for lie in variants)
        search.try_all([lie] for lie in lies.absences(self._stage))
        if own := self._scenario.strategy_of(link):
            search.try_all([[replace(own, stage=self._stage or own.stage)]])

        best = search.best()
        figures = self._figures([link], best, random=search.random)
        lots = [
            run.lots[link] for run in self._experiment.truthful(self._confirming(search.random))
        ]
        common = min(len(each.gains) for each in search.candidates)
        return LinkFinding(
            id=link,
            name=drawn.name,
            best_strategy=_table(best.lies[0][1]) if best and figures["regret"] else _TRUTHFUL,
            truthful_power_w=fmean(lot.power_w for lot in lots),
            truthful_price=_mean_price(lots),
            epsilon=epsilon,
            trials=tuple(_trial(each, common) for each in search.candidates),
            **figures,
        )

    def pair(self, first: int, second: int) -> CollusionFinding:
        search = self._search([first, second])
        search.try_all(lies.collusions(self._stage))
        best, seeds = search.best(), self._confirming(search.random)
        figures = self._figures([first, second], best, random=search.random)
        told = best.lies if best and figures["regret"] else ()
        tables = [_table(strategy) for _, strategy in told] or [_TRUTHFUL, _TRUTHFUL]
        return CollusionFinding(
            links=(first, second),
            best_strategies=(tables[0], tables[1]),
            truthful_center_gain=self._experiment.center_gain((), seeds),
            center_gain=self._experiment.center_gain(told, seeds),
            **figures,
        )

    def _search(self, links: list[int]) -> Search:
        return Search(self._experiment, links, self._seeds, random=not _is_steady(self._scenario))

    def _confirming(self, random: bool) -> list[int]:
        seeds: list[int] = self._fresh_seeds if random else self._seeds[:1]
        return seeds

    def _figures(self, links: list[int], best: Candidate | None, *, random: bool) -> dict[str, Any]:
        """The chosen lie's gain, on seeds that had no say in choosing it."""
        experiment, seeds = self._experiment, self._confirming(random)
        truthful = experiment.truthful(seeds)
        lying = experiment.play([(best.lies, seed) for seed in seeds]) if best else truthful
        estimate = student(
            experiment.gain(links, *runs) for runs in zip(truthful, lying, strict=True)
        )
        gain = estimate.mean or 0.0
        low, high = (gain if end is None else end for end in (estimate.low, estimate.high))
        moved = max(abs(run.lots[link].transfer) for run in truthful + lying for link in links)
        resolution = 1e-12 * moved + sum(map(self._tolerated, links))
        regret, *regret_ci = (each if each > resolution else 0.0 for each in (gain, low, high))
        utility = fmean(experiment.utility(links, run) for run in truthful)
        if self._sharpened:
            utility = math.fsum(self.result.links[link - 1].utility for link in links)
        return {
            "truthful_utility": utility,
            "best_utility": utility + regret,
            "regret": regret,
            "regret_ci": tuple(regret_ci),
            "profitable": low > resolution,
            "gain": gain,
            "gain_ci": (low, high),
            "resolution": resolution,
            "replications": len(seeds),
        }

    def _tolerated(self, link: int) -> float:
        """What a price search's tolerance can change: the power given out, and the price of it."""
        block = next((each for each in self.result.blocks if link in each.links), None)
        if self._stage or block is None or not block.price:
            return 0.0
        rules = self._experiment.header.scenario.protocol
        rules = SOLVER if rules.name == "centralized" else rules
        slack_w, truths = rules.tolerance * block.budget_w, self._experiment.truths
        more_w, less_w = (
            math.fsum(truths[k - 1].best_response(block.price * factor) for k in block.links)
            for factor in (0.999, 1.001)
        )
        # Where demand is flat, the price is not in doubt but up for grabs, and a gain is real.
        price_doubt = 0.002 * slack_w / max(more_w - less_w, 2e-6 * block.budget_w)
        truth, bill = truths[link - 1], block.price * self.result.links[link - 1].power_w
        at_limit = math.exp(truth.log_marginal(truth.max_power_w))
        return slack_w * max(block.price, at_limit) + 2 * price_doubt * bill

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


def _table(strategy: Strategy) -> StrategyTable:
    return _TRUTHFUL | json_data(strategy)


def _trial(candidate: Candidate, runs: int) -> Trial:
    lots = candidate.lots[:runs]
    return Trial(
        strategy=_table(candidate.lies[0][1]),
        gain=fmean(candidate.gains[:runs]),
        runs=runs,
        power_w=fmean(lot.power_w for lot in lots),
        price=_mean_price(lots),
    )


def _mean_price(lots: Sequence[LinkOutcome]) -> float | None:
    prices = [lot.price for lot in lots if lot.price is not None]
    return fmean(prices) if prices else None
