"""Transforms of the target that rise over the whole real line.

Each is a curve between two knots, and carries on as a straight line beyond them. So any value has
a finite score, and a long-tailed prediction a finite mean, which exp alone would not give it.
"""

from dataclasses import dataclass
from typing import Self

import numpy as np
from scipy.special import expit, logit

from hetgp_core.caching import cached_property
from hetgp_core.data.bounds import Bounds
from hetgp_core.errors import InputError
from hetgp_core.numerics.linalg import Array

KINDS = ("none", "power", "logit", "asinh")

_BEYOND = 2.0  # the curve goes on to this multiple of the largest distance from its origin
_TOWARD_BOUND = 0.01  # and down to this share of the least, where its origin is the bound
_FLATTEST = 1e-6  # of u to a power above one; a flatter curve could not be inverted
HIGHEST_POWER = 8.0
_SHIFT = 0.25  # of the median distance from a bound that some rows touch


@dataclass(frozen=True)
class Warp:
    """With u = (y - origin) / width: the Box-Cox power of u, its logit or its asinh.

    A negative width mirrors the curve, for a target that is skewed to the left.
    """

    kind: str = "none"
    power: float = 0.0
    origin: float = 0.0
    width: float = 1.0
    first: float = 0.0  # the knots, as values of u
    last: float = 0.0

    @classmethod
    def box_cox(cls, y: Array, power: float, origin: float, *, mirrored: bool = False) -> Self:
        """Of the distance from `origin`, which lies at or beyond the end of the rows."""
        distance = (origin - y) if mirrored else (y - origin)
        away = distance[distance > 0]
        width = 1.0 if power == 0 else float(np.median(away))
        first = _TOWARD_BOUND * float(away.min()) / width
        if power > 1:
            first = _FLATTEST ** (1.0 / power)
        last = _BEYOND * float(away.max()) / width
        return cls("power", power, origin, -width if mirrored else width, first, last)

    @classmethod
    def log(cls, y: Array) -> Self:
        """What `transform="log"` asks for. Zeros are met with a shift."""
        if y.min() < 0 or y.max() == 0:
            raise InputError(
                f"transform log needs a positive target, and it goes down to {y.min():g}. "
                "Use transform auto or none."
            )
        return cls.box_cox(y, 0.0, -_shift(y))

    def __bool__(self) -> bool:
        return self.kind != "none"

    @property
    def name(self) -> str:
        if self.kind != "power":
            return self.kind
        return {0.0: "log", 0.5: "sqrt"}.get(self.power, "power") if self.width > 0 else "mirrored"

    def forward(self, y: Array) -> Array:
        if not self:
            return y
        with np.errstate(over="ignore"):
            u = (y - self.origin) / self.width
            held = np.clip(u, self.first, self.last)
            z: Array = np.sign(self.width) * (self._curve(held) + self._rise(held) * (u - held))
        return z

    def inverse(self, z: Array) -> Array:
        if not self:
            return z
        (low, high), (below, above) = self._ends
        z = z if self.width > 0 else -z
        u = self._uncurve(np.clip(z, low, high))
        u += np.minimum(z - low, 0.0) / below
        u += np.maximum(z - high, 0.0) / above
        return self.origin + self.width * u

    def slope(self, y: Array) -> Array:
        """Of `forward`; its log is the Jacobian term of a density."""
        if not self:
            return np.ones_like(y)
        with np.errstate(over="ignore"):
            u = np.clip((y - self.origin) / self.width, self.first, self.last)
        return self._rise(u) / abs(self.width)

    @cached_property
    def _ends(self) -> tuple[list[float], list[float]]:
        """The curve's heights at the two knots, and its slopes there."""
        knots = np.array([self.first, self.last])
        return self._curve(knots).tolist(), self._rise(knots).tolist()

    def _curve(self, u: Array) -> Array:
        if self.kind == "power":
            return (u**self.power - 1.0) / self.power if self.power else np.log(u)
        result: Array = logit(u) if self.kind == "logit" else np.arcsinh(u)
        return result

    def _uncurve(self, z: Array) -> Array:
        if self.kind == "power" and self.power:
            return np.maximum(1.0 + self.power * z, 0.0) ** (1.0 / self.power)
        result: Array = {"power": np.exp, "logit": expit, "asinh": np.sinh}[self.kind](z)
        return result

    def _rise(self, u: Array) -> Array:
        if self.kind == "power":
            return u ** (self.power - 1.0)
        return 1.0 / (u * (1.0 - u)) if self.kind == "logit" else 1.0 / np.hypot(1.0, u)


def candidate_warps(y: Array, bounds: Bounds) -> list[Warp]:
    """The transforms worth weighing for these values: none, then the most usual ones first."""
    if len(np.unique(y)) < 3:
        return [Warp()]
    low, middle, high = np.quantile(y, [0.1, 0.5, 0.9])
    spread = float(high - low) or float(np.ptp(y))
    warps = [Warp()]
    for mirrored, bound in ((False, bounds.low), (True, bounds.high)):
        sign = -1.0 if mirrored else 1.0
        if np.isfinite(bound):
            distance = sign * (y - bound)
            shift = _shift(distance)
            shapes = [(0.0, shift), (0.5, shift), (0.25, shift)]
            if shift:  # rows at the bound: the others may start close to it, or far away
                shapes += [
                    (0.0, 0.2 * shift),
                    (0.0, 4.0 * shift),
                    (2.0, 0.0),
                    (4.0, 0.0),
                    (HIGHEST_POWER, 0.0),
                ]
            origins = [(power, bound - sign * shift) for power, shift in shapes]
        else:
            end = float(y.max() if mirrored else y.min())
            origins = [(0.0, end - sign * gap * spread) for gap in (1.0, 0.25)]
        warps += [
            Warp.box_cox(y, power, origin, mirrored=mirrored)
            for power, origin in origins
            if (sign * (y - origin)).max() > 0
        ]
    if np.isfinite(bounds.low) and np.isfinite(bounds.high):
        warps.append(_logit(y, bounds))
    if y.min() < 0 < y.max():
        for width in (0.25 * spread, 0.05 * spread):
            centre = 0.0 if low < 0 < high else float(middle)
            ends = _BEYOND * (np.array([y.min(), y.max()]) - centre) / width
            warps.append(Warp("asinh", 0.0, centre, width, *map(float, ends)))
    return warps


def _shift(distance: Array) -> float:
    return 0.0 if distance.min() > 0 else _SHIFT * float(np.median(distance[distance > 0]))


def _logit(y: Array, bounds: Bounds) -> Warp:
    origin = bounds.low - 0.2 * _shift(y - bounds.low)
    width = bounds.high + 0.2 * _shift(bounds.high - y) - origin
    u = (y - origin) / width
    first, gap = _TOWARD_BOUND * float(u.min()), _TOWARD_BOUND * float(1.0 - u.max())
    return Warp("logit", 0.0, origin, width, max(first, 1e-100), 1.0 - max(gap, 1e-12))
