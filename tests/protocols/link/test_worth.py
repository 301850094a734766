import math
from decimal import Decimal, localcontext

import numpy as np
import pytest
from hypothesis import given
from hypothesis import strategies as st

from protocols.link.objective import Conventions, Profile
from protocols.link.worth import Worth, worth_of

profiles = st.builds(
    Profile,
    objective=st.sampled_from(["rate", "energy_efficiency"]),
    valuation=st.sampled_from(["exponential", "linear"]),
    sinr_per_w=st.floats(0, 10).map(lambda exponent: 10**exponent),
    circuit_power_w=st.sampled_from([0.01, 0.1, 1.0]),
    epsilon=st.floats(0.05, 0.3),
    weight=st.floats(0.1, 10),
)
conventions = st.builds(
    Conventions, st.just(0.1), st.sampled_from([2.0, math.e]), st.sampled_from([1.0, 0.01])
)


@given(profiles, conventions, st.floats(-40, 4))
def test_the_fast_best_responses_equal_plain_bisection(profile, conventions, exponent):
    fast, plain = worth_of(profile, conventions), Worth(profile, conventions)
    for price in (0.0, 10**exponent):
        assert fast.best_response(price) == pytest.approx(plain.best_response(price), abs=1e-13)


@given(profiles, conventions, st.floats(-30, 3))
def test_no_power_on_a_grid_beats_the_best_response(profile, conventions, exponent):
    worth, price = worth_of(profile, conventions), 10**exponent
    best_w = worth.best_response(price)
    for other_w in [0.0, *np.geomspace(1e-9, 0.1, 60).tolist()]:
        cost = price * (other_w - best_w)
        assert worth.change(best_w, other_w) <= cost + 1e-9 * abs(cost)


def test_a_change_keeps_its_digits_where_both_values_round_to_one():
    worth = worth_of(Profile("energy_efficiency", "exponential", 1e8, 0.1, 0.3), Conventions(0.1))
    assert worth.value(0.001) == worth.value(0.002) == 1.0

    def value(power_w):
        rate = (1 + Decimal("1e8") * power_w).ln() / Decimal(2).ln()
        return 1 - (Decimal("-0.3") * rate / (Decimal("0.1") + power_w)).exp()

    with localcontext(prec=80):
        exact = float(value(Decimal("0.002")) - value(Decimal("0.001")))
    assert worth.change(0.001, 0.002) == pytest.approx(exact, rel=1e-12, abs=0)


def test_an_efficiency_link_stops_at_its_peak_even_when_power_is_free():
    worth = worth_of(Profile("energy_efficiency", "linear", 1e5, 0.1, 0.2), Conventions(0.1))
    grid_w = np.linspace(0, 0.1, 100_001)
    peak_w = grid_w[np.argmax(np.log2(1 + 1e5 * grid_w) / (0.1 + grid_w))]
    assert worth.best_response(0.0) == pytest.approx(peak_w, abs=1e-6)
