"""A run's result in plain words, the same for the terminal and for the report."""

import math
from collections.abc import Iterable, Iterator
from statistics import fmean, median

from d2dsim.result import AssignmentResult, Result, TimelineResult
from d2dsim.scenario.drawn_paths import drawn_notes
from d2dsim.scenario.schema import Assignment, Scenario
from d2dsim.trace.run_name import AGENTS
from d2dsim.world.floors import cellular_floor
from protocols.negotiation import MECHANISMS

Facts = Iterator[tuple[str, str]]

_MOST_TROUBLES = 20
_STOPPED_EARLY = "the draws ran out of candidates with profitable pairs left"
# Reasons are stored in traces, and replay compares them, so they are reworded only here.
_REWORDED = {
    _STOPPED_EARLY: "the exchange ended when its draws found no further trade",
    "no profitable pair left": "every trade worth making was made",
    "every pair of steps worth taking is taken": "every trade worth making was made",
    "no pair of steps is worth taking": "no trade was worth making",
    "demand meets the budget": "at the last price, demand meets the budget",
    "power is oversupplied": "the budget covers all that the links want, so power is free",
}
_ENDINGS = {
    "settled": "settled",
    "no_trade": "ended with no trade",
    "not_converged": "stopped before converging",
    "unsettled": "ended unsettled",
}


def headline(result: Result) -> list[str]:
    """How the run ended, and why."""
    reason = result.reason
    for stored, plain in _REWORDED.items():
        reason = reason.replace(stored, plain)
    reason = reason.replace(" blocks; on block ", " blocks ended so. On block ")
    if over_time := result.timeline:
        run = f"{count(over_time.negotiations, 'negotiation')} in {_ms(result.duration_ms)}"
        if not over_time.negotiations:
            run = f"ran for {_ms(result.duration_ms)}"
        settled = "" if (share := over_time.settled_share) is None else f"; {share:.0%} settled"
        return [
            f"{result.protocol}: {run}, among {over_time.mean_links:.3g} links on average{settled}."
        ]
    links = count(len(result.links), "link")
    ending = f"{_ENDINGS[result.status]} in {_ms(result.duration_ms)}, among {links}"
    return [f"{result.protocol}: {ending}.", f"{reason[:1].upper()}{reason[1:]}."]


def gain_and_cost(result: Result, scenario: Scenario) -> Facts:
    """The first of the facts: the gain over equal power, and its cost in time and bytes."""
    if means := result.timeline:
        yield "Welfare", f"{_units(means.welfare)} on average, under true interference"
        yield "", _against_equal_power(means.welfare, means.equal_power_welfare)
        if result.assignment:
            yield "", "equal power gets the same blocks at the same times"
        if scenario.timeline and not scenario.timeline.warmup_ms and result.protocol != AGENTS:
            yield "", "that includes the silence before the first powers; see timeline.warmup_ms"
        yield from _net_over_time(means, result, scenario)
        yield from _cost_over_time(means)
    else:
        true = f"{_units(result.coupled_welfare)} under true interference"
        unknown = "this trace does not hold it under true interference"
        yield "Welfare", unknown if math.isnan(result.coupled_welfare) else true
        if result.equal_power_welfare is not None:
            yield "", _against_equal_power(result.coupled_welfare, result.equal_power_welfare)
            if result.over_budget:
                yield "", "but this run ends over the budget, which equal power keeps"
            yield from _payback(result, scenario)
        rounds = count(result.rounds, "round")
        if 0 < result.pricing_rounds < result.rounds:
            rounds += f", {result.pricing_rounds} of them in pricing"
        yield "Time", f"{_ms(result.duration_ms)}, {rounds if result.rounds else 'with no rounds'}"
    messages = result.messages
    lost = "none"
    if messages.lost:
        lost = f"{messages.lost} of {messages.delivered + messages.lost} copies"
    yield "Messages", f"{messages.sent} sent in {messages.bytes} bytes; {lost} lost"
    if messages.airtime_ms:
        energy = f"{messages.control_energy_j * 1e3:.5g} mJ"
        yield "Control radio", f"{_ms(messages.airtime_ms)} of airtime, {energy}"
    yield from (("Not given", note) for note in drawn_notes(scenario))


