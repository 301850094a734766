"""What a model of path loss is."""

import math
from abc import ABC, abstractmethod
from typing import Any, Protocol, Self

import numpy as np
from numpy.typing import ArrayLike, NDArray

from protocols.core.registry import Options, options_for

Floats = NDArray[np.float64]


class RadioTable(Protocol):
    """The keys of a scenario's `[radio]` that every model is made from."""

    @property
    def carrier_ghz(self) -> float: ...

    @property
    def options(self) -> Options: ...


class Propagation(ABC):
    """A model of path loss. Fading and shadowing are drawn on top of it.

    Places are in metres from the microBS, in arrays that broadcast and have x and y on their last
    axis. The keyword-only parameters of a subclass's `__init__` come from `radio.options`.
    """

    shadowing_db: float = 0.0
    """The standard deviation of the model's shadowing, unless `radio.shadowing_db` is given."""
    carriers_ghz: tuple[float, float] = (0.0, math.inf)
    distances_m: tuple[float, float] = (0.0, math.inf)
    """The model holds between these carriers, and between these distances along the ground."""
    fitted_ghz: tuple[float, float] = (0.0, math.inf)
    """The carriers that its formula was made for. Others within `carriers_ghz` get a warning."""
    between_devices: bool = True
    """False for a model that is only for paths to a base station."""
    in_sight: "type[Propagation] | None" = None
    """The model that takes this one's place on a path in sight; see `sight_chance`."""

    radio: Any
    carrier_ghz: float
    """The scenario's `[radio]` and its carrier. Both are set before `__init__` runs."""

    @classmethod
    def for_radio(cls, radio: RadioTable) -> Self:
        """The model at a scenario's carrier, and with its options."""
        model = cls.__new__(cls)
        vars(model).update(radio=radio, carrier_ghz=radio.carrier_ghz)
        cls.__init__(model, **options_for(cls, radio.options))
        return model

    @abstractmethod
    def loss_db(self, tx_m: Floats, rx_m: Floats) -> Floats:
        """Each path's loss without shadowing, as a positive number of decibels."""

    def sight_chance(self, tx_m: Floats, rx_m: Floats) -> Floats:
        """The chance that each path is in sight, and so follows the model `in_sight`."""
        return np.zeros_like(self.distance_m(tx_m, rx_m))

    @staticmethod
    def distance_m(tx_m: ArrayLike, rx_m: ArrayLike) -> Floats:
        """Each path's length along the ground. Under 1 m counts as 1 m."""
        tx = np.ascontiguousarray(tx_m, float).view(complex)
        rx = np.ascontiguousarray(rx_m, float).view(complex)
        distance_m: Floats = np.maximum(np.abs(rx[..., 0] - tx[..., 0]), 1)
        return distance_m
