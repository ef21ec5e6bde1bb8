"""A table's inputs, with their categories, gaps and scales, as the matrix that the engine takes."""

from collections.abc import Sequence
from dataclasses import dataclass, replace
from typing import Self

import numpy as np

from hetgp_core.data.imputation import Imputation
from hetgp_core.data.warp import Warp
from hetgp_core.numerics.linalg import Array, Indices

KINDS = ("number", "time", "category")

_UNSEEN, _BLANK = -1.0, -2.0  # codes; a blank cell of a category is a level like any other
_FARTHEST = 1e6  # standard deviations; squares of this size still leave distances their digits
_SAMPLE = 50_000


@dataclass(frozen=True)
class TableInputs:
    warps: tuple[Warp, ...]  # (d,)
    codes: tuple[Array | None, ...]  # (d,): a category's codes, in the order of its levels
    centres: Array
    scales: Array
    imputation: Imputation

    @classmethod
    def of(cls, x: Array, kinds: Sequence[str], warps: Sequence[Warp] | None = None) -> Self:
        warps = tuple(warps or [Warp()] * len(kinds))
        codes = tuple(
            _new_codes(column, np.empty(0)) if kind == "category" else None
            for column, kind in zip(x.T, kinds, strict=True)
        )
        values = _values(x[:: 1 + len(x) // _SAMPLE], warps, codes)
        centres, scales = np.array(
            [
                locate(seen)
                if own is None and len(seen := column[~np.isnan(column)])
                else (0.0, 1.0)
                for column, own in zip(values.T, codes, strict=True)
            ]
        ).T
        standardised = _standardised(values, centres, scales)
        return cls(warps, codes, centres, scales, Imputation.of(standardised, _levels(codes)))

    @property
    def levels(self) -> Indices:
        """How many each category has, and 0 for a number."""
        return _levels(self.codes)

    @property
    def scale_names(self) -> list[str]:
        return [
            "category" if codes is not None else warp.name if warp else "linear"
            for warp, codes in zip(self.warps, self.codes, strict=True)
        ]

    def with_levels_of(self, x: Array) -> Self:
        codes = tuple(
            None if own is None else np.append(own, _new_codes(column, own))
            for column, own in zip(x.T, self.codes, strict=True)
        )
        return replace(self, codes=codes)

    def matrix(self, x: Array) -> Array:
        """The values, the variances of those that were filled in, and a key for each row."""
        values = _standardised(_values(x, self.warps, self.codes), self.centres, self.scales)
        variances = self.imputation.fill(values)
        return np.column_stack([values, variances, _keys(x)])


def spread(values: Array) -> float:
    """The standard deviation, with no overflow or underflow on the way."""
    span = np.ptp(values)
    return float(span * np.std((values - values[0]) / span)) if span else 0.0


def locate(column: Array) -> tuple[float, float]:
    """The median, and the standard deviation unless a few stray values make most of it."""
    ordered = np.sort(column)
    trim = len(ordered) // 20
    whole, bulk = spread(ordered), spread(ordered[trim : len(ordered) - trim])
    centre = float(ordered[len(ordered) // 2])
    return centre, (min(whole, 3.0 * bulk) if bulk else whole) or abs(centre) or 1.0


def _levels(codes: Sequence[Array | None]) -> Indices:
    return np.array([0 if own is None else max(len(own), 1) for own in codes], dtype=np.intp)


def _new_codes(column: Array, known: Array) -> Array:
    return np.setdiff1d(np.nan_to_num(column, nan=_BLANK), np.append(known, _UNSEEN))


def _values(x: Array, warps: Sequence[Warp], codes: Sequence[Array | None]) -> Array:
    values = np.empty(x.shape)
    for index, (column, warp, own) in enumerate(zip(x.T, warps, codes, strict=True)):
        values[:, index] = warp.forward(column) if own is None else _level_of(column, own)
    return values


def _level_of(column: Array, codes: Array) -> Indices:
    column, codes = np.nan_to_num(column, nan=_BLANK), np.append(codes, np.inf)
    order = np.argsort(codes)
    level = order[np.searchsorted(codes[order], column)]
    return np.where(codes[level] == column, level, -1)


def _standardised(values: Array, centres: Array, scales: Array) -> Array:
    with np.errstate(over="ignore"):
        return np.clip((values - centres) / scales, -_FARTHEST, _FARTHEST)


def _keys(x: Array) -> Array:
    """A 52-bit hash of each row."""
    key = np.zeros(len(x), np.uint64)
    for column in x.T:
        key += (np.where(np.isnan(column), 1e300, column) + 0.0).view(np.uint64)
        for _ in range(2):
            key ^= key >> np.uint64(31)
            key *= np.uint64(0x9E3779B97F4A7C15)
    return (key >> np.uint64(12)).astype(np.float64)