def facts(result: Result, scenario: Scenario) -> Facts:
    """Labelled lines. A line with no label goes on from the one above."""
    yield from gain_and_cost(result, scenario)
    if result.assignment and scenario.assignment:
        yield from _assignment(result, result.assignment, scenario.assignment)
    yield from _troubles(result)
    if result.timeline:
        yield from _over_time(result, result.timeline, scenario)
    else:
        yield from _outcome(result, scenario)
        yield from _exchange(result)


def remarks(result: Result) -> Facts:
    """Lines on how the run bears on the paper, for those who ask to see everything."""
    if _STOPPED_EARLY in result.reason:
        yield "Matching", "the paper's random matching stopped early, as it often does"
        yield "", 'protocol.matching = "feasible" would trade on'
    if result.trades and result.subsidy_never_rose:
        yield "Theorem 2", "the subsidy never rose, as the paper's theorem assumes"
    elif result.trades and result.subsidy_never_rose is not None:
        yield "Theorem 2", "the subsidy rose, as is usual, so the paper's theorem does not apply"


def rate_unit(scenario: Scenario) -> str:
    """The unit of every rate."""
    return "nat/s/Hz" if scenario.radio.log_base == "e" else "bit/s/Hz"


def count(number: int, noun: str) -> str:
    """For example `1 link` or `2 links`."""
    return f"1 {noun}" if number == 1 else f"{number} {noun}s"


def _against_equal_power(welfare: float, equal: float) -> str:
    if math.isclose(welfare, equal):
        return "equal power gives the same"
    return f"equal power gives {_units(equal)}, so this is {_gain(welfare, equal)}"


def _gain(welfare: float, equal: float) -> str:
    gain = f"{welfare - equal:+.4g} units"
    return f"{gain} ({welfare / equal - 1:+.1%})" if equal > 0 else gain


def _payback(result: Result, scenario: Scenario) -> Facts:
    if result.messages.block_slots is None:
        return
    data = f"on {_khz(_data_khz(result, scenario))} of data"
    if result.payback_ms is None:
        yield "Net gain", f"none: the allocation never repays its signalling, {data}"
    else:
        yield "Net gain", f"the signalling is repaid after {_ms(result.payback_ms)}, {data}"


def _net_over_time(means: TimelineResult, result: Result, scenario: Scenario) -> Facts:
    if means.net_welfare is None or means.control_khz is None:
        if means.control_energy_j_per_s:
            yield "Net gain", "this trace does not hold it; run its scenario again"
        return
    spectrum = (
        f"{_khz(means.control_khz)} of control for {_khz(_data_khz(result, scenario))} of data"
    )
    yield "Net gain", f"{_gain(means.net_welfare, means.equal_power_welfare)}, with {spectrum}"
    if means.break_even_khz:
        yield "", f"it breaks even with {_khz(means.break_even_khz)} of data"
    elif means.net_welfare < means.equal_power_welfare:
        yield "", "no bandwidth would make it break even"
    if means.bits_per_j is not None and means.equal_power_bits_per_j is not None:
        ours, equal = (
            f"{k / 1e3:.4g} kbit" for k in (means.bits_per_j, means.equal_power_bits_per_j)
        )
        yield "", f"a joule carries {ours}, against {equal} at equal power"


def _data_khz(result: Result, scenario: Scenario) -> float:
    return scenario.radio.bandwidth_khz * len(result.blocks)


def _khz(khz: float) -> str:
    return f"{khz:.4g} kHz" if khz < 1000 else f"{khz / 1000:.4g} MHz"


def _cost_over_time(means: TimelineResult) -> Facts:
    busy = f"{means.negotiating_share:.0%} of the time"
    rounds = "" if means.mean_rounds is None else f"; mean rounds: {means.mean_rounds:.3g}"
    if means.negotiations:
        yield "Negotiations", f"they took {busy}{rounds}"
    if means.mean_age_ms is not None:
        yield (
            "Age",
            f"the powers on air rest on measurements {means.mean_age_ms:.4g} ms old, on average",
        )
    load = f"{means.bytes_per_s:.0f} bytes"
    if means.control_energy_j_per_s:
        load += f" and {1e3 * means.control_energy_j_per_s:.4g} mJ"
    yield "Control load", f"{load} a second"


