"""Observations of several series on one grid of steps."""

from collections.abc import Mapping, Sequence
from dataclasses import dataclass
from typing import Self

import numpy as np
from numpy.typing import NDArray

Floats = NDArray[np.float64]
Integers = NDArray[np.int64]
Mask = NDArray[np.bool_]

_FEWEST_CHANGES = 8
_RISING_SHARE = 0.9  # a counter falls only when its process restarts


@dataclass(frozen=True)
class Points:
    names: tuple[str, ...]
    series: Integers  # for each point, its place in `names`
    steps: Integers
    values: Floats

    @classmethod
    def of(cls, series: Mapping[str, tuple[Integers, Floats]]) -> Self:
        """From each series' steps and values. NaN and infinite values count as missing."""
        counts = [len(steps) for steps, _ in series.values()]
        points = cls(
            tuple(series),
            np.repeat(np.arange(len(series)), counts),
            np.concatenate([np.empty(0, np.int64), *(steps for steps, _ in series.values())]),
            np.concatenate([np.empty(0), *(values for _, values in series.values())]),
        )
        return points.where(np.isfinite(points.values))

    def __len__(self) -> int:
        return len(self.values)

    def where(self, chosen: Mask) -> Self:
        if chosen.all():
            return self
        return type(self)(self.names, self.series[chosen], self.steps[chosen], self.values[chosen])

    def only(self, names: Sequence[str]) -> Self:
        return self.where((places(self.names, names) >= 0)[self.series])

    def counts(self) -> Integers:
        """Of points, for each name."""
        return np.bincount(self.series, minlength=len(self.names))

    def present(self) -> list[str]:
        return [name for name, count in zip(self.names, self.counts(), strict=True) if count]

    def places_in(self, names: Sequence[str]) -> Integers:
        """For each point, where its series stands in `names`, or -1."""
        return places(self.names, names)[self.series]

    def keep_rising(self) -> bool:
        """Whether these look like running totals. Each series' points must be in order of time."""
        changes = np.diff(self.values)[np.diff(self.series) == 0]
        changes = changes[changes != 0]
        enough = len(changes) >= _FEWEST_CHANGES * max(len(self.present()), 1)
        return enough and bool(np.mean(changes > 0) >= _RISING_SHARE)


def places(wanted: Sequence[str], among: Sequence[str]) -> Integers:
    place = {name: number for number, name in enumerate(among)}
    return np.array([place.get(name, -1) for name in wanted], dtype=np.int64)
