"""A run's result in plain words, the same for the terminal and for the report.

What every run has is here. `summary_of` chooses the rest, for a snapshot or for a timeline.
"""

import math
from collections.abc import Iterator

from d2dsim.analysis.cost_settings import cost_settings
from d2dsim.result import AssignmentResult, Result
from d2dsim.scenario.drawn_paths import drawn_notes
from d2dsim.scenario.schema import Assignment, Scenario
from d2dsim.scenario.wire_format import wire_format
from d2dsim.views.snapshot_summary import STOPPED_EARLY, SnapshotSummary
from d2dsim.views.timeline_summary import TimelineSummary
from d2dsim.views.wording import Facts, count, digits, duration, numbered, percent, some, units

_STATES = {"given_up": "Given up on", "crashed": "Crashed", "no_block": "No block"}


def summary_of(result: Result) -> SnapshotSummary | TimelineSummary:
    """The parts of the summary that depend on the kind of run."""
    return TimelineSummary(result, result.timeline) if result.timeline else SnapshotSummary(result)


def headline(result: Result) -> list[str]:
    """How the run ended, and why."""
    return summary_of(result).headline()


def facts(result: Result, scenario: Scenario) -> Facts:
    """The whole summary, below its headline."""
    yield from gain_and_cost(result, scenario)
    yield from outcome(result, scenario)


def gain_and_cost(result: Result, scenario: Scenario, critical_path: str = "") -> Facts:
    """The first of the facts: the gain over equal power, its costs, and their settings.

    `critical_path` says where the time went, which only the analysis of a trace can tell.
    """
    yield from summary_of(result).gain_and_time(scenario)
    if critical_path:
        yield "Critical path", critical_path
    messages = result.messages
    lost = "none"
    if messages.lost:
        lost = f"{messages.lost} of {messages.delivered + messages.lost} copies"
    yield "Messages", f"{messages.sent} sent in {messages.bytes} bytes; {lost} lost"
    yield from _radio_costs(result)
    if messages.block_slots is not None or messages.airtime_ms:
        yield "Settings", cost_settings([scenario])
    yield from _inexact_numbers(result, scenario)
    yield from (("Not given", note) for note in drawn_notes(scenario))


def _radio_costs(result: Result) -> Facts:
    """The costs that the channel charged. Any other is not modelled, and so is left out."""
    messages = result.messages
    if messages.collisions:
        yield "Collisions", f"{count(messages.collisions, 'transmission')} overlapped another"
    if messages.block_slots:
        spectrum = f"{digits(messages.block_slots, 5)} block-slots"
        if access := messages.access_block_slots:
            share = percent(access / messages.block_slots)
            spectrum += f", {digits(access, 4)} of them ({share}) for uplink access"
        yield "Spectrum", spectrum
    if messages.airtime_ms:
        yield "Airtime", f"{duration(messages.airtime_ms)}, summed over all nodes"
    if messages.control_energy_j:
        links_j = math.fsum(link.control_energy_j for link in result.links)
        energy = f"{digits(messages.control_energy_j * 1e3, 5)} mJ for signalling"
        yield "Energy", f"{energy}, {digits(links_j * 1e3, 5)} mJ of it at the links"


def _inexact_numbers(result: Result, scenario: Scenario) -> Facts:
    messages = result.messages
    if messages.sent and not wire_format(scenario).is_exact:
        yield "Rounding", "senders rounded their numbers to fit [wire], and the scores include that"
        if result.status == "not_converged":
            yield "", "that can prevent convergence; try more bits or a larger protocol.tolerance"
    if messages.clipped:
        keys = " and ".join(messages.clipped_by)
        yield "Clipped", f"{count(messages.clipped, 'number')} too large to send; widen {keys}"
    if error_db := scenario.sensing.error_db:
        measured = f"links measure their gains with an error of {error_db:g} dB"
        yield "Sensing", f"{measured}, and are scored by the true gains"


def outcome(result: Result, scenario: Scenario) -> Facts:
    """The rest of the facts: who got a block, what went wrong, and the rates, powers and money."""
    if result.assignment and scenario.assignment:
        yield from _assignment(result, result.assignment, scenario.assignment)
    yield from _troubles(result)
    yield from summary_of(result).outcome(scenario)


def remarks(result: Result) -> Facts:
    """Lines on how the run bears on the paper, for those who ask to see everything."""
    if STOPPED_EARLY in result.reason:
        yield "Matching", "the paper's random matching stopped early, as it often does"
        yield "", 'protocol.matching = "feasible" would trade on'
    if result.trades and result.subsidy_never_rose:
        yield "Theorem 2", "the subsidy never rose, as the paper's theorem assumes"
    elif result.trades and result.subsidy_never_rose is not None:
        yield "Theorem 2", "the subsidy rose, as is usual, so the paper's theorem does not apply"


def _assignment(result: Result, part: AssignmentResult, rules: Assignment) -> Facts:
    summary = summary_of(result)
    yield "Assignment", f"{part.method}: {part.reason}"
    took = f"{duration(part.duration_ms)} and {part.bytes} bytes, in {count(part.rounds, 'round')}"
    yield "", f"it took {took}; the links paid {units(part.taxes)} for their blocks"

    # The paths to the microBS do not fade in a run, so nothing here holds under their fading.
    sinr = f"on mean gains, {part.mean_cellular_sinr_db:.1f} dB on average"
    if part.worst_cellular_sinr_db is not None:
        sinr += f"; the lowest beside a link is {part.worst_cellular_sinr_db:.1f} dB"
    yield "Cellular SINR", sinr
    if rules.min_cellular_sinr_db is not None:
        yield from summary.closed_blocks(rules.min_cellular_sinr_db)
    floors = [
        (
            "cellular users beside a link",
            part.cellular_outage,
            rules.min_cellular_sinr_db,
            " on mean gains",
        ),
        ("admitted links", part.link_outage, rules.min_link_sinr_db, ""),
    ]
    for whom, share_below, floor_db, basis in floors:
        if share_below is None:
            continue
        floor = f"{floor_db:g} dB{basis}"
        if share_below:
            below = f"{percent(share_below, 1)} of the {whom}"
            yield "Floor", f"{below} are below {floor}{summary.when_below_floor}"
        else:
            yield "Floor", f"all the {whom} reach {floor}{summary.when_above_floor}"


def _troubles(result: Result) -> Facts:
    for state, label in _STATES.items():
        if ids := [link.id for link in result.links if link.state == state]:
            yield label, numbered("link", ids)
    yield from (("Unsettled", line) for line in some(_debts(result)))
    flags = (f"link {link.id} {link.flag}" for link in result.links if link.flag)
    yield from (("Flagged", line) for line in some(flags))


def _debts(result: Result) -> Iterator[str]:
    for debt in result.unsettled:
        link = f"link {debt.link}"
        who_owes = f"the microBS owes {link}" if debt.amount > 0 else f"{link} owes the microBS"
        order = f"an order to {debt.power_w * 1e3:.5g} mW"
        if debt.block:
            order = f"a grant of block {debt.block}"
        fate = "applied" if debt.applied else "never got"
        yield f"{who_owes} {units(abs(debt.amount))} for {order} that it {fate}"
