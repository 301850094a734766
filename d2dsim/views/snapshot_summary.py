"""The parts of a run's summary that are about a snapshot: one negotiation, judged at its end."""

import math
from statistics import fmean, median

from d2dsim.result import Result
from d2dsim.scenario.schema import Scenario
from d2dsim.tables import Cells, Column
from d2dsim.views.wording import (
    ENDINGS,
    Facts,
    against_equal_power,
    cellular_fact,
    count,
    data_bandwidth,
    digits,
    duration,
    fixed,
    fixed_mw,
    numbered,
    paid_by_center,
    rate_unit,
    units,
)
from d2dsim.world.floors import cellular_floor
from protocols.negotiation import MECHANISMS

STOPPED_EARLY = "the draws ran out of candidates with profitable pairs left"
_ALL_TRADED = "by the links' quotes, every trade worth making was made"
# Reasons are stored in traces, and replay compares them, so they are reworded only here.
_REWORDED = {
    STOPPED_EARLY: "the exchange ended when its random pairing found no further trade",
    "no profitable pair left": _ALL_TRADED,
    "every pair of steps worth taking is taken": _ALL_TRADED,
    "no pair of steps is worth taking": "by the links' quotes, no trade was worth making",
    "demand meets the budget": "at the last price, demand meets the budget",
    "power is oversupplied": "the budget covers all that the links ask for, so power is free",
}


