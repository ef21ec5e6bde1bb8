"""What a row's other inputs say about the numbers that it lacks: a mean and a variance for each."""

from dataclasses import dataclass
from typing import Self

import numpy as np

from hetgp_core.numerics.linalg import Array, Indices

_DOUBTED_PAIRS = 20.0  # a correlation seen in this many rows is half believed
_LEAST_EIGENVALUE = 0.02
_TELLING_CATEGORY = 0.3  # the share of a number's variance that a category must explain
_FARTHEST = 4.0  # sds: a stray value does not drag a guess further than this
_CELLS = 1 << 20
LEAST_VARIANCE = 1e-12  # above zero, so that a variance also marks the value as missing


@dataclass(frozen=True)
class Imputation:
    """The numbers are jointly normal, each about the mean of its level in a `guide` category."""

    means: Array  # (d,)
    sds: Array  # (d,): about the levels' means; zero for a category
    precision: Array  # (d, d), of the correlations
    guides: Indices  # (d,): a category, or -1
    offsets: Array  # (inputs with a guide, levels)

    @classmethod
    def of(cls, x: Array, levels: Indices) -> Self:
        """`x` is standardised, with NaN for a missing number."""
        seen = ~np.isnan(x) & (levels == 0)
        counts = np.maximum(seen.sum(axis=0), 1)
        means = np.where(seen, x, 0.0).sum(axis=0) / counts
        centred = np.where(seen, x - means, 0.0)
        guides, offsets = np.full(len(levels), -1), []
        for column in np.flatnonzero(np.isnan(x).any(axis=0) & centred.any(axis=0)):
            rows = seen[:, column]
            if best := _best_guide(x[rows], centred[rows, column], levels):
                guides[column], centred[rows, column] = best[:2]
                offsets.append(best[2])
        sds = np.sqrt(np.square(centred).sum(axis=0) / counts)
        unit = np.clip(centred / np.where(sds > 0, sds, 1.0), -_FARTHEST, _FARTHEST)
        correlation = unit.T @ unit / (seen.T.astype(float) @ seen + _DOUBTED_PAIRS)
        np.fill_diagonal(correlation, 1.0)
        values, vectors = np.linalg.eigh(correlation)
        precision = vectors / np.maximum(values, _LEAST_EIGENVALUE) @ vectors.T
        table = np.array(offsets).reshape(len(offsets), levels.max())
        return cls(means, sds, precision, guides, table)

    def fill(self, x: Array) -> Array:
        """Fill the gaps of `x` in place, and give the variance of each value."""
        variances, missing = np.zeros(x.shape), np.isnan(x)
        counts = missing.sum(axis=1)
        for count in np.unique(counts[counts > 0]):
            rows = np.flatnonzero(counts == count)
            for part in np.array_split(rows, -(-len(rows) * count * x.shape[1] // _CELLS)):
                gaps = np.nonzero(missing[part])[1].reshape(len(part), count)
                where = part[:, None], gaps
                x[where], variances[where] = self._conditional(x[part], gaps)
        return variances

    def _conditional(self, x: Array, gaps: Indices) -> tuple[Array, Array]:
        means = np.tile(self.means, (len(x), 1))
        for column, offsets in zip(np.flatnonzero(self.guides >= 0), self.offsets, strict=True):
            level = np.minimum(x[:, self.guides[column]], len(offsets)).astype(np.intp)
            means[:, column] += np.append(offsets, 0.0)[level]
        unit = np.nan_to_num((x - means) / np.where(self.sds > 0, self.sds, np.inf))
        pull = (self.precision[gaps] * np.clip(unit, -_FARTHEST, _FARTHEST)[:, None]).sum(axis=2)
        covariance = np.linalg.inv(self.precision[gaps[:, :, None], gaps[:, None]])
        guess = np.clip(-(covariance * pull[:, None]).sum(axis=2), -_FARTHEST, _FARTHEST)
        variance = np.diagonal(covariance, axis1=1, axis2=2) * self.sds[gaps] ** 2
        centre = np.take_along_axis(means, gaps, axis=1)
        return centre + self.sds[gaps] * guess, np.maximum(variance, LEAST_VARIANCE)


def _best_guide(x: Array, values: Array, levels: Indices) -> tuple[int, Array, Array] | None:
    """The category that best predicts the values, the misses of each left out, and its means."""
    best, least = None, (1.0 - _TELLING_CATEGORY) * float(values @ values)
    for column in np.flatnonzero(levels):
        level = x[:, column].astype(np.intp) % (levels.max() + 1)
        sums, counts = (np.bincount(level, w, levels.max() + 1) for w in (values, None))
        misses = values - (sums[level] - values) / (counts[level] - 0.75)
        if (error := float(misses @ misses)) < least:
            best, least = (int(column), misses, (sums / (counts + 0.25))[:-1]), error
    return best
