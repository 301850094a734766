"""Fading and shadowing along a path's way, as Gaussian processes that can be read anywhere.

A process is built from segments of shaped noise. They overlap by half under sine windows, so the
variance is the same everywhere. Each has a random stream of its own, so a value depends neither on
what else was asked for nor on the order. Values between the points are interpolated by cubics.

A path's key is its id, and above that its block if it has a fade on each block.
"""

from typing import Any

import numpy as np
from numpy.typing import NDArray

from d2dsim.random_streams import NumberedStreams
from d2dsim.world.geometry import Floats, Integers
from d2dsim.world.nodes import PATH_BITS

_SEGMENT = 1024
_PIECE = _SEGMENT // 2
"""The points over which one segment gives way to the next."""
_POINTS = np.arange(-1, _PIECE + 2)  # With the margins that a cubic needs.
_RISING = np.sin(np.pi * _POINTS / _SEGMENT)
_FALLING = np.cos(np.pi * _POINTS / _SEGMENT)
_PATHS_AT_ONCE = 250_000
_PIECES_AT_ONCE = 32
_NARROWEST_WINDOW = 16


def clarke_fading(seed: int, paths: int) -> "GaussianProcess":
    """h ~ CN(0, 1), with the correlation J0(2 pi x) after x wavelengths."""
    per_wavelength = 16
    bins = np.fft.fftfreq(_SEGMENT, 1 / _SEGMENT)
    doppler = _SEGMENT / per_wavelength
    # Jakes' spectrum integrates to an arcsine, so each bin gets the difference across it.
    low = np.arcsin(np.clip((bins - 0.5) / doppler, -1, 1))
    high = np.arcsin(np.clip((bins + 0.5) / doppler, -1, 1))
    pieces = _Pieces(NumberedStreams(seed, "fading in time"), high - low, real=False)
    return GaussianProcess(pieces, per_wavelength, paths, most_bytes=2**30)


def gudmundson_shadowing(seed: int, paths: int) -> "GaussianProcess":
    """A standard normal, with the correlation exp(-x) after x decorrelation distances."""
    per_distance = 32
    lags = np.abs(np.fft.fftfreq(_SEGMENT, 1 / _SEGMENT))
    spectrum = np.fft.fft(np.exp(-lags / per_distance)).real
    pieces = _Pieces(NumberedStreams(seed, "shadowing in time"), spectrum, real=True)
    return GaussianProcess(pieces, per_distance, paths, most_bytes=2**28)


class _Pieces:
    """Draws any piece of any path's process, and keeps nothing."""

    def __init__(self, streams: NumberedStreams, spectrum: Floats, *, real: bool) -> None:
        shares = spectrum / spectrum.sum()
        self.dtype: np.dtype[Any] = np.dtype(float if real else complex)
        self._streams = streams
        self._real = real
        self._bins = np.flatnonzero(shares)
        self._amplitudes = np.sqrt(shares[self._bins] / (1 if real else 2))
        self._correlation_with_start = _FALLING * np.fft.fft(shares).real[_POINTS]

    def draw(self, keys: Integers, pieces: Integers, start: Floats) -> NDArray[Any]:
        """A row of `_POINTS` for each path. `start` has their values at 0, or NaN."""
        ending = self._segments(keys, pieces)
        beginning = self._segments(keys, pieces + 1)
        values: NDArray[Any] = _FALLING * np.hstack([ending[:, _PIECE - 1 :], ending[:, :2]])
        values += _RISING * np.hstack([beginning[:, -1:], beginning[:, : _PIECE + 2]])
        # Given its value at 0, a Gaussian process moves by the surprise times the correlation.
        given = (pieces == 0) & ~np.isnan(start)
        values[given] += np.outer(start[given] - values[given, 1], self._correlation_with_start)
        return values

    def first_points(self, keys: Integers) -> NDArray[Any]:
        """The values at 0, if left to chance: the middle of the first segment, with no FFT."""
        middle = self._amplitudes * (-1.0) ** self._bins
        values: NDArray[Any] = (self._noise(keys, np.zeros_like(keys)) * middle).sum(axis=1)
        return values.real if self._real else values

    def _segments(self, keys: Integers, numbers: Integers) -> NDArray[Any]:
        """Each path's segment with this number: its noise, shaped by the spectrum."""
        spectra = self._amplitudes * self._noise(keys, numbers)
        if len(self._bins) < _SEGMENT:
            padded = np.zeros((len(keys), _SEGMENT), complex)
            padded[:, self._bins] = spectra
            spectra = padded
        segments = np.fft.fft(spectra)
        return segments.real if self._real else segments

    def _noise(self, keys: Integers, numbers: Integers) -> NDArray[np.complex128]:
        """Complex white noise for each path's segment, from the stream of that key and number."""
        noise = np.empty((len(keys), 2 * len(self._bins)))
        for row, key, number in zip(noise, keys.tolist(), numbers.tolist(), strict=True):
            block, path = divmod(key, 1 << PATH_BITS)
            self._streams.at(0, number, path, block).standard_normal(out=row)
        return noise.view(complex)


