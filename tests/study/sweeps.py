"""What the tests of sweeps share."""

import csv
import os
import signal
import sqlite3
import subprocess
import sys
import time
from contextlib import closing

import d2dsim
from d2dsim.registries import _REGISTRIES
from tests.support import ROOT, heeding

QUICK = {
    "population": {"count": 3},
    "radio": {"interference": "drawn"},
    "protocol": {"name": "dual_pricing"},
}
"""A scenario that runs in a millisecond or two."""


def scenario(vary=None, replications=2, together=(), overrides=None, base=QUICK):
    table = {"replications": replications, "vary": vary or {}, "together": together}
    return d2dsim.load_scenario(base | {"sweep": table}, overrides)


def sweep(out, *arguments, base=QUICK, together=(), overrides=None, **options):
    """Sweep in this process and draw nothing, unless `options` say otherwise."""
    loaded = scenario(*arguments, together=together, overrides=overrides, base=base)
    return d2dsim.sweep(loaded, out, **{"workers": 1, "plots": ()} | options)


def rows(path):
    with open(path, encoding="utf-8", newline="") as file:
        return list(csv.DictReader(file))


def tables(folder):
    return [(folder / name).read_bytes() for name in ("runs.csv", "summary.csv")]


def counts(result):
    return result.computed, result.reused


def alter(folder, script):
    with closing(sqlite3.connect(folder / "sweep.sqlite")) as connection:
        connection.executescript(script)


def lend(monkeypatch, kind, name, part):
    """Register a part until the end of the test."""
    monkeypatch.setitem(_REGISTRIES[kind], name, part)


def start(*arguments, **options):
    """Start Python in a process group of its own, with its output piped."""
    return subprocess.Popen(
        [sys.executable, *map(str, arguments)],
        stdout=subprocess.PIPE,
        stderr=subprocess.PIPE,
        text=True,
        start_new_session=True,
        env=os.environ | {"PYTHONPATH": str(ROOT)},
        **{"preexec_fn": heeding(signal.SIGINT)} | options,
    )


def wait_until(condition):
    deadline = time.monotonic() + 120
    while not condition():
        assert time.monotonic() < deadline, "gave up waiting"
        time.sleep(0.01)
