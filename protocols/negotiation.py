"""One block's whole negotiation: pricing, then the target, then an exchange, as far as needed."""

import math
from collections.abc import Collection, Generator, Sequence
from contextlib import suppress
from dataclasses import dataclass, replace
from typing import Literal

import numpy as np

from protocols import (
    centralized,
    clinching,
    dual_pricing,
    equal_power,
    esem,
    fixed_price,
    groves,
    interference_pricing,
    joint_groves,
    ladder,
    posted_price,
    projected_gradient,
    sem,
    standing_bids,
    wmmse,
)
from protocols.center.market import Market
from protocols.center.preference import Floats, Outlook, Preference, project
from protocols.center.settlement import ROUNDING, note_valuation, restore_floor, settle
from protocols.core.actions import Begin, Note, Perturb, Role
from protocols.core.mechanism import Abandoned, Mechanism, Outcome
from protocols.core.messages import Ack, Message, Order, Pass
from protocols.core.registry import Options, Registry, options_for

MECHANISMS: Registry[Mechanism] = Registry(
    {
        "dual_pricing": dual_pricing.MECHANISM,
        "sem": sem.MECHANISM,
        "esem": esem.MECHANISM,
        "groves": groves.MECHANISM,
        "centralized": centralized.MECHANISM,
        "ladder": ladder.MECHANISM,
    },
    overridable={
        "clinching": clinching.MECHANISM,
        "projected_gradient": projected_gradient.MECHANISM,
        "joint_groves": joint_groves.MECHANISM,
        "equal_power": equal_power.MECHANISM,
        "wmmse": wmmse.MECHANISM,
        "interference_pricing": interference_pricing.MECHANISM,
        "posted_price": posted_price.MECHANISM,
        "standing_bids": standing_bids.MECHANISM,
        "fixed_price": fixed_price.MECHANISM,
    },
)


@dataclass(frozen=True)
class PreferenceSettings:
    """How the microBS forms its preference once it knows the start."""

    preference: type[Preference]
    options: Options
    outlook: Outlook
    target_w: Floats | None
    rule: Literal["noise", "equal"]
    spread_w: float


def link_limits(stages: Sequence[Mechanism]) -> tuple[int, float]:
    """The fewest and the most links of a block that all of these stages can run on."""
    fewest = max(stage.min_links for stage in stages)
    most = min(stage.max_links or math.inf for stage in stages)
    return fewest, most


def messages_of(stages: tuple[Mechanism, ...]) -> tuple[type[Message], ...]:
    """Every type of message that these stages can send."""
    return (Order, Ack, Pass, *(message for stage in stages for message in stage.messages))


def negotiate(
    market: Market, stages: Sequence[Mechanism], settings: PreferenceSettings
) -> Role[Outcome]:
    """The microBS's role for one block, from the first message to the last."""
    price = None
    for stage in stages:
        live = yield Begin(stage.stage)
        if stage.stage == "exchange":
            yield from _form_preference(market, settings, live, market.allocation())
        elif stage.steered:
            share_w = min(market.budget_w / len(market.links), market.conventions.max_power_w)
            yield from _form_preference(market, settings, live, np.full(len(market.links), share_w))
        assert stage.center
        options = options_for(stage.center, market.rules.options)
        outcome = yield from _checked(stage.center(market, **options), market)
        if outcome.price is not None:
            price = float(outcome.price)
        if outcome.status != "settled":
            break
    return _unsettled_if_in_doubt(replace(outcome, price=price), market)


def renegotiate(
    market: Market, stages: Sequence[Mechanism], settings: PreferenceSettings, *, act_alone: bool
) -> Role[Outcome]:
    """One negotiation of a timeline. If it fails, the last allocation stays on air, as far as the
    cellular user's floor allows.

    If it sends no order, the links are ordered to their start, unless they `act_alone`.
    """
    count = len(market.links)
    fewest, most = link_limits(stages)
    try:
        if not fewest <= count <= most:
            raise Abandoned(f"{market.rules.name} cannot run on {count} links")
        if market.has_floor and (market.budget_w < ROUNDING or not market.max_interference_w):
            raise Abandoned("the cellular user's floor leaves no power to give out")
        if max(market.allocation().sum() * (1 - ROUNDING), ROUNDING) > market.budget_w:
            raise Abandoned("links that fell silent may still hold the power that is needed")
        outcome = yield from negotiate(market, stages, settings)
        if market.awaiting_handover and outcome.status != "not_converged" and not act_alone:
            yield from settle(market, {})
    except Abandoned as cause:
        outcome = Outcome("not_converged", str(cause))
    with suppress(Abandoned):
        yield from restore_floor(market)
    return _unsettled_if_in_doubt(outcome, market)


def _unsettled_if_in_doubt(outcome: Outcome, market: Market) -> Outcome:
    """The outcome, or `unsettled` in its place if an order was never acknowledged."""
    if market.unacknowledged:
        links = ", ".join(map(str, sorted(market.unacknowledged)))
        which = "links" if len(market.unacknowledged) > 1 else "link"
        reason = f"{which} {links} never acknowledged an order"
        outcome = replace(outcome, status="unsettled", reason=reason)
    return outcome


def _checked(role: Role[Outcome], market: Market) -> Role[Outcome]:
    """Run a role, and name the slips that a new one is likely to make."""
    if not isinstance(role, Generator):
        raise TypeError("a microBS role is a generator: it must yield an action, such as Collect")
    outcome = yield from role
    if not isinstance(outcome, Outcome):
        raise TypeError(f"a microBS role must return an Outcome, not {outcome!r}")
    if market.settlements_due:
        raise TypeError("a settlement was never carried out; write `yield from settle(...)`")
    return outcome


def _target(
    market: Market, settings: PreferenceSettings, live: Collection[int], all_w: Floats
) -> Role[Floats]:
    """The preferred allocation. A link that has been given up on stays where it is."""
    target_w = all_w.copy()
    movable = np.array([link in live for link in market.links])
    if not movable.any():
        return target_w
    start_w = target_w[movable]
    outlook = settings.outlook
    outlook = replace(outlook, gain_to_bs=outlook.gain_to_bs[movable])
    best_w = settings.preference.best_allocation(outlook, start_w)
    if best_w is None:
        wanted_w = np.zeros_like(start_w)
        if settings.rule == "noise":
            normals = np.array((yield Perturb(len(movable))))
            wanted_w = start_w + settings.spread_w * normals[movable]
        best_w = project(wanted_w, float(start_w.sum()), market.conventions.max_power_w)
    target_w[movable] = best_w
    return target_w


def _form_preference(
    market: Market, settings: PreferenceSettings, live: Collection[int], start_w: Floats
) -> Role[None]:
    """Give the market its target and the microBS's preference, from this start."""
    target_w = settings.target_w
    if target_w is None:
        target_w = yield from _target(market, settings, live, start_w)
    market.target_w = dict(zip(market.links, target_w.tolist(), strict=True))
    market.preference = settings.preference(settings.outlook, start_w, target_w, **settings.options)
    powers = {"start_w": start_w.tolist(), "target_w": target_w.tolist()}
    yield Note("target", {"links": market.links, **powers})
    yield from note_valuation(market)
