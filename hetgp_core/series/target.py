"""The scale on which a series is fitted, and the bounds that it cannot pass."""

from dataclasses import replace

import numpy as np

from ..data.bounds import Bounds
from ..data.scaling import Scaling
from ..data.warp import Warp
from ..numerics.linalg import Array
from .history import Settings

_PILE = 0.15  # of the rows
_POWERS = (0.5, 0.25, 0.0)
_SHIFT = 0.25  # of the median value, where some are zero
_LEAST_ROWS = 12
_SETTLED_ROWS = 200


def bounds_of(y: Array, settings: Settings) -> Bounds:
    """A trend passes any value, so a series needs more proof of a bound than a table does."""
    if settings.bounds is not None:
        return settings.bounds
    found = Bounds.of(y)
    low = found.low if np.mean(y == found.low) >= _PILE else 0.0 if y.min() >= 0 else -np.inf
    rising = len(y) < _SETTLED_ROWS or y[-len(y) // 5 :].max() > y[: -len(y) // 5].max()
    touched = np.mean(y == found.high) >= _PILE
    return Bounds(low, found.high if touched or (found.high in (1, 100) and not rising) else np.inf)


def pile_of(y: Array, bounds: Bounds, settings: Settings) -> int:
    low, high = np.mean(y == bounds.low), np.mean(y == bounds.high)
    if settings.transform == "log" or not _PILE <= max(low, high) < 1.0:
        return 0
    return -1 if low >= high else 1


def warps_of(y: Array, pile: int, settings: Settings) -> list[Warp]:
    """The transforms to weigh. The first is the one on which seasons are sought."""
    if settings.transform == "log":
        return [Warp.log(y) if y.max() > 0 else Warp()]
    if settings.transform == "none" or pile or y.min() < 0 or len(y) < _LEAST_ROWS or not np.ptp(y):
        return [Warp()]
    shift = 0.0 if y.min() > 0 else _SHIFT * float(np.median(y[y > 0]))
    return [*(Warp.box_cox(y, power, -shift) for power in _POWERS), Warp()]


def scaling_of(warped: Array, warp: Warp, bounds: Bounds) -> Scaling:
    """From values that are warped already, and free of spikes and level shifts."""
    plain = Scaling.of(np.zeros((1, 1)), warped)
    if plain.y_scale < 1e-12 * abs(plain.y_centre):  # constant, but for rounding
        plain = replace(plain, y_scale=1e-6 * abs(plain.y_centre))
    return replace(plain, warp=warp, bounds=bounds)
