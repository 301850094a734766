"""Whether numbers can be gains in their unit, and whether they are likely to have been meant so."""

from collections.abc import Iterator

import numpy as np

from d2dsim.scenario.checks.key_types import BadKey
from d2dsim.scenario.schema import Gains
from d2dsim.scenario.stacks import BLOCKED_BELOW_DB, Array, as_floats

MATRIX = "gains.matrix"
_MOST_DB = 300.0
MOST_PHYSICAL_NOISE_W = 1e-7
"""-40 dBm, which is above any receiver's noise. Gains are taken to be scaled to a larger one."""
_LOSS = "A path loss of 85 dB is a gain of -85 dB"
_NO_PATH = "Where there is no path, write -inf"


class GainValues:
    """Some matrices, or rows of other paths. `first` is their place in the stack, if in one."""

    def __init__(self, key: str, values: Array, gains: Gains, first: int | None) -> None:
        self._key = key
        self._unit = gains.unit
        self._first = first
        self._values = values = as_floats(values, gains.unit)
        self._own = np.zeros(values.shape, bool)
        if key == MATRIX:
            self._own |= np.eye(values.shape[1], dtype=bool)
        self._db = values
        if gains.unit != "db":
            factor = 20 if gains.unit == "amplitude" else 10
            self._db = factor * np.log10(np.maximum(np.abs(values), 1e-300))

    def check(self, normalised: bool) -> None:
        """Raise BadKey for the first value that cannot be meant. `normalised` allows any size."""
        values = self._values
        own = self._own
        gain_db = self._db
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
        if not normalised:
            problem = "A gain above 1 (0 dB) needs radio.noise_w, the noise that it is scaled to."
            self._refuse(gain_db > 0, f"{problem} {_LOSS}.")
        problem = 'That is over 300 dB. If the gains are linear, say so in "unit".'
        self._refuse(gain_db > _MOST_DB, problem)

    def doubts(self, noise_w: float | None) -> Iterator[str]:
        """What is odd in values that have passed `check`, the likeliest cause first."""
        values = self._values
        own = self._own
        gain_db = self._db
        if own.any() and (gain_db[own] < BLOCKED_BELOW_DB).all():
            problem = "Every link is blocked, since the diagonal holds the links' own gains"
            yield from self._doubt(own, problem)
        is_physical = noise_w is None or noise_w <= MOST_PHYSICAL_NOISE_W
        if is_physical:
            noise = "thermal noise" if noise_w is None else f"radio.noise_w = {noise_w:g}"
            problem = f"No path gives out more than it takes in, and {noise} is a physical noise"
            yield from self._doubt(gain_db > 0, f"{problem}. {_LOSS}")
            yield from self._doubt(own & (gain_db == 0), "That is an own path with no loss at all")
        if self._unit == "db" and (is_physical or own.any()):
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
            name = "the gain matrix" if self._key == MATRIX else self._key
            yield f"{name} {self._entry(wrong)}. {problem}"

    def _entry(self, wrong: Array) -> str:
        index = tuple(np.argwhere(wrong)[0])
        entry = f"has {self._values[index]:g}"
        if self._key == MATRIX:
            entry += f" in row {index[1] + 1}, column {index[2] + 1}"
        elif self._key != "gains.cellular_to_bs":
            entry += f" for link {index[1] + 1}"
        return entry if self._first is None else f"{entry} of matrix {self._first + index[0] + 1}"
