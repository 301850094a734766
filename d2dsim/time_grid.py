"""The one rule by which a step in milliseconds becomes times in whole nanoseconds."""

import math

import numpy as np
from numpy.typing import ArrayLike, NDArray

_ROUNDING = 1e-12


class TimeGrid:
    """The multiples of a step. Point k is the nanosecond that is nearest to k steps.

    Each point is rounded by itself. So periods, samples and a series of gains stay in step with
    each other, also at 30 Hz, whose step is no whole number of nanoseconds.
    """

    def __init__(self, step_ms: float) -> None:
        step_ns = step_ms * 1e6
        self.is_whole = math.isclose(step_ns, round(step_ns), rel_tol=_ROUNDING)
        """Whether the step is a whole number of nanoseconds."""
        self.step_ns = round(step_ns) if self.is_whole else step_ns

    def at(self, point: int) -> int:
        """The time of a point."""
        return round(point * self.step_ns)

    def times_ns(self, points: ArrayLike) -> NDArray[np.int64]:
        """The times of many points."""
        return np.asarray(np.rint(np.asarray(points) * self.step_ns), np.int64)

    def first_from(self, t_ns: int) -> int:
        """The first point at or after a time."""
        point = int(t_ns // self.step_ns)
        return point if self.at(point) >= t_ns else point + 1

    def next_after(self, t_ns: int) -> int:
        """The time of the first point after a time."""
        return self.at(self.first_from(t_ns + 1))

    def last_by(self, t_ns: int) -> int:
        """The last point at or before a time."""
        return self.first_from(t_ns + 1) - 1

    def last_by_each(self, t_ns: ArrayLike) -> NDArray[np.int64]:
        """The last point at or before each of many times."""
        t_ns = np.asarray(t_ns)
        points = np.asarray(t_ns // self.step_ns, np.int64)
        return np.asarray(points + (self.times_ns(points + 1) <= t_ns))
