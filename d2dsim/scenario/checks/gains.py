"""The rules that the user's gains keep, and the doubts about those that keep them."""

from collections.abc import Iterator

import numpy as np

from d2dsim.scenario.checks.key_types import BadKey
from d2dsim.scenario.schema import MAX_LISTED_GAINS, MAX_MATRIX_LINKS, Gains, Scenario
from d2dsim.scenario.stacks import (
    OTHER_PATHS,
    Array,
    as_floats,
    is_stack,
    matrices_of,
    other_paths,
    pieces,
    stack_of,
    steps_for,
)

COMPLEX = 'is complex. For channel coefficients h, set gains.unit = "amplitude": the gain is |h|^2.'

_KEY = "gains.matrix"
_LEAST_OWN_DB, _MOST_DB = -300.0, 300.0
_MOST_PHYSICAL_NOISE_W = 1e-7
"""-40 dBm, which is above any receiver's noise. Gains are taken to be scaled to a larger one."""
_LOSS = "A path loss of 85 dB is a gain of -85 dB"
_NO_PATH = "Where there is no path, write -inf"


def check_gains(scenario: Scenario) -> None:
    """Raise BadKey for the first rule that `[gains]` breaks."""
    if (gains := scenario.gains) is None:
        return
    _check_keys(gains)
    _check_axes(gains)
    count, size, _ = matrices_of(gains).shape
    _check_links(scenario, gains, size)
    if gains.draw and gains.draw > count:
        held = f"the stack has {count:,} matrices" if count > 1 else "there is one matrix"
        raise BadKey("gains.draw", gains.draw, f"is too large: {held}.")
    if gains.step_ms:
        _check_series(scenario, gains, gains.step_ms)
    normalised, stack = scenario.radio.noise_w is not None, stack_of(gains)
    if (settings := (gains.unit, gains.stack_axis, normalised)) not in stack.passed:
        for first, piece in pieces(matrices_of(gains)):
            _Values(_KEY, piece, gains, first if is_stack(gains) else None).check(normalised)
        stack.passed.add(settings)
    for values in _other_values(gains):
        values.check(normalised)


def _check_keys(gains: Gains) -> None:
    if gains.fingerprint is None:
        if gains.file is not None:
            raise BadKey("gains.file", gains.file, "is read only by load_scenario.")
        if gains.matrix is None:
            raise BadKey("gains", None, "needs a file or a matrix.")
        if gains.variable is not None:
            raise BadKey("gains.variable", gains.variable, "needs gains.file; or leave it out.")
    elif gains.matrix is not None:
        raise BadKey(_KEY, None, "cannot be used with a file's stack; keep one of the two.")
    if gains.unit is None:
        raise BadKey("gains.unit", None, 'is missing; say "linear", "db" or "amplitude".')
    if gains.rows is None:
        problem = 'is missing; say "receivers" if a row is what one receiver hears, or else'
        raise BadKey("gains.rows", None, f'{problem} "transmitters".')
    if gains.draw and gains.step_ms:
        problem = "takes one matrix, and gains.step_ms takes them as a series; keep one of the two."
        raise BadKey("gains.draw", gains.draw, problem)


def _check_axes(gains: Gains) -> None:
    rows = gains.matrix or ()
    if not is_stack(gains):
        check_shape(
            (len(rows), next((len(row) for row in rows if len(row) != len(rows)), len(rows)))
        )
    try:
        values = stack_of(gains).values
    except ValueError as error:
        if gains.fingerprint:
            raise
        raise BadKey(_KEY, None, "has matrices or rows that differ in size.") from error
    check_shape(shape := values.shape)
    if gains.fingerprint is None:
        check_listed_size(_KEY, values.size)
    if values.dtype.kind == "c" and gains.unit != "amplitude":
        raise BadKey(_KEY, None, COMPLEX)
    if values.ndim == 2:
        return
    has = f"has the shape {shape}"
    if gains.stack_axis is None and shape[0] == shape[1] == shape[2] > 1:
        advice = 'Set gains.stack_axis: "first" for H[k], or "last" for H(:, :, k).'
        raise BadKey(_KEY, None, f"{has}, so which axis counts its matrices is ambiguous. {advice}")
    if len(set(matrices_of(gains).shape[1:])) > 1:
        other = "first" if gains.stack_axis == "last" else "last"
        advice = f'If its {other} axis counts the matrices, set gains.stack_axis = "{other}".'
        raise BadKey(_KEY, None, f"{has}. {advice}")


