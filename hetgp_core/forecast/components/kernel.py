"""The kernel of one series: a level, a line, memories of several lengths, and drifting seasons.

Times, lengths and periods are in steps, and variances in the standardised target's units.
"""

from dataclasses import dataclass

import numpy as np
from numpy.typing import NDArray

from hetgp_core.numerics.linalg import Array, Indices
from hetgp_core.statespace.kalman import Terms

LEVEL_VARIANCE = 4.0
# A memory is rough, exp(-u), or smooth, 2 exp(-u) - exp(-2 u), with u the lag over its length.
# The smooth one has a slope, and is close to Matern 3/2. The noise process scales the short ones.
MEMORIES = ("short", "short_smooth", "long", "long_smooth")
SMOOTH = np.array([False, True, False, True])
SHORT = np.array([True, True, False, False])
_MEMORY = np.array([0, 1, 1, 2, 3, 3])  # the memory of each exponential term
_SHARE = np.array([1.0, 2.0, -1.0, 1.0, 2.0, -1.0])
_SPEED = np.array([1.0, 1.0, 2.0, 1.0, 1.0, 2.0])
SHORT_COLUMNS = slice(2, 5)
FIRST_WAVE = 2 + len(_MEMORY)


@dataclass(frozen=True)
class Waves:
    """Harmonics of one period, whose amplitudes and phases drift over `length` steps."""

    period: float
    length: float
    orders: Array
    variance: Array


@dataclass(frozen=True)
class Kernel:
    white: float
    slope: float  # the variance of the line's rise in a step
    centre: float  # where the line is zero
    variance: Array  # of each memory
    length: Array
    waves: tuple[Waves, ...]  # each season's shape, and then its wobble

    @property
    def periods(self) -> list[float]:
        return sorted({waves.period for waves in self.waves})

    @property
    def size(self) -> int:
        return FIRST_WAVE + 2 * sum(len(waves.orders) for waves in self.waves)

    def terms(self, fixed: Array) -> Terms:
        """`fixed` holds the variances of further coefficients, which do not drift."""
        weight = [[LEVEL_VARIANCE, 1.0], _SHARE * self.variance[_MEMORY]]
        rate = [[0.0, 0.0], _SPEED / self.length[_MEMORY]]
        for waves in self.waves:
            weight.append(np.repeat(waves.variance, 2))
            rate.append(np.full(2 * len(waves.orders), 1.0 / waves.length))
        return Terms(np.concatenate([*weight, fixed]), np.concatenate([*rate, 0.0 * fixed]))

    def loadings(self, t: Array, position: Array, gain: Array | float) -> Array:
        """`position` is on the wall clock, and `gain` scales the short memories."""
        h = np.empty((len(t), self.size))
        h[:, :FIRST_WAVE] = 1.0
        h[:, 1] = (t - self.centre) * self.slope**0.5
        h[:, SHORT_COLUMNS] = np.reshape(gain, (-1, 1))
        for waves, columns in self.columns():
            h[:, columns] = harmonics(position, waves.period, waves.orders)
        return h

    def swinging(self) -> list[slice]:
        """The columns of what strays from the pattern: the memories and the wobbles."""
        return [slice(2, FIRST_WAVE), *(own for _, own in self.columns()[1::2])]

    def columns(self) -> list[tuple[Waves, slice]]:
        edges = np.cumsum([FIRST_WAVE, *(2 * len(waves.orders) for waves in self.waves)]).tolist()
        return [(waves, slice(*edges[i : i + 2])) for i, waves in enumerate(self.waves)]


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
