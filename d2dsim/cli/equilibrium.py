"""`d2dsim equilibrium`."""

from collections.abc import Iterator
from pathlib import Path
from typing import Annotated

import typer

import d2dsim
from d2dsim.cli import options
from d2dsim.cli.audit import closing_facts
from d2dsim.cli.console import failing_after_figures, print_facts, print_json, print_table
from d2dsim.cli.progress import progress_bar
from d2dsim.errors import printable
from d2dsim.scenario.overrides import parse_settings
from d2dsim.study.incentives.equilibrium_result import Equilibrium, Interval, percent_change
from d2dsim.tables import Column, Table, text_column
from d2dsim.views.wording import percent

_ENDINGS = {
    "converged": "an equilibrium after {} passes",
    "cycle": "no equilibrium found: best responses cycle, and came round after {} passes",
    "out_of_passes": "no equilibrium found: best responses had not settled after {} passes",
    "unconfirmed": "no equilibrium found: all rested after {} passes, but a link gains on fresh "
    "seeds; more --replications may help",
}
_IN_DOUBT = (
    "unresolved: all rested after {} passes, but a link has a gain that the protocol's tolerance "
    "or chance could explain, and that may be real"
)


def command(
    scenario: options.ScenarioName,
    settings: options.Settings = None,
    strategy: Annotated[
        str | None,
        typer.Option(
            metavar="KIND", help="What links may play. Left out: strategy.all's, or scale."
        ),
    ] = None,
    option: Annotated[
        str | None,
        typer.Option(metavar="NAME", help="The number that each chooses, if the kind has several."),
    ] = None,
    bounds: Annotated[
        tuple[float, float] | None, typer.Option(metavar="LOW HIGH", help="That number's range.")
    ] = None,
    whole: options.Whole = False,
    coupled: options.Coupled = False,
    starts: Annotated[
        int, typer.Option(metavar="N", help="Start from the truth, low, high, then at random.")
    ] = 3,
    max_passes: Annotated[
        int, typer.Option(metavar="N", help="Turns that each link gets from a start.")
    ] = 60,
    replications: Annotated[
        int, typer.Option(metavar="N", help="Fresh seeds, where runs are random.")
    ] = 100,
    plot: Annotated[
        Path | None,
        typer.Option(metavar="FILE", help="Draw the strategies and their cost: PNG, SVG or PDF."),
    ] = None,
    workers: options.Workers = None,
    scheduler: options.Scheduler = None,
    as_json: options.AsJson = False,
) -> None:
    """Find what happens when every link lies as suits it best.

    \b
    Example:
      d2dsim equilibrium listed --plot equilibrium.png
      d2dsim equilibrium listed --set protocol.name=clinching
    """
    loaded = d2dsim.load_scenario(scenario, parse_settings(settings or ()))
    with failing_after_figures() as failed:
        with progress_bar() as progress:
            result = d2dsim.equilibrium(
                loaded,
                strategy=strategy,
                option=option,
                bounds=bounds,
                whole=whole,
                coupled=coupled,
                starts=starts,
                max_passes=max_passes,
                replications=replications,
                plot=plot,
                workers=workers,
                scheduler=scheduler,
                progress=progress,
            )
        if as_json:
            print_json(result.to_dict())
        else:
            _print(result, None if failed else plot)


def _print(result: Equilibrium, plot: Path | None) -> None:
    liars = sum(link.choice is not None for link in result.links)
    ending = (_IN_DOUBT if result.is_in_doubt else _ENDINGS[result.ending]).format(result.passes)
    print(printable(f"{result.protocol}: {ending}; {liars} of {len(result.links)} links lie"))
    print()
    print_facts([*_facts(result), *closing_facts(result, plot)])
    print()
    print_table(_link_table(result))


def _link_table(result: Equilibrium) -> Table:
    figures = (
        result.option,
        "power W",
        "if all truthful",
        "utility",
        "if all truthful",
        "could gain",
    )
    rows = [
        [
            link.id,
            link.name,
            "truthful" if link.choice is None else link.choice,
            link.power_w,
            link.truthful_power_w,
            link.utility,
            link.truthful_utility,
            f"{link.regret:.2g}",
        ]
        for link in result.links
    ]
    return Table("", [text_column("link"), text_column("name"), *map(Column, figures)], rows)


def _facts(result: Equilibrium) -> Iterator[tuple[str, str]]:
    random = result.replications > 1

    def against(now: float, truthful: float, change_ci: Interval) -> str:
        share = f" ({change})" if (change := percent_change(now, truthful)) else ""
        spread = "; the change is {:.3g} to {:.3g}".format(*change_ci) if random else ""
        return f"{now:.6g}, against {truthful:.6g} if all are truthful{share}{spread}"

    yield "Welfare", against(result.welfare, result.truthful_welfare, result.welfare_change_ci)
    if result.efficiency is not None:
        yield "Efficiency", f"{result.efficiency:.6f} of {result.best_welfare_is}"
    yield "Revenue", against(result.revenue, result.truthful_revenue, result.revenue_change_ci)
    spread = " ({:.2g} to {:.2g})".format(*result.regret_ci) if random else ""
    yield (
        "Regret",
        f"the most that a link was found to gain by moving is {result.regret:.2g}{spread}",
    )
    if random:
        yield "Chance", f"means and 95% intervals are from {result.replications} fresh seeds"
    if result.settled_share < 1:
        yield "Failures", f"{percent(1 - result.settled_share)} of the negotiations do not settle"
    if len(result.starts) > 1:
        agree = f"all {len(result.starts)} end together"
        yield (
            "Starts",
            agree if result.starts_agree else "they end apart, so the outcome depends on the start",
        )
    if not result.starts_agree or len({start.ending for start in result.starts}) > 1:
        for start in result.starts:
            figures = f"welfare {start.welfare:.6g}, revenue {start.revenue:.6g}"
            yield "", f"from {start.name}: {figures}; {_ENDINGS[start.ending].format(start.passes)}"
