"""The built-in models. In the formulas, f is the carrier in GHz and d a distance in metres."""

import math

import numpy as np
from numpy import log10

from d2dsim.propagation.model import Floats, Propagation
from protocols.core.registry import Registry

SPEED_OF_LIGHT_M_S = 299_792_458.0
DEVICE_HEIGHT_M = 1.5
BS_HEIGHT_M = 10.0


class CloseIn(Propagation):
    """Free-space loss over the first metre, and `radio.path_loss_exponent` beyond it."""

    shadowing_db = 8.1
    fitted_ghz = (0.5, 100.0)

    def loss_db(self, tx_m: Floats, rx_m: Floats) -> Floats:
        first_metre_db = 20 * math.log10(4 * math.pi * self.carrier_ghz * 1e9 / SPEED_OF_LIGHT_M_S)
        exponent: float = self.radio.path_loss_exponent
        slope_db = 10 * exponent / math.log(10)  # log is faster than log10.
        return first_metre_db + slope_db * np.log(self.distance_m(tx_m, rx_m))


class _ThreeGpp(Propagation):
    """The carriers of 3GPP's channel models."""

    carriers_ghz = (0.5, 100.0)


class Tr37885UrbanLos(_ThreeGpp):
    """Between vehicles in a town, in sight."""

    shadowing_db = 3.0

    def loss_db(self, tx_m: Floats, rx_m: Floats) -> Floats:
        d = self.distance_m(tx_m, rx_m)
        f = self.carrier_ghz
        return 38.77 + 16.7 * log10(d) + 18.2 * math.log10(f)


class Tr37885HighwayLos(_ThreeGpp):
    """Between vehicles on a highway, in sight."""

    shadowing_db = 3.0

    def loss_db(self, tx_m: Floats, rx_m: Floats) -> Floats:
        d = self.distance_m(tx_m, rx_m)
        f = self.carrier_ghz
        loss_db: Floats = 32.4 + 20 * log10(d) + 20 * math.log10(f)
        return loss_db


class Tr37885Nlos(_ThreeGpp):
    """Between vehicles, with buildings in the way."""

    shadowing_db = 4.0

    def loss_db(self, tx_m: Floats, rx_m: Floats) -> Floats:
        d = self.distance_m(tx_m, rx_m)
        f = self.carrier_ghz
        loss_db: Floats = 36.85 + 30 * log10(d) + 18.9 * math.log10(f)
        return loss_db


class Tr38901UmiInSight(_ThreeGpp):
    """To a base station in a street canyon, in sight."""

    shadowing_db = 4.0

    def loss_db(self, tx_m: Floats, rx_m: Floats) -> Floats:
        ground_m = self.distance_m(tx_m, rx_m)
        rise_m = BS_HEIGHT_M - DEVICE_HEIGHT_M
        d = np.hypot(ground_m, rise_m)
        f = self.carrier_ghz
        breakpoint_m = 4 * (BS_HEIGHT_M - 1) * (DEVICE_HEIGHT_M - 1) * f * 1e9 / 3e8
        near_db = 21 * log10(d)
        far_db = 40 * log10(d) - 9.5 * math.log10(breakpoint_m**2 + rise_m**2)
        return 32.4 + np.where(ground_m <= breakpoint_m, near_db, far_db) + 20 * math.log10(f)


class Tr38901Umi(Tr38901UmiInSight):
    """To a base station in a street canyon: out of sight, unless chance has it otherwise."""

    shadowing_db = 7.82
    distances_m = (10.0, 5_000.0)
    between_devices = False
    in_sight = Tr38901UmiInSight

    def loss_db(self, tx_m: Floats, rx_m: Floats) -> Floats:
        d = np.hypot(self.distance_m(tx_m, rx_m), BS_HEIGHT_M - DEVICE_HEIGHT_M)
        hidden_db = 22.4 + 35.3 * log10(d) + 21.3 * math.log10(self.carrier_ghz)
        loss_db: Floats = np.maximum(hidden_db, super().loss_db(tx_m, rx_m))
        return loss_db

    def sight_chance(self, tx_m: Floats, rx_m: Floats) -> Floats:
        d = np.maximum(self.distance_m(tx_m, rx_m), 18)
        chance: Floats = 18 / d + np.exp(-d / 36) * (1 - 18 / d)
        return chance


class Itu1411(Propagation):
    """ITU-R P.1411's short-range outdoor model, with the constants of Cui, Shen and Yu's code."""

    carriers_ghz = (0.3, 100.0)
    fitted_ghz = (0.3, 3.0)
    distances_m = (0.0, 1_000.0)

    def loss_db(self, tx_m: Floats, rx_m: Floats) -> Floats:
        d = self.distance_m(tx_m, rx_m)
        wavelength_m = SPEED_OF_LIGHT_M_S / (self.carrier_ghz * 1e9)
        breakpoint_m = 4 * DEVICE_HEIGHT_M**2 / wavelength_m
        basic_db = abs(20 * math.log10(wavelength_m**2 / (8 * math.pi * DEVICE_HEIGHT_M**2)))
        slope_db = np.where(d <= breakpoint_m, 20.0, 40.0)
        loss_db: Floats = basic_db + 6 + slope_db * log10(d / breakpoint_m)
        return loss_db


PROPAGATIONS: Registry[type[Propagation]] = Registry(
    {
        "close_in": CloseIn,
        "tr37885_urban_los": Tr37885UrbanLos,
        "tr37885_highway_los": Tr37885HighwayLos,
        "tr37885_nlos": Tr37885Nlos,
        "tr38901_umi": Tr38901Umi,
        "itu_1411": Itu1411,
    }
)
