"""Stationary kernels that are sums of exponentials, and the Fourier basis of periodic ones."""

from dataclasses import dataclass

import numpy as np
from numpy.typing import NDArray

from hetgp_core.numerics.linalg import Array, Indices, Mask
from hetgp_core.statespace.kalman import StateSpace


@dataclass(frozen=True)
class Matern:
    """Independent processes, each with k(lag) = variance ((1 - c) exp(-u) + c exp(-2 u)).

    u is the lag over `length`. With c = 0 that is Matern 1/2. With c = -1, for the `smooth` ones,
    the process has a slope, and is close to Matern 3/2.
    """

    variance: Array
    length: Array
    smooth: Mask

    def states(self) -> StateSpace:
        """One for each exponential whose weight is not zero."""
        weight = np.column_stack([1.0 - self._c, self._c])
        rate = np.array([1.0, 2.0]) / self.length[:, None]
        return StateSpace((weight * self.variance[:, None])[weight != 0], rate[weight != 0])

    def at(self, lags: Array) -> tuple[Array, Array]:
        """(processes, lags): the covariance, and its derivative by the log length."""
        u, c = np.minimum(lags / self.length[:, None], 100.0), self._c[:, None]
        first = np.exp(-u)
        second = c * (first - 1.0)
        first *= self.variance[:, None]
        return first * (1.0 + second), first * u * (2.0 * second + (1.0 + c))

    @property
    def _c(self) -> Array:
        return np.where(self.smooth, -1.0, 0.0)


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
