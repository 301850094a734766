"""A scenario's gains as arrays, and the part of them that one run uses.

A stack may be far larger than a run needs, and a scenario is copied at every step of loading and
sweeping. So a file's stack is read once and stays an array, which the scenario names by its
fingerprint. Every `Gains` that has asked for it keeps it alive; a process in which none has reads
the file again.
"""

import hashlib
import math
import re
from collections.abc import Callable, Iterator, Mapping
from contextlib import suppress
from functools import partial
from tempfile import TemporaryFile
from typing import Any, Literal
from weakref import WeakValueDictionary, finalize

import numpy as np
from msgspec.structs import replace
from numpy.typing import NDArray

from d2dsim.errors import InputError, printable
from d2dsim.scenario.checks.key_types import BadKey
from d2dsim.scenario.readers.arrays import counted_axes
from d2dsim.scenario.readers.matrices import read_gains
from d2dsim.scenario.schema import Gains, Scenario, Timeline
from d2dsim.time_grid import TimeGrid

Array = NDArray[Any]

NO_PATH_DB = -3000.0
"""Stands for -inf dB, which JSON cannot hold."""
BLOCKED_BELOW_DB = -300.001
"""A link whose own gain is under -300 dB, by more than rounding, is blocked: that gain is 0."""
OTHER_PATHS = ("to_bs", "from_cellular", "cellular_to_bs")

_GAINS_AT_ONCE = 1 << 15
_MOST_BYTES_HELD = 8 << 20


class Stack:
    """A matrix or a stack of them, just as the user gave it.

    A large one waits in a temporary file, so that a long study holds only the matrices at hand.
    The user's own file would not do: it may be packed, or be written again during the study.
    """

    def __init__(self, values: Array) -> None:
        self.passed: set[object] = set()
        """The settings under which its values were found to be sound."""
        self._values: Callable[[], Array] = partial(np.asarray, values)
        if values.nbytes > _MOST_BYTES_HELD:
            with suppress(OSError):  # With no room on disk, it stays in memory.
                self._values = self._set_aside(values)

    @property
    def values(self) -> Array:
        """Of a large stack, only the parts that are looked at come into memory."""
        return self._values()

    def _set_aside(self, values: Array) -> Callable[[], Array]:
        file = TemporaryFile()  # noqa: SIM115
        finalize(self, file.close)
        order: Literal["C", "F"] = "F" if np.isfortran(values) else "C"
        values.ravel(order).tofile(file)
        return partial(np.memmap, file, values.dtype, "r", shape=values.shape, order=order)


_HELD: WeakValueDictionary[str, Stack] = WeakValueDictionary()


def remembered(values: Array) -> tuple[str, Stack]:
    """A file's stack with its fingerprint, by which it is found for as long as it is held."""
    digest = hashlib.sha256(values.dtype.str.encode())
    for piece in np.nditer(values, ["external_loop", "buffered"], order="C"):
        digest.update(np.asarray(piece).tobytes())
    fingerprint = f"{' x '.join(map(str, values.shape))} #{digest.hexdigest()[:32]}"
    stack = _HELD[fingerprint] = _HELD.get(fingerprint) or Stack(values)
    return fingerprint, stack