class GaussianProcess:
    """An independent process of unit variance for each path, all with one spectrum.

    What is drawn is kept for about `paths` paths, within `most_bytes`. Each has a slot with a few
    windows of points. With more paths the windows are narrower, so pieces are drawn more often.
    """

    def __init__(self, pieces: _Pieces, per_unit: int, paths: int, most_bytes: int) -> None:
        self._pieces = pieces
        self._per_unit = per_unit
        self._most_bytes = most_bytes
        self._calls = 0
        self._make_room(paths)

    def at(self, keys: Integers, start: Floats, distance: Floats) -> NDArray[Any]:
        """The values after these distances, with a row for each time and a column for each path.

        `start` has each path's value at 0, or NaN to leave that to chance. It must be the same in
        every call. `distance` may have one column for all paths.
        """
        if len(keys) > _PATHS_AT_ONCE:
            distance = np.broadcast_to(distance, (len(distance), len(keys)))
            halves = np.array_split(np.arange(len(keys)), 2)
            return np.hstack([self.at(keys[k], start[k], distance[:, k]) for k in halves])
        slots = self._slots(keys)
        position = distance * self._per_unit
        whole = position.astype(np.int64)
        fraction = position - whole
        window, point = np.divmod(whole, self._window)
        first = window.min(axis=0)
        last = window.max(axis=0)
        if (first == last).all():
            offsets = self._load(slots, first, start)
            return _cubic(self._points.ravel(), offsets + point, fraction)
        values = np.empty((len(distance), len(keys)), self._pieces.dtype)
        for step in np.unique(window - first):
            within = window == first + step
            times = within.any(axis=1)
            offsets = self._load(slots, np.minimum(first + step, last), start)
            found = _cubic(self._points.ravel(), offsets + point[times], fraction[times])
            values[times] = np.where(within[times], found, values[times])
        return values

    def at_start(self, keys: Integers) -> NDArray[Any]:
        """What `at` gives at 0 for paths that are left to chance, at a fraction of the cost."""
        if len(keys) > _PATHS_AT_ONCE:
            return np.concatenate([self.at_start(half) for half in np.array_split(keys, 2)])
        slots = self._slots(keys)
        not_drawn = slots[np.isnan(self._first_points[slots])]
        for some in _batches(not_drawn):
            self._first_points[some] = self._pieces.first_points(self._keys[some])
        return self._first_points[slots]

    def _make_room(self, paths: int) -> None:
        """Start afresh, with slots for so many paths and half as many again."""
        slots = paths + paths // 2 + 64
        dtype = self._pieces.dtype
        points = self._most_bytes // (slots * dtype.itemsize)
        # The widest power of two of which a slot can hold two.
        widest = 1 << max(points.bit_length() - 2, 0)
        self._window = min(max(widest, _NARROWEST_WINDOW), _PIECE)
        windows_per_slot = 4 if points >= 4 * _PIECE else 2
        self._windows = np.full((windows_per_slot, slots), -1)
        self._points: NDArray[Any] = np.empty((*self._windows.shape, self._window + 3), dtype)
        self._first_points: NDArray[Any] = np.full(slots, np.nan, dtype)
        self._keys = np.full(slots, -1)
        self._last_call = np.zeros(slots, int)
        self._order = np.arange(slots)
        self._sorted_keys = self._keys.copy()

    def _slots(self, keys: Integers) -> Integers:
        """Each path's slot. A path that has none takes the one that was unused for longest."""
        if len(keys) > len(self._keys):
            self._make_room(len(keys))
        self._calls += 1
        slots: Integers = self._order.take(self._sorted_keys.searchsorted(keys), mode="clip")
        missing = self._keys[slots] != keys
        if missing.any():
            self._last_call[slots[~missing]] = self._calls
            free = np.argsort(self._last_call, kind="stable")[: missing.sum()]
            slots[missing] = free
            self._keys[free] = keys[missing]
            self._windows[:, free] = -1
            self._first_points[free] = np.nan
            self._order = np.argsort(self._keys, kind="stable")
            self._sorted_keys = self._keys[self._order]
        self._last_call[slots] = self._calls
        return slots

    def _load(self, slots: Integers, windows: Integers, start: Floats) -> Integers:
        """Where in `_points` each path's window begins. Those that are not there are drawn."""
        width = self._window + 3
        held = self._windows.reshape(-1)
        rows: Integers = windows % len(self._windows) * len(self._keys) + slots
        stale = held[rows] != windows
        if stale.any():
            windows = np.broadcast_to(windows, slots.shape)
            for some in _batches(np.flatnonzero(stale)):
                pieces, first = np.divmod(windows[some] * self._window, _PIECE)
                values = self._pieces.draw(self._keys[slots[some]], pieces, start[some])
                if self._window < _PIECE:
                    values = np.take_along_axis(values, first[:, None] + np.arange(width), axis=1)
                self._points.reshape(-1, width)[rows[some]] = values
                held[rows[some]] = windows[some]
        return rows * width


def _batches(indices: Integers) -> list[Integers]:
    return [indices[at : at + _PIECES_AT_ONCE] for at in range(0, len(indices), _PIECES_AT_ONCE)]


def _cubic(points: NDArray[Any], first: Integers, x: Floats) -> NDArray[Any]:
    """Lagrange's cubic through the four points from `first`, at x past the second of them."""
    inner = x * (x - 1) / 6
    outer = (x + 1) * (x - 2) / 2
    values: NDArray[Any] = points.take(first) * (inner * (2 - x))
    values += points[1:].take(first) * (outer * (x - 1))
    values -= points[2:].take(first) * (outer * x)
    values += points[3:].take(first) * (inner * (x + 1))
    return values
