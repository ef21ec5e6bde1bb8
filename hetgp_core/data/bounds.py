"""The values that a target cannot pass, as given or as its rows show them."""

from collections.abc import Sequence
from dataclasses import dataclass
from numbers import Real
from typing import Self

import numpy as np
from numpy.typing import NDArray

from hetgp_core.data.arrays import LARGEST
from hetgp_core.errors import InputError
from hetgp_core.numerics.linalg import Array, Mask

Sides = NDArray[np.int8]  # -1 where the true value lies at or below y, +1 at or above, 0 for exact
GivenBounds = str | Sequence[float | None]

_FEWEST_ROWS = 8  # fewer may all be positive by chance
_MASS_ROWS, _MASS_SHARE = 5, 0.01
_MASS_HEIGHT = 3.0  # times the count of the values next to it
_SCALE_VALUES, _SCALE_END_ROWS, _SCALE_END_SHARE = 12, 20, 0.05  # of a rating scale, such as 1 to 5
# The top of a share and of a percentage, and how far below it the rows may end, in units of the
# span of their highest tenth.
_CEILINGS = ((1.0, 2.0), (100.0, 0.4))
_CEILING_ROWS = 20


@dataclass(frozen=True)
class Bounds:
    low: float = -np.inf
    high: float = np.inf

    @classmethod
    def of(cls, y: Array, given: GivenBounds = "auto") -> Self:
        """`given` is "auto", "none", or a pair in which None stands for no bound."""
        if isinstance(given, str) and given == "auto":
            return cls(_floor(y), _ceiling(y))
        bounds = cls.parse(given)
        if (beyond := bounds.excludes(y)).any():
            raise InputError(
                f"The target is {y[beyond][0]:g} in {int(beyond.sum())} row(s), outside "
                f"target_bounds {bounds.describe()}. Correct the value, or widen the bounds."
            )
        return bounds

    @classmethod
    def parse(cls, given: object) -> Self:
        if given is None or (isinstance(given, str) and given == "none"):
            return cls()
        ends = list(given) if isinstance(given, list | tuple | np.ndarray) else []
        if len(ends) != 2 or not all(end is None or _is_number(end) for end in ends):
            raise InputError(
                "target_bounds must be auto, none, or a pair such as [0, 100] or [0, null], "
                f"not {given!r:.60}."
            )
        low, high = ends
        bounds = cls(
            -np.inf if low is None else float(low), np.inf if high is None else float(high)
        )
        if not bounds.low < bounds.high:
            raise InputError(f"target_bounds {ends} must give the lower bound first.")
        return bounds

    def __bool__(self) -> bool:
        return bool(np.isfinite(self.low) or np.isfinite(self.high))

    def describe(self) -> list[float | None] | None:
        return [e if np.isfinite(e) else None for e in (self.low, self.high)] if self else None

    def excludes(self, y: Array) -> Mask:
        return (y < self.low) | (y > self.high)

    def admitting(self, y: Array, sides: Sides | None = None) -> "Bounds":
        """Without a bound that these values pass. A floor that they pass may still drop to zero."""
        sides = np.zeros(len(y), np.int8) if sides is None else sides
        least = np.where(sides < 0, np.nextafter(y, -np.inf), y).min()
        most = np.where(sides > 0, np.nextafter(y, np.inf), y).max()
        low = self.low if least >= self.low else 0.0 if least >= 0 else -np.inf
        return Bounds(low, self.high if most <= self.high else np.inf)

    def sides(self, y: Array, given: Sides | None = None) -> Sides:
        """Those `given`, and the side of every row that lies on a bound."""
        on = (y == self.high).astype(np.int8) - (y == self.low)
        return on if given is None else np.where(given != 0, given, on)

    def censoring(self, y: Array, given: Sides | None = None) -> Sides | None:
        """The sides of a point mass on a bound, and of those `given`. None if all are exact."""
        sides = np.zeros(len(y), np.int8) if given is None else given.copy()
        for side, bound in ((-1, self.low), (1, self.high)):
            at = y == bound
            if _is_many(int(at.sum()), len(y)) and not at.all():
                sides[at] = side
        return sides if sides.any() else None


def _is_number(value: object) -> bool:
    return isinstance(value, Real) and not isinstance(value, bool) and abs(float(value)) < LARGEST


def _is_many(count: int, rows: int) -> bool:
    return count >= max(_MASS_ROWS, _MASS_SHARE * rows)


def _floor(y: Array) -> float:
    if _ends_in_point_mass(y):
        return float(y.min())
    return 0.0 if len(y) >= _FEWEST_ROWS and y.min() >= 0 else -np.inf


def _ceiling(y: Array) -> float:
    top = float(y.max())
    if _ends_in_point_mass(-y) and (top != np.round(top) or top > _SCALE_VALUES or not _tapers(y)):
        return top
    if len(y) >= _CEILING_ROWS and y.min() >= 0 and not _tapers(y):
        for ceiling, reach in _CEILINGS:
            if 0 <= ceiling - top <= reach * (top - np.quantile(y, 0.9)) and top > y.min():
                return ceiling
    return 0.0 if len(y) >= _FEWEST_ROWS and top <= 0 and y.min() < 0 else np.inf


def _tapers(y: Array) -> bool:
    """Whether these are counts of rare events, whose top is only the highest so far."""
    values, counts = np.unique(y, return_counts=True)
    from_zero = np.array_equal(values, np.arange(len(values))) and len(values) <= _SCALE_VALUES
    return from_zero and len(values) > 2 and bool(2 * counts[-1] < counts[-2])


def _ends_in_point_mass(y: Array) -> bool:
    """Whether far more rows hold the least value than a tail that thins out would put there."""
    count = int((y == y.min()).sum())
    if not _is_many(count, len(y)) or count == len(y):
        return False
    counts = np.unique(y, return_counts=True)[1]
    ends_a_scale = count >= max(_SCALE_END_ROWS, _SCALE_END_SHARE * len(y))
    is_rating = len(counts) <= _SCALE_VALUES and bool((y == np.round(y)).all())
    return count >= _MASS_HEIGHT * counts[1:4].mean() or (is_rating and ends_a_scale)
