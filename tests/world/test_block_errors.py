import pytest

from d2dsim.world.block_errors import block_error_rate, outage_rate


def test_short_block_errors():
    assert block_error_rate(128, 144, 1.0) == pytest.approx(0.090183, rel=1e-5)
    assert block_error_rate(128, 144, 10**0.1) == pytest.approx(0.0017329, rel=1e-4)
    assert block_error_rate(128, 144, 0.0) == 1


def test_the_rate_for_an_outage():
    assert outage_rate(10, 0.095163) == pytest.approx(1, rel=1e-5)
