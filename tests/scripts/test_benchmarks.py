"""The benchmarks count and judge rightly. Nothing here depends on how long anything takes."""

import pytest

import d2dsim
from scripts.benchmarks import (
    benchmark,
    release_benchmark,
    size_benchmark,
    sweep_benchmark,
    targets,
    workers_benchmark,
)


def test_the_workload_is_a_price_and_a_demand_for_each_link_and_round():
    assert d2dsim.simulate(benchmark.pricing(30, links=7)).messages.delivered == 2 * 7 * 30


def test_a_cost_is_the_time_over_the_deliveries(monkeypatch):
    monkeypatch.setattr(benchmark.time, "process_time", iter([1.0, 1.0042]).__next__)
    assert benchmark.messages_only(benchmark.pricing(30, links=7)) == pytest.approx(10)


def test_a_ratio_is_the_median_of_its_pairs():
    first, second = iter([2, 30, 4]).__next__, iter([1, 3, 4]).__next__
    ratio, detail = benchmark.compared(3, first, second)
    assert (ratio, detail) == (2, "(1.00 to 10.00) 4 against 3 us a message")


@pytest.mark.parametrize(("value", "at_least"), [(1.4, True), (1.6, False)])
def test_a_target_is_missed_on_its_wrong_side(value, at_least):
    assert not targets.Row("", value, 1.5, at_least, "").holds
    assert targets.Row("", value, 1.5, not at_least, "").holds


def test_a_sweep_that_fails_is_not_measured():
    with pytest.raises(SystemExit, match="failed"):
        sweep_benchmark.measure(workers=1, replications=0)


def test_the_default_workers_are_judged_against_one(monkeypatch):
    times = iter([1.0, 1.2, 1.0, 9.0, 1.0, 1.3, 28.0, 20.0])
    monkeypatch.setattr(workers_benchmark, "wall_s", lambda *_: next(times))
    short, long = workers_benchmark.measure("audit")
    assert (round(short.value, 9), short.holds, long.value, long.holds) == (0.3, True, 1.4, False)


def test_one_missed_target_fails_the_benchmark(capsys):
    rows = [targets.Row("slow", 1, 2, True, ""), targets.Row("fast", 3, 2, True, "")]
    assert not targets.print_rows(rows)
    assert [line.split()[-1] for line in capsys.readouterr().out.splitlines()] == [
        "MISSED",
        "holds",
    ]


def test_each_version_is_measured_in_a_process_that_imported_it(tmp_path):
    for package in release_benchmark.PACKAGES:
        (tmp_path / package).mkdir()
        (tmp_path / package / "__init__.py").write_text("def load_scenario(*_): 1 / 0")
    with release_benchmark.process_for(tmp_path) as process, pytest.raises(ZeroDivisionError):
        process.submit(release_benchmark.simulate_s, {}, range(1)).result()


def test_a_folder_without_the_release_is_named(tmp_path, monkeypatch):
    monkeypatch.setattr(release_benchmark, "CLONE", tmp_path)
    with pytest.raises(SystemExit, match="cannot unpack a6fb43f"):
        release_benchmark.unpack(tmp_path)


@pytest.mark.parametrize("knowledge", ["instant", "mean"])
def test_the_timeline_negotiates_four_times_a_second_among_20_links(knowledge):
    scenario = d2dsim.load_scenario(None, release_benchmark.walking(knowledge, 1000))
    timeline = d2dsim.simulate(scenario).timeline
    assert (timeline.negotiations, timeline.mean_links, timeline.settled_share) == (4, 20, 1)


def test_a_jobs_time_is_the_median_of_three_runs(monkeypatch):
    for settings in size_benchmark.JOBS.values():
        d2dsim.load_scenario(None, settings)
    monkeypatch.setattr(size_benchmark.time, "process_time", iter([0, 9, 9, 10, 10, 12]).__next__)
    assert size_benchmark.cost(size_benchmark.snapshot("equal_power", 2))[0] == 2
