"""From a file, a bundled example or plain data to a checked scenario."""

import os
import warnings
from collections.abc import Mapping
from pathlib import Path
from typing import Any, NamedTuple

from d2dsim.errors import InputError, InputWarning, nearest, printable
from d2dsim.files import FilePath, checked_path, refuse_to_overwrite
from d2dsim.scenario.bundled import EXAMPLES, example, examples
from d2dsim.scenario.checks import check
from d2dsim.scenario.input_warnings import warnings_for
from d2dsim.scenario.key_types import BadKey, convert
from d2dsim.scenario.overrides import apply_overrides, plain
from d2dsim.scenario.readers.encodings import read_text
from d2dsim.scenario.readers.link_table import LinkTable, read_table
from d2dsim.scenario.readers.toml import parse_toml
from d2dsim.scenario.schema import Scenario
from d2dsim.world.blocks import plan_blocks


class _Source(NamedTuple):
    """A scenario's name in messages, its data, and the folder that its paths start from."""

    label: str
    data: Mapping[str, Any]
    folder: Path = Path()


def load_scenario(
    path: FilePath | Mapping[str, Any] | Scenario | None = None,
    overrides: Mapping[str, Any] | None = None,
) -> Scenario:
    """Read and check a scenario. Raises InputError, naming the file, the key and the cause.

    `path` is a TOML file, the name of a bundled scenario, plain data with the same keys, or a
    scenario to vary; None gives the bundled default. `overrides` maps dotted keys such as
    `channel.loss` or `link.2.epsilon` to values.

    The table in `population.file` becomes listed links. Its path starts from the scenario file's
    folder, or from the working directory if it comes from an override or from plain data.
    """
    return load_for_output(path, overrides, output=None)


def load_for_output(
    path: FilePath | Mapping[str, Any] | Scenario | None,
    overrides: Mapping[str, Any] | None,
    output: FilePath | None,
) -> Scenario:
    """As `load_scenario`, but refuse if writing `output` would destroy the file or its table."""
    if output is not None and isinstance(path, str | os.PathLike):
        refuse_to_overwrite(path, output)
    source, overrides = _source(path), {str(key): each for key, each in (overrides or {}).items()}
    of_links = {key: each for key, each in overrides.items() if key.startswith("link.")}
    table = None
    try:
        data = plain(source.data)
        apply_overrides(data, {key: each for key, each in overrides.items() if key not in of_links})
        table = _take_table(data, source.folder, overrides, output)
        apply_overrides(data, of_links)
        scenario = checked(data)
    except BadKey as error:
        raise _placed(error, source.label, table, overrides) from None
    for warning in warnings_for(scenario):
        warnings.warn(warning, InputWarning, stacklevel=3)
    return scenario


def checked(data: Mapping[str, Any]) -> Scenario:
    """The scenario that this data describes, if it keeps every rule. It reads no file."""
    scenario = convert(data, Scenario)
    check(scenario)
    plan_blocks(scenario)
    return scenario


def require_scenario(scenario: object, function: str) -> None:
    """Raise InputError if the argument of a public function is not a scenario."""
    if not isinstance(scenario, Scenario):
        given = type(scenario).__name__
        raise InputError(f"{function} takes what load_scenario returns, not {given}")


def rechecked(scenario: Scenario, function: str) -> Scenario:
    """The argument of a public function, checked again: a program may have built it itself."""
    require_scenario(scenario, function)
    return checked(scenario.to_dict())


def _source(path: FilePath | Mapping[str, Any] | Scenario | None) -> _Source:
    if isinstance(path, Scenario | Mapping):
        return _Source("scenario", path.to_dict() if isinstance(path, Scenario) else path)
    if not isinstance(path, str | os.PathLike | None):
        raise InputError(f"a scenario is a path, a name or plain data, not {type(path).__name__}")
    name = "default" if path is None else checked_path(path)
    if path is None or (not os.path.isfile(name) and name in examples()):
        return _Source(f"bundled scenario {name}", parse_toml(example(name)), EXAMPLES)
    if not os.path.lexists(name) and (close := nearest(Path(name).stem, examples())):
        hint = f"Did you mean the bundled scenario {close}?"
        raise InputError(f"{printable(name)}: cannot be read: No such file or directory. {hint}")
    text = read_text(name)
    if not text.strip():
        message = f"{printable(name)} is empty, so every key has its default"
        warnings.warn(message, InputWarning, stacklevel=4)
    try:
        return _Source(printable(name), parse_toml(text), Path(name).parent)
    except InputError as error:
        raise InputError(f"{printable(name)}: {error}") from None


def _take_table(
    data: dict[str, Any], folder: Path, overrides: Mapping[str, Any], output: FilePath | None
) -> LinkTable | None:
    """Put the links of `population.file` in its place, so that no path enters a trace."""
    population = data.get("population")
    if not isinstance(population, dict) or not isinstance(population.get("file"), str):
        return None
    file = population.pop("file")
    overridden = _is_overridden("population.file", overrides)
    if not file.strip():
        raise BadKey("population.file", file, "must name a file.")
    if data.get("link") and (not overridden or "link" in overrides):
        raise BadKey("population.file", file, "cannot be used with [[link]]; keep one of the two.")
    file = checked_path(file)
    path = Path(file) if overridden else folder / file
    if not os.path.lexists(path):
        base = "the working directory" if path == Path(file) else "the scenario's folder"
        where = "" if os.path.isabs(file) else f" in {base}"
        raise BadKey("population.file", file, f"there is no such file{where}.")
    if output is not None:
        refuse_to_overwrite(path, output)
    table = read_table(path)
    data["link"] = table.links
    return table


def _is_overridden(key: str, overrides: Mapping[str, Any]) -> bool:
    return any(f"{key}.".startswith(f"{each}.") for each in overrides)


def _placed(
    error: BadKey, label: str, table: LinkTable | None, overrides: Mapping[str, Any]
) -> InputError:
    """The error, with the place where its key was given."""
    # A misspelt table in an override is reported by the table's name alone.
    within = any(key.startswith(f"{error.key}.") for key in overrides)
    if within or _is_overridden(error.key, overrides):
        return InputError(f"{label} (overridden): {error}")
    if table is None:
        return InputError(f"{label}: {error}")
    return table.locate(error) or InputError(f"{label} (with {table.name}): {error}")
