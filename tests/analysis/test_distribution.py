import numpy as np
import pytest
from hypothesis import given
from hypothesis import strategies as st

from d2dsim.analysis.distribution import MOST_EXACT, Distribution


def spread_and_truth(durations_ns, batch=1000):
    distribution = Distribution()
    for at in range(0, len(durations_ns), batch):
        distribution.extend(durations_ns[at : at + batch])
    spread = distribution.spread()
    assert (spread.min_ms, spread.max_ms) == (min(durations_ns) / 1e6, max(durations_ns) / 1e6)
    assert spread.count == len(durations_ns)
    assert spread.mean_ms == pytest.approx(np.mean(durations_ns) / 1e6, rel=1e-12)
    truth_ms = np.percentile(durations_ns, [50, 90, 99], method="inverted_cdf") / 1e6
    return distribution, [spread.p50_ms, spread.p90_ms, spread.p99_ms], list(truth_ms)


def test_nothing_has_no_spread():
    assert Distribution().spread() is None


@given(st.lists(st.integers(0, 10**12), min_size=1))
def test_percentiles_are_by_nearest_rank(durations_ns):
    distribution, found_ms, truth_ms = spread_and_truth(durations_ns, batch=3)
    assert found_ms == truth_ms
    assert distribution.spread().exact


def test_many_different_values_keep_four_digits_and_say_so():
    durations_ns = np.random.default_rng(0).lognormal(15, 0.5, 10 * MOST_EXACT).astype(int).tolist()
    distribution, found_ms, truth_ms = spread_and_truth(durations_ns)
    assert found_ms == [float(f"{each:.4g}") for each in truth_ms]
    assert not distribution.spread().exact
    assert len(distribution.steps()[0]) < MOST_EXACT
