"""The rules that the user's gains keep, and the doubts about those that keep them."""

from collections.abc import Iterator

from d2dsim.scenario.checks.gain_values import MATRIX, MOST_PHYSICAL_NOISE_W, GainValues
from d2dsim.scenario.checks.key_types import BadKey
from d2dsim.scenario.defaults import is_radio
from d2dsim.scenario.schema import MAX_LISTED_GAINS, MAX_MATRIX_LINKS, Gains, Scenario
from d2dsim.scenario.stacks import (
    OTHER_PATHS,
    is_stack,
    matrices_of,
    other_paths,
    pieces,
    stack_of,
    steps_for,
)

COMPLEX = 'is complex. For channel coefficients h, set gains.unit = "amplitude": the gain is |h|^2.'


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
    normalised = scenario.radio.noise_w is not None
    stack = stack_of(gains)
    if (settings := (gains.unit, gains.stack_axis, normalised)) not in stack.passed:
        for first, piece in pieces(matrices_of(gains)):
            GainValues(MATRIX, piece, gains, first if is_stack(gains) else None).check(normalised)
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
        raise BadKey(MATRIX, None, "cannot be used with a file's stack; keep one of the two.")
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
        raise BadKey(MATRIX, None, "has matrices or rows that differ in size.") from error
    check_shape(shape := values.shape)
    if gains.fingerprint is None:
        check_listed_size(MATRIX, values.size)
    if values.dtype.kind == "c" and gains.unit != "amplitude":
        raise BadKey(MATRIX, None, COMPLEX)
    if values.ndim == 2:
        return
    has = f"has the shape {shape}"
    if gains.stack_axis is None and shape[0] == shape[1] == shape[2] > 1:
        advice = 'Set gains.stack_axis: "first" for H[k], or "last" for H(:, :, k).'
        problem = f"{has}, so which axis counts its matrices is ambiguous. {advice}"
        raise BadKey(MATRIX, None, problem)
    if len(set(matrices_of(gains).shape[1:])) > 1:
        other = "first" if gains.stack_axis == "last" else "last"
        advice = f'If its {other} axis counts the matrices, set gains.stack_axis = "{other}".'
        raise BadKey(MATRIX, None, f"{has}. {advice}")


def check_shape(shape: tuple[int, ...]) -> None:
    """Raise BadKey unless an array of this shape can be a matrix or a stack."""
    if len(shape) == 2:
        if shape[0] != shape[1] or not shape[0]:
            problem = "must be square, with a row and a column for each link, but has"
            raise BadKey(MATRIX, None, f"{problem} {shape[0]} rows and a row of {shape[1]}.")
    elif len(shape) != 3 or not all(shape) or shape[1] not in (shape[0], shape[2]):
        wanted = "must be N x N, or a stack that is K x N x N or N x N x K"
        advice = "Axes of length 1 do not count. Of antennas or subcarriers, save only one"
        raise BadKey(MATRIX, None, f"{wanted}, but has the shape {shape}. {advice}.")
    if shape[1] > MAX_MATRIX_LINKS:
        raise BadKey(MATRIX, None, f"has {shape[1]} links; the limit is {MAX_MATRIX_LINKS}.")


def check_listed_size(key: str, count: int) -> None:
    """Raise BadKey if a scenario cannot list so many gains."""
    if count > MAX_LISTED_GAINS:
        problem = f"has {count:,} gains; the limit is {MAX_LISTED_GAINS:,}"
        advice = ". Save it with numpy.save, and give gains.file" if key == MATRIX else ""
        raise BadKey(key, None, f"{problem}{advice}.")


def _check_links(scenario: Scenario, gains: Gains, size: int) -> None:
    if size != scenario.link_count:
        links = f"{len(scenario.link)} links are listed. Give a row and a column for each"
        count = f"population.count is {scenario.link_count}. Leave that out, or make it {size}"
        raise BadKey(MATRIX, None, f"is {size} x {size}, but {links if scenario.link else count}.")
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
    matrices = matrices_of(gains)
    steps = steps_for(timeline.duration_ms, step_ms)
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
    noise_w = scenario.radio.noise_w
    _, piece = next(pieces(matrices_of(gains)))
    matrices = GainValues(MATRIX, piece, gains, 0 if is_stack(gains) else None)
    for values in (matrices, *_other_values(gains)):
        if doubt := next(values.doubts(noise_w), None):
            yield doubt
    scaled = noise_w and noise_w > MOST_PHYSICAL_NOISE_W
    if scaled and gains.to_bs is not None and is_radio(scenario):
        yield (
            f"the control channel takes gains.to_bs against thermal noise, not against "
            f"radio.noise_w = {noise_w:g}. If the gains are scaled to that, it is far too good"
        )


def _other_values(gains: Gains) -> Iterator[GainValues]:
    for key in OTHER_PATHS:
        if (paths := other_paths(gains, key)) is not None:
            yield GainValues(f"gains.{key}", paths, gains, 0 if len(paths) > 1 else None)
