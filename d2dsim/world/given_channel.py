"""The paths that the user gives in `[gains]`, as linear power gains at any time."""

from collections.abc import Sequence

import numpy as np

from d2dsim.errors import InputError
from d2dsim.scenario.schema import Gains, Scenario
from d2dsim.scenario.stacks import (
    BLOCKED_BELOW_DB,
    Array,
    as_power_gains,
    chosen_draw,
    matrices_of,
    other_paths,
)
from d2dsim.world.geometry import Floats

_LEAST_TO_BS = 1e-30
"""Stands for no path to the microBS, since a cell holds that gain in dB."""
_HALF_A_NANOSECOND_MS = 5e-7


class GivenChannel:
    """One matrix for all time, or a series of which each is held for a step."""

    def __init__(self, gains: Gains) -> None:
        self._gains = gains
        self._matrices = matrices_of(gains)
        if gains.rows == "transmitters":
            self._matrices = self._matrices.swapaxes(1, 2)
        self.is_series = gains.step_ms is not None
        self._draw = 1 if self.is_series else chosen_draw(gains)

    def paths(self, links: Sequence[int], t_ms: Floats) -> Floats:
        """A matrix for each time, with NaN for a path to the microBS that is left to the model.

        Its rows are these links' receivers and then the microBS. Its columns are their transmitters
        and then the cellular user, who reaches no receiver unless the user says so.
        """
        steps = self._steps(t_ms)
        members = np.array(links, int) - 1
        paths = np.zeros((len(steps), len(links) + 1, len(links) + 1))
        paths[:, -1] = np.nan
        paths[:, :-1, :-1] = self._linear(self._matrices[np.ix_(steps, members, members)])
        own = np.arange(len(links))
        paths[:, own, own] *= paths[:, own, own] >= 10 ** (BLOCKED_BELOW_DB / 10)
        for key, place, columns in [
            ("from_cellular", paths[:, :-1, -1], members),
            ("to_bs", paths[:, -1, :-1], members),
            ("cellular_to_bs", paths[:, -1, -1:], np.zeros(1, int)),
        ]:
            if (rows := other_paths(self._gains, key)) is not None:
                place[:] = self._linear(rows[np.ix_(np.minimum(steps, len(rows) - 1), columns)])
        paths[:, -1] = np.maximum(paths[:, -1], _LEAST_TO_BS)
        return paths

    def at_start(self, links: Sequence[int]) -> Floats:
        """The same at time 0."""
        paths: Floats = self.paths(links, np.zeros(1))[0]
        return paths

    def _steps(self, t_ms: Floats) -> Array:
        """The matrix in force at each time. The last also holds at the instant of the end."""
        if (step_ms := self._gains.step_ms) is None:
            return np.full(len(t_ms), self._draw - 1)
        steps = ((t_ms + _HALF_A_NANOSECOND_MS) / step_ms).astype(int)
        return np.asarray(np.minimum(steps, len(self._matrices) - 1))

    def _linear(self, values: Array) -> Floats:
        return as_power_gains(values, self._gains.unit)


def given_channel(scenario: Scenario) -> GivenChannel | None:
    """The channel of a scenario's `[gains]`, if it has that table."""
    return None if scenario.gains is None else GivenChannel(scenario.gains)


def check_time(scenario: Scenario, t_ms: float) -> None:
    """Raise InputError if the scenario's gains are a series that has ended by this time."""
    if (gains := scenario.gains) and gains.step_ms:
        end_ms = len(matrices_of(gains)) * gains.step_ms
        if t_ms > end_ms + _HALF_A_NANOSECOND_MS:
            raise InputError(
                f"t_ms = {t_ms:g}: is after the series of gains ends, at {end_ms:g} ms"
            )
