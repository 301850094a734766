"""Where a role's random draws come from."""

from collections.abc import Callable
from functools import cached_property
from typing import Protocol

import numpy as np

from d2dsim.random_streams import stream
from d2dsim.scenario.schema import Scenario


class Draws(Protocol):
    """The source of one role's random draws."""

    def choose(self, among: int) -> int:
        """An integer from 0 to `among` - 1."""

    def normals(self, count: int) -> tuple[float, ...]:
        """Standard normal numbers."""


NewDraws = Callable[[Scenario, int, int], Draws]
"""Makes the draws of a block's node."""


class SeededDraws:
    """Draws from a link's stream, or a block's. The target has the cell's seed."""

    def __init__(self, scenario: Scenario, block: int, node: int) -> None:
        self._scenario = scenario
        self._block = block
        self._node = node

    @cached_property
    def _mechanism(self) -> np.random.Generator:
        if self._node:
            return stream(self._scenario.seed, "role of a link", self._node)
        return stream(self._scenario.seed, "mechanism", self._block)

    @cached_property
    def _target(self) -> np.random.Generator:
        return stream(self._scenario.cell_seed, "target", self._block)

    def choose(self, among: int) -> int:
        return int(self._mechanism.random() * among)

    def normals(self, count: int) -> tuple[float, ...]:
        return tuple(self._target.standard_normal(count).tolist())