def pieces(values: Array) -> Iterator[tuple[int, Array]]:
    """Small slices along the first axis, with their first indexes. A stack is not copied whole."""
    step = max(_GAINS_AT_ONCE // max(math.prod(values.shape[1:]), 1), 1)
    return ((first, values[first : first + step]) for first in range(0, len(values), step))


def stack_of(gains: Gains) -> Stack:
    """The gains' matrix or stack. Raises InputError if its file no longer holds it."""
    if "stack" not in (kept := vars(gains)):
        if gains.fingerprint is None:
            kept["stack"] = Stack(np.array(gains.matrix, float))
        else:
            kept["stack"] = _HELD.get(gains.fingerprint) or _read_again(gains)
    stack: Stack = kept["stack"]
    return stack


def _read_again(gains: Gains) -> Stack:
    if gains.file is None:
        raise BadKey("gains.fingerprint", gains.fingerprint, "is set by loading; leave it out.")
    values = np.asarray(read_gains(gains.file, gains.variable, {})[0].values)
    values = values.reshape(counted_axes(values.shape))
    if values.ndim == 3 and values.size:
        fingerprint, stack = remembered(values)
        if fingerprint == gains.fingerprint:
            return stack
    problem = "has changed since the scenario was loaded. Give gains.file again"
    raise InputError(f"{printable(gains.file)}: {problem}")


def links_of_gains(gains: Mapping[str, Any]) -> int:
    """How many links a `[gains]` table that is not checked yet is for; 0 if it does not show.

    The second axis is one of the links', wherever a stack's own axis is.
    """
    if found := re.match(r"\d+ x (\d{1,9}) ", str(gains.get("fingerprint"))):
        return int(found[1])
    match gains.get("matrix"):
        case [[[*_], *_] as first, *_]:
            return len(first)
        case [*rows]:
            return len(rows)
    return 0


def is_stack(gains: Gains | None) -> bool:
    """Whether the gains have a third axis. It reads no file."""
    if gains is None or not (gains.matrix and gains.matrix[0]):
        return gains is not None and gains.fingerprint is not None
    return isinstance(gains.matrix[0][0], tuple | list)


def has_draw_per_replication(gains: Gains | None) -> bool:
    """Whether the gains are a stack of which each replication takes another matrix."""
    return gains is not None and is_stack(gains) and not gains.draw and not gains.step_ms


def is_series(scenario: Scenario) -> bool:
    """Whether the gains are a time series."""
    return scenario.gains is not None and scenario.gains.step_ms is not None


def has_fading(scenario: Scenario) -> bool:
    """Whether the model fades the gains on a timeline. A series has all its fading in it."""
    return scenario.radio.fading != "none" and not is_series(scenario)


def matrices_of(gains: Gains) -> Array:
    """The matrices along the first axis, in the user's unit. A single one is a stack of one."""
    values = stack_of(gains).values
    if values.ndim == 2:
        return values[None]
    return np.moveaxis(values, -1, 0) if gains.stack_axis == "last" else values


def other_paths(gains: Gains, key: str) -> Array | None:
    """One of OTHER_PATHS, with a row for each matrix, or with one row for them all."""
    if key not in (kept := vars(gains)):
        kept[key] = None if getattr(gains, key) is None else _rows_of_paths(gains, key)
    paths: Array | None = kept[key]
    return paths


def _rows_of_paths(gains: Gains, key: str) -> Array:
    count, links, _ = matrices_of(gains).shape
    width = 1 if key == "cellular_to_bs" else links
    try:
        given = np.array(getattr(gains, key), float)
    except ValueError:
        raise BadKey(f"gains.{key}", None, "has rows that differ in length.") from None
    values = given.squeeze().T if gains.stack_axis == "last" else given.squeeze()
    if values.ndim < 2 and values.size == width:
        return values.reshape(1, width)
    if values.shape == ((count, width) if width > 1 else (count,)):
        return values.reshape(count, width)
    wanted = "one gain" if key == "cellular_to_bs" else f"a gain for each of the {links} links"
    if count > 1:
        wanted += f", or that for each of the {count} matrices, along the stack's axis"
    raise BadKey(f"gains.{key}", None, f"must have {wanted}, but has the shape {given.shape}.")


def steps_for(duration_ms: float, step_ms: float) -> int:
    """How many matrices of a series cover a duration, to the nanosecond."""
    return TimeGrid(step_ms).first_from(round(duration_ms * 1e6))


def chosen_draw(gains: Gains) -> int:
    """The number of the matrix that a single run takes. Raises BadKey if that is left open."""
    if gains.draw is None and (count := len(matrices_of(gains))) > 1:
        raise BadKey(
            "gains.draw",
            None,
            f"is missing. Say which of the stack's {count:,} matrices to take, or give "
            "gains.step_ms if they are a time series. A sweep or a comparison takes each in turn.",
        )
    return gains.draw or 1


def with_gains_in_use(scenario: Scenario) -> Scenario:
    """The same run, from a scenario that lists the matrices that it uses, and no others."""
    if scenario.gains is None or not is_stack(scenario.gains):
        return scenario
    return replace(scenario, gains=in_use(scenario.gains, scenario.timeline))


def in_use(gains: Gains, timeline: Timeline | None, draw: int | None = None) -> Gains:
    """Checked gains, cut to one draw or to the part of a series that a timeline uses."""
    used: int | slice
    if gains.step_ms and timeline:
        used = slice(steps_for(timeline.duration_ms, gains.step_ms))
        if gains.matrix and used.stop == len(matrices_of(gains)):
            return gains
    else:
        used = (draw or chosen_draw(gains)) - 1
    listed = {"matrix": matrices_of(gains)[used]}
    for key in OTHER_PATHS:
        if (paths := other_paths(gains, key)) is not None:
            paths = paths[used if len(paths) > 1 else 0]
            listed[key] = paths[..., 0] if key == "cellular_to_bs" else paths
    return Gains(
        unit=gains.unit,
        rows=gains.rows,
        stack_axis="first" if gains.step_ms else None,
        step_ms=gains.step_ms,
        **{key: _tuples(as_floats(each, gains.unit).tolist()) for key, each in listed.items()},
    )


def as_floats(values: Array, unit: object) -> Array:
    """Values in the same unit that JSON can hold: a coefficient's magnitude, and no -inf dB."""
    if values.dtype.kind == "c":
        values = np.abs(values.astype(complex))
    return np.maximum(values.astype(float), NO_PATH_DB) if unit == "db" else values.astype(float)


def as_power_gains(values: Array, unit: object) -> Array:
    """Values in the user's unit as linear power gains."""
    values = as_floats(values, unit)
    if unit == "db":
        return np.where(values > NO_PATH_DB, 10 ** (values / 10), 0.0)
    return values**2 if unit == "amplitude" else values


def _tuples(value: Any) -> Any:
    if not isinstance(value, list):
        return value
    return tuple(map(_tuples, value) if isinstance(value[0], list) else value)
