"""`d2dsim audit`."""

from pathlib import Path
from typing import Annotated

import typer

import d2dsim
from d2dsim.cli.console import (
    AsJson,
    Scheduler,
    Settings,
    Workers,
    print_facts,
    print_json,
    print_table,
)
from d2dsim.cli.progress import progress_bar
from d2dsim.errors import printable
from d2dsim.scenario.overrides import parse_settings
from d2dsim.study.incentives.audit_result import Audit, CollusionFinding, LinkFinding
from d2dsim.study.incentives.link_rows import inline

Whole = Annotated[
    bool, typer.Option("--whole", help="Let lies be told in the pricing before an exchange too.")
]
COUPLED = "under true interference, and on a timeline by the mean over time"
START_HELD = "the exchange's start and target; --whole lets a lie in pricing move them"


def command(
    scenario: Annotated[str, typer.Argument(help="A TOML file or a bundled scenario's name.")],
    settings: Settings = None,
    links: Annotated[
        list[int] | None,
        typer.Option("--link", metavar="ID", help="Audit only this link. May be repeated."),
    ] = None,
    colluders: Annotated[
        tuple[int, int] | None,
        typer.Option("--collude", metavar="ID ID", help="Audit these two lying together."),
    ] = None,
    whole: Whole = False,
    replications: Annotated[
        int | None,
        typer.Option(metavar="N", help="Seeds, where runs are random. Left out: 100 to 1000."),
    ] = None,
    plot: Annotated[
        Path | None,
        typer.Option(metavar="FILE", help="Draw utility against the lie: PNG, SVG or PDF."),
    ] = None,
    workers: Workers = None,
    scheduler: Scheduler = None,
    as_json: AsJson = False,
) -> None:
    """Search for each link's most profitable lie.

    \b
    Example:
      d2dsim audit listed --plot regret.png
      d2dsim audit listed --set protocol.name=groves --link 1
      d2dsim audit listed --set protocol.name=ladder --whole
    """
    loaded = d2dsim.load_scenario(scenario, parse_settings(settings or ()))
    with progress_bar() as progress:
        audit = d2dsim.audit(
            loaded,
            links=links or None,
            colluders=colluders,
            whole=whole,
            replications=replications,
            plot=plot,
            workers=workers,
            scheduler=scheduler,
            progress=progress,
        )
    if as_json:
        print_json(audit.to_dict())
        return
    print(printable(f"{audit.protocol}: with every link truthful, the run is {audit.status}"))
    print()
    facts = _print_links(audit) if audit.links else []
    if audit.collusion:
        facts += _collusion(audit.collusion)
    if audit.coupled:
        facts.append(("Scored", COUPLED))
    if audit.start_held:
        facts.append(("Held", START_HELD))
    print_facts([*facts, *([("Figure", str(plot))] if plot else [])])


def _print_links(audit: Audit) -> list[tuple[str, str]]:
    print_table(
        ["link", "name", "best lie", "truthful utility", "regret", "95% interval"],
        (
            [k.id, k.name, _verdict(k), k.truthful_utility, k.regret, _interval(k)]
            for k in audit.links
        ),
        left=3,
    )
    print()
    count, seeds = sum(k.profitable for k in audit.links), max(k.replications for k in audit.links)
    found = f"a profitable lie for {count} of {len(audit.links)} links"
    tried = f"{sum(len(link.trials) for link in audit.links)} lies, each through the protocol"
    fresh = f"; the best of each link again on {seeds} fresh seeds" * (seeds > 1)
    facts = [("Found", found if count else "no profitable lie found"), ("Tried", tried + fresh)]
    if hidden := [k.gain for k in audit.links if not k.regret and k.gain > 1e-12]:
        key = "options.tax_tolerance" if audit.protocol == "clinching" else "tolerance"
        advice = f"which the protocol cannot resolve; lower protocol.{key}"
        facts.append(("Doubt", f"gains of up to {max(hidden):.2g} count as 0, {advice}"))
    return facts


def _verdict(link: LinkFinding) -> str:
    return inline(link.best_strategy) if link.profitable else "no profitable lie found"


def _interval(finding: LinkFinding | CollusionFinding) -> str:
    low, high = finding.regret_ci
    return f"{low:.3g} to {high:.3g}" if finding.replications > 1 else "not random"


def _collusion(pair: CollusionFinding) -> list[tuple[str, str]]:
    who = f"links {pair.links[0]} and {pair.links[1]}"
    if not pair.profitable:
        return [("Collusion", f"no profitable lie found for {who} together")]
    told = zip(pair.links, pair.best_strategies, strict=True)
    return [
        ("Collusion", f"{who} gain {pair.regret:.4g} together ({_interval(pair)})"),
        *(("", f"link {link} with {inline(strategy)}") for link, strategy in told),
        ("", f"the microBS gains {pair.center_gain:.4g}, not {pair.truthful_center_gain:.4g}"),
    ]
