"""One setting on many cells, with seeds that keep tuning apart from reporting.

Each run is kept in a file, so a study resumes, and studies share the runs that they have in
common. Delete the folder when the simulator changes.
"""

import argparse
import hashlib
import json
from pathlib import Path
from typing import Any

import numpy as np
import pandas
from joblib import Parallel, delayed
from study_settings import Keys

import d2dsim
from d2dsim.scoring.net_welfare import NetWelfare
from d2dsim.trace.records import Samples

REPORTED_SEED = 20_000
"""The first seed of the cells that are reported. Nothing was tuned on them."""
TUNING_SEED = 1

BANDWIDTHS_KHZ = (15, 45, 90, 180, 360, 720, 1080, 1800, 3600, 9000, 18000)


def on_cells(
    keys: Keys, given: argparse.Namespace, times: float = 1, first_seed: int = REPORTED_SEED
) -> pandas.DataFrame:
    """A row for each cell, as `measure` gives it. There are `times` as many cells as were given."""
    folder = given.out / "runs"
    folder.mkdir(parents=True, exist_ok=True)
    count = max(2, round(times * given.cells))
    cells = [keys | {"seed": first_seed + cell} for cell in range(count)]
    paths = [folder / f"{_digest(cell)}.json" for cell in cells]
    missing = [(cell, path) for cell, path in zip(cells, paths, strict=True) if not path.exists()]
    if missing:
        Parallel(n_jobs=given.workers or -1)(delayed(_keep)(*each) for each in missing)
    return pandas.DataFrame([json.loads(path.read_text("utf-8")) for path in paths], dtype=float)


def gain(cells: pandas.DataFrame, column: str = "welfare") -> pandas.Series:
    """Each cell's gain over equal power, in percent of the latter's mean."""
    equal = cells["equal_power_welfare"]
    return pandas.Series(100 * (cells[column] - equal) / equal.mean())


def rate_gain(cells: pandas.DataFrame) -> pandas.Series:
    """Likewise for the sum rate."""
    equal = cells["equal_power_sum_rate"]
    return pandas.Series(100 * (cells["sum_rate"] - equal) / equal.mean())


def measure(keys: Keys) -> dict[str, Any]:
    """The figures of one run. Its `welfare` and `sum_rate` are under true interference."""
    scenario = d2dsim.load_scenario(None, keys)
    return _timeline_figures(scenario) if scenario.timeline else _snapshot_figures(scenario)


def _snapshot_figures(scenario: d2dsim.Scenario) -> dict[str, Any]:
    result = d2dsim.simulate(scenario)
    return {
        "welfare": result.coupled_welfare,
        "equal_power_welfare": result.equal_power_welfare,
        "model_welfare": result.welfare,
        "sum_rate": sum(link.coupled_rate for link in result.links),
        "mean_power_w": sum(link.power_w for link in result.links),
        "center_value": result.center.value,
        "rounds": result.rounds,
        "trades": result.trades,
        "duration_ms": result.duration_ms,
        "bytes": result.messages.bytes,
        "block_slots": result.messages.block_slots,
        "failed": result.status in ("unsettled", "not_converged"),
        "given_up": sum(link.state == "given_up" for link in result.links),
    }


def _timeline_figures(scenario: d2dsim.Scenario) -> dict[str, Any]:
    """The result's `timeline`, and as `net_B` its net welfare on B kHz of data.

    A sweep would need a run for each bandwidth. A trace has the sums that give them all, with the
    noise held.
    """
    trace = d2dsim.record(scenario)
    figures: dict[str, Any] = trace.result.to_dict()["timeline"]
    batches = [record for record in trace if isinstance(record, Samples)]
    samples = sum(len(batch.welfare) for batch in batches)
    figures["equal_power_sum_rate"] = sum(batch.equal_power_rate for batch in batches) / samples
    at_shares = np.sum([batch.welfare_at_shares for batch in batches], axis=0) / samples
    net = NetWelfare(trace.header.scenario)  # With the preset filled in.
    for khz in BANDWIDTHS_KHZ:
        # Only the ratio of control to data counts, so a wider band acts as less control.
        as_control_khz = figures["control_khz"] * scenario.radio.bandwidth_khz / khz
        figures[f"net_{khz}"] = net.at(at_shares, as_control_khz)
    return figures


def _digest(keys: Keys) -> str:
    return hashlib.sha256(json.dumps(keys, sort_keys=True).encode()).hexdigest()[:20]


def _keep(keys: Keys, path: Path) -> None:
    unfinished = path.with_suffix(".part")
    unfinished.write_text(json.dumps(measure(keys)), "utf-8")
    unfinished.replace(path)
