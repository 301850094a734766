"""Run every placement of a few faults in a short negotiation of each built-in protocol.

    python scripts/explore_faults.py
    python scripts/explore_faults.py esem-3 timeline-2 --faults 2

A case is named by its protocol and its number of links. Shorter patterns come first, so the one
that is printed for a case that fails is a shortest one. The exit status is then 1.
"""

import argparse
import sys
from functools import partial
from pathlib import Path

from safety.cases import CASES
from safety.commands import INTERRUPTED, parser_for, whole_number, workers
from safety.exploring import Explorer, Findings
from safety.patterns import Fault, Pattern, next_faults, with_crashes

from d2dsim import InputError
from d2dsim.cli.progress import progress_bar
from d2dsim.files import replacing_gzipped
from d2dsim.study.workers import Run
from d2dsim.trace.writer import writing


def explore(name: str, most_faults: int, run: Run) -> Findings:
    """Every pattern of a case up to that length, until one fails."""
    explorer = Explorer(CASES[name].scenario)
    count, _, problems = found = explorer.explore(0, ())
    if problems:
        return found
    starts = explorer.starts()
    numbers = range(len(starts))  # A cluster's scheduler reads the tasks, and knows no Fault.
    for length in range(1, most_faults + 1):
        task = partial(_explore_from, explorer, starts, length)
        with progress_bar(f"first faults of {name}, in patterns of {length}") as progress:
            for done, found in enumerate(run(task, numbers), 1):
                count += found.patterns
                if found.problems:
                    return found._replace(patterns=count)
                if length > 1:
                    progress(done, len(starts))
    return Findings(count)


def _explore_from(explorer: Explorer, starts: list[Pattern], length: int, number: int) -> Findings:
    return explorer.explore(length, starts[number])


def run_again(name: str, pattern: Pattern, trace: Path | None) -> list[str]:
    """All that is wrong with one pattern's run."""
    explorer = Explorer(CASES[name].scenario)
    for index, fault in enumerate(pattern):
        if fault not in next_faults(pattern[:index], explorer.run(pattern[:index])[0]):
            raise InputError(f"{fault} meets no message in this run of {name}")
    if trace is None:
        return explorer.run(pattern, scored=True)[1]
    header = with_crashes(explorer.header, pattern)
    with replacing_gzipped(trace) as file, writing(file, header) as sink:
        return explorer.run(pattern, scored=True, sink=sink)[1]


def _explore_all(arguments: argparse.Namespace, run: Run) -> bool:
    names, patterns, failures = arguments.cases or list(CASES), 0, 0
    for name in names:
        most = CASES[name].faults if arguments.faults is None else arguments.faults
        found = explore(name, most, run)
        patterns, failures = patterns + found.patterns, failures + bool(found.problems)
        if found.problems:
            again = [
                "python scripts/explore_faults.py",
                name,
                "--pattern",
                *map(str, found.failing),
            ]
            print(f"{name} FAILS", *found.problems, " ".join(again), sep="\n  ", flush=True)
        else:
            print(f"{name}: {found.patterns} patterns of up to {most} faults", flush=True)
    print(f"{patterns} patterns in {len(names)} cases, {failures} with a failing pattern")
    return failures > 0


def main() -> None:
    parser = parser_for(__doc__)
    parser.add_argument("cases", nargs="*", metavar="CASE", help="by default, all of them")
    parser.add_argument(
        "--faults", type=whole_number, help="by default, 3 among two polled links, and else 2"
    )
    parser.add_argument("--pattern", nargs="*", metavar="FAULT", help="run only this pattern")
    parser.add_argument("--trace", type=Path, help="write that pattern's trace, for d2dsim replay")
    arguments = parser.parse_args()
    if unknown := [name for name in arguments.cases if name not in CASES]:
        parser.error(f"there is no case {unknown[0]!r}. The cases are {', '.join(CASES)}")

    if arguments.pattern is None:
        if arguments.trace:
            parser.error("--trace needs a --pattern")
        with workers(arguments) as run:
            sys.exit(_explore_all(arguments, run))
    if len(arguments.cases) != 1:
        parser.error("name one case before --pattern")
    try:
        pattern = tuple(sorted(map(Fault.parse, arguments.pattern)))
        problems = run_again(arguments.cases[0], pattern, arguments.trace)
    except InputError as error:
        parser.error(str(error))
    print(*problems or ["nothing is wrong with this run"], sep="\n")
    sys.exit(bool(problems))


if __name__ == "__main__":
    try:
        main()
    except KeyboardInterrupt:
        sys.exit(INTERRUPTED)
