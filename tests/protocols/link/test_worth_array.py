import math

import numpy as np
import pytest
from scipy.integrate import quad
from scipy.optimize import minimize_scalar
from scipy.special import exp1

from protocols.link.objective import Conventions, Profile
from protocols.link.worth import Worth, worth_of
from protocols.link.worth_array import WorthArray

PLAIN, FADED = Conventions(0.1, 2.0, 0.05), Conventions(0.1, 2.0, 0.05, mean_over_fading=True)
PROFILES = [
    Profile(objective, valuation, 3000.0, 0.1, 0.2, weight=1.5, bonus_per_w=0.25)
    for objective in ("rate", "energy_efficiency")
    for valuation in ("exponential", "linear")
]


@pytest.mark.parametrize("make", [worth_of, Worth], ids=["built in", "entry by entry"])
def test_values_and_slopes_are_those_of_each_link(make):
    worths = [make(profile, PLAIN) for profile in PROFILES]
    random = np.random.default_rng(1)
    sinr_per_w, power_w = 10 ** random.uniform(0, 5, (5, 4)), random.uniform(0, 0.1, (5, 4))
    array = WorthArray(worths)
    values, (by_power, by_sinr) = (
        array.values(sinr_per_w, power_w),
        array.slopes(sinr_per_w, power_w),
    )
    for (row, link), x in np.ndenumerate(power_w):
        worth, s = worths[link], sinr_per_w[row, link]
        here = make(worth.at(s).profile, PLAIN)
        assert values[row, link] == pytest.approx(here.value(x), rel=1e-12)
        slope = here.change(x - 1e-7, x + 1e-7) / 2e-7
        assert [by_power[row, link], here.marginal(x)] == pytest.approx([slope] * 2, rel=1e-5)
        slope = (worth.at(s * 1.0001).value(x) - worth.at(s / 1.0001).value(x)) / 2e-4
        assert [by_sinr[row, link], here.sinr_slope(x)] == pytest.approx([slope] * 2, rel=1e-3)


@pytest.mark.parametrize("make", [worth_of, Worth], ids=["built in", "entry by entry"])
@pytest.mark.parametrize("power_w", [0.0, 1e-4, 0.01, 0.1])  # Efficiency peaks below 0.1 W.
def test_log_marginals_are_those_of_each_link(make, power_w):
    worths = [make(profile, PLAIN) for profile in PROFILES]
    with np.errstate(divide="ignore"):
        logs = WorthArray(worths).log_marginals(np.full(4, power_w))
    assert logs == pytest.approx([worth.log_marginal(power_w) for worth in worths], rel=1e-12)
    assert np.isinf(logs).sum() == 2 * (power_w == 0.1)


def test_the_mean_rate_under_rayleigh_fading():
    worth = worth_of(Profile("rate", "linear", 100.0, 0.1, 0.2), FADED)
    assert worth.value(0.1) == pytest.approx(math.exp(0.1) * exp1(0.1) / math.log(2), rel=1e-6)
    assert worth.value(0.1) == pytest.approx(2.9065, abs=1e-4)


@pytest.mark.parametrize("profile", PROFILES)
def test_a_link_that_knows_only_means_maximises_its_mean_utility(profile):
    instant, worth = worth_of(profile, PLAIN), worth_of(profile, FADED)
    mean, _ = quad(lambda u: instant.at(3000 * u).value(0.03) * math.exp(-u), 0, 40, points=[0.01])
    assert worth.value(0.03) == pytest.approx(mean, rel=1e-6)
    for price in (0.3, 3.0, 100.0, 1e6):
        best = minimize_scalar(
            lambda x, price=price: price * x - worth.value(x),
            bounds=(0, 0.1),
            options={"xatol": 1e-11},
        )
        assert worth.best_response(price) == pytest.approx(best.x, abs=2e-8)