def check_shape(shape: tuple[int, ...]) -> None:
    """Raise BadKey unless an array of this shape can be a matrix or a stack."""
    if len(shape) == 2:
        if shape[0] != shape[1] or not shape[0]:
            problem = "must be square, with a row and a column for each link, but has"
            raise BadKey(_KEY, None, f"{problem} {shape[0]} rows and a row of {shape[1]}.")
    elif len(shape) != 3 or not all(shape) or shape[1] not in (shape[0], shape[2]):
        wanted = "must be N x N, or a stack that is K x N x N or N x N x K"
        raise BadKey(_KEY, None, f"{wanted}, but has the shape {shape}.")
    if shape[1] > MAX_MATRIX_LINKS:
        raise BadKey(_KEY, None, f"has {shape[1]} links; the limit is {MAX_MATRIX_LINKS}.")


def check_listed_size(key: str, count: int) -> None:
    """Raise BadKey if a scenario cannot list so many gains."""
    if count > MAX_LISTED_GAINS:
        problem = f"has {count:,} gains; the limit is {MAX_LISTED_GAINS:,}"
        advice = ". Save it with numpy.save, and give gains.file" if key == _KEY else ""
        raise BadKey(key, None, f"{problem}{advice}.")


def _check_links(scenario: Scenario, gains: Gains, size: int) -> None:
    if size != scenario.link_count:
        links = f"{len(scenario.link)} links are listed. Give a row and a column for each"
        count = f"population.count is {scenario.link_count}. Leave that out, or make it {size}"
        raise BadKey(_KEY, None, f"is {size} x {size}, but {links if scenario.link else count}.")
    for number, link in enumerate(scenario.link, 1):
        if link.gain_db is not None:
            problem = "is also given by the diagonal of the gain matrix; leave it out."
            raise BadKey(f"link.{number}.gain_db", link.gain_db, problem)
        if link.bs_distance_m is not None and gains.to_bs is not None:
            problem = "is for the gain to the microBS, which gains.to_bs gives; leave it out."
            raise BadKey(f"link.{number}.bs_distance_m", link.bs_distance_m, problem)
    if scenario.assignment and scenario.cell.blocks > 1:
        raise BadKey(
            "assignment",
            None,
            f"cannot choose among {scenario.cell.blocks} blocks on [gains], which has one matrix "
            "and one cellular user for them all. Use one block, or give each link its block.",
        )


def _check_series(scenario: Scenario, gains: Gains, step_ms: float) -> None:
    if (timeline := scenario.timeline) is None:
        problem = "makes the stack a time series, which needs a [timeline]. Or give gains.draw."
        raise BadKey("gains.step_ms", step_ms, problem)
    matrices, steps = matrices_of(gains), steps_for(timeline.duration_ms, step_ms)
    if steps > len(matrices):
        series = f"{len(matrices):,} x {step_ms:g} ms = {len(matrices) * step_ms:.10g} ms"
        problem = f"is longer than the series of gains, which lasts {series}."
        raise BadKey("timeline.duration_ms", timeline.duration_ms, problem)
    rows = (other_paths(gains, key) for key in OTHER_PATHS)
    width = matrices[0].size + sum(r.shape[1] for r in rows if r is not None and len(r) > 1)
    if steps * width > MAX_LISTED_GAINS:
        problem = f"uses {steps * width:,} gains of the series; the limit is {MAX_LISTED_GAINS:,}"
        longest = f"which these last for {MAX_LISTED_GAINS // width * step_ms:.10g} ms."
        raise BadKey("timeline.duration_ms", timeline.duration_ms, f"{problem}, {longest}")


def gain_warnings(scenario: Scenario) -> Iterator[str]:
    """Doubts about checked gains. With `radio.noise_w`, a user may have meant almost any."""
    if (gains := scenario.gains) is None:
        return
    noise_w, (_, piece) = scenario.radio.noise_w, next(pieces(matrices_of(gains)))
    matrices = _Values(_KEY, piece, gains, 0 if is_stack(gains) else None)
    for values in (matrices, *_other_values(gains)):
        if doubt := next(values.doubts(noise_w), None):
            yield doubt
    scaled = noise_w and noise_w > _MOST_PHYSICAL_NOISE_W
    if scaled and gains.to_bs is not None and scenario.channel.model == "radio":
        yield (
            f"the control channel takes gains.to_bs against thermal noise, not against "
            f"radio.noise_w = {noise_w:g}. If the gains are scaled to that, it is far too good"
        )


