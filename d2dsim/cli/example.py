"""`d2dsim example`."""

from typing import Annotated

import typer

import d2dsim
from d2dsim.cli.console import print_facts


def command(
    name: Annotated[str | None, typer.Argument(help="The scenario to print.")] = None,
) -> None:
    """List the bundled scenarios, or print one to start from.

    \b
    Example:
      d2dsim example default > mine.toml
    """
    if name is None:
        print_facts(d2dsim.examples().items())
    else:
        print(d2dsim.example(name), end="")
