"""Where a suggestion may lie, in the user's units."""

from collections.abc import Mapping, Sequence
from dataclasses import dataclass
from numbers import Integral
from typing import Self

import numpy as np
from numpy.typing import ArrayLike

from hetgp_core.analysis.constraints import Constraints
from hetgp_core.data.arrays import LARGEST, as_numbers
from hetgp_core.data.warp import Warp
from hetgp_core.errors import InputError
from hetgp_core.numerics.linalg import Array, Mask

Choices = Mapping[tuple[int, ...], ArrayLike]


@dataclass(frozen=True)
class Region:
    """A box, in which some groups of columns take only listed values."""

    low: Array
    high: Array
    choices: tuple[tuple[list[int], Array], ...]
    warps: tuple[Warp, ...] = ()  # the inputs' scales, on which the box is searched
    constraints: Constraints | None = None  # with these, the methods may give fewer points

    @classmethod
    def of(
        cls,
        x: Array,
        names: Sequence[str],
        bounds: ArrayLike | None,
        choices: Choices | None,
        warps: tuple[Warp, ...] = (),
    ) -> Self:
        """Without `bounds`, the range of `x`."""
        seen = np.nan_to_num(np.fmin.reduce(x)), np.nan_to_num(np.fmax.reduce(x))
        low, high = seen if bounds is None else _ends(bounds, names)
        if not isinstance(choices, Mapping | None):
            raise InputError("choices must map a tuple of columns to the values that they take.")
        listed = tuple(_choice(*entry, len(names)) for entry in (choices or {}).items())
        taken = [column for columns, _ in listed for column in columns]
        if len(set(taken)) < len(taken):
            raise InputError("choices names a column twice.")
        for columns, values in listed:
            low[columns], high[columns] = values.min(axis=0), values.max(axis=0)
        return cls(low, high, listed, warps)

    def spread(self, count: int, random: np.random.Generator, *, margin: float = 0.0) -> Array:
        """Points that fill the region evenly. A `margin` puts about that share on each face."""
        from scipy.stats import qmc  # slow to import, and seldom needed

        unit = qmc.Sobol(len(self.low), seed=random).random(count)
        stretched = np.clip(unit * (1.0 + 2.0 * margin) - margin, 0.0, 1.0)
        low, high = self._scaled(self.low), self._scaled(self.high)
        x = self._restored(low * (1.0 - stretched) + high * stretched)
        for columns, values in self.choices:
            x[:, columns] = values[(unit[:, columns[0]] * len(values)).astype(np.intp)]
        return self._feasible(x)

    def around(
        self, centres: Array, count: int, reach: float, random: np.random.Generator
    ) -> Array:
        """Neighbours of `centres`, up to about `reach` of the region's width away.

        Each moves along a few inputs only: with many, a move along all is rarely for the better.
        """
        x = centres[np.arange(count) % len(centres)]
        moved = random.random(x.shape) < 3.0 / x.shape[1]
        steps = reach * random.random((count, 1)) * random.standard_normal(x.shape)
        result = self._restored(self._scaled(x) + moved * steps * self._widths())
        for columns, values in self.choices:
            other = values[random.integers(len(values), size=count)]
            switch = random.random((count, 1)) < 0.5 / (1 + len(self.choices))
            result[:, columns] = np.where(switch, other, x[:, columns])
        return self._feasible(result)

    def nearest(self, x: Array) -> Array:
        x = np.where(np.isnan(x), 0.5 * (self.low + self.high), x)
        result = self._clipped(x)
        for columns, values in self.choices:
            gaps = np.abs(x[:, None, columns] - values).sum(axis=2)
            result[:, columns] = values[gaps.argmin(axis=1)]
        return self._feasible(result)

    def near(self, x: Array, site: Array, share: float) -> Mask:
        """The rows within `share` of the region's width of `site`, along every input."""
        within = share * self._widths()
        for columns, _ in self.choices:
            within[columns] = 0.0
        result: Mask = np.all(np.abs(self._scaled(x) - self._scaled(site)) <= within, axis=1)
        return result

    def _feasible(self, x: Array) -> Array:
        if self.constraints is None:
            return x
        is_free = self.low < self.high
        for columns, _ in self.choices:
            is_free[columns] = False
        return self.constraints.nearest(x, self.low, self.high, is_free)

    def _widths(self) -> Array:
        return self._scaled(self.high) - self._scaled(self.low)

    def _scaled(self, x: Array) -> Array:
        if not any(self.warps):
            return x
        return np.stack([warp.forward(x[..., i]) for i, warp in enumerate(self.warps)], axis=-1)

    def _restored(self, scaled: Array) -> Array:
        for column, warp in enumerate(self.warps):
            scaled[:, column] = warp.inverse(scaled[:, column])
        return self._clipped(scaled)

    def _clipped(self, x: Array) -> Array:
        return np.clip(x, self.low, self.high)


def _ends(bounds: ArrayLike, names: Sequence[str]) -> tuple[Array, Array]:
    ends = np.atleast_2d(as_numbers("bounds", bounds, LARGEST))
    if ends.shape != (len(names), 2):
        raise InputError(
            f"bounds must be a (lowest, highest) pair for each of {len(names)} input(s)."
        )
    for name, (low, high) in zip(names, ends, strict=True):
        if low > high:
            raise InputError(f"The bounds of {name!r} run backwards. Give the lowest value first.")
    return ends[:, 0], ends[:, 1]


def _choice(key: tuple[int, ...], given: ArrayLike, inputs: int) -> tuple[list[int], Array]:
    columns = list(key) if isinstance(key, tuple) else []
    if not columns or not all(isinstance(c, Integral) and 0 <= int(c) < inputs for c in columns):
        raise InputError(f"A key of choices must be a tuple of columns from 0 to {inputs - 1}.")
    values = as_numbers(f"choices[{key}]", given, LARGEST)
    values = values[:, None] if values.ndim == 1 else values
    if values.ndim != 2 or values.shape[1] != len(columns) or not len(values):
        raise InputError(f"choices[{key}] must list at least one row of {len(columns)} value(s).")
    return columns, values