def _other_values(gains: Gains) -> Iterator["_Values"]:
    for key in OTHER_PATHS:
        if (paths := other_paths(gains, key)) is not None:
            yield _Values(f"gains.{key}", paths, gains, 0 if len(paths) > 1 else None)


class _Values:
    """Some matrices, or rows of other paths. `first` is their place in the stack, if in one."""

    def __init__(self, key: str, values: Array, gains: Gains, first: int | None) -> None:
        self._key, self._unit, self._first = key, gains.unit, first
        self._values = values = as_floats(values, gains.unit)
        self._own = np.zeros(values.shape, bool)
        if key == _KEY:
            self._own |= np.eye(values.shape[1], dtype=bool)
        self._db = values
        if gains.unit != "db":
            factor = 20 if gains.unit == "amplitude" else 10
            self._db = factor * np.log10(np.maximum(np.abs(values), 1e-300))

    def check(self, normalised: bool) -> None:
        values, own, gain_db = self._values, self._own, self._db
        no_path = "Where there is no path, write 0, or -inf dB."
        self._refuse(~np.isfinite(values), f"A gain is finite. {no_path}")
        if self._unit == "db":
            if values.min() >= 0 and (0 < values.max() <= 1 or (values[~own] == 0).any()):
                problem = 'No gain is below 0 dB, so they look linear: set gains.unit = "linear".'
                self._refuse(own, problem)
            if not normalised:
                self._refuse(self._zeros_among_losses(), f"That is no loss at all. {_NO_PATH}.")
        elif (values[own] < 0).all() and values.min() < -10 and self._could_be_db():
            self._refuse(own, 'The gains look to be in dB: set gains.unit = "db".')
        if self._unit == "linear":
            advice = 'set gains.unit to "amplitude" for coefficients, or to "db".'
            self._refuse(values < 0, f"A power gain is not negative: {advice}")
        problem = "The diagonal holds each link's own gain, above zero."
        self._refuse(own & (gain_db < _LEAST_OWN_DB), problem)
        if not normalised:
            problem = "A gain above 1 (0 dB) needs radio.noise_w, the noise that it is scaled to."
            self._refuse(gain_db > 0, f"{problem} {_LOSS}.")
        problem = 'That is over 300 dB. If the gains are linear, say so in "unit".'
        self._refuse(gain_db > _MOST_DB, problem)

    def doubts(self, noise_w: float | None) -> Iterator[str]:
        values, own, gain_db = self._values, self._own, self._db
        if noise_w is None or noise_w <= _MOST_PHYSICAL_NOISE_W:
            noise = "thermal noise" if noise_w is None else f"radio.noise_w = {noise_w:g}"
            problem = f"No path gives out more than it takes in, and {noise} is a physical noise"
            yield from self._doubt(gain_db > 0, f"{problem}. {_LOSS}")
            yield from self._doubt(own & (gain_db == 0), "That is an own path with no loss at all")
        if self._unit == "db":
            yield from self._doubt(
                self._zeros_among_losses(), f"That is no loss at all. {_NO_PATH}"
            )
        is_matrix = own.any() and not own.all()
        if is_matrix and values.min() > 30 and values[own].mean() < values[~own].mean():
            problem = "The links' own paths have the lower values, as path losses in dB would"
            yield from self._doubt(own, f"{problem}. {_LOSS}")

    def _could_be_db(self) -> bool:
        """Real coefficients may be negative too, but hardly all of them."""
        return self._unit == "linear" or bool((self._values <= 0).all())

    def _zeros_among_losses(self) -> Array:
        """The entries of 0 dB, unless some own gain is as high, as it is in a scaled matrix."""
        zeros: Array = (self._values == 0) & (self._values[self._own] < 0).all()
        return zeros

    def _refuse(self, wrong: Array, problem: str) -> None:
        if wrong.any():
            raise BadKey(self._key, None, f"{self._entry(wrong)}. {problem}")

    def _doubt(self, wrong: Array, problem: str) -> Iterator[str]:
        if wrong.any():
            name = "the gain matrix" if self._key == _KEY else self._key
            yield f"{name} {self._entry(wrong)}. {problem}"

    def _entry(self, wrong: Array) -> str:
        index = tuple(np.argwhere(wrong)[0])
        entry = f"has {self._values[index]:g}"
        if self._key == _KEY:
            entry += f" in row {index[1] + 1}, column {index[2] + 1}"
        elif self._key != "gains.cellular_to_bs":
            entry += f" for link {index[1] + 1}"
        return entry if self._first is None else f"{entry} of matrix {self._first + index[0] + 1}"
