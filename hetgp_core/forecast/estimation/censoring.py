"""EP for the rows that are known only to lie beyond their value."""

import numpy as np

from hetgp_core.data.bounds import Sides
from hetgp_core.forecast.covariates import Covariates
from hetgp_core.forecast.history import History
from hetgp_core.forecast.prior import SeriesPrior
from hetgp_core.numerics.linalg import Array
from hetgp_core.numerics.tobit import hazard
from hetgp_core.statespace.smoother import Smoother

_SWEEPS = 5


def with_censoring(prior: SeriesPrior, history: History, covariates: Covariates) -> History:
    if not (these := history.observed.sides != 0).any():
        return history
    plain = prior.observed(history.with_sites(*np.zeros((2, len(history)))), covariates)
    for _ in range(_SWEEPS):
        rows = prior.observed(history, covariates)
        error, variance = Smoother(prior.space, rows).left_out()
        variance = np.maximum(variance - rows.noise, 0.0) + plain.noise
        site = censored_site(plain.y, rows.y - error, variance, history.observed.sides)
        history = history.with_sites(*np.where(these, site, history.sites))
    return history


def censored_site(limit: Array, mean: Array, variance: Array, sides: Sides) -> Array:
    """The offset and the added noise of a row that has the moments of the cut-off cavity."""
    z = np.clip(sides * (mean - limit) / np.sqrt(variance), -30.0, 3.0)
    ratio = hazard(z)
    shrink = np.clip(ratio * (ratio + z), 1e-6, 1.0)
    value = mean + sides * np.sqrt(variance) * ratio / shrink
    return np.array([value - limit, variance * (1.0 / shrink - 1.0)])
