"""The formats against their definitions, listed by brute force."""

import math
import random

import numpy as np
import pytest

from protocols.core.number_formats import DecibelGrid, ShortFloat, SignedGrid


def values_of(bits, least, most):
    count = 2**bits - 1
    return [0.0, *(np.geomspace(least, most, count) if count > 1 else [most])]


def numbers(seed, low, high):
    dice = random.Random(seed)
    return [10 ** dice.uniform(low, high) for _ in range(200)]


@pytest.mark.parametrize("bits", [2, 3, 8, 11])
def test_a_grid_has_0_and_values_that_are_even_in_db(bits):
    grid, values = DecibelGrid(bits, 1e-5, 0.1), values_of(bits, 1e-5, 0.1)
    assert [grid.value(k) for k in range(2**bits)] == pytest.approx(values, rel=1e-12)
    for x in numbers(bits, -6, -1):
        below, above = max(v for v in values if v <= x), min(v for v in values if v >= x)
        nearest = min(values[1:], key=lambda v: abs(math.log(v / x))) if x >= 5e-6 else 0.0
        found = grid.down(x), grid.up(x), grid.nearest(x)
        assert found == pytest.approx((below, above, nearest), rel=1e-12)
    assert grid.clipped == 0


@pytest.mark.parametrize("bits", [2, 3, 8])
def test_money_spends_one_bit_on_its_sign(bits):
    money, sizes = SignedGrid(bits, 1e-6, 100), values_of(bits - 1, 1e-6, 100)
    values = sorted({*sizes, *(-v for v in sizes)})
    for x in (sign * size for size in numbers(bits, -7, 2) for sign in (1, -1)):
        below, above = max(v for v in values if v <= x), min(v for v in values if v >= x)
        assert (money.down(x), money.up(x)) == pytest.approx((below, above), rel=1e-12)
        assert money.nearest(-x) == -money.nearest(x)
    assert len({money.code(money.nearest(v)) for v in values}) == 2**bits - 1


@pytest.mark.parametrize(
    "make",
    [
        *(lambda b=b: DecibelGrid(b, 1e-3, 1e3) for b in range(2, 33, 3)),
        *(lambda b=b: SignedGrid(b, 1e-3, 1e3) for b in range(2, 33, 3)),
        lambda: DecibelGrid(32, 1, 1.25),
        lambda: ShortFloat(16),
        lambda: ShortFloat(32),
    ],
)
def test_a_number_is_rounded_once_and_within_the_stated_error(make):
    each = make()
    for x in (x for x in numbers(0, -9, 3) if x <= each.most):
        assert each.down(x) <= x <= each.up(x)
        for sent in each.down(x), each.up(x), each.nearest(x):
            assert each.down(sent) == each.up(sent) == each.nearest(sent) == sent
            assert abs(x - sent) <= each.error(sent) * (1 + 1e-6)
            assert 0 <= each.code(sent) < 2**each.bits
    assert each.clipped == 0
    assert each.nearest(1e300) == each.up(1e300) == each.down(1e300) == each.most
    assert each.clipped == 3


def test_a_short_float_keeps_a_tiny_number_apart_from_0():
    assert ShortFloat(16).nearest(1e-30) == 2**-24
    assert ShortFloat(16).nearest(0.1) == 0.0999755859375
