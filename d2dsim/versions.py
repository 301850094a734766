"""The released versions of the trace and the sweep store, and what each one changed.

Replay, a trace's stored result and the sweep store learn from this table alone what an older file
lacks, and which of its numbers have been corrected since.
"""

from collections.abc import Callable
from typing import Any, NamedTuple

from d2dsim.registries import CHANNELS, find
from d2dsim.scenario.schema import Scenario
from d2dsim.scenario.stages import stages_for
from d2dsim.time_grid import TimeGrid
from protocols import interference_pricing, wmmse
from protocols.center.price_search import REASON_AT_A_JUMP
from protocols.core.mechanism import Mechanism
from protocols.negotiation import MECHANISMS


class Correction(NamedTuple):
    """A wrong result that was put right. docs/upgrading.md explains each.

    Where an old trace could not otherwise replay, the code keeps the old behaviour under its name.
    """

    name: str
    can_move: Callable[[Scenario], bool]
    """Whether a scenario's numbers may differ from those that it had before."""


class Version(NamedTuple):
    """One version of both formats, and the release of d2dsim that brought it."""

    number: int
    release: str
    new_fields: tuple[str, ...] = ()
    """Fields of a result, as dotted paths. `links.sinr_db` is that field of every link."""
    corrections: tuple[Correction, ...] = ()


AGE_OF_REPORTS = "the age of powers that rest on measurements"
DRIFTING_GRID = "periods and samples that are no whole number of nanoseconds"
WARM_UP = "the warm-up in a timeline's means and shares"
NEVER_JOINED = "blocks whose links never join"
LAPSED_TAX = "the tax of a link that is granted its block again"
UNMETERED = "the cost of a channel that books no spectrum"


def _runs(mechanism: Mechanism) -> Callable[[Scenario], bool]:
    return lambda scenario: stages_for(scenario)[-1].center is mechanism.center


def _measures_in_a_timeline(scenario: Scenario) -> bool:
    mechanism = stages_for(scenario)[-1]
    may_measure = mechanism.interference_aware or not MECHANISMS.is_built_in(mechanism)
    return bool(scenario.timeline and mechanism.link and may_measure)


def _moves_among_neighbors(scenario: Scenario) -> bool:
    radio = scenario.radio
    heard = scenario.placed and not scenario.gains
    moves = scenario.tracks or (radio.speed_kmh and scenario.mobility.model != "static")
    return bool(scenario.timeline and moves and heard and radio.interference == "geometry")


def _has_links_that_come_and_go(scenario: Scenario) -> bool:
    timed = any(link.join_ms or link.leave_ms is not None for link in scenario.link)
    return bool(scenario.timeline and (timed or scenario.tracks))


def _can_have_idle_blocks(scenario: Scenario) -> bool:
    unnamed = scenario.link_count - sum(bool(link.block) for link in scenario.link)
    named = {link.block for link in scenario.link if link.block}
    return unnamed + len(named) < scenario.cell.blocks


def _has_a_fractional_step(scenario: Scenario) -> bool:
    timeline = scenario.timeline
    steps_ms = (timeline.period_ms, timeline.sample_ms) if timeline else ()
    return not all(TimeGrid(step_ms).is_whole for step_ms in steps_ms)


def _has_a_warm_up(scenario: Scenario) -> bool:
    return bool(scenario.timeline and scenario.timeline.warmup_ms)


def _can_have_links_that_never_join(scenario: Scenario) -> bool:
    late = scenario.tracks or any(link.join_ms for link in scenario.link)
    return bool(scenario.timeline and (late or scenario.timeline.arrivals_per_s))


def _assigns_on_a_timeline(scenario: Scenario) -> bool:
    return bool(scenario.timeline and scenario.assignment)


def _has_a_users_spectrum(scenario: Scenario) -> bool:
    model = scenario.channel.model
    return model not in CHANNELS.built_in and getattr(find("channel", model), "has_spectrum", False)


VERSIONS = (
    Version(1, "0.1.0"),
    Version(
        2,
        "0.2.0",
        new_fields=(
            "coupled_welfare",
            "timeline",
            "blocks.cellular_rate_alone",
            "blocks.coupled_welfare",
            "links.coupled_value",
            "links.mean_rate",
            "links.mean_utility",
            "links.present_ms",
            "links.sinr_db",
        ),
    ),
    Version(
        3,
        "0.3.0",
        new_fields=(
            "access_rate",
            "assignment",
            "drawn_paths",
            "equal_power_welfare",
            "over_budget",
            "payback_ms",
            "blocks.cellular_sinr_db",
            "links.refusal",
            "links.tax",
            "messages.block_slots",
            "timeline.bits_per_j",
            "timeline.break_even_khz",
            "timeline.control_khz",
            "timeline.equal_power_bits_per_j",
            "timeline.mean_power_w",
            "timeline.net_welfare",
            "timeline.over_budget_share",
            "unsettled.block",
        ),
        corrections=(
            Correction("the nodes of a file of movements", lambda scenario: bool(scenario.tracks)),
            Correction(interference_pricing.SETTLING, _runs(interference_pricing.MECHANISM)),
            Correction(
                wmmse.NO_TOLERANCE,
                lambda scenario: (
                    _runs(wmmse.MECHANISM)(scenario) and not scenario.protocol.tolerance
                ),
            ),
            Correction(AGE_OF_REPORTS, _measures_in_a_timeline),
            Correction("the neighbouring cells' path loss", _moves_among_neighbors),
            Correction("the number of links that are there", _has_links_that_come_and_go),
            Correction("idle blocks", _can_have_idle_blocks),
        ),
    ),
    Version(
        4,
        "0.4.0",
        new_fields=(
            "messages.access_block_slots",
            "messages.collisions",
            "messages.clipped",
            "messages.clipped_by",
        ),
        corrections=(
            Correction(REASON_AT_A_JUMP, lambda _scenario: False),  # It moves no number.
            Correction(DRIFTING_GRID, _has_a_fractional_step),
            Correction(WARM_UP, _has_a_warm_up),
            Correction(NEVER_JOINED, _can_have_links_that_never_join),
            Correction(LAPSED_TAX, _assigns_on_a_timeline),
            Correction(UNMETERED, _has_a_users_spectrum),
        ),
    ),
)
VERSION = VERSIONS[-1].number


def fields_after(version: int) -> list[str]:
    """The fields of today's result that a result of this version lacks."""
    return [field for later in VERSIONS[version:] for field in later.new_fields]


def corrections_after(version: int) -> list[Correction]:
    """The corrections that a run of this version went without."""
    return [correction for later in VERSIONS[version:] for correction in later.corrections]


def names_crashes(version: int) -> bool:
    """Whether a copy that was lost to a crash has that as its reason, and not `outage`."""
    return version >= 4


def describes_channels(version: int) -> bool:
    """Whether a trace of a user's channel has the records that let it replay without that."""
    return version >= 4


def result_as_of(version: int, result: dict[str, Any]) -> dict[str, Any]:
    """A result's plain data, without the fields that came after this version."""
    return without_fields(result, fields_after(version))


def without_fields(result: dict[str, Any], fields: list[str]) -> dict[str, Any]:
    """A result's plain data, without the fields at these dotted paths."""
    for field in fields:
        result = _without(result, field.split("."))
    return result


def _without(data: Any, path: list[str]) -> Any:
    if isinstance(data, list):
        return [_without(each, path) for each in data]
    name, *rest = path
    if not isinstance(data, dict) or name not in data:
        return data
    if rest:
        return data | {name: _without(data[name], rest)}
    return {key: value for key, value in data.items() if key != name}