def _assignment(result: Result, part: AssignmentResult, rules: Assignment) -> Facts:
    yield "Assignment", f"{part.method}: {part.reason}"
    took = f"{_ms(part.duration_ms)} and {part.bytes} bytes, in {count(part.rounds, 'round')}"
    yield "", f"it took {took}; the links paid {_units(part.taxes)} for their blocks"
    sinr = f"{part.mean_cellular_sinr_db:.1f} dB on average"
    if part.worst_cellular_sinr_db is not None:
        sinr += f"; the lowest beside a link is {part.worst_cellular_sinr_db:.1f} dB"
    yield "Cellular SINR", sinr
    if not result.timeline and (closed := _closed_blocks(result, rules.min_cellular_sinr_db)):
        blocks = f"{'blocks' if closed[1:] else 'block'} {', '.join(_some(closed))}"
        yield "", f"no link can have {blocks}, whose cellular user is below the floor already"
    when = " at a time, on average" if result.timeline else ""
    for share, floor_db, whom in [
        (part.cellular_outage, rules.min_cellular_sinr_db, "cellular users beside a link"),
        (part.link_outage, rules.min_link_sinr_db, "admitted links"),
    ]:
        if share is not None:
            below = f"{share:.1%} of the {whom} are below {floor_db:g} dB{when}"
            yield "Floor", below if share else f"all the {whom} reach {floor_db:g} dB"


def _closed_blocks(result: Result, floor_db: float | None) -> list[str]:
    idle = (block for block in result.blocks if not block.links)
    sinrs_db = ((k.id, k.cellular_sinr_db) for k in idle if k.cellular_sinr_db is not None)
    return [str(block) for block, db in sinrs_db if floor_db is not None and db < floor_db]


def _outcome(result: Result, scenario: Scenario) -> Facts:
    unit = rate_unit(scenario)
    known = not math.isnan(result.coupled_welfare)
    yield "Paper's model", f"{_units(result.welfare)} of welfare, with interference held constant"
    best = f"that model's optimum is {_units(result.optimum.welfare)}"
    if (away_mw := 1e3 * result.optimum.distance_w) < 0.001:
        yield "", f"{best}, and the powers are at it"
    else:
        yield "", f"{best}; each link is within {away_mw:.3g} mW of its power there"

    links = [link for link in result.links if link.state != "absent" and not link.refusal]
    rates = f"{math.fsum(link.coupled_rate for link in links):.4g} {unit} in all"
    if sinrs_db := [link.sinr_db for link in links if link.sinr_db is not None]:
        rates += f"; median SINR {median(sinrs_db):.1f} dB"
    if sinrs_db and (silent := len(links) - len(sinrs_db)):
        rates += f", not counting {count(silent, 'link')} with no power"
    yield "D2D rate", rates
    rate = fmean(block.cellular_rate for block in result.blocks)
    alone = fmean(block.cellular_rate_alone for block in result.blocks)
    against = f", against {alone:.3g} {unit} with no D2D in this cell" if known else ""
    yield _cellular(result, f"{rate:.3g} {unit}{against}")
    is_protected = scenario.center.keep_cellular_rate is not None or cellular_floor(scenario)
    if rate < alone / 2 and not is_protected:
        mechanism = MECHANISMS.get(result.protocol)
        can_keep = mechanism and mechanism.keeps_cellular_rate
        key = "center.keep_cellular_rate" if can_keep else "radio.power_budget_w"
        yield "", f"only the budget protects it; see {key}"

    used_w = math.fsum(link.power_w for link in links)
    budget_w = math.fsum(block.budget_w for block in result.blocks)
    yield "Power", f"{used_w:.4g} W of a {budget_w:.4g} W budget"
    if any(link.transfer for link in links):
        taxes = result.assignment.taxes if result.assignment else math.nan
        price = (
            f"; the price was {_units(result.price)} a watt"
            if result.price and result.center.paid != -taxes
            else ""
        )
        yield "Money", _paid(result.center.paid) + price
    if ageing := result.ageing:
        lost = f"{_units(ageing.welfare_lost)} of welfare lost to fading"
        yield "Ageing", f"{lost} in {_ms(ageing.lag_ms)}, in the paper's model"


