"""Rayleigh fading at one time, and after a lag."""

import math

import numpy as np
from numpy.typing import ArrayLike

from d2dsim.propagation.built_in import SPEED_OF_LIGHT_M_S
from d2dsim.world.geometry import Floats


def wavelength_m(carrier_ghz: float) -> float:
    """The carrier's wavelength."""
    return SPEED_OF_LIGHT_M_S / (carrier_ghz * 1e9)


def rayleigh(fading: np.random.Generator, shape: tuple[int, ...]) -> Floats:
    """Power gains |h|^2 for h ~ CN(0, 1)."""
    return fading.standard_exponential(shape)


def clarke_correlation(speed_kmh: float, carrier_ghz: float, lag_s: float) -> float:
    """The autocorrelation J0(2 pi f_D lag) of a channel under Clarke's model."""
    from scipy.special import j0

    doppler_hz = speed_kmh / 3.6 * carrier_ghz * 1e9 / SPEED_OF_LIGHT_M_S
    return float(j0(2 * math.pi * doppler_hz * lag_s))


def aged(power_gain: Floats, correlation: ArrayLike, fading: np.random.Generator) -> Floats:
    """Rayleigh power gains after a lag, given their values now.

    The draw is made at the lag itself, which is exact; stepping an AR(1) process is not.
    """
    correlation = np.asarray(correlation, dtype=float)
    spread = np.sqrt((1 - correlation**2) / 2)
    real, imaginary = fading.standard_normal((len(power_gain), 2)).T * spread
    later: Floats = (correlation * np.sqrt(power_gain) + real) ** 2 + imaginary**2
    return later
