"""The assignment with the greatest total weight, and what each winner costs the others.

`weights` has a row for each link and a column for each block. A pair whose weight is not positive
is never matched. A matching maps rows to columns.
"""

from collections.abc import Sequence

import numpy as np

from protocols.center.preference import Floats

Matching = dict[int, int]
_SCALE = 1e7
"""The largest weight in an integer program, whose solver stops at an absolute gap of 1e-6."""


def match(
    weights: Floats, room: Sequence[int], apart: Sequence[tuple[int, int]]
) -> tuple[Matching, dict[int, float]]:
    """The best matching, and each winner's Clarke tax. The rows of a pair in `apart` never meet."""
    weights = np.maximum(weights, 0.0)
    if not apart or max(room) <= 1:
        best = _unconstrained(weights, room)
        prices = _least_prices(weights, best)
        return best, {row: float(prices[column]) for row, column in best.items()}
    best, taxes = _kept_apart(weights, room, apart), {}
    for row, column in best.items():
        without = weights * (np.arange(len(weights)) != row)[:, None]
        lost = _total(without, _kept_apart(without, room, apart)) - _total(without, best)
        taxes[row] = min(max(lost, 0.0), float(weights[row, column]))
    return best, taxes


def _total(weights: Floats, matching: Matching) -> float:
    return float(weights[list(matching), list(matching.values())].sum())


def _unconstrained(weights: Floats, room: Sequence[int]) -> Matching:
    from scipy.optimize import linear_sum_assignment

    places = np.repeat(np.arange(len(room)), np.minimum(room, (weights > 0).sum(axis=0)))
    rows, taken = linear_sum_assignment(weights[:, places], maximize=True)
    pairs = zip(rows.tolist(), places[taken].tolist(), strict=True)
    return {row: column for row, column in pairs if weights[row, column] > 0}


def _least_prices(weights: Floats, best: Matching) -> Floats:
    """What the others would gain from one more place on each block: a longest chain of moves.

    These are the lowest prices at which no link envies another, and equal the Clarke taxes.
    """
    rows, columns = list(best), list(best.values())
    prices: Floats = np.delete(weights, rows, axis=0).max(axis=0, initial=0.0)
    gains = weights[rows] - weights[rows, columns][:, None]
    for _ in range(weights.shape[1]):
        raised = np.maximum(prices, (gains + prices[columns, None]).max(axis=0, initial=0.0))
        if (raised == prices).all():
            break
        prices = raised
    return prices


def _kept_apart(weights: Floats, room: Sequence[int], apart: Sequence[tuple[int, int]]) -> Matching:
    """An integer program, unless the best matching happens to keep the pairs apart anyway."""
    from scipy import sparse
    from scipy.optimize import Bounds, LinearConstraint, milp

    best = _unconstrained(weights, room)
    if not any(one in best and best[one] == best.get(other) for one, other in apart):
        return best
    links, blocks = weights.shape
    ends = np.repeat(np.arange(len(apart)), 2), np.ravel(apart)
    pairs = sparse.coo_matrix((np.ones(2 * len(apart)), ends), (len(apart), links))
    found = milp(
        -_SCALE / weights.max() * weights.ravel(),
        integrality=np.ones(weights.size, int),
        bounds=Bounds(0, np.sign(weights.ravel())),
        constraints=[
            LinearConstraint(sparse.kron(sparse.eye(links), np.ones((1, blocks))), ub=1),
            LinearConstraint(sparse.kron(np.ones((1, links)), sparse.eye(blocks)), ub=room),
            LinearConstraint(sparse.kron(pairs, sparse.eye(blocks)), ub=1),
        ],
        options={"mip_rel_gap": 0},
    )
    assert found.x is not None, found.message  # To admit nobody is always feasible.
    rows, columns = np.nonzero(found.x.reshape(links, blocks) > 0.5)
    return dict(zip(rows.tolist(), columns.tolist(), strict=True))
