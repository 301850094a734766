"""`d2dsim analyze`."""

import d2dsim
from d2dsim.cli import options
from d2dsim.cli.console import exit_if_flawed, print_facts, print_json, print_table
from d2dsim.cli.progress import reading_progress
from d2dsim.errors import printable


def command(traces: options.TraceFiles, as_json: options.AsJson = False) -> None:
    """Show where a run's time and bytes went.

    \b
    Example:
      d2dsim analyze run.jsonl
      d2dsim analyze esem.jsonl ladder.jsonl
    """
    from d2dsim.views import analysis_tables as tables

    with reading_progress(len(traces)):
        named = [(trace, d2dsim.analyze(trace)) for trace in traces]
    if as_json:
        documents = [{"trace": printable(name)} | each.to_dict() for name, each in named]
        print_json({"traces": documents} if len(named) > 1 else named[0][1].to_dict())
    elif len(named) > 1:
        print_table(tables.side_by_side(named))
    else:
        ((_, analysis),) = named
        print_facts(tables.summary(analysis))
        for table in tables.slowest_rounds(analysis), *tables.details(analysis):
            if table.rows:
                print()
                print_table(table)
    exit_if_flawed((name, each.complete, each.damage) for name, each in named)
