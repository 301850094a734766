"""The `d2dsim` command: argument parsing and printing only. Each command has a module."""

import gc
import sys
import warnings
from typing import Annotated, Any

import typer

import d2dsim
from d2dsim.cli import (
    analyze,
    audit,
    compare,
    diff,
    equilibrium,
    example,
    export,
    plot,
    replay,
    report,
    run,
    sweep,
    what_if,
)
from d2dsim.cli.stdio import guard_streams
from d2dsim.errors import InputError
from d2dsim.startup import BAD_INPUT, INTERRUPTED, unwind_on_signals

app = typer.Typer(
    add_completion=False,
    no_args_is_help=True,
    pretty_exceptions_enable=False,
    rich_markup_mode=None,
    context_settings={"help_option_names": ["-h", "--help"]},
)
_COMMANDS = (
    run,
    example,
    compare,
    replay,
    what_if,
    diff,
    analyze,
    plot,
    report,
    export,
    sweep,
    audit,
    equilibrium,
)
for _module in _COMMANDS:
    app.command(_module.__name__.rpartition(".")[2].replace("_", "-"))(_module.command)


def _print_version(wanted: bool) -> None:
    if wanted:
        print(f"d2dsim {d2dsim.__version__}")
        raise typer.Exit


@app.callback()
def _root(
    version: Annotated[
        bool,
        typer.Option("--version", callback=_print_version, is_eager=True, help="Show the version."),
    ] = False,
) -> None:
    """Simulate incentive protocols for D2D power allocation, message by message.

    \b
    Example:
      d2dsim run --set channel.loss=0.2 --trace lossy.jsonl
      d2dsim report lossy.jsonl --out lossy.html
    """


def _show_warning(message: Warning | str, *_: Any, **__: Any) -> None:
    print(f"warning: {message}", file=sys.stderr)


def main() -> None:
    """Run the command line, and turn bad input and interruptions into exit statuses."""
    gc.freeze()  # Spares the collector all that was imported, above all at exit.
    warnings.showwarning = _show_warning
    guard_streams()
    try:
        unwind_on_signals()
        try:
            app(prog_name="d2dsim")
        finally:
            sys.stdout.flush()
    except InputError as error:
        print(f"error: {error}", file=sys.stderr)
        sys.exit(BAD_INPUT)
    except KeyboardInterrupt:
        sys.exit(INTERRUPTED)
