"""The ends of paths, and the ids that key a path's draws."""

from typing import NamedTuple

import numpy as np
from numpy.typing import ArrayLike

from d2dsim.world.geometry import Integers, Points

_NODE_BITS = 24
PATH_BITS = 2 * _NODE_BITS


class Nodes(NamedTuple):
    """Senders or receivers. Both ends of a link have its id, and the microBS has 0."""

    ids: Integers
    places: Points

    def as_rows(self, rows: slice = slice(None)) -> "Nodes":
        """These nodes down a column, so that they broadcast against a row of senders."""
        return Nodes(self.ids[rows, None], self.places[..., rows, None])


def nodes(ids: ArrayLike, places: ArrayLike) -> Nodes:
    """Nodes from one id and one place, or from a list of each."""
    return Nodes(np.array(ids, np.int64, ndmin=1), np.array(places, complex, ndmin=1))


MICRO_BS = nodes(0, 0)


def cellular_id(block: int) -> int:
    """The id of a block's cellular user."""
    return (1 << _NODE_BITS) - block


def path_ids(senders: Integers, receivers: Integers) -> Integers:
    """The id of each path, from those of its two ends."""
    return receivers << _NODE_BITS | senders
