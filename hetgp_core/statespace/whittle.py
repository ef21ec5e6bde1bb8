"""The likelihood of a stationary kernel, from the changes of a series on a grid of steps.

A long series uses the debiased Whittle likelihood (Sykulski et al., 2019), which costs one Fourier
transform. Gaps enter through the mask's autocorrelation. A short series uses the exact likelihood.
"""

from dataclasses import dataclass

import numpy as np
from scipy import fft
from scipy.linalg import lapack

from hetgp_core.numerics.linalg import Array, Indices

MOST_CELLS = 8192  # of one term, counted back from the newest
_MOST_OFFSETS = 32
EXACT_CELLS = 200
_SPARSEST = 8  # grid cells for each row; a stray time far from the others falls outside
_CLIP = 6.0  # root mean squares
_TAPER = 0.1
_PARTS = 12  # of a period
_PART_ROWS = 5.0  # that the overall variance counts for in each part


@dataclass(frozen=True)
class Grid:
    """One value a step, or NaN. A level shift starts a `segment`, and no difference crosses it."""

    values: Array
    segment: Array

    @classmethod
    def of(cls, position: Array, values: Array, shifts: Indices) -> "Grid":
        """Of several rows in a step, one stands for all."""
        cell = np.floor(position - position[len(position) // 2] + 0.5)
        ordered, most = np.sort(cell), _SPARSEST * len(cell) + 64
        held = np.searchsorted(ordered, ordered + most) - np.arange(len(cell))
        first = ordered[held.argmax()]
        inside = np.flatnonzero((cell >= first) & (cell < first + most))
        index = (cell[inside] - first).astype(np.intp)
        grid = np.full((2, index.max() + 1), np.nan)
        grid[:, index] = values[inside], np.searchsorted(shifts, inside, side="right")
        return cls(*grid)

    def __len__(self) -> int:
        return len(self.values)


class WhittleTerm:
    """The likelihood of the differences over `stride` steps. A long stride resolves slow terms."""

    def __init__(self, grid: Grid, stride: int, weight: float, *, centred: bool = False) -> None:
        self.stride, self.weight = stride, weight
        cells = min(len(grid) // stride, MOST_CELLS)
        spacing = -(-stride // _MOST_OFFSETS)
        changes, shifted = (
            np.diff(
                _bridged(own[-cells * stride :], stride // 4).reshape(cells, stride)[:, ::spacing].T
            )
            for own in (grid.values, grid.segment)
        )
        seen = np.isfinite(changes) & (shifted == 0)
        self.count = int(seen.sum())
        self.lags: Array = stride * np.arange(cells, dtype=np.float64)
        if not self.count:
            return
        changes = changes - changes[seen].mean() * centred
        changes = _clipped(np.where(seen, changes, 0.0), self.count)
        self.mean_square = float(np.square(changes).sum() / self.count)
        self._size = size = fft.next_fast_len(cells - 1, real=True)
        self._exact: tuple[Array, Indices] | None = None
        window = seen.astype(np.float64)
        if stride == 1 and cells <= EXACT_CELLS:
            place = np.flatnonzero(seen[0])
            self._exact = changes[0, place], np.abs(place[:, None] - place)
        else:
            window *= taper(cells - 1)
        self._tapered, self._squared_taper = changes * window, np.square(window)
        self._cell = self.lags[1:] + np.arange(0, stride, spacing)[:, None]
        total = self._squared_taper.sum()
        self._power = _power(self._tapered, size) / total
        self._window = fft.irfft(_power(window, 2 * size), 2 * size)[: cells - 1] * (2.0 / total)
        self._window[0] *= 0.5
        self._counts = np.full(size // 2 + 1, weight * self.count / len(changes) / size)
        self._counts[[0] if size % 2 else [0, -1]] *= 0.5

    def objective(self, kernel: Array) -> tuple[float, Array, Array]:
        """The negative log likelihood, its gradient and its expected curvature.

        The first row of `kernel` holds its values at `lags`, and the others their derivatives.
        """
        change = _of_changes(kernel)
        spectra = fft.rfft(change * self._window, self._size).real
        expected = np.maximum(spectra[0], 1e-14 * change[0, 0] + 1e-300)
        relative = spectra[1:] / expected
        curvature = (relative * self._counts) @ relative.T
        if self._exact is not None:
            value, slope = _exactly(change[0], *self._exact)
            return value, change[1:] @ slope, curvature
        ratio = self._power / expected
        value = float(self._counts @ (np.log(expected) + ratio))
        return value, relative @ (self._counts * (1.0 - ratio)), curvature

    def rescaled_cost(self, kernel: Array, period: float) -> float:
        """The negative log likelihood at the best multiple of this kernel, up to a constant.

        In a long series each part of the period has its own multiple, as its noise will.
        """
        change = _of_changes(kernel[None])[0]
        if self._exact is not None:
            changes, lag = self._exact
            misfit = changes @ np.linalg.solve(change[lag], changes)
            return float(0.5 * self.count * np.log(abs(misfit) + 1e-300))
        expected = np.maximum(fft.rfft(change * self._window, self._size).real, 1e-14 * change[0])
        white = fft.irfft(fft.rfft(self._tapered, self._size) / np.sqrt(expected), self._size)
        part = (self._cell / period % 1.0 * _PARTS + 1e-6).astype(np.intp).ravel()
        counts = np.bincount(part, self._squared_taper.ravel())
        sums = np.bincount(
            part, (np.square(white[:, : len(change)]) * (self._squared_taper > 0)).ravel()
        )
        mean = sums.sum() / counts.sum()
        shrunk = (sums + _PART_ROWS * mean) / (counts + _PART_ROWS)
        spread = counts @ np.log(shrunk + 1e-300) / counts.sum()
        return float(self._counts.sum() * spread)

    def shares(self, kernel: Array) -> Array:
        """(2, lags). A term of `kernel` times these gives the degrees of freedom that it takes,
        and the same weighted by how far the data exceed the kernel there."""
        expected = fft.rfft(_of_changes(kernel[None])[0] * self._window, self._size).real
        expected = np.maximum(expected, 1e-14 * expected.max())
        weights = np.array([np.ones(len(expected)), self._power / expected]) * self._counts
        by_lag = fft.rfft(weights / expected, self._size).real
        lag = np.arange(len(self._window))
        by_lag = by_lag[:, np.minimum(lag, self._size - lag)] * self._window
        # The transpose of `_of_changes`, so that it is not applied to every term.
        padded = np.pad(by_lag, ((0, 0), (1, 2)))
        on_kernel = -np.diff(padded, 2, axis=1)
        on_kernel[:, 1] -= by_lag[:, 0]
        return 2.0 * on_kernel


def taper(count: int) -> Array:
    """Weights that fade at both ends, so that a strong frequency leaks little into the others."""
    edge = np.minimum(np.arange(1, count + 1), np.arange(count, 0, -1)) / (_TAPER * (count + 1))
    return np.sin(0.5 * np.pi * np.minimum(edge, 1.0))


def _bridged(grid: Array, limit: int) -> Array:
    """With a gap filled by a value at most `limit` steps earlier, which a long stride allows."""
    if not limit or not np.isnan(grid).any():
        return grid
    place = np.arange(len(grid))
    latest = np.maximum.accumulate(np.where(np.isnan(grid), 0, place))
    return np.where(place - latest <= limit, grid[latest], np.nan)


def _of_changes(kernel: Array) -> Array:
    slope = np.diff(kernel, axis=1)
    result = np.empty_like(slope)
    result[:, 0] = -2.0 * slope[:, 0]
    np.subtract(slope[:, :-1], slope[:, 1:], out=result[:, 1:])
    return result


def _exactly(covariance: Array, changes: Array, lag: Indices) -> tuple[float, Array]:
    factor, failed = lapack.dpotrf(covariance[lag].T, lower=1, overwrite_a=1)
    if failed:
        return np.inf, np.zeros(len(covariance))
    log_determinant = np.log(factor.diagonal()).sum()
    root = lapack.dtrtri(factor, lower=1, overwrite_c=1)[0]
    white = root @ changes
    weights, inverse = white @ root, root.T @ root
    inverse -= np.outer(weights, weights)
    slope = np.bincount(lag.ravel(), 0.5 * inverse.ravel(), len(covariance)).astype(np.float64)
    return float(log_determinant + 0.5 * white @ white), slope


def _power(rows: Array, size: int) -> Array:
    transform = fft.rfft(rows, size)
    result: Array = (np.square(transform.real) + np.square(transform.imag)).sum(axis=0)
    return result


def _clipped(changes: Array, count: int) -> Array:
    limit = _CLIP * np.sqrt(np.square(changes).sum() / count)
    return np.clip(changes, -limit, limit)
