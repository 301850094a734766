"""One setting of the timeline study on many cells, with its net welfare at many bandwidths.

A sweep would need a run for each bandwidth. A trace has the sums that give them all, with the noise
held. Each run is kept in a file, so a study resumes; delete its folder when the simulator changes.
"""

import argparse
import hashlib
import json
from pathlib import Path
from typing import Any

import numpy as np
import pandas
from joblib import Parallel, delayed

import d2dsim
from d2dsim.scoring.net_welfare import NetWelfare
from d2dsim.trace.records import Samples

FIRST_SEED = 101
"""The protocols' defaults were chosen on cells with lower seeds."""

BANDWIDTHS_KHZ = (15, 45, 90, 180, 360, 720, 1080, 1800, 3600, 9000, 18000)


def measure(keys: dict[str, Any]) -> dict[str, Any]:
    """A run's timeline figures, and as `net_B` its net welfare on B kHz of data."""
    scenario = d2dsim.load_scenario(None, keys)
    trace = d2dsim.record(scenario)
    figures: dict[str, Any] = trace.result.to_dict()["timeline"]
    batches = [record for record in trace if isinstance(record, Samples)]
    samples = sum(len(batch.welfare) for batch in batches)
    at_shares = np.sum([batch.welfare_at_shares for batch in batches], axis=0) / samples
    net = NetWelfare(trace.header.scenario)  # With the preset filled in.
    for khz in BANDWIDTHS_KHZ:
        # Only the ratio of control to data counts, so a wider band acts as less control.
        as_control_khz = figures["control_khz"] * scenario.radio.bandwidth_khz / khz
        figures[f"net_{khz}"] = net.at(at_shares, as_control_khz)
    return figures


def on_cells(keys: dict[str, Any], given: argparse.Namespace) -> pandas.DataFrame:
    """A row for each cell, as `measure` gives it."""
    folder = given.out / "runs"
    folder.mkdir(parents=True, exist_ok=True)
    cells = [keys | {"seed": FIRST_SEED + cell} for cell in range(given.cells)]
    paths = [folder / f"{_digest(cell)}.json" for cell in cells]
    missing = [(cell, path) for cell, path in zip(cells, paths, strict=True) if not path.exists()]
    if missing:
        Parallel(n_jobs=given.workers or -1)(delayed(_keep)(*each) for each in missing)
    return pandas.DataFrame([json.loads(path.read_text("utf-8")) for path in paths], dtype=float)


def _digest(keys: dict[str, Any]) -> str:
    return hashlib.sha256(json.dumps(keys, sort_keys=True).encode()).hexdigest()[:20]


def _keep(keys: dict[str, Any], path: Path) -> None:
    unfinished = path.with_suffix(".part")
    unfinished.write_text(json.dumps(measure(keys)), "utf-8")
    unfinished.replace(path)
