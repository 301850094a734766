"""Tables of named parts, so that a scenario can choose one without naming any code."""

import inspect
from collections.abc import Callable, Hashable, Mapping
from functools import cache
from typing import Any, TypeVar

Part = TypeVar("Part")
Option = bool | int | float | str | list[Any]
Options = dict[str, Option]


class Registry(dict[str, Part]):
    """The parts of one kind by name. The ones given at construction are built in.

    No user's part can take a name of `reserved`. One of `overridable` gives way to a user's part,
    since a program may have taken that name before it was built in.
    """

    def __init__(
        self, reserved: Mapping[str, Part], overridable: Mapping[str, Part] | None = None
    ) -> None:
        super().__init__({**reserved, **(overridable or {})})
        self.reserved = frozenset(reserved)
        self.built_in = frozenset(self)
        self._built_in_parts = list(self.values())

    def reserve(self, parts: Mapping[str, Part]) -> None:
        """Enter more built-in parts, whose names cannot be taken."""
        self.update(parts)
        self.reserved = self.reserved.union(parts)
        self.built_in = self.built_in.union(parts)
        self._built_in_parts += parts.values()

    def is_built_in(self, part: Part) -> bool:
        """Whether this is one of the built-in parts, under whatever name."""
        return any(part is each for each in self._built_in_parts)

    def add(self, name: str, part: Part) -> None:
        """Enter a user's part."""
        self[name] = part
        self.built_in -= {name}


def option_names(factory: Callable[..., object]) -> Mapping[str, bool]:
    """Map each option of a part, that is each keyword-only parameter, to whether it is required."""
    # A dataclass with `__call__` cannot be a key of the cache.
    return (_option_names if isinstance(factory, Hashable) else _option_names.__wrapped__)(factory)


@cache
def _option_names(factory: Callable[..., object]) -> Mapping[str, bool]:
    return {
        name: parameter.default is parameter.empty
        for name, parameter in inspect.signature(factory).parameters.items()
        if parameter.kind is parameter.KEYWORD_ONLY
    }


def positional_names(part: Callable[..., object]) -> tuple[str, ...]:
    """The names of a part's parameters that are not options, in order."""
    return (_positional_names if isinstance(part, Hashable) else _positional_names.__wrapped__)(
        part
    )


@cache
def _positional_names(part: Callable[..., object]) -> tuple[str, ...]:
    return tuple(
        name
        for name, parameter in inspect.signature(part).parameters.items()
        if parameter.kind in (parameter.POSITIONAL_ONLY, parameter.POSITIONAL_OR_KEYWORD)
    )


def options_for(factory: Callable[..., object], options: Mapping[str, Any]) -> dict[str, Any]:
    """Pick the options that `factory` takes from a table that several parts share."""
    return {name: value for name, value in options.items() if name in option_names(factory)}
