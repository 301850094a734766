"""The ways in which ESEM picks a round's pair, which `protocol.matching` chooses among.

A matching is a function `match(surplus)`. The surplus is the paper's psi: what a pair would gain by
trading, with a row for each seller and a column for each buyer. At least one entry is positive. The
matching returns the row and the column of such an entry, or None to end the exchange. It may be a
generator that yields `Choose`. Keyword-only parameters are its `protocol.options`.
"""

import json
import reprlib
from collections.abc import Callable, Generator
from operator import index
from typing import Any, NamedTuple

import numpy as np

from protocols.center.preference import Floats
from protocols.core.actions import Choose, Role
from protocols.core.errors import InputError
from protocols.core.registry import Registry, options_for
from protocols.core.rules import Rules

Pair = tuple[int, int]
"""A seller's row and a buyer's column."""


def paper(surplus: Floats) -> Role[Pair | None]:
    """Draw a seller that has a partner, and any buyer; after a miss, strike both off."""
    sellers: list[int] = np.flatnonzero((surplus > 0).any(axis=1)).tolist()
    buyer_count = surplus.shape[1]
    struck_off: set[int] = set()
    while sellers and len(struck_off) < buyer_count:
        seller = sellers.pop((yield Choose(len(sellers))))
        buyer = yield Choose(buyer_count)  # From all of S2, as printed, struck off or not.
        if surplus[seller, buyer] > 0:
            return seller, buyer
        struck_off.add(buyer)
    return None


def feasible(surplus: Floats) -> Role[Pair | None]:
    """Draw uniformly from the profitable pairs."""
    pairs = np.flatnonzero(surplus > 0)
    drawn = yield Choose(len(pairs))
    seller, buyer = divmod(int(pairs[drawn]), surplus.shape[1])
    return seller, buyer


MATCHINGS: Registry[Callable[..., Any]] = Registry({"paper": paper, "feasible": feasible})


class Match(NamedTuple):
    """What a matching came to in one round."""

    pair: Pair | None
    used_randomness: bool


def find_match(rules: Rules, surplus: Floats) -> Role[Match]:
    """Run the scenario's matching on a copy of the surplus, and check what it returns."""
    matching = MATCHINGS[rules.matching]
    returned = matching(surplus.copy(), **options_for(matching, rules.options))
    used_randomness = False
    if isinstance(returned, Generator):
        draws = returned
        drawn = None
        try:
            while True:
                action = draws.send(drawn)
                if not isinstance(action, Choose):
                    problem = f"yielded {reprlib.repr(action)}"
                    raise _error(
                        rules, f"{problem}; it may yield only Choose, and returns its pair"
                    )
                used_randomness = True
                drawn = yield action
        except StopIteration as stop:
            returned = stop.value
    pair = None if returned is None else _checked_pair(rules, returned, surplus)
    return Match(pair, used_randomness)


def _checked_pair(rules: Rules, returned: Any, surplus: Floats) -> Pair:
    try:
        row, column = map(index, returned)
    except (TypeError, ValueError):
        wanted = "a row and a column as whole numbers, or None"
        raise _error(rules, f"returned {reprlib.repr(returned)}; it must return {wanted}") from None
    pair = f"row {row} and column {column}"
    sellers, buyers = surplus.shape
    if not (0 <= row < sellers and 0 <= column < buyers):
        raise _error(rules, f"returned {pair}, but the surplus has the shape {surplus.shape}")
    if not surplus[row, column] > 0:
        problem = f"returned {pair}, a pair that does not gain: its surplus is"
        remedy = "Return a pair whose surplus is above 0, or None"
        raise _error(rules, f"{problem} {surplus[row, column]:.3g}. {remedy}")
    return row, column


def _error(rules: Rules, problem: str) -> InputError:
    return InputError(f"the matching {json.dumps(rules.matching)} {problem}")
