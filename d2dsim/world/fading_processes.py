"""Fading and shadowing along a path's way, as Gaussian processes that can be read anywhere.

A process is built from segments of shaped noise. They overlap by half under sine windows, so the
variance is the same everywhere. Each has a random stream of its own, so a value depends neither on
what else was asked for nor on the order. Values between the points are interpolated by cubics.
"""

from typing import Any

import numpy as np
from numpy.typing import NDArray

from d2dsim.random_streams import NumberedStreams
from d2dsim.world.geometry import Floats

Integers = NDArray[np.int64]

_SEGMENT = 1024
_PIECE = _SEGMENT // 2
"""The points over which one segment gives way to the next."""
_POINTS = np.arange(-1, _PIECE + 2)  # With the margins that a cubic needs.
_RISING, _FALLING = np.sin(np.pi * _POINTS / _SEGMENT), np.cos(np.pi * _POINTS / _SEGMENT)
_PATHS_AT_ONCE = 50_000
_PIECES_AT_ONCE = 256


def clarke_fading(seed: int) -> "GaussianProcess":
    """h ~ CN(0, 1), with the correlation J0(2 pi x) after x wavelengths."""
    per_wavelength = 16
    bins, doppler = np.fft.fftfreq(_SEGMENT, 1 / _SEGMENT), _SEGMENT / per_wavelength
    low, high = (np.arcsin(np.clip((bins + side) / doppler, -1, 1)) for side in (-0.5, 0.5))
    return GaussianProcess(NumberedStreams(seed, "fading in time"), high - low, per_wavelength)


def gudmundson_shadowing(seed: int) -> "GaussianProcess":
    """A standard normal, with the correlation exp(-x) after x decorrelation distances."""
    per_distance = 32
    lags = np.abs(np.fft.fftfreq(_SEGMENT, 1 / _SEGMENT))
    spectrum = np.fft.fft(np.exp(-lags / per_distance)).real
    streams = NumberedStreams(seed, "shadowing in time")
    return GaussianProcess(streams, spectrum, per_distance, real=True)


class GaussianProcess:
    """An independent process of unit variance for each path, all with one spectrum."""

    def __init__(
        self, streams: NumberedStreams, spectrum: Floats, per_unit: int, *, real: bool = False
    ) -> None:
        shares = spectrum / spectrum.sum()
        self._streams, self._per_unit, self._real = streams, per_unit, real
        self._bins = np.flatnonzero(shares)
        self._amplitudes = np.sqrt(shares[self._bins] / (1 if real else 2))
        self._correlation_with_start = _FALLING * np.fft.fft(shares).real[_POINTS]
        self._pieces: NDArray[Any] = np.empty((0, len(_POINTS)), float if real else complex)
        self._rows: dict[tuple[int, int], int] = {}

    def at(self, paths: Integers, start: Floats, distance: Floats) -> NDArray[Any]:
        """The values after these distances, with a row for each time and a column for each path.

        `start` has each path's value at 0, or NaN to leave that to chance. It must be the same in
        every call. `distance` may have one column for all paths.
        """
        if len(paths) > _PATHS_AT_ONCE:
            distance = np.broadcast_to(distance, (len(distance), len(paths)))
            halves = np.array_split(np.arange(len(paths)), 2)
            return np.hstack([self.at(paths[k], start[k], distance[:, k]) for k in halves])
        whole, fraction = np.divmod(distance * self._per_unit, 1)
        piece, point = np.divmod(whole.astype(np.int64), _PIECE)
        first, last = piece.min(axis=0), piece.max(axis=0)
        values = np.empty((len(distance), len(paths)), self._pieces.dtype)
        for step in np.unique(piece - first):
            within = piece == first + step
            times = within.any(axis=1)
            rows = self._load(paths, np.minimum(first + step, last), start)
            found = _cubic(
                self._pieces.ravel(), rows * len(_POINTS) + point[times], fraction[times]
            )
            values[times] = np.where(within[times], found, values[times])
        return values

    def _load(self, paths: Integers, pieces: Integers, start: Floats) -> Integers:
        """The rows of `_pieces` that hold these. When it is full, it starts afresh."""
        pieces = np.broadcast_to(pieces, paths.shape)
        keys = list(zip(paths.tolist(), pieces.tolist(), strict=True))
        missing = [index for index, key in enumerate(keys) if key not in self._rows]
        if len(self._rows) + len(missing) > len(self._pieces):
            if len(self._pieces) < (room := min(4 * len(keys), 2 * _PATHS_AT_ONCE)):
                self._pieces = np.empty((room, len(_POINTS)), self._pieces.dtype)
            self._rows, missing = {}, list(range(len(keys)))
        for first in range(0, len(missing), _PIECES_AT_ONCE):
            some, row = missing[first : first + _PIECES_AT_ONCE], len(self._rows)
            self._pieces[row : row + len(some)] = self._draw(paths[some], pieces[some], start[some])
            self._rows.update((keys[index], row + k) for k, index in enumerate(some))
        return np.array([self._rows[key] for key in keys])

    def _draw(self, paths: Integers, pieces: Integers, start: Floats) -> NDArray[Any]:
        ending = self._segments(paths, pieces)[:, (_POINTS + _PIECE) % _SEGMENT]
        values = _FALLING * ending + _RISING * self._segments(paths, pieces + 1)[:, _POINTS]
        # Given its value at 0, a Gaussian process moves by the surprise times the correlation.
        given = (pieces == 0) & ~np.isnan(start)
        values[given] += np.outer(start[given] - values[given, 1], self._correlation_with_start)
        return values.real if self._real else values

    def _segments(self, paths: Integers, numbers: Integers) -> NDArray[np.complex128]:
        noise = np.empty((len(paths), 2 * len(self._bins)))
        for row, path, number in zip(noise, paths.tolist(), numbers.tolist(), strict=True):
            self._streams.at(0, number, path).standard_normal(out=row)
        spectra = np.zeros((len(paths), _SEGMENT), complex)
        spectra[:, self._bins] = self._amplitudes * noise.view(complex)
        return np.fft.fft(spectra)


def _cubic(points: NDArray[Any], first: Integers, x: Floats) -> NDArray[Any]:
    """Lagrange's cubic through the four points from `first`, at x past the second of them."""
    values: NDArray[Any] = (
        points.take(first) * (x * (x - 1) * (2 - x) / 6)
        + points.take(first + 1) * ((x + 1) * (x - 1) * (x - 2) / 2)
        + points.take(first + 2) * ((x + 1) * x * (2 - x) / 2)
        + points.take(first + 3) * ((x + 1) * x * (x - 1) / 6)
    )
    return values
