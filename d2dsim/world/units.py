"""Decibels, and thermal noise."""

import math

import numpy as np
from numpy.typing import NDArray

BLOCKED_DB = -4000.0
"""A gain of 0 in decibels. JSON cannot hold -inf, and `from_db` turns this into exactly 0."""


def from_db(db: float) -> float:
    """The ratio that this many decibels stand for."""
    return math.pow(10, db / 10)


def to_db(ratio: float) -> float:
    """A ratio in decibels."""
    return 10 * math.log10(ratio) if ratio else BLOCKED_DB


def gains_to_db(gains: NDArray[np.float64]) -> NDArray[np.float64]:
    """`to_db` for an array."""
    with np.errstate(divide="ignore"):
        gains_db: NDArray[np.float64] = np.maximum(10 * np.log10(gains), BLOCKED_DB)
    return gains_db


def dbm_to_w(dbm: float | None) -> float:
    """A power in watts; None stands for no power at all."""
    return 0.0 if dbm is None else from_db(dbm - 30)


def w_to_dbm(power_w: float) -> float | None:
    """The inverse of `dbm_to_w`."""
    return to_db(power_w) + 30 if power_w > 0 else None


def noise_w(density_dbm_hz: float, figure_db: float, bandwidth_khz: float) -> float:
    """A receiver's noise power."""
    return dbm_to_w(density_dbm_hz + figure_db) * bandwidth_khz * 1e3
