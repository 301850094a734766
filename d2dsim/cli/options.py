"""The arguments and options that several commands take."""

from typing import Annotated

import typer

ScenarioName = Annotated[str, typer.Argument(help="A TOML file or a bundled scenario's name.")]
Settings = Annotated[
    list[str] | None,
    typer.Option("--set", metavar="KEY=VALUE", help="Override a scenario key. May be repeated."),
]
Workers = Annotated[
    int | None, typer.Option(metavar="N", help="Local processes. Left out: one for each core.")
]
Scheduler = Annotated[
    str | None, typer.Option(metavar="ADDRESS", help="Run on the Dask cluster with this scheduler.")
]
AsJson = Annotated[bool, typer.Option("--json", help="Print one JSON document and nothing else.")]
Whole = Annotated[
    bool, typer.Option("--whole", help="Let lies be told in the pricing before an exchange too.")
]
Coupled = Annotated[
    bool, typer.Option("--coupled", help="Judge under true interference, not in the paper's model.")
]
AllowChangedCode = Annotated[
    bool,
    typer.Option(
        "--allow-changed-code",
        help="Keep stored runs that another version of d2dsim, or of your own parts, made.",
    ),
]
Style = Annotated[
    str, typer.Option(metavar="screen|column", help="Column fits one column of a journal.")
]
TraceFile = Annotated[str, typer.Argument(metavar="TRACE", help="A trace, gzipped or not.")]
TraceFiles = Annotated[
    list[str],
    typer.Argument(metavar="TRACE...", help="One trace, or several to set side by side."),
]
StartMs = Annotated[
    float, typer.Option("--start-ms", metavar="MS", help="Begin the sequence chart here.")
]
EndMs = Annotated[
    float | None, typer.Option("--end-ms", metavar="MS", help="End the sequence chart here.")
]
Nodes = Annotated[
    list[int] | None,
    typer.Option("--node", metavar="ID", help="A link for the sequence chart. May be repeated."),
]
Blocks = Annotated[
    list[int] | None,
    typer.Option("--block", metavar="ID", help="Draw only this block. May be repeated."),
]
