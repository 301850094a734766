"""Hexagonal cells and the places in them. A point is a complex number of metres, x + iy."""

import cmath
import math

import numpy as np
from numpy.typing import NDArray

Points = NDArray[np.complex128]
Floats = NDArray[np.float64]
Integers = NDArray[np.int64]
Booleans = NDArray[np.bool_]
Area = tuple[int, int]
"""A square reuse area, by its column and its row."""

_UNIT_CORNERS: Points = np.exp(1j * np.pi / 3 * np.arange(6))


def corners(radius_m: float) -> Points:
    """The six corners of the cell whose microBS stands at the origin."""
    return radius_m * _UNIT_CORNERS


def neighbor_centers(radius_m: float) -> Points:
    """Where the six neighbouring microBSs stand."""
    return corners(math.sqrt(3) * radius_m) * cmath.exp(1j * math.pi / 6)


def in_hexagon(uniforms: Floats, radius_m: float) -> Points:
    """Turn rows of three uniform numbers into points that are uniform over the cell."""
    # The hexagon is three equal rhombi, each spanned by two corners 120 degrees apart.
    edge = corners(radius_m)
    rhombus = 2 * (3 * uniforms[:, 0]).astype(int)
    points: Points = uniforms[:, 1] * edge[rhombus] + uniforms[:, 2] * edge[(rhombus + 2) % 6]
    return points


def around(centers: Points, uniforms: Floats, nearest_m: float, farthest_m: float) -> Points:
    """Turn rows of two uniform numbers into points at a uniform distance and bearing."""
    distance_m = nearest_m + (farthest_m - nearest_m) * uniforms[:, 0]
    points: Points = centers + distance_m * np.exp(2j * np.pi * uniforms[:, 1])
    return points


def reuse_area(point: complex, side_m: float) -> Area:
    """The square reuse area that holds a point. The microBS is in the middle of area (0, 0)."""
    return math.floor(point.real / side_m + 0.5), math.floor(point.imag / side_m + 0.5)
