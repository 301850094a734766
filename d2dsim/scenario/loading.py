"""From a file, a bundled example or plain data to a checked scenario."""

import os
import tomllib
from collections.abc import Mapping
from pathlib import Path
from typing import Any

from d2dsim.errors import InputError, printable, shown, suggestion
from d2dsim.files import FilePath, file_error
from d2dsim.scenario.blocks import plan_blocks
from d2dsim.scenario.checks import check, warn_of_idle_keys
from d2dsim.scenario.keys import BadKey, convert
from d2dsim.scenario.overrides import apply_overrides, plain
from d2dsim.scenario.schema import Scenario

_EXAMPLES = Path(__file__).with_name("examples")


def examples() -> dict[str, str]:
    """The bundled scenarios' names, each with its one-line description."""
    return {
        path.stem: path.read_text("utf-8").partition("\n")[0].removeprefix("# ")
        for path in sorted(_EXAMPLES.glob("*.toml"))
    }


def example(name: str) -> str:
    """The commented TOML of a bundled scenario."""
    if name not in (names := examples()):
        hint = suggestion(name, names) or f" There are: {', '.join(names)}."
        raise InputError(f"no bundled scenario is called {shown(name)}.{hint}")
    return (_EXAMPLES / f"{name}.toml").read_text("utf-8")


def load_scenario(
    path: FilePath | Mapping[str, Any] | Scenario | None = None,
    overrides: Mapping[str, Any] | None = None,
) -> Scenario:
    """Read and check a scenario. Raises InputError, naming the file, the key and the cause.

    `path` is a TOML file, the name of a bundled scenario, plain data with the same keys, or a
    scenario to vary; None gives the bundled default. `overrides` maps dotted keys such as
    `channel.loss` or `link.2.epsilon` to values.
    """
    data: Any
    if isinstance(path, Scenario):
        label, data = "scenario", path.to_dict()
    elif isinstance(path, Mapping):
        label, data = "scenario", path
    else:
        label, data = _read("default" if path is None else path, bundled=path is None)
    try:
        data = plain(data)
        apply_overrides(data, overrides or {})
        scenario = checked(data)
    except BadKey as error:
        overridden = any(f"{error.key}.".startswith(f"{key}.") for key in overrides or {})
        raise InputError(f"{label}{' (overridden)' * overridden}: {error}") from None
    warn_of_idle_keys(scenario)
    return scenario


def checked(data: Mapping[str, Any]) -> Scenario:
    """The scenario that this data describes, if it keeps every rule. It reads no file."""
    scenario = convert(data, Scenario)
    check(scenario)
    plan_blocks(scenario)
    return scenario


def _read(path: FilePath, *, bundled: bool) -> tuple[str, dict[str, Any]]:
    name = os.fspath(path)
    if bundled or (not os.path.isfile(name) and name in examples()):
        return f"bundled scenario {name}", tomllib.loads(example(name))
    try:
        return printable(name), tomllib.loads(Path(name).read_text("utf-8-sig"))
    except OSError as error:
        raise file_error(name, "cannot be read", error) from None
    except ValueError as error:
        raise InputError(f"{printable(name)}: not valid TOML: {error}") from None
