"""Between the user's units and the standardised ones in which the engine works."""

from dataclasses import dataclass, field, replace
from typing import Self

import numpy as np

from hetgp_core.data.bounds import Bounds, Sides
from hetgp_core.data.inputs import TableInputs, locate, spread
from hetgp_core.data.observations import Observations
from hetgp_core.data.warp import Warp
from hetgp_core.numerics.linalg import Array
from hetgp_core.numerics.tobit import fit_tobit

_FARTHEST = 1e60  # standard deviations; nothing changes past it, and squares stay finite
_TOBIT_ROWS = 50_000


@dataclass(frozen=True)
class Averaging:
    """A row of size n has the noise variance exp(theta) (floor + (1 - floor) unit / n)."""

    unit: float  # a typical size
    floor: float = 0.0  # the share of a typical row's noise that no averaging removes

    def noise_factor(self, observed: Observations) -> Array:
        return self.floor + (1.0 - self.floor) * self.unit / observed.sizes


@dataclass(frozen=True)
class MeanCorrection:
    """What makes held-out means add up, by the level of a prediction on the engine's scale.

    Under a log link it is an offset, and else the log of the factor of a `TailStretch`.
    """

    levels: tuple[float, ...]
    values: tuple[float, ...]

    def at(self, level: Array) -> Array:
        return np.interp(level, self.levels, self.values)


@dataclass(frozen=True)
class Scaling:
    """The target is warped, and then standardised. On the way back it is held within its bounds."""

    x_centre: Array
    x_scale: Array
    y_centre: float
    y_scale: float
    warp: Warp = field(default_factory=Warp)
    bounds: Bounds = field(default_factory=Bounds)
    table: TableInputs | None = None  # for inputs that may be categories, missing or on a log scale
    span: tuple[float, float] | None = None  # the least and greatest fitted target, unless linear
    averaging: Averaging | None = None  # for rows with an exposure or a weight
    correction: MeanCorrection | None = None

    @classmethod
    def of(cls, x: Array, y: Array, table: TableInputs | None = None) -> Self:
        if table:
            return cls(table.centres, table.scales, *_locate_target(y), table=table)
        centres, scales = np.array([locate(column) for column in x.T]).T
        return cls(centres, scales, *_locate_target(y))

    def renewed(self, x: Array, y: Array, sides: Sides | None) -> Self:
        """For other rows. The transform, the bounds and a table's inputs stay as they are."""
        scaling = self.of(x, y, self.table).for_target(y, self.warp, self.bounds, sides)
        return replace(scaling, averaging=self.averaging)

    def for_target(self, y: Array, warp: Warp, bounds: Bounds, sides: Sides | None = None) -> Self:
        """With the same inputs. Censored rows widen the scale to that of their hidden values."""
        z = warp.forward(y)
        centre, scale = _locate_target(z)
        if sides is not None and sides.any() and np.ptp(z) > 0:
            rows = slice(None, None, 1 + len(y) // _TOBIT_ROWS)
            unit = (z[rows] - centre) / scale
            level, wider, _ = fit_tobit(np.ones((len(unit), 1)), unit, sides[rows])
            centre, scale = centre + scale * float(level[0]), scale * float(wider)
        return replace(self, y_centre=centre, y_scale=scale, warp=warp, bounds=bounds)

    def unbounded(self) -> Self:
        return replace(self, bounds=Bounds())

    @property
    def is_linear(self) -> bool:
        return not (self.warp or self.bounds)

    @property
    def long_tail(self) -> int:
        """1 or -1 for the side on which the target is free and skewed, and 0 for neither."""
        low, high = np.isfinite([self.bounds.low, self.bounds.high])
        if self.averaging or (low and high):
            return 0
        if self.warp.kind == "power":
            return int(np.sign(self.warp.width)) * (not (high if self.warp.width > 0 else low))
        return 1 if self.warp else int(low) - int(high)

    @property
    def latent_bounds(self) -> Array:
        """The bounds on the engine's scale; infinite where there is none."""
        ends = np.array([self.bounds.low, self.bounds.high])
        return np.where(np.isfinite(ends), self.target(ends), ends)

    def positions(self, inputs: Array) -> Array:
        """Of the result of `inputs`, the part that says where a row lies."""
        return inputs[:, : len(self.x_scale)]

    def inputs(self, x: Array) -> Array:
        if self.table:
            return self.table.matrix(x)
        with np.errstate(over="ignore"):
            return np.clip((x - self.x_centre) / self.x_scale, -_FARTHEST, _FARTHEST)

    def between_rows(self, x: Array) -> Array:
        """As `inputs`, but sharing an error with no training row."""
        inputs = self.inputs(x)
        if self.table:
            inputs[:, -1] = -1.0
        return inputs

    def target(self, y: Array) -> Array:
        with np.errstate(over="ignore"):
            return np.clip(
                (self.warp.forward(y) - self.y_centre) / self.y_scale, -_FARTHEST, _FARTHEST
            )

    def noise_variance(self, sd: Array, at: Array | None = None) -> Array:
        """Under a warp, that of a small error in the values `at`."""
        with np.errstate(over="ignore"):
            if self.warp and at is not None:
                sd = sd * self.warp.slope(at)
            return np.square(np.minimum(sd / self.y_scale, _FARTHEST))

    def known_variance(self, observed: Observations) -> Array:
        return self.noise_variance(observed.noise_sd, observed.y)

    def restore_target(self, y: Array) -> Array:
        restored = self.warp.inverse(self.y_centre + self.y_scale * y)
        return np.clip(restored, self.bounds.low, self.bounds.high) if self.bounds else restored

    def bend(self, z: Array, sd: Array) -> Array:
        """By how much the log of the warp's slope changes over one `sd` about `z`."""
        below, above = (self.log_slope(self.restore_target(z + step)) for step in (-sd, sd))
        return 0.5 * np.abs(above - below)

    def log_slope(self, y: Array) -> Array:
        """What a log density on the engine's scale gains in the user's units."""
        return np.log(self.warp.slope(y)) - float(np.log(self.y_scale))

    def restore_variance(self, variance: Array) -> Array:
        with np.errstate(over="ignore"):
            return np.minimum(variance * self.y_scale * self.y_scale, 1e307)


def _locate_target(y: Array) -> tuple[float, float]:
    if np.ptp(y) == 0:
        return float(y[0]), float(np.clip(abs(y[0]) or 1.0, 1e-100, 1.0))
    return float(y.mean()), spread(y)
