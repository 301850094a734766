import math

import numpy as np
import pytest
from scipy import stats

from d2dsim.random_streams import stream
from d2dsim.world.fading import aged, clarke_correlation, rayleigh
from d2dsim.world.units import noise_w


def test_noise():
    assert noise_w(-174, 6, 15) == pytest.approx(2.377e-16, rel=2e-4, abs=0)


def test_the_fading_amplitude_is_rayleigh_and_its_outage_has_the_closed_form():
    gain = rayleigh(stream(1, "test"), (200_000,))
    assert stats.kstest(np.sqrt(gain), stats.rayleigh(scale=0.5**0.5).cdf).pvalue > 1e-3
    assert np.mean(np.log2(1 + 10 * gain) < 1) == pytest.approx(0.095163, abs=0.0025)


def test_clarke_s_correlation_turns_negative_where_an_autoregression_would_not():
    assert clarke_correlation(3, 3.5, 0.04) == pytest.approx(-0.021, abs=1e-3)


@pytest.mark.parametrize("lag_s", [0, 0.01, 0.025, 0.04, 0.063])
def test_aged_gains_are_rayleigh_and_correlate_as_a_sum_of_doppler_shifts(lag_s):
    phase = 2 * math.pi * 3 / 3.6 * 3.5e9 / 299_792_458 * lag_s
    truth = np.cos(phase * np.cos(np.linspace(0, 2 * math.pi, 1000, endpoint=False))).mean()
    now = rayleigh(stream(1, "now"), (100_000,))
    later = aged(now, clarke_correlation(3, 3.5, lag_s), stream(1, "later"))
    assert np.corrcoef(now, later)[0, 1] == pytest.approx(truth**2, abs=0.015)
    assert stats.kstest(later, "expon").pvalue > 1e-3
