"""Sums of forecasts over periods and series. Means are added; bands come from joint draws."""

from collections.abc import Sequence
from dataclasses import dataclass

import numpy as np
from numpy.typing import NDArray

from hetgp.answers.flat import Floats
from hetgp_core.forecast import SeriesModel

MOST_TOTALS = 100_000  # that are held at once, each with its draws

_FEWEST_DRAWS, _MOST_DRAWS = 500, 4000
_DRAWN_VALUES, _HELD_VALUES = 50_000_000, 25_000_000  # with more, the draws become fewer
_BLOCK = 1000  # totals


def draws_for(rows: int, totals: int) -> int:
    most = min(_DRAWN_VALUES // rows, _HELD_VALUES // totals, _MOST_DRAWS)
    return max(most // _FEWEST_DRAWS, 1) * _FEWEST_DRAWS


@dataclass
class _Total:
    mean: float = 0.0
    # A draw is `base` and its offset. Single precision halves the memory, and keeps counts whole.
    base: float = 0.0
    offsets: NDArray[np.float32] | None = None


class Totals:
    """By cell: the codes of the kept columns, and then a time."""

    def __init__(self, draws: int) -> None:
        self._draws = draws
        self._totals: dict[tuple[float, ...], _Total] = {}

    def __len__(self) -> int:
        return len(self._totals)

    def add_observed(self, cells: Floats, y: Floats) -> None:
        totals, group = self._grouped(cells)
        for total, seen in zip(totals, np.bincount(group, y).tolist(), strict=True):
            total.mean += seen
            total.base += seen

    def add_forecast(self, cells: Floats, core: SeriesModel, x: Floats, mean: Floats) -> None:
        totals, group = self._grouped(cells)
        drawn = core.sample_totals(x, group, self._draws)
        means, bases = np.bincount(group, mean), np.round(drawn[0])
        offsets = np.clip(drawn - bases, -1e30, 1e30).T
        for total, expected, base, own in zip(totals, means, bases, offsets, strict=True):
            total.mean += expected
            total.base += base
            if total.offsets is None:
                total.offsets = own.astype(np.float32)
            else:
                total.offsets += own

    def summary(self, probabilities: Sequence[float]) -> tuple[Floats, Floats, Floats]:
        """The cells in order, their means, and a row for each quantile: always one of the draws."""
        cells = sorted(self._totals)
        totals = [self._totals[cell] for cell in cells]
        certain = np.zeros(self._draws, np.float32)
        quantiles = np.empty((len(probabilities), len(totals)))
        for start in range(0, len(totals), _BLOCK):
            block = totals[start : start + _BLOCK]
            offsets = np.array([certain if t.offsets is None else t.offsets for t in block])
            own = np.quantile(offsets, probabilities, axis=1, method="inverted_cdf")
            quantiles[:, start : start + _BLOCK] = own + np.array([t.base for t in block])
        return np.array(cells), np.array([total.mean for total in totals]), quantiles

    def _grouped(self, cells: Floats) -> tuple[list[_Total], NDArray[np.intp]]:
        distinct, group = np.unique(cells, axis=0, return_inverse=True)
        totals = [self._totals.setdefault(tuple(cell), _Total()) for cell in distinct.tolist()]
        return totals, group.ravel()
