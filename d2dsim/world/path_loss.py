"""Path loss under a model of propagation, with line of sight and shadowing on top of it."""

import math
from collections.abc import Callable
from functools import cached_property
from typing import NamedTuple

import numpy as np
from msgspec.structs import replace
from numpy.typing import ArrayLike

from d2dsim.errors import InputError
from d2dsim.propagation.built_in import PROPAGATIONS
from d2dsim.random_streams import stream
from d2dsim.registries import find, part_label
from d2dsim.scenario.default_shadowing import shadowing_written_out
from d2dsim.scenario.schema import Radio, Scenario
from d2dsim.world.geometry import Floats, Integers, Points
from d2dsim.world.nodes import Nodes, path_ids

_MOST_LOSS_DB = 300.0
"""More than this, as behind a wall of infinite loss, counts as this."""


def linear(gain_db: Floats) -> Floats:
    """Gains in decibels as ratios."""
    gain: Floats = np.exp(math.log(10) / 10 * gain_db)
    return gain


class Loss(NamedTuple):
    """Some paths' loss, and the standard deviation of the shadowing on top of it."""

    loss_db: Floats
    shadowing_db: Floats | float


class PathLoss:
    """The named model under a scenario's `[radio]`. Two that are equal give the same answers."""

    def __init__(self, name: str, radio: Radio, seed: int) -> None:
        kind = find("propagation", name)
        self._name = name
        self._radio = radio
        self._seed = seed
        self._is_built_in = name in PROPAGATIONS.built_in
        self._model = kind.for_radio(radio)
        self._in_sight = self._model.in_sight and self._model.in_sight.for_radio(radio)

    def __eq__(self, other: object) -> bool:
        if self is other:
            return True
        return (
            isinstance(other, PathLoss) and self._is_built_in and self._settings == other._settings
        )

    def __hash__(self) -> int:
        return hash(self._name)

    @cached_property
    def _settings(self) -> tuple[object, ...]:
        """All that a built-in model's answers rest on, whether or not defaults are written out."""
        radio = replace(shadowing_written_out(self._radio), power_budget_w=None)
        return self._name, self._seed, radio

    def between(self, senders: Nodes, receivers: Nodes) -> Loss:
        """The loss of the paths between nodes whose arrays broadcast against each other."""
        ends = (_xy(senders.places), _xy(receivers.places))
        given_db = self._radio.shadowing_db
        loss_db = self._loss_db(self._model.loss_db, *ends)
        shadowing_db: Floats | float = self._model.shadowing_db
        if self._in_sight:
            chance = self._checked(self._model.sight_chance, *ends, most=1.0)
            seen = self._sight_draws(path_ids(senders.ids, receivers.ids)) < chance
            loss_db = np.where(seen, self._loss_db(self._in_sight.loss_db, *ends), loss_db)
            shadowing_db = np.where(seen, self._in_sight.shadowing_db, shadowing_db)
        return Loss(loss_db, shadowing_db if given_db is None else given_db)

    def shadowed_gain_db(
        self, senders: Nodes, receivers: Nodes, shadowing: np.random.Generator
    ) -> Floats:
        """The mean gain of each path, with shadowing drawn for it."""
        loss_db, shadowing_db = self.between(senders, receivers)
        gain_db = shadowing.standard_normal(loss_db.shape)
        gain_db *= -shadowing_db
        gain_db -= loss_db
        return gain_db

    def _sight_draws(self, paths: Integers) -> Floats:
        """A uniform number for each path, by SplitMix64.

        A path keeps its number, and is in sight wherever the chance of that is greater. So it
        changes only as the chance does, and never flickers.
        """
        bits = np.atleast_1d(paths).astype(np.uint64) * np.uint64(0x9E3779B97F4A7C15) + self._salt
        for shift, factor in ((30, 0xBF58476D1CE4E5B9), (27, 0x94D049BB133111EB)):
            bits = (bits ^ (bits >> np.uint64(shift))) * np.uint64(factor)
        uniforms: Floats = (bits >> np.uint64(11)) / 2.0**53
        return uniforms

    @cached_property
    def _salt(self) -> np.uint64:
        return np.uint64(stream(self._seed, "line of sight").integers(2**63))

    def _loss_db(
        self, formula: Callable[[Floats, Floats], Floats], tx_m: Floats, rx_m: Floats
    ) -> Floats:
        if self._is_built_in:
            return formula(tx_m, rx_m)
        return np.minimum(self._checked(formula, tx_m, rx_m, most=math.inf), _MOST_LOSS_DB)

    def _checked(
        self, method: Callable[[Floats, Floats], ArrayLike], tx_m: Floats, rx_m: Floats, most: float
    ) -> Floats:
        """What a model's method returns, if that is a number from 0 to `most` for each path."""
        shape = np.broadcast_shapes(tx_m.shape, rx_m.shape)
        tx_m = np.broadcast_to(tx_m, shape)  # This also makes them read-only.
        rx_m = np.broadcast_to(rx_m, shape)
        if not tx_m.size:
            return np.zeros(shape[:-1])
        given = method(tx_m, rx_m)
        name = getattr(method, "__name__", "it")
        culprit = f"{part_label('propagation', self._name)}: {name} returned"
        answer = np.asarray(given)
        if answer.dtype.kind not in "fiub":
            found = "complex numbers" if answer.dtype.kind == "c" else type(given).__name__
            raise InputError(f"{culprit} {found}, and not real numbers")
        if answer.shape != shape[:-1]:
            raise InputError(
                f"{culprit} the shape {answer.shape} for places of the shape {shape}. It must give "
                f"one number for each path, {shape[:-1]}; x and y are on the last axis"
            )
        wrong = ~((answer >= 0) & (answer <= most))
        if wrong.any():
            at = tuple(np.argwhere(wrong)[0])
            start, end = ("({:.6g}, {:.6g})".format(*place[at]) for place in (tx_m, rx_m))
            rule = "A chance is from 0 to 1" if most == 1 else "A loss is 0 dB or more"
            value = "NaN" if np.isnan(answer[at]) else f"{answer[at]:.6g}"
            raise InputError(f"{culprit} {value} for the path from {start} to {end} m. {rule}")
        return answer.astype(float)


def _xy(places: Points) -> Floats:
    """The places with x and y on a new last axis."""
    return places[..., None].view(float)


class PathLosses:
    """A scenario's models of path loss: between devices, to the microBS, and from other cells.

    The paths from other cells always follow the close-in model.
    """

    def __init__(self, scenario: Scenario) -> None:
        radio = scenario.radio
        seed = scenario.cell_seed
        self.between_devices = PathLoss(radio.propagation, radio, seed)
        self.to_bs = PathLoss(radio.bs_propagation, radio, seed)
        exponent = radio.inter_cell_exponent
        shadowing_db = radio.inter_cell_shadowing_db
        far = replace(radio, path_loss_exponent=exponent, shadowing_db=shadowing_db)
        self.from_other_cells = PathLoss("close_in", far, seed)
