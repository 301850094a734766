"""`d2dsim audit`."""

from collections import Counter
from collections.abc import Iterator
from pathlib import Path
from typing import Annotated

import typer

import d2dsim
from d2dsim.cli import options
from d2dsim.cli.console import failing_after_figures, print_facts, print_json, print_table
from d2dsim.cli.progress import progress_bar
from d2dsim.errors import printable
from d2dsim.scenario.overrides import parse_settings
from d2dsim.study.incentives.audit_result import Audit, CollusionFinding, LinkFinding
from d2dsim.study.incentives.link_rows import inline
from d2dsim.study.incentives.terms import Terms
from d2dsim.tables import Cells, Column, tabulate, text_column


def command(
    scenario: options.ScenarioName,
    settings: options.Settings = None,
    links: Annotated[
        list[int] | None,
        typer.Option("--link", metavar="ID", help="Audit only this link. May be repeated."),
    ] = None,
    colluders: Annotated[
        tuple[int, int] | None,
        typer.Option("--collude", metavar="ID ID", help="Audit these two lying together."),
    ] = None,
    whole: options.Whole = False,
    coupled: options.Coupled = False,
    replications: Annotated[
        int | None,
        typer.Option(metavar="N", help="Seeds, where runs are random. Left out: 100 to 1000."),
    ] = None,
    plot: Annotated[
        Path | None,
        typer.Option(metavar="FILE", help="Draw utility against the lie: PNG, SVG or PDF."),
    ] = None,
    workers: options.Workers = None,
    scheduler: options.Scheduler = None,
    as_json: options.AsJson = False,
) -> None:
    """Search for each link's most profitable lie.

    \b
    Example:
      d2dsim audit listed --plot regret.png
      d2dsim audit listed --set protocol.name=groves --link 1
      d2dsim audit listed --set protocol.name=ladder --whole
      d2dsim audit default --set protocol.name=clinching --link 8 --coupled
    """
    loaded = d2dsim.load_scenario(scenario, parse_settings(settings or ()))
    with failing_after_figures() as failed:
        with progress_bar() as progress:
            audit = d2dsim.audit(
                loaded,
                links=links or None,
                colluders=colluders,
                whole=whole,
                coupled=coupled,
                replications=replications,
                plot=plot,
                workers=workers,
                scheduler=scheduler,
                progress=progress,
            )
        if as_json:
            print_json(audit.to_dict())
        else:
            _print(audit, None if failed else plot)


def _print(audit: Audit, plot: Path | None) -> None:
    print(printable(f"{audit.protocol}: with every link truthful, the run is {audit.status}"))
    print()
    facts = _print_links(audit) if audit.links else []
    if audit.collusion:
        facts += _collusion(audit.collusion)
    print_facts([*facts, *closing_facts(audit, plot)])


def closing_facts(terms: Terms, plot: Path | None) -> Iterator[tuple[str, str]]:
    """The terms on which the findings hold, the flags that would widen them, and the figure."""
    yield "Judged", terms.judged
    if terms.links_interfere and not terms.coupled:
        yield "", "--coupled judges under true interference, where other lies may pay"
    yield "Held", terms.held[0]
    yield from (("", each) for each in terms.held[1:])
    if terms.start_held:
        yield "", "--whole lets a lie in pricing move the start and the target"
    if plot:
        yield "Figure", str(plot)


def _print_links(audit: Audit) -> list[tuple[str, str]]:
    cells: Cells = {
        text_column("link"): lambda k: k.id,
        text_column("name"): lambda k: k.name,
        text_column("best lie"): _verdict,
        Column("truthful utility"): lambda k: k.truthful_utility,
        Column("regret"): lambda k: k.regret,
        Column("95% interval"): _interval,
    }
    print_table(tabulate("", audit.links, cells))
    print()
    count = sum(k.profitable for k in audit.links)
    seeds = max(k.replications for k in audit.links)
    of_all = f"of {len(audit.links)} links"
    found = [f"a profitable lie for {count} {of_all}"] if count else []
    if unresolved := sum(k.verdict == "unresolved" for k in audit.links):
        found.append(f"an unresolved gain, which may be real, for {unresolved} {of_all}")
    kinds = Counter(trial.strategy["kind"] for link in audit.links for trial in link.trials)
    facts = [
        ("Found", "; ".join(found) or "no profitable lie found"),
        ("Tried", f"{kinds.total()} lies, one at a time through the protocol: {', '.join(kinds)}"),
    ]
    if seeds > 1:
        fresh = f"each link's best lie was run again on {seeds} fresh seeds"
        facts.append(("Chance", f"{fresh}; one link in 40 may seem to gain by luck"))
        if any(k.verdict == "unresolved" and k.regret for k in audit.links):
            facts.append(("", "a gain that chance could explain needs more --replications"))
    if hidden := [k.gain for k in audit.links if not k.regret and k.gain > 1e-12]:
        doubt = f"gains of up to {max(hidden):.2g} count as 0, which the protocol cannot resolve"
        key = audit.precision_key
        remedy = f"; lower protocol.{key}" if key else ""
        facts.append(("Doubt", doubt + ("; raise wire.bits" if audit.is_rounded else remedy)))
    return facts


def _verdict(link: LinkFinding) -> str:
    return inline(link.best_strategy) if link.profitable else link.in_words


def _interval(finding: LinkFinding | CollusionFinding) -> str:
    low, high = finding.regret_ci
    return f"{low:.3g} to {high:.3g}" if finding.replications > 1 else "not random"


def _collusion(pair: CollusionFinding) -> list[tuple[str, str]]:
    who = f"links {pair.links[0]} and {pair.links[1]}"
    if pair.verdict == "unresolved":
        return [("Collusion", f"{who} have an {pair.in_words} together, which may be real")]
    if not pair.profitable:
        return [("Collusion", f"no profitable pair of scaled valuations found for {who}")]
    told = zip(pair.links, pair.best_strategies, strict=True)
    return [
        ("Collusion", f"{who} gain {pair.regret:.4g} together ({_interval(pair)})"),
        *(("", f"link {link} with {inline(strategy)}") for link, strategy in told),
        ("", f"the microBS gains {pair.center_gain:.4g}, not {pair.truthful_center_gain:.4g}"),
    ]
