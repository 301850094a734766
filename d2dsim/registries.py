"""Finding a part by the name that a scenario gives it.

A name is only ever looked up: among the built-in parts, those that a program has registered, and
the entry points of installed packages. It is never taken for a module or a file.
"""

from collections.abc import Callable
from functools import cache
from inspect import isabstract, signature
from typing import Any, Literal

from d2dsim.errors import InputError, shown, suggestion
from d2dsim.propagation.built_in import PROPAGATIONS
from d2dsim.propagation.model import Propagation
from protocols.assignment.methods import METHODS
from protocols.center.matchings import MATCHINGS
from protocols.center.preference import PREFERENCES
from protocols.center.price_updates import PRICE_UPDATES
from protocols.core.mechanism import Mechanism
from protocols.core.registry import Registry, option_names, positional_names
from protocols.link.objective import OBJECTIVES
from protocols.link.strategy import STRATEGIES
from protocols.link.valuation import VALUATIONS
from protocols.negotiation import MECHANISMS

Kind = Literal[
    "protocol",
    "price_update",
    "matching",
    "assignment",
    "objective",
    "valuation",
    "preference",
    "strategy",
    "channel",
    "access",
    "propagation",
]

CHANNELS: Registry[Callable[..., Any]] = Registry({})
ACCESSES: Registry[Callable[..., Any]] = Registry({})
"""The built-in parts of these two kinds stand above this module. `network.channels` enters them."""

_REGISTRIES: dict[Kind, Registry[Any]] = {
    "protocol": MECHANISMS,
    "price_update": PRICE_UPDATES,
    "matching": MATCHINGS,
    "assignment": METHODS,
    "objective": OBJECTIVES,
    "valuation": VALUATIONS,
    "preference": PREFERENCES,
    "strategy": STRATEGIES,
    "channel": CHANNELS,
    "access": ACCESSES,
    "propagation": PROPAGATIONS,
}

_STEP_ARGUMENTS = {
    "price_update": (("budget_w", "price"), ("price_step", "warm_slope")),
    "matching": (("surplus",), ()),
}
"""What each step of a protocol is called with, and what more it may ask for by name."""


def register(kind: Kind, name: str, part: object) -> None:
    """Make `part` available to scenarios under `name`.

    Some built-in names cannot be taken. Under any other, yours goes before the built-in part.

    >>> def first_pair(surplus):
    ...     sellers, buyers = (surplus > 0).nonzero()
    ...     return sellers[0], buyers[0]
    >>> register("matching", "first_pair", first_pair)
    >>> scenario = d2dsim.load_scenario(overrides={"protocol.matching": "first_pair"})
    >>> d2dsim.simulate(scenario).trades > 0
    True
    """
    if not isinstance(kind, str) or kind not in _REGISTRIES:
        raise InputError(f"{shown(kind)} is not a kind of part; use {', '.join(_REGISTRIES)}")
    if not isinstance(name, str):
        raise InputError(f"a {kind}'s name is text, not {type(name).__name__}; it comes second")
    if name in _REGISTRIES[kind].reserved:
        raise InputError(f"{shown(name)} is a built-in {kind}; choose another name")
    has_roles = kind in ("protocol", "assignment")
    if not (isinstance(part, Mechanism) if has_roles else callable(part)):
        wanted = "a Mechanism" if has_roles else "a class or a function"
        raise InputError(f"the {kind} {shown(name)} must be {wanted}, not {type(part).__name__}")
    if isinstance(part, Mechanism) and (part.stage == "assignment") != (kind == "assignment"):
        must = "must" if kind == "assignment" else "cannot"
        raise InputError(f'the {kind} {shown(name)} {must} have stage="assignment"')
    if kind == "access" and (isabstract(part) or not hasattr(part, "longest_wait")):
        wanted = "a subclass of Access with the methods schedule and longest_wait"
        raise InputError(f"the access {shown(name)} must be {wanted}")
    if kind == "propagation" and not _is_propagation(part):
        wanted = "a subclass of Propagation with a method loss_db(self, tx_m, rx_m)"
        raise InputError(f"the propagation {shown(name)} must be {wanted}")
    if kind in _STEP_ARGUMENTS:
        _check_step(kind, name, part)
    _REGISTRIES[kind].add(name, part)


def _check_step(kind: Kind, name: str, part: Any) -> None:
    """Refuse a price update or a matching that cannot be called as it will be."""
    arguments, optional = _STEP_ARGUMENTS[kind]
    try:
        asked_for = [each for each in positional_names(part)[len(arguments) :] if each in optional]
        signature(part).bind(*arguments, **dict.fromkeys([*asked_for, *option_names(part)]))
    except (TypeError, ValueError) as error:
        raise InputError(
            f"{part_label(kind, name)} must take ({', '.join(arguments)}), "
            f"with its options after a *: {error}"
        ) from None


def _is_propagation(part: object) -> bool:
    return isinstance(part, type) and issubclass(part, Propagation) and not isabstract(part)


def find(kind: Kind, name: str) -> Any:
    """The part with this name. Raises LookupError, saying what is allowed, if there is none."""
    registry = _REGISTRIES[kind]
    is_overridable = name in registry.built_in and name not in registry.reserved
    if name not in registry or (is_overridable and _is_installed(kind, name)):
        offered = _offered(kind)
        if name not in offered:
            known = names(kind)
            raise LookupError(f"must be one of {', '.join(known)}.{suggestion(name, known)}")
        try:
            register(kind, name, offered[name].load())
        except Exception as error:
            raise LookupError(f"is installed, but could not be loaded: {error}") from error
    return registry[name]


def names(kind: Kind) -> list[str]:
    """Every name that `find` knows, the built-in ones first."""
    return list(dict.fromkeys([*_REGISTRIES[kind], *_offered(kind)]))


@cache
def _is_installed(kind: Kind, name: str) -> bool:
    return name in _offered(kind)


def _offered(kind: Kind) -> dict[str, Any]:
    from importlib.metadata import entry_points

    return {point.name: point for point in entry_points(group=f"d2dsim.{kind}")}


def part_label(kind: Kind, name: str) -> str:
    """A part as messages and a sweep's store call it."""
    return f"the {kind} {shown(name)}"


def registered() -> list[tuple[Kind, str, object]]:
    """Every part that is not built in, so that a worker process can `register` the same."""
    return [
        (kind, name, part)
        for kind, registry in _REGISTRIES.items()
        for name, part in registry.items()
        if name not in registry.built_in
    ]
