"""Helpers that many tests share."""

import signal
import subprocess
import sys
from pathlib import Path

import d2dsim
from d2dsim import simulation
from d2dsim.analysis.invariants import InvariantChecker
from protocols.negotiation import MECHANISMS

ROOT = Path(__file__).parent.parent
CASES = ROOT / "tests" / "cases"
POLLED = sorted(
    name
    for name in MECHANISMS.built_in
    if MECHANISMS[name].center and not MECHANISMS[name].continuous
)


def run(scenario=None, overrides=None):
    """The result of a scenario (the default if None) with overrides."""
    return d2dsim.simulate(d2dsim.load_scenario(scenario, overrides))


def recorded(scenario=None, overrides=None):
    """The result, the header and the list of records of a run, with no file in between."""
    header, records = simulation.prepare(d2dsim.load_scenario(scenario, overrides)), []
    return simulation.run(header, records.append), header, records


def of_type(records, record_type):
    return [record for record in records if type(record) is record_type]


def violations(header, records):
    """The invariants that these records break, by name."""
    checker = InvariantChecker(header)
    for record in records:
        checker.observe(record)
    return {each.name: each.violation for each in checker.verdicts() if not each.ok}


def cli(*arguments, cwd=None, **options):
    """Run the command line as a user would, in a process of its own."""
    command = [sys.executable, "-m", "d2dsim", *map(str, arguments)]
    return subprocess.run(command, capture_output=True, text=True, cwd=cwd, timeout=300, **options)


def heeding(stop):
    """A `preexec_fn`, since a shell's background job would inherit this signal as ignored."""
    return lambda: signal.signal(stop, signal.SIG_DFL)
