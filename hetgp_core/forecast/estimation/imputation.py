"""Patchy or uneven rows, moved onto whole steps for the tuning.

Through many gaps, a strong season leaks over the whole spectrum and hides the weaker terms. So the
short gaps are filled as in a step of stochastic EM: by the posterior mean, plus a real row's error.
"""

from dataclasses import replace

import numpy as np

from hetgp_core.forecast.covariates import Covariates
from hetgp_core.forecast.history import History
from hetgp_core.forecast.prior import SeriesPrior
from hetgp_core.numerics.linalg import Array, Indices
from hetgp_core.statespace.smoother import Smoother
from hetgp_core.statespace.whittle import EXACT_CELLS, Grid

_SHORT_GAP = 12  # steps
_PATCHY, _UNEVEN = 0.01, 0.1  # the share of rows before a short gap; the mean distance from a step
_BLOCK_ROWS = 32_768


def is_patchy(position: Array) -> bool:
    cell, off = _cells(position)
    gaps = np.diff(cell)
    patchy = np.mean((gaps > 1) & (gaps <= _SHORT_GAP)) > _PATCHY or np.abs(off).mean() > _UNEVEN
    return bool(patchy and np.ptp(cell) > EXACT_CELLS)


class GapImputation:
    def __init__(self, prior: SeriesPrior, history: History, covariates: Covariates) -> None:
        cell, off = _cells(covariates.position)
        gaps = np.diff(cell, append=cell[-1])
        # Each row stands for its own step, and for those of a short gap after it.
        counts = np.where((gaps > 1) & (gaps <= _SHORT_GAP), gaps, 1).astype(np.intp)
        self._source = source = np.repeat(np.arange(len(cell)), counts)
        onward = np.arange(len(source)) - (np.cumsum(counts) - counts)[source]
        moved, at = onward - off[source], covariates[source]
        at = replace(at, t=np.minimum(at.t + moved, covariates.t[-1]), position=at.position + moved)
        rows = prior.observed(history, covariates)
        smoother, trusted = Smoother(prior.space, rows), history.sites[1] == 0
        error, variance = smoother.left_out()
        residual = error * rows.noise / variance
        drawn = np.random.default_rng(0).choice(np.append(error[trusted], 0.0), len(source))
        self._position = at.position
        self._change = _mean(prior, smoother, at) - (rows.y - residual)[source]
        self._change += (onward > 0) * (drawn - (residual * trusted)[source])

    def grid(self, values: Array, shifts: Indices) -> Grid:
        """`values` are the rows', less their regressors' effects, spikes and shifts."""
        moved = values[self._source] + self._change
        return Grid.of(self._position, moved, np.searchsorted(self._source, shifts))


def _mean(prior: SeriesPrior, smoother: Smoother, covariates: Covariates) -> Array:
    parts = (
        covariates[first : first + _BLOCK_ROWS]
        for first in range(0, len(covariates.t), _BLOCK_ROWS)
    )
    means = (smoother.mean(at.t, prior.loadings(at, np.ones(len(at.t)))) for at in parts)
    return np.concatenate(list(means))


def _cells(position: Array) -> tuple[Array, Array]:
    """As `Grid` has them, and each row's distance from its cell's middle."""
    along = position - position[len(position) // 2]
    cell = np.floor(along + 0.5)
    return cell, along - cell
