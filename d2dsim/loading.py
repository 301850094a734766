"""From a file, a bundled example or plain data to a checked scenario."""

import os
import warnings
from collections.abc import Mapping
from pathlib import Path
from typing import Any, NamedTuple

from d2dsim.errors import InputError, InputWarning, nearest, printable
from d2dsim.files import FilePath, checked_path, refuse_to_overwrite
from d2dsim.scenario.as_data import as_data
from d2dsim.scenario.bundled import EXAMPLES, example, examples
from d2dsim.scenario.checks.gain_values import MATRIX
from d2dsim.scenario.checks.gains import check_gains
from d2dsim.scenario.checks.input_warnings import warnings_for
from d2dsim.scenario.checks.key_types import BadKey, convert, well_typed_copy
from d2dsim.scenario.checks.rules import check
from d2dsim.scenario.checks.tracks import check_tracks
from d2dsim.scenario.default_shadowing import (
    drop_default_shadowing,
    show_default_shadowing,
    without_default_shadowing,
)
from d2dsim.scenario.gains_file import GainsFile
from d2dsim.scenario.movement_file import MovementFile
from d2dsim.scenario.named_files import NamedFiles
from d2dsim.scenario.overrides import apply_overrides, is_overridden, plain, written_keys
from d2dsim.scenario.readers.encodings import read_text
from d2dsim.scenario.readers.link_table import LinkTable
from d2dsim.scenario.readers.toml import parse_toml
from d2dsim.scenario.schema import Scenario
from d2dsim.scenario.stacks import has_draw_per_replication, with_gains_in_use
from d2dsim.scenario.swept_files import keep_for_sweep, varies_gains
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

    The files of links, gains and movements are read into the scenario. Their paths start from the
    scenario file's folder, or from the working directory if they come from an override or from
    plain data. A DataFrame may stand for `link`, and an array for `gains.matrix`.

    >>> scenario = d2dsim.load_scenario("default", {"channel.loss": 0.2})
    >>> scenario.protocol.name, scenario.channel.loss
    ('esem', 0.2)
    """
    return load_for_output(path, overrides, output=None)


def load_for_output(
    path: FilePath | Mapping[str, Any] | Scenario | None,
    overrides: Mapping[str, Any] | None,
    output: FilePath | None,
) -> Scenario:
    """As `load_scenario`, but refuse if writing `output` would destroy a file that it reads."""
    if isinstance(path, str | os.PathLike):
        path = checked_path(path)
        if output is not None:
            refuse_to_overwrite(path, output)
    source = _source(path)
    overrides = _keyed(overrides)
    # An override of one link waits until a link table has been read.
    of_links = {key: each for key, each in overrides.items() if key.startswith("link.")}
    others = {key: each for key, each in overrides.items() if key not in of_links}
    files = gains = None
    try:
        data = plain(source.data)
        drop_default_shadowing(data)
        files = NamedFiles(data, source.folder, overrides, output)
        gains = GainsFile(files)
        movements = MovementFile(files, data)
        losses = apply_overrides(data, others)
        written = {*overrides, *_written(data, source, overrides)}
        keep_for_sweep(data, source.folder, overrides)
        files.take_links(data)
        losses += apply_overrides(data, of_links)
        gains.take(data)
        movements.take(data)
        scenario = checked(data)
    except BadKey as error:
        if gains and gains.name and error.key == MATRIX:
            raise InputError(f"{gains.name}: the gain matrix {error.problem}") from None
        raise _placed(error, source.label, files.link_table if files else None, overrides) from None
    for warning in [*losses, *warnings_for(scenario, written)]:
        warnings.warn(warning, InputWarning, stacklevel=3)
    return show_default_shadowing(scenario)


def checked(data: Mapping[str, Any]) -> Scenario:
    """The scenario that this data describes, if it keeps every rule. It reads no file."""
    return _within_rules(convert(data, Scenario))


def _within_rules(scenario: Scenario) -> Scenario:
    check_gains(scenario)
    check_tracks(scenario)
    check(scenario)
    plan_blocks(scenario)
    return scenario


def require_scenario(scenario: object, function: str) -> None:
    """Raise InputError if the argument of a public function is not a scenario."""
    if not isinstance(scenario, Scenario):
        given = type(scenario).__name__
        raise InputError(f"{function} takes what load_scenario returns, not {given}")


def check_progress(progress: object) -> None:
    """Raise InputError if the `progress` of a public function cannot be called."""
    if progress is not None and not callable(progress):
        raise InputError("progress is a function of (done, total), such as print")


def rechecked(scenario: Scenario, function: str) -> Scenario:
    """The argument of a public function, checked again: a program may have built it itself.

    A stack of gains is cut to what every run uses, so that no worker needs its file.
    """
    require_scenario(scenario, function)
    copy = well_typed_copy(scenario) or convert(as_data(scenario), Scenario)
    scenario = _within_rules(without_default_shadowing(copy))
    if scenario.gains is None and varies_gains(scenario.sweep):
        doubt = f"only [sweep] gives the gains, so {function} runs on drawn ones; set gains.file"
        warnings.warn(doubt, InputWarning, stacklevel=3)
    return scenario if has_draw_per_replication(scenario.gains) else with_gains_in_use(scenario)


def _source(path: FilePath | Mapping[str, Any] | Scenario | None) -> _Source:
    if isinstance(path, Scenario | Mapping):
        return _Source("scenario", as_data(path) if isinstance(path, Scenario) else path)
    if not isinstance(path, str | os.PathLike | None):
        problem = f"a scenario is a path, a name or plain data, not {type(path).__name__}"
        if hasattr(path, "columns"):
            problem += '. For a table of links, pass {"link": frame}'
        raise InputError(problem)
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


def _keyed(overrides: Any) -> dict[str, Any]:
    """The overrides as a dict. A pandas row will do."""
    if overrides is None or (isinstance(overrides, list | tuple) and not overrides):
        return {}
    if not hasattr(overrides, "items") or getattr(overrides, "ndim", 1) != 1:
        wanted = 'overrides are a dict or a pandas row, such as {"channel.loss": 0.2}'
        raise InputError(f"{wanted}, not {type(overrides).__name__}")
    return {str(key): each for key, each in overrides.items()}


def _written(data: dict[str, Any], source: _Source, overrides: Mapping[str, Any]) -> list[str]:
    """The keys that the user wrote. A bundled scenario shows some defaults only to explain them."""
    own = [table for table in data if source.folder != EXAMPLES or table in overrides]
    return [key for table in own for key in written_keys(table, data[table])]


def _placed(
    error: BadKey, label: str, table: LinkTable | None, overrides: Mapping[str, Any]
) -> InputError:
    """The error, with the place where its key was given."""
    # A misspelt table in an override is reported by the table's name alone.
    within = any(key.startswith(f"{error.key}.") for key in overrides)
    if within or is_overridden(error.key, overrides):
        return InputError(f"{label} (overridden): {error}")
    if table is None:
        return InputError(f"{label}: {error}")
    return table.locate(error) or InputError(f"{label} (with {table.name}): {error}")
