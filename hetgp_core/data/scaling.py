"""Between the user's units and the standardised ones in which the engine works."""

from dataclasses import dataclass
from typing import Self

import numpy as np

from ..numerics.linalg import Array

_FARTHEST = 1e60  # standard deviations; nothing changes past it, and squares stay finite


@dataclass(frozen=True)
class Scaling:
    x_centre: Array
    x_scale: Array
    y_centre: float
    y_scale: float

    @classmethod
    def of(cls, x: Array, y: Array) -> Self:
        centres, scales = np.array([_locate(column) for column in x.T]).T
        if np.ptp(y) == 0:
            return cls(centres, scales, float(y[0]), float(np.clip(abs(y[0]) or 1.0, 1e-100, 1.0)))
        return cls(centres, scales, float(y.mean()), spread(y))

    def inputs(self, x: Array) -> Array:
        with np.errstate(over="ignore"):
            return np.clip((x - self.x_centre) / self.x_scale, -_FARTHEST, _FARTHEST)

    def target(self, y: Array) -> Array:
        with np.errstate(over="ignore"):
            return np.clip((y - self.y_centre) / self.y_scale, -_FARTHEST, _FARTHEST)

    def noise_variance(self, sd: Array) -> Array:
        with np.errstate(over="ignore"):
            return np.square(np.minimum(sd / self.y_scale, _FARTHEST))

    def restore_target(self, y: Array) -> Array:
        return self.y_centre + self.y_scale * y

    def restore_variance(self, variance: Array) -> Array:
        with np.errstate(over="ignore"):
            return np.minimum(variance * self.y_scale * self.y_scale, 1e307)


def spread(values: Array) -> float:
    """The standard deviation, with no overflow or underflow on the way."""
    span = np.ptp(values)
    return float(span * np.std((values - values[0]) / span)) if span else 0.0


def _locate(column: Array) -> tuple[float, float]:
    """The median, and the standard deviation unless a few stray values make most of it."""
    ordered = np.sort(column)
    trim = len(ordered) // 20
    whole, bulk = spread(ordered), spread(ordered[trim : len(ordered) - trim])
    centre = float(ordered[len(ordered) // 2])
    return centre, (min(whole, 3.0 * bulk) if bulk else whole) or abs(centre) or 1.0
