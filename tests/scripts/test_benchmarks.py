"""The benchmarks count and judge rightly. Nothing here depends on how long anything takes."""

import pytest

import d2dsim
from scripts import benchmark, sweep_benchmark


def test_the_workload_is_a_price_and_a_demand_for_each_link_and_round():
    assert d2dsim.simulate(benchmark.pricing(30, links=7)).messages.delivered == 2 * 7 * 30


def test_a_cost_is_the_time_over_the_deliveries(monkeypatch):
    monkeypatch.setattr(benchmark.time, "process_time", iter([1.0, 1.0042]).__next__)
    assert benchmark.messages_only(benchmark.pricing(30, links=7)) == pytest.approx(10)


def test_a_ratio_is_the_median_of_its_pairs():
    first, second = iter([2, 30, 4]).__next__, iter([1, 3, 4]).__next__
    ratio, detail = benchmark.compared(3, first, second)
    assert (ratio, detail) == (2, "(1.00 to 10.00) 4.0 against 3.0 us a message")


@pytest.mark.parametrize(("value", "at_least"), [(1.4, True), (1.6, False)])
def test_a_target_is_missed_on_its_wrong_side(value, at_least):
    assert not benchmark.Row("", value, 1.5, at_least, "").holds
    assert benchmark.Row("", value, 1.5, not at_least, "").holds


def test_a_sweep_that_fails_is_not_measured():
    with pytest.raises(SystemExit, match="failed"):
        sweep_benchmark.measure(workers=1, replications=0)
