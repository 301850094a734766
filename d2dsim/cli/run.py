"""`d2dsim run`, and the summary that it prints."""

import math
from collections.abc import Iterator
from pathlib import Path
from statistics import fmean
from typing import Annotated

import typer

import d2dsim
from d2dsim.cli.console import AsJson, Settings, print_facts, print_json, print_table
from d2dsim.cli.progress import run_progress
from d2dsim.errors import printable
from d2dsim.loading import load_for_output
from d2dsim.result import Result
from d2dsim.scenario.overrides import parse_settings

_MOST_ROWS = 250


def command(
    scenario: Annotated[
        str | None,
        typer.Argument(help="A TOML file or a bundled scenario's name. Left out: the default."),
    ] = None,
    settings: Settings = None,
    trace: Annotated[
        Path | None,
        typer.Option(metavar="FILE", help="Write every message here; .gz compresses it."),
    ] = None,
    as_json: AsJson = False,
) -> None:
    """Run one simulation.

    \b
    Example:
      d2dsim run --set protocol.name=ladder --set channel.loss=0.2 --trace run.jsonl
    """
    loaded = load_for_output(scenario, parse_settings(settings or ()), output=trace)
    with run_progress() as progress:
        result = d2dsim.simulate(loaded, trace, progress=progress)
    if as_json:
        print_json(result.to_dict())
        return
    print(printable(f"{result.protocol}: {result.status} ({result.reason})"), end="\n\n")
    _print_links(result)
    if len(result.blocks) > 1:
        _print_blocks(result)
    print_facts([*_facts(result), *([("Trace", str(trace))] if trace else [])])


def _print_links(result: Result) -> None:
    columns: dict[str, list[object]] = {}
    links = result.links[:_MOST_ROWS]
    columns["link"] = [link.id for link in links]
    columns["name"] = [link.name for link in links]
    if all(link.name == f"link {link.id}" for link in links):
        del columns["name"]
    if any(link.state != "active" for link in links):
        columns["state"] = [link.state.replace("_", " ") for link in links]
    text_columns = len(columns)
    if len(result.blocks) > 1:
        columns["block"] = [link.block for link in links]
    exchanged = result.center.value is not None
    if exchanged:
        columns["start mW"] = [_mw(link.start_w) for link in links]
        columns["target mW"] = [_mw(link.target_w) for link in links]
    columns["power mW"] = [_mw(link.power_w) for link in links]
    for name in ("value", "transfer", "utility", *["gain"] * exchanged):
        columns[name] = [getattr(link, name) for link in links]
    print_table(list(columns), zip(*columns.values(), strict=True), left=text_columns)
    if len(links) < len(result.links):
        print(f"... and {len(result.links) - len(links)} more links; --json lists all.")
    print("A transfer is money received: a negative one was paid.\n")


def _print_blocks(result: Result) -> None:
    print_table(
        ["block", "status", "links", "budget W", "price", "rounds", "trades", "ms", "welfare"],
        (
            [
                b.id,
                b.status,
                len(b.links),
                b.budget_w,
                b.price,
                b.rounds,
                b.trades,
                b.duration_ms,
                b.welfare,
            ]
            for b in result.blocks
        ),
        left=2,
    )
    print()


def _facts(result: Result) -> Iterator[tuple[str, str]]:
    center, optimum, messages = result.center, result.optimum, result.messages
    used_w = math.fsum(link.power_w for link in result.links)
    budget_w = math.fsum(block.budget_w for block in result.blocks)
    price = "" if result.price is None else f"; price {result.price:.5g} a watt"
    yield "Power", f"{used_w:.5g} W of a {budget_w:.5g} W budget{price}"
    yield (
        "Welfare",
        f"{result.welfare:.6g}; the optimum is {optimum.welfare:.6g}, {max(optimum.gap, 0):.3g} "
        f"more, and no power is over {optimum.distance_w * 1e3:.3g} mW from it",
    )
    yield "MicroBS", f"{'paid' if center.paid > 0 else 'received'} {abs(center.paid):.5g} in all"
    if center.value is not None:
        yield (
            "Exchange",
            f"{_count(result.trades, 'trade')}; the microBS values the outcome at "
            f"{center.value:.5g} and gains {center.gain:.5g} "
            f"after subsidies of {center.subsidy:.5g}",
        )
        unmet_w = center.unmet_w or 0.0
        rest = f"; its total differs by {unmet_w * 1e3:+.4g} mW" if abs(unmet_w) > 1e-9 else ""
        yield "Target", f"{(center.distance_w or 0.0) * 1e3:.4g} mW away{rest}"
        before = fmean(block.cellular_rate_start for block in result.blocks)
        after = fmean(block.cellular_rate for block in result.blocks)
        whose = "the user's" if len(result.blocks) == 1 else "the users' mean"
        yield "Cellular", f"{whose} rate went from {before:.4g} to {after:.4g}"
    if result.subsidy_never_rose is not None and result.trades:
        held = (
            "held: the subsidy never rose"
            if result.subsidy_never_rose
            else "failed: the subsidy rose"
        )
        yield "Theorem 2", f"its condition {held}"
    if ageing := result.ageing:
        yield (
            "Ageing",
            f"{ageing.welfare_lost:.4g} of welfare lost to fading in {ageing.lag_ms:g} ms",
        )
    rounds = f"{_count(result.rounds, 'round')} ({result.pricing_rounds} of pricing)"
    yield "Time", f"{result.duration_ms:.9g} ms, {rounds}"
    yield (
        "Messages",
        f"{messages.sent} sent in {messages.bytes} bytes; {messages.delivered} copies delivered, "
        f"{messages.lost} lost",
    )
    if messages.airtime_ms:
        energy_mj = messages.control_energy_j * 1e3
        yield "Radio", f"{messages.airtime_ms:.9g} ms of airtime, {energy_mj:.5g} mJ"
    yield from _troubles(result)


def _troubles(result: Result) -> Iterator[tuple[str, str]]:
    for debt in result.unsettled[:_MOST_ROWS]:
        link = f"link {debt.link}"
        debtor, creditor = ("the microBS", link) if debt.amount > 0 else (link, "the microBS")
        fate = "applied" if debt.applied else "never got"
        owed = f"{debtor} owes {creditor} {abs(debt.amount):.5g}"
        yield "Unsettled", f"{owed} for an order to {debt.power_w * 1e3:.5g} mW that it {fate}"
    for flagged in [link for link in result.links if link.flag][:_MOST_ROWS]:
        yield "Flagged", f"link {flagged.id} {flagged.flag}"


def _mw(power_w: float | None) -> float | None:
    return None if power_w is None else power_w * 1e3


def _count(number: int, noun: str) -> str:
    return f"{number} {noun}{'s' * (number != 1)}"