class SnapshotSummary:
    """A snapshot's result in words."""

    when_below_floor = ""
    when_above_floor = ""

    def __init__(self, result: Result) -> None:
        self._result = result
        self._has_money = any(link.transfer for link in result.links)

    def headline(self) -> list[str]:
        """How the run ended, and why."""
        result = self._result
        ending = ENDINGS[result.status]
        reason = result.reason
        for stored, plain in _REWORDED.items():
            reason = reason.replace(stored, plain)
        reason = reason.replace(" blocks; on block ", f" blocks {ending}. On block ")
        links = count(len(result.links), "link")
        return [
            f"{result.protocol}: {ending} in {duration(result.duration_ms)}, among {links}.",
            f"{reason[:1].upper()}{reason[1:]}.",
        ]

    def gain_and_time(self, scenario: Scenario) -> Facts:
        """The gain over equal power, and the time that it took."""
        result = self._result
        true = f"{units(result.coupled_welfare)} under true interference"
        unknown = "this trace does not hold it under true interference"
        yield "Welfare", unknown if math.isnan(result.coupled_welfare) else true
        if result.equal_power_welfare is not None:
            yield "", against_equal_power(result.coupled_welfare, result.equal_power_welfare)
            if result.over_budget:
                yield "", "but this run ends over the budget, which equal power keeps"
            yield from self._payback(scenario)
        rounds = count(result.rounds, "round") if result.rounds else "with no rounds"
        if 0 < result.pricing_rounds < result.rounds:
            rounds += f", {result.pricing_rounds} of them in pricing"
        yield "Time", f"{duration(result.duration_ms)}, {rounds}"

    def closed_blocks(self, floor_db: float) -> Facts:
        """The blocks whose cellular user is below this floor with no link beside it."""
        idle = (k for k in self._result.blocks if not k.links)
        closed = [
            k.id for k in idle if k.cellular_sinr_db is not None and k.cellular_sinr_db < floor_db
        ]
        if closed:
            blocks = numbered("block", closed)
            yield "", f"no link can have {blocks}, whose cellular user is below the floor already"

    def outcome(self, scenario: Scenario) -> Facts:
        """The rates, the powers and the money at the end."""
        yield from self._in_the_model()
        yield from self._rates(scenario)
        yield from self._power_and_money()
        yield from self._exchange()

    def link_cells(self, scenario: Scenario) -> Cells:
        """The columns of a link's scores."""
        cells: Cells = {
            Column("power", "mW"): lambda k: fixed_mw(k.power_w),
            Column("SINR", "dB"): lambda k: fixed(k.sinr_db, 1),
            Column("rate", rate_unit(scenario)): lambda k: fixed(k.coupled_rate, 3),
            Column("true value", "units"): lambda k: fixed(k.coupled_value),
            Column("in model", "units"): lambda k: fixed(k.value),
        }
        if self._has_money:
            cells[Column("paid", "units")] = lambda k: fixed(-k.transfer)
            cells[Column("utility", "units")] = lambda k: fixed(k.utility)
        if self._result.center.value is not None:
            cells[Column("start", "mW")] = lambda k: fixed_mw(k.start_w)
            cells[Column("target", "mW")] = lambda k: fixed_mw(k.target_w)
            cells[Column("from trades", "units")] = lambda k: fixed(k.gain)
        return cells

    def link_notes(self) -> list[str]:
        """What those columns mean."""
        true = "SINR, rate and true value are under true interference; the model holds it constant."
        money = "Utility is the model's value less what the link paid."
        return [true, money] if self._has_money else [true]

    def block_notes(self) -> list[str]:
        """What a reader of the table of blocks must know."""
        return []

    def _payback(self, scenario: Scenario) -> Facts:
        result = self._result
        if result.messages.block_slots is None:
            return
        data = f"on {data_bandwidth(result, scenario)} of data"
        if result.payback_ms is None:
            yield "Payback", f"none: the allocation never repays its signalling, {data}"
        else:
            yield (
                "Payback",
                f"the signalling is repaid after {duration(result.payback_ms)}, {data}",
            )

    def _in_the_model(self) -> Facts:
        result = self._result
        yield (
            "Paper's model",
            f"{units(result.welfare)} of welfare, with interference held constant",
        )
        best = f"that model's optimum is {units(result.optimum.welfare)}"
        largest_w = max((link.optimal_w for link in result.links), default=0.0)
        if result.optimum.distance_w <= min(1e-6, largest_w / 1000):
            yield "", f"{best}, and the powers are at it"
        else:
            away = f"{digits(1e3 * result.optimum.distance_w, 3)} mW"
            yield "", f"{best}; each link is within {away} of its power there"

    def _rates(self, scenario: Scenario) -> Facts:
        result = self._result
        unit = rate_unit(scenario)
        links = [link for link in result.links if link.state != "absent" and not link.refusal]
        rates = f"{digits(math.fsum(link.coupled_rate for link in links), 4)} {unit} in all"
        if sinrs_db := [link.sinr_db for link in links if link.sinr_db is not None]:
            rates += f"; median SINR {median(sinrs_db):.1f} dB"
        if sinrs_db and (silent := len(links) - len(sinrs_db)):
            rates += f", not counting {count(silent, 'link')} with no power"
        yield "D2D rate", rates

        rate = fmean(block.cellular_rate for block in result.blocks)
        alone = fmean(block.cellular_rate_alone for block in result.blocks)
        against = f", against {alone:.3g} {unit} with no D2D in this cell"
        yield cellular_fact(result, f"{rate:.3g} {unit}{'' if math.isnan(alone) else against}")
        is_protected = scenario.center.keep_cellular_rate is not None or cellular_floor(scenario)
        if rate < alone / 2 and not is_protected:
            mechanism = MECHANISMS.get(result.protocol)
            can_keep = mechanism and mechanism.keeps_cellular_rate
            key = "center.keep_cellular_rate" if can_keep else "radio.power_budget_w"
            yield "", f"only the budget protects it; see {key}"

    def _power_and_money(self) -> Facts:
        result = self._result
        links = [link for link in result.links if link.state != "absent" and not link.refusal]
        used_w = math.fsum(link.power_w for link in links)
        budget_w = math.fsum(block.budget_w for block in result.blocks)
        yield "Power", f"{digits(used_w, 4)} W of a {digits(budget_w, 4)} W budget"
        if any(link.transfer for link in links):
            money = paid_by_center(result.center.paid)
            taxes = math.fsum(link.tax or 0.0 for link in result.links)
            is_all_tax = taxes and math.isclose(result.center.paid, -taxes)
            if result.price and not is_all_tax:
                money += f"; the price was {units(result.price)} a watt"
            yield "Money", money
        if ageing := result.ageing:
            lost = f"{units(ageing.welfare_lost)} of welfare lost to fading"
            yield "Ageing", f"{lost} in {duration(ageing.lag_ms)}, in the paper's model"

    def _exchange(self) -> Facts:
        center = self._result.center
        trades = self._result.trades
        if center.value is None:
            return
        away = f"{digits(1e3 * (center.distance_w or 0.0), 3)} mW from the microBS's target"
        yield "Exchange", f"{count(trades, 'trade')} left the powers {away}"
        if abs(unmet_w := center.unmet_w or 0.0) > 1e-9:
            yield (
                "",
                f"the target's total is {1e3 * unmet_w:+.4g} mW off, which no trade can change",
            )
        if trades:
            gain = f"{'loses' if center.gain < 0 else 'gains'} {units(abs(center.gain))}"
            yield "", f"the microBS {gain}, after subsidies of {units(center.subsidy)}"
            yield "", "an exchange gives up some of the links' welfare for this, on purpose"
