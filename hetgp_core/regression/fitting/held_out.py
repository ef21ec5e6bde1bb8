"""Predict whole groups of rows from the other groups, at the fit's hyperparameters.

Leaving out one row flatters a model when its group's other rows stay in. So folds of groups have
their sites taken out together, which costs one sweep of EP a fold.
"""

import numpy as np

from hetgp_core.errors import ImproperError
from hetgp_core.numerics.linalg import Array, Indices, Mask
from hetgp_core.progress import Progress
from hetgp_core.regression.ep.algorithm import Approximation
from hetgp_core.regression.ep.posterior import Posterior
from hetgp_core.sites import Moments, Sites

_FOLDS = (4, 20)
_WORK = 2e10  # rows * rank^2, for all folds together


def without_own_group(
    state: Approximation, codes: Array | Indices, progress: Progress, most_folds: int = _FOLDS[1]
) -> Moments:
    """For each row in use. A negative code is a group of one row."""
    alone = -1.0 - np.arange(len(codes))
    group = np.unique(np.where(codes < 0, alone, codes), return_inverse=True)[1]
    affordable = _WORK / (len(state.prior.layout.design.x) * state.prior.rank**2)
    folds = min(int(np.clip(affordable, _FOLDS[0], most_folds)), group.max() + 1)
    fold = np.random.default_rng(0).permutation(group.max() + 1)[group] % folds
    result = Moments.zeros(len(codes))
    for index in range(folds):
        progress.tick()
        held = fold == index
        try:
            posterior = Posterior(state.prior, _kept(state.sites, ~held))
        except ImproperError:  # negative sites may have leant on the rows that are gone
            convex = state.sites.convexified(state.posterior.marginals.mean)
            posterior = Posterior(state.prior, _kept(convex, ~held))
        result[held] = posterior.marginals[held]
    return result


def _kept(sites: Sites, rows: Mask) -> Sites:
    return Sites(sites.shift * rows, sites.precision * rows, sites.cross * rows)
