import math

import pytest

import d2dsim
from d2dsim import registries
from d2dsim.world.cell import true_worths
from tests.analysis import edits


def test_the_time_to_99_percent_is_the_first_instant_that_ends_within_one_percent(traced):
    result, path = traced(None, {"channel.loss": 0.3, "channel.jitter_ms": 1})
    header = d2dsim.read_trace(path).header
    worths, power_w, welfare_at = true_worths(header.scenario, header.cell), {}, {}
    for line in edits.load(path):
        if line.get("event") == "power":
            power_w[line["node"]] = line["power_w"]
            welfare_at[line["t_ns"]] = sum(worths[k - 1].value(x) for k, x in power_w.items())
    first_ns = min(t for t, each in welfare_at.items() if each >= 0.99 * result.optimum.welfare)
    assert d2dsim.analyze(path).welfare.time_to_99_ms == first_ns / 1e6


def test_a_run_that_never_converges_never_gets_there(traced):
    _, path = traced(None, {"protocol.name": "dual_pricing", "protocol.max_rounds": 2})
    welfare = d2dsim.analyze(path).welfare
    assert (welfare.final, welfare.time_to_99_ms) == (0, None)


class Impatient:
    """Minus the time that a bit takes: negative everywhere, and -inf with no power."""

    def __init__(self, profile):
        pass

    def value(self, rate):
        return -1 / rate if rate else -math.inf

    def change(self, before, after):
        return self.value(after) - self.value(before)

    def log_slope(self, rate):
        return -2 * math.log(max(rate, 1e-9))


def test_a_negative_valuation_and_one_that_is_not_installed(traced, monkeypatch):
    monkeypatch.setitem(registries.VALUATIONS, "impatient", Impatient)
    own = {"population.valuation": "impatient", "population.energy_efficiency": 0}
    result, path = traced(None, own | {"protocol.name": "dual_pricing", "population.count": 3})
    installed = d2dsim.analyze(path)
    assert installed.welfare.final == pytest.approx(result.welfare)
    assert installed.welfare.time_to_99_ms == result.duration_ms - 1

    monkeypatch.undo()
    without = d2dsim.analyze(path)
    assert without.welfare is without.blocks[0].welfare is None
    assert "impatient" in without.welfare_unavailable
    assert without.critical_path == installed.critical_path
