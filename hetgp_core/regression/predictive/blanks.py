"""Predict a row with blank inputs by averaging over what they might be, given its other inputs.

The values come from the training rows nearest in the known inputs, each number moved by the linear
regression on those (local residual draws: Schenker and Taylor, 1996). Inputs that the fit often
lacked are left to the kernel, which has learned what a blank there means.
"""

import numpy as np

from hetgp_core.data.inputs import TableInputs
from hetgp_core.numerics.linalg import Array, Indices, Mask
from hetgp_core.regression.ep.latents import Latents
from hetgp_core.regression.gp.columns import FEWEST_GAPS
from hetgp_core.sites import PHI, F, Moments

_MOST_ROWS = 5000
_ROWS_A_DONOR, _DONORS = 8, (24, 64)
_FOR_VARIANCES = 4  # of the donors: variances cost far more than means, and differ less
_BLOCK = 64


class Blanks:
    def __init__(self, inputs: TableInputs, x: Array, groups: int | None) -> None:
        """`x` holds the training rows, as given."""
        self._inputs, self._is_category = inputs, inputs.levels > 0
        self._usable = np.arange(x.shape[1]) != groups
        self._untested = (np.isnan(x).sum(axis=0) < FEWEST_GAPS) & self._usable
        chosen = np.random.default_rng(0).permutation(len(x))[:_MOST_ROWS]
        self._values = inputs.matrix(x[chosen])[:, : x.shape[1]]
        self._count = min(int(np.clip(len(chosen) // _ROWS_A_DONOR, *_DONORS)), len(chosen))

    def rows(self, x: Array) -> Mask:
        return np.asarray((np.isnan(x) & self._untested).any(axis=1))

    def moments(self, latents: Latents, x: Array, matrix: Array) -> Moments:
        """Of the mixture, for such `rows` of x and the engine's matrix of them."""
        matrix, first, copy_of = np.unique(matrix, axis=0, return_index=True, return_inverse=True)
        x, result = x[first], Moments.zeros(len(first))
        patterns, place = np.unique(np.isnan(x), axis=0, return_inverse=True)
        for index, missing in enumerate(patterns):
            rows, residuals = np.flatnonzero(place.ravel() == index), self._residuals(missing)
            for block in np.array_split(rows, -(-len(rows) // _BLOCK)):
                result[block] = _mixed(latents, self._completed(matrix[block], missing, residuals))
        return result[copy_of.ravel()]

    def _residuals(self, missing: Mask) -> Array:
        """Each training row's numbers, less what would be guessed were these inputs blank."""
        guessed = np.where(missing, np.where(self._is_category, -1.0, np.nan), self._values)
        self._inputs.imputation.fill(guessed)
        return self._values - guessed

    def _completed(self, matrix: Array, missing: Mask, residuals: Array) -> Array:
        """(rows, donors, columns)."""
        donors, inputs = self._nearest(matrix, ~missing & self._usable), len(missing)
        filled = np.repeat(matrix[:, None], self._count, axis=1)
        for column in np.flatnonzero(missing & self._untested):
            seen = self._values[:, column]
            if self._is_category[column]:
                filled[..., column] = seen[donors]
            else:
                moved = filled[..., column] + residuals[donors, column]
                filled[..., column] = np.clip(moved, seen.min(), seen.max())
                filled[..., inputs + column] = 0.0
        return filled

    def _nearest(self, matrix: Array, known: Mask) -> Indices:
        distances = np.zeros((len(matrix), len(self._values)))
        for column in np.flatnonzero(known):
            gaps = matrix[:, column, None] - self._values[:, column]
            distances += 2.0 * (gaps != 0) if self._is_category[column] else gaps * gaps
        return np.argsort(distances, axis=1, kind="stable")[:, : self._count]


def _mixed(latents: Latents, filled: Array) -> Moments:
    rows, _, width = filled.shape
    means = latents.means(filled.reshape(-1, width)).reshape(3, rows, -1)
    some = latents.moments(filled[:, :_FOR_VARIANCES].reshape(-1, width))
    centre = means.mean(axis=2)
    offsets, within = means - centre[..., None], some.variance.reshape(3, rows, -1).mean(axis=2)
    return Moments(
        centre,
        within + np.square(offsets).mean(axis=2) * (within > 0),
        some.cross.reshape(rows, -1).mean(axis=1) + (offsets[F] * offsets[PHI]).mean(axis=1),
    )
