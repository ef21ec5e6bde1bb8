"""The scale on which a series is fitted, and the bounds that it cannot pass."""

from dataclasses import replace
from functools import partial

import numpy as np

from hetgp_core.data.bounds import Bounds
from hetgp_core.data.scaling import Scaling
from hetgp_core.data.warp import Warp
from hetgp_core.forecast.history import Settings
from hetgp_core.numerics.linalg import Array

_POINT_MASS = 0.15  # of the rows
_LEAST_VISITS = 4  # comings and goings: a series that once lay idle has no point mass
_FLAT = -1e6  # the roughness of a series that hardly ever changes its pace
_POWERS = (0.5, 0.25, 0.0)
_SHIFT = 0.25  # of the median value, where some are zero
_LEAST_ROWS = 12
_SETTLED_ROWS = 200


def bounds_of(y: Array, settings: Settings) -> Bounds:
    """A trend passes any value, so a series needs more proof of a bound than a table does."""
    if settings.bounds is not None:
        return settings.bounds
    guessed = Bounds.of(y)
    low = (
        guessed.low
        if np.mean(y == guessed.low) >= _POINT_MASS
        else 0.0
        if y.min() >= 0
        else -np.inf
    )
    touched = np.mean(y == guessed.high) >= _POINT_MASS or (
        guessed.high in (1, 100) and np.sum(y == guessed.high) > 2
    )
    rising = len(y) < _SETTLED_ROWS or y[-len(y) // 5 :].max() > y[: -len(y) // 5].max()
    is_share = guessed.high in (1, 100) and not rising and bool((y != y.round()).any())
    return Bounds(low, guessed.high if touched or is_share else np.inf)


def point_mass_of(y: Array, bounds: Bounds, settings: Settings) -> int:
    low, high = np.mean(y == bounds.low), np.mean(y == bounds.high)
    on = y == (bounds.low if low >= high else bounds.high)
    visits = np.count_nonzero(np.diff(on))
    if settings.transform == "log" or settings.likelihood == "count":
        return 0
    if max(low, high) < _POINT_MASS or visits < _LEAST_VISITS:
        return 0
    return -1 if low >= high else 1


def warps_of(y: Array, point_mass: int, settings: Settings) -> list[Warp]:
    """The transforms to weigh. Seasons are sought under the first."""
    if settings.transform == "log":
        return [Warp.log(y) if y.max() > 0 else Warp()]
    if (
        settings.transform == "none"
        or point_mass
        or y.min() < 0
        or len(y) < _LEAST_ROWS
        or not np.ptp(y)
    ):
        return [Warp()]
    shift = 0.0 if y.min() > 0 else _SHIFT * float(np.median(y[y > 0]))
    warps = [*(Warp.box_cox(y, power, -shift) for power in _POWERS), Warp()]
    return sorted(warps, key=partial(_roughness, y)) if len(y) > _SETTLED_ROWS else warps


def _roughness(y: Array, warp: Warp) -> float:
    changes = np.diff(warp.forward(y))
    changes = np.sort(np.abs(changes - np.median(changes)))
    size = np.square(np.minimum(changes, changes[-len(y) // 50 - 1])).mean()
    return float(0.5 * np.log(size) - np.log(warp.slope(y)).mean()) if size else _FLAT + bool(warp)


def scaling_of(warped: Array, warp: Warp, bounds: Bounds) -> Scaling:
    """From values that are warped already, and free of spikes and level shifts."""
    plain = Scaling.of(np.zeros((1, 1)), warped)
    if plain.y_scale < 1e-12 * abs(plain.y_centre):  # constant, but for rounding
        plain = replace(plain, y_scale=1e-6 * abs(plain.y_centre))
    return replace(plain, warp=warp, bounds=bounds)
