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

    The names of `reserved` have been since the first release. A program may have taken one of the
    `later` names before it was built in, so those give way to a user's part.
    """

    def __init__(
        self, reserved: Mapping[str, Part], later: Mapping[str, Part] | None = None
    ) -> None:
        super().__init__({**reserved, **(later or {})})
        self.reserved, self.built_in = frozenset(reserved), frozenset(self)

    def add(self, name: str, part: Part) -> None:
        """Enter a user's part."""
        self[name], self.built_in = part, self.built_in - {name}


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


def options_for(factory: Callable[..., object], options: Mapping[str, Any]) -> dict[str, Any]:
    """Pick the options that `factory` takes from a table that several parts share."""
    return {name: value for name, value in options.items() if name in option_names(factory)}
