"""Stationary kernels that are sums of exponentials, and the Fourier basis of periodic ones."""

from dataclasses import dataclass
from math import comb

import numpy as np
from numpy.polynomial.polynomial import polyval
from numpy.typing import NDArray

from hetgp_core.numerics.linalg import Array, Indices
from hetgp_core.statespace.kalman import StateSpace

_WEIGHTS = {
    count: np.array([(-1) ** (j + 1) * j * comb(2 * count, count - j) for j in range(1, count + 1)])
    / comb(2 * count - 2, count - 1)
    for count in range(1, 9)
}


@dataclass(frozen=True)
class Matern:
    """Independent processes, each with k(lag) = variance * sum over j of c_j exp(-j lag / length).

    With one term that is Matern 1/2. With more, the c_j cancel the odd powers of the lag, so that
    two terms are as smooth as Matern 3/2, and n as Matern n - 1/2.
    """

    variance: Array
    length: Array
    terms: tuple[int, ...]

    def states(self) -> StateSpace:
        """One for each exponential."""
        parts = zip(self.variance, self.length, self.terms, strict=True)
        return StateSpace.joined(
            [StateSpace(v * _WEIGHTS[n], np.arange(1.0, n + 1) / length) for v, length, n in parts]
        )

    def at(self, lags: Array) -> tuple[Array, Array]:
        """(processes, lags): the covariance, and its derivative by the log length."""
        u = np.minimum(lags / self.length[:, None], 100.0)
        first, (value, slope) = np.exp(-u), np.empty((2, *u.shape))
        for place, count in enumerate(self.terms):
            value[place] = polyval(first[place], _WEIGHTS[count])
            slope[place] = polyval(first[place], _WEIGHTS[count] * np.arange(1, count + 1))
        first *= self.variance[:, None]
        return first * value, first * u * slope


def harmonics(position: Array, period: float, orders: Array) -> Array:
    """The cosine and the sine of each order in turn."""
    phase, which = distinct_phases(position, period)
    return harmonics_at(phase, period, orders).take(which, axis=0)


def distinct_phases(position: Array, period: float) -> tuple[Array, Indices]:
    """Regular rows repeat a few phases. Also gives each row's place among them."""
    phase = (position - period * np.floor(position / period)).round(7)
    if period <= len(position) and (phase == (which := phase.astype(np.intp))).all():
        return np.arange(period + 1.0), which.clip(0, int(period))
    return np.unique(phase, return_inverse=True)


def harmonics_at(phase: Array, period: float, orders: Array) -> Array:
    table: NDArray[np.complex128]
    highest = int(orders.max(initial=1))
    if highest > 8 * len(orders):
        table = np.exp(2j * np.pi / period * np.outer(phase, orders))
    else:
        turn = np.exp(2j * np.pi / period * phase)
        table = np.cumprod(np.broadcast_to(turn[:, None], (len(turn), highest)), axis=1)
        if highest > len(orders):
            table = table.take(orders.astype(np.intp) - 1, axis=1)
    return table.view(np.float64)
