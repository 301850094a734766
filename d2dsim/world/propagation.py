"""Close-in path loss with log-normal shadowing, and Rayleigh fading."""

import math
from dataclasses import dataclass

import numpy as np
from numpy.typing import ArrayLike

from d2dsim.world.geometry import Floats
from d2dsim.world.units import SPEED_OF_LIGHT_M_S


@dataclass(frozen=True)
class CloseIn:
    """Free-space loss over the first metre, and `exponent` beyond it."""

    carrier_ghz: float
    exponent: float
    shadowing_db: float

    def loss_db(self, distance_m: ArrayLike) -> Floats:
        """The path loss without shadowing. Distances under 1 m count as 1 m."""
        first_metre_db = 20 * math.log10(4 * math.pi * self.carrier_ghz * 1e9 / SPEED_OF_LIGHT_M_S)
        slope_db = 10 * self.exponent / math.log(10)  # np.log is twice as fast as np.log10.
        loss_db: Floats = first_metre_db + slope_db * np.log(np.maximum(distance_m, 1))
        return loss_db

    def shadowed_gain_db(self, distance_m: Floats, shadowing: np.random.Generator) -> Floats:
        """The mean gain of each path, with shadowing drawn for it."""
        shadow_db = -self.shadowing_db * shadowing.standard_normal(distance_m.shape)
        return shadow_db - self.loss_db(distance_m)


def linear(gain_db: Floats) -> Floats:
    """Gains in decibels as ratios."""
    gain: Floats = np.exp(math.log(10) / 10 * gain_db)
    return gain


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
    real, imaginary = fading.standard_normal((len(power_gain), 2)).T * np.sqrt(
        (1 - correlation**2) / 2
    )
    later: Floats = (correlation * np.sqrt(power_gain) + real) ** 2 + imaginary**2
    return later
