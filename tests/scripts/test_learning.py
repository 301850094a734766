"""The example of links that learn, and the benchmark of their environment."""

import numpy as np
import pytest

from scripts.benchmarks import learning_benchmark
from scripts.studies import learn_to_shade


def test_learners_end_near_the_equilibrium_under_dual_pricing():
    expected = list(learn_to_shade.equilibrium_factors("dual_pricing").values())
    assert max(expected) < 0.8
    learnt = learn_to_shade.learn("dual_pricing", trials=150, seed=1)
    assert learnt[-50:].mean(axis=0) == pytest.approx(expected, rel=0.1)


def test_learners_end_near_the_truth_under_clinching():
    learnt = learn_to_shade.learn("clinching", trials=100, seed=1)
    assert learnt[-30:].mean(axis=0) == pytest.approx(np.ones(3), rel=0.15)


def test_the_example_ends_in_a_figure(tmp_path, monkeypatch, capsys):
    monkeypatch.setattr(learn_to_shade, "equilibrium_factors", lambda _: dict.fromkeys("abc", 1.0))
    monkeypatch.setattr("sys.argv", ["", "--trials", "2", "--out", str(tmp_path / "a.png")])
    learn_to_shade.main()
    assert (tmp_path / "a.png").read_bytes().startswith(b"\x89PNG")
    assert capsys.readouterr().out.count("learnt") == 6


@pytest.mark.parametrize("measure", [learning_benchmark.episode_s, learning_benchmark.evaluate_s])
def test_the_benchmark_times_each_side_once(measure, monkeypatch):
    monkeypatch.setattr(learning_benchmark.time, "process_time", iter([1.0, 3.0]).__next__)
    assert measure(links=2, steps=3, seed=0) == 2