def _exchange(result: Result) -> Facts:
    center = result.center
    if center.value is None:
        return
    away = f"{1e3 * (center.distance_w or 0.0):.3g} mW from the microBS's target"
    yield "Exchange", f"{count(result.trades, 'trade')} left the powers {away}"
    if abs(unmet_w := center.unmet_w or 0.0) > 1e-9:
        yield "", f"the target's total is {1e3 * unmet_w:+.4g} mW off, which no trade can change"
    if result.trades:
        gain = f"{'loses' if center.gain < 0 else 'gains'} {_units(abs(center.gain))}"
        yield "", f"the microBS {gain}, after subsidies of {_units(center.subsidy)}"
        yield "", "an exchange gives up some of the links' welfare for this, on purpose"


def _over_time(result: Result, means: TimelineResult, scenario: Scenario) -> Facts:
    unit = rate_unit(scenario)
    yield "D2D rate", f"{means.sum_rate:.4g} {unit} in all, on average"
    yield _cellular(result, f"{means.cellular_rate:.3g} {unit} on average")
    if means.mean_power_w is not None:
        budget_w = math.fsum(block.budget_w for block in result.blocks)
        of = "" if cellular_floor(scenario) else f" of a {budget_w:.4g} W budget"  # Or it varies.
        yield "Power", f"{means.mean_power_w:.4g} W{of}, on average"
    if means.over_budget_share:
        yield "", f"a budget was exceeded {means.over_budget_share:.1%} of the time"
    if means.revenue:
        yield "Money", f"{_paid(-means.revenue)} on average, as rent on the powers in force"
    if means.mean_rounds is not None:
        paper = f"{_units(result.welfare)} in the paper's model"
        yield (
            "The last one",
            f"{_ENDINGS[result.status]}: welfare {_units(result.coupled_welfare)}, or {paper}",
        )
        rate = fmean(block.cellular_rate for block in result.blocks)
        alone = fmean(block.cellular_rate_alone for block in result.blocks)
        yield "", f"cellular rate {rate:.3g} {unit}, against {alone:.3g} {unit} with no D2D"


def _troubles(result: Result) -> Facts:
    def debts() -> Iterator[str]:
        for debt in result.unsettled:
            link = f"link {debt.link}"
            debtor, creditor = ("the microBS", link) if debt.amount > 0 else (link, "the microBS")
            order = f"an order to {debt.power_w * 1e3:.5g} mW"
            if debt.block:
                order = f"a grant of block {debt.block}"
            fate = "applied" if debt.applied else "never got"
            yield f"{debtor} owes {creditor} {_units(abs(debt.amount))} for {order} that it {fate}"

    states = {"given_up": "Given up on", "crashed": "Crashed", "no_block": "No block"}
    for state, label in states.items():
        if ids := [str(link.id) for link in result.links if link.state == state]:
            yield label, f"{'links' if ids[1:] else 'link'} {', '.join(_some(ids))}"
    yield from (("Unsettled", line) for line in _some(debts()))
    flags = (f"link {link.id} {link.flag}" for link in result.links if link.flag)
    yield from (("Flagged", line) for line in _some(flags))


def _some(texts: Iterable[str]) -> list[str]:
    listed = list(texts)
    more = len(listed) - _MOST_TROUBLES
    return [*listed[:_MOST_TROUBLES], f"and {more} more"] if more > 0 else listed


def _cellular(result: Result, text: str) -> tuple[str, str]:
    return (
        ("Cellular users", f"{text} (the blocks' mean)")
        if result.blocks[1:]
        else ("Cellular user", text)
    )


def _paid(paid: float) -> str:
    return f"the microBS {'paid out' if paid > 0 else 'took in'} {_units(abs(paid))}"


def _units(value: float) -> str:
    return f"{value:.5g} units"


def _ms(t_ms: float) -> str:
    return f"{t_ms:.6g} ms" if t_ms < 10_000 else f"{t_ms / 1000:.6g} s"
