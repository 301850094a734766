import numpy as np
import pytest
from scipy import optimize, stats

import d2dsim
from d2dsim.study.intervals import UNBOUNDED, Estimate, Moments, paired_proportions, wilson


def student(values):
    return Moments(values).student()


def allowing_for_skew(values, bounds=UNBOUNDED):
    return Moments(values).allowing_for_skew(bounds)


@pytest.mark.parametrize("n", [2, 3, 10, 500])
def test_student_agrees_with_scipy(n):
    values = np.random.default_rng(n).exponential(3.0, n)
    expected = stats.ttest_1samp(values, 0).confidence_interval(0.95)
    assert student(values) == pytest.approx((n, values.mean(), *expected), rel=1e-12)


def test_a_large_offset_costs_no_precision():
    near, far = student([1, 2, 3, 4]), student(1e9 + x for x in [1, 2, 3, 4])
    assert far.high - far.low == pytest.approx(near.high - near.low, rel=1e-6)


def test_too_few_values_give_no_interval():
    assert student([]) == wilson(0, 0) == Estimate(0, None, None, None)
    assert student([4.0]) == Estimate(1, 4.0, None, None)


def test_equal_values_give_exactly_that_value():
    assert student([0.1] * 7) == (7, 0.1, 0.1, 0.1)


@pytest.mark.parametrize(("successes", "n"), [(0, 1), (1, 1), (0, 30), (7, 30), (30, 30), (1, 999)])
def test_wilson_agrees_with_scipy(successes, n):
    expected = stats.binomtest(successes, n).proportion_ci(0.95, method="wilson")
    estimate = wilson(successes, n)
    assert estimate == pytest.approx((n, successes / n, *expected), rel=1e-12)
    assert 0 <= estimate.low <= estimate.mean <= estimate.high <= 1


@pytest.mark.parametrize("n", [3, 30])
def test_student_covers_a_known_mean_95_times_in_100(n):
    samples = np.random.default_rng(0).normal(7.0, 2.0, (4000, n)).tolist()
    covered = np.mean([each.low <= 7.0 <= each.high for each in map(student, samples)])
    assert covered == pytest.approx(0.95, abs=4 * (0.95 * 0.05 / 4000) ** 0.5)


@pytest.mark.parametrize("n", [3, 10, 500])
def test_the_long_end_solves_halls_equation_and_the_short_end_is_students(n):
    values = np.random.default_rng(n).lognormal(0, 1, n)
    mean, deviation = values.mean(), values.std(ddof=1)
    skewness = stats.moment(values, 3) / deviation**3

    def transformed(mu):
        w = (mean - mu) / deviation
        return n**0.5 * (w + skewness * w**2 / 3 + skewness**2 * w**3 / 27 + skewness / (6 * n))

    z = stats.norm.ppf(0.975)
    halls = optimize.brentq(lambda mu: transformed(mu) + z, mean, 1e4)
    high = mean + (halls - mean) * stats.t.ppf(0.975, n - 1) / z
    assert skewness > 0 and high > student(values).high
    assert allowing_for_skew(values) == pytest.approx((n, mean, student(values).low, high))
    assert allowing_for_skew(-values)[1:] == pytest.approx((-mean, -high, -student(values).low))


def test_a_skewed_mean_is_covered_as_often_as_by_a_bootstrap_t():
    draws, truth = np.random.default_rng(0), np.exp(1.5**2 / 2)
    samples = draws.lognormal(0, 1.5, (1000, 30))

    def bootstrap_t(values):
        again = draws.choice(values, (200, 30))
        t = (again.mean(1) - values.mean()) / again.std(1)
        return values.mean() - np.quantile(t, [0.975, 0.025]) * values.std()

    by_student, by_hall, by_bootstrap = (
        np.mean([low <= truth <= high for *_, low, high in map(method, samples)])
        for method in (student, allowing_for_skew, bootstrap_t)
    )
    assert by_hall > by_student + 0.08 and by_hall == pytest.approx(by_bootstrap, abs=0.03)


