"""What the two scripts' command lines share."""

import argparse
import sys
from collections.abc import Iterator
from contextlib import contextmanager

import cloudpickle  # type: ignore[import-untyped]

import safety
from d2dsim import InputError
from d2dsim.study.workers import Run, pool

INTERRUPTED = 130


def parser_for(description: str | None) -> argparse.ArgumentParser:
    """A parser that has the options of `workers`."""
    parser = argparse.ArgumentParser(
        description=description, formatter_class=argparse.RawTextHelpFormatter
    )
    parser.add_argument("--workers", type=int, help="by default, one for each core")
    parser.add_argument("--scheduler", help="the address of a Dask scheduler to use instead")
    return parser


def whole_number(text: str) -> int:
    """An argument from 0 up."""
    if not text.isdecimal():
        raise argparse.ArgumentTypeError(f"must be a whole number from 0 up, not {text!r}")
    return int(text)


@contextmanager
def workers(arguments: argparse.Namespace) -> Iterator[Run]:
    """The workers that were asked for. Bad input ends the program with a message."""
    if arguments.scheduler:  # A cluster has d2dsim, but not these scripts.
        cloudpickle.register_pickle_by_value(safety)
    try:
        with pool(arguments.workers, arguments.scheduler) as run:
            yield run
    except InputError as error:
        print(f"error: {error}", file=sys.stderr)
        sys.exit(2)
