"""The rules that a gain matrix keeps."""

from typing import Any

import numpy as np

from d2dsim.scenario.checks.key_types import BadKey
from d2dsim.scenario.schema import MAX_MATRIX_LINKS, Scenario

NO_PATH_DB = -3000.0
"""Stands for -inf dB, which JSON cannot hold."""

_KEY = "gains.matrix"
_LEAST_OWN_DB, _MOST_DB = -300.0, 300.0


def check_gains(scenario: Scenario) -> None:
    """Raise BadKey for the first rule that `[gains]` breaks."""
    if (gains := scenario.gains) is None:
        return
    if gains.file is not None:
        raise BadKey("gains.file", gains.file, "is read only by load_scenario.")
    if gains.matrix is None:
        raise BadKey("gains", None, "needs a file or a matrix.")
    if gains.variable is not None:
        raise BadKey("gains.variable", gains.variable, "needs gains.file; or leave it out.")
    if gains.unit is None:
        raise BadKey("gains.unit", None, 'is missing; say "linear" or "db".')
    if gains.rows is None:
        problem = 'is missing; say "receivers" if a row is what one receiver hears, or else'
        raise BadKey("gains.rows", None, f'{problem} "transmitters".')
    size = len(gains.matrix)
    check_shape(size, next((len(row) for row in gains.matrix if len(row) != size), size))
    if size != scenario.link_count:
        links = f"{len(scenario.link)} links are listed. Give a row and a column for each"
        count = f"population.count is {scenario.link_count}. Leave that out, or make it {size}"
        raise BadKey(_KEY, None, f"is {size} x {size}, but {links if scenario.link else count}.")
    for number, link in enumerate(scenario.link, 1):
        if link.gain_db is not None:
            problem = "is also given by the diagonal of the gain matrix; leave it out."
            raise BadKey(f"link.{number}.gain_db", link.gain_db, problem)
    _check_values(np.array(gains.matrix), gains.unit == "db", scenario.radio.noise_w is not None)


def check_shape(rows: int, columns: int) -> None:
    """Raise BadKey unless a matrix of this shape can be used."""
    if rows != columns or not rows:
        problem = "must be square, with a row and a column for each link, but has"
        raise BadKey(_KEY, None, f"{problem} {rows} rows and a row of {columns}.")
    if rows > MAX_MATRIX_LINKS:
        raise BadKey(_KEY, None, f"has {rows} links; the limit is {MAX_MATRIX_LINKS}.")


def _check_values(matrix: Any, in_db: bool, normalised: bool) -> None:
    def refuse(wrong: Any, problem: str) -> None:
        if wrong.any():
            row, column = np.argwhere(wrong)[0]
            entry = f"has {matrix[row, column]:g} in row {row + 1}, column {column + 1}"
            raise BadKey(_KEY, None, f"{entry}. {problem}")

    own = np.eye(len(matrix), dtype=bool)
    refuse(~np.isfinite(matrix), "A gain is finite. Where there is no path, write 0, or -inf dB.")
    if in_db:
        if matrix.min() >= 0 and (0 < matrix.max() <= 1 or (matrix[~own] == 0).any()):
            problem = 'No gain is below 0 dB, so they look linear: set gains.unit = "linear".'
            refuse(own, problem)
        if not normalised and matrix.diagonal().max() < 0:
            refuse(matrix == 0, "That is no loss at all. Where there is no path, write -inf.")
        gain_db = matrix
    else:
        if (matrix.diagonal() < 0).all() and matrix.min() < -10:
            refuse(own, 'The gains look to be in dB: set gains.unit = "db".')
        problem = "A power gain is not negative: give abs(h)**2, or for dB set gains.unit."
        refuse(matrix < 0, problem)
        gain_db = 10 * np.log10(np.maximum(matrix, 1e-300))
    refuse(own & (gain_db < _LEAST_OWN_DB), "The diagonal holds each link's own gain, above zero.")
    if not normalised:
        problem = "A gain above 1 (0 dB) needs radio.noise_w, the noise that it is scaled to."
        refuse(gain_db > 0, f"{problem} A path loss of 85 dB is a gain of -85 dB.")
    refuse(gain_db > _MOST_DB, 'That is over 300 dB. If the gains are linear, say so in "unit".')