@pytest.mark.parametrize("scale", [1e-200, 1e-110, 1e120])
def test_extreme_magnitudes_give_a_finite_interval(scale):
    _, mean, low, high = allowing_for_skew([scale, 2 * scale, 9 * scale])
    assert -np.inf < low <= mean <= high < np.inf


def test_an_interval_keeps_within_its_bounds():
    assert allowing_for_skew([0.0, 0.1, 1.0], (0, 1))[2:] == (0, 1)
    assert d2dsim.mean_interval([0, 0, 3], bounds=(0, np.inf))[2:] == (0, student([0, 0, 3]).high)
    assert allowing_for_skew([0.1] * 7, (0, 1)) == (7, 0.1, 0.1, 0.1)
    for bounds in 0, (0,), (0, "1"), (2, 3), (0, np.nan):
        with pytest.raises(d2dsim.InputError, match="bounds = "):
            d2dsim.mean_interval([0, 1], bounds=bounds)


def test_values_are_too_few_only_for_a_clear_skew():
    def share_noted(samples):
        return np.mean([Moments(each).are_too_few() for each in samples.tolist()])

    draws = np.random.default_rng(0)
    assert share_noted(draws.lognormal(0, 1.5, (200, 30))) > 0.9
    assert share_noted(draws.normal(0, 1, (200, 30))) < 0.05
    assert share_noted(draws.exponential(1, (5, 1000))) == 0


def test_wilson_covers_95_in_100_on_average_over_all_proportions():
    intervals = [wilson(k, 50) for k in range(51)]
    coverage = [
        stats.binom.pmf([k for k, e in enumerate(intervals) if e.low <= p <= e.high], 50, p).sum()
        for p in np.linspace(0.01, 0.99, 99)
    ]
    assert np.mean(coverage) == pytest.approx(0.95, abs=0.005)


@pytest.mark.parametrize(("up", "down"), [(0.02, 0.0), (0.05, 0.05), (0.3, 0.1), (0.6, 0.3)])
def test_the_paired_interval_covers_a_difference_of_shares(up, down):
    outcomes = [(a, b, 40 - a - b) for a in range(41) for b in range(41 - a)]
    intervals = [paired_proportions(a, b, 40) for a, b, _ in outcomes]
    chances = stats.multinomial.pmf(outcomes, 40, [up, down, 1 - up - down])
    assert chances[[each.low <= up - down <= each.high for each in intervals]].sum() >= 0.94
    assert all(-1 <= each.low <= each.mean <= each.high <= 1 for each in intervals)


def test_the_paired_interval_by_hand():
    # With one added to each count, the shares are 0.3 and 0.1 of 20, and the variance 0.36 / 20.
    half = 1.959964 * 0.018**0.5
    assert paired_proportions(5, 1, 18) == pytest.approx((18, 4 / 18, 0.2 - half, 0.2 + half))
    assert paired_proportions(0, 0, 0) == Estimate(0, None, None, None)


def test_the_public_intervals_are_students_and_wilsons():
    values = np.array([1, 4, 2, 8])
    mean = d2dsim.mean_interval(values)
    assert mean[2:] == pytest.approx(stats.ttest_1samp(values, 0).confidence_interval())
    share = d2dsim.share_interval(np.int64(3), 10)
    assert share[2:] == pytest.approx(stats.binomtest(3, 10).proportion_ci(method="wilson"))


def test_the_public_intervals_refuse_what_has_no_interval():
    for values in 3, "12", [1, None], [1, float("nan")]:
        with pytest.raises(d2dsim.InputError, match="finite numbers"):
            d2dsim.mean_interval(values)
    for counts in (4, 3), (-1, 3), (0.5, 3):
        with pytest.raises(d2dsim.InputError, match="successes <= trials"):
            d2dsim.share_interval(*counts)
