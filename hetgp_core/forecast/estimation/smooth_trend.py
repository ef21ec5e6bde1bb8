"""The scales of a smooth curve, by the exact likelihood.

The tuning sees one noise variance and whole steps. For readings of a curve, the precise ones and
their exact times say much about how smooth it is.
"""

from dataclasses import replace

import numpy as np

from hetgp_core.forecast.components.trend import SHORT, SMOOTHEST
from hetgp_core.forecast.covariates import Covariates
from hetgp_core.forecast.history import History
from hetgp_core.forecast.prior import SeriesPrior
from hetgp_core.statespace.kalman import filtered

_MOST_ROWS = 1000
_ROUGH_PENALTY = 8.0  # in deviance, since the rough parts were tuned on these very rows
_STRETCHES = ((1.0, 1.0), (1.3, 1.5), (1.7, 3.0), (2.2, 8.0))  # of the length and the variance


def refined(prior: SeriesPrior, history: History, at: Covariates) -> SeriesPrior:
    trend = prior.kernel.trend
    if trend.smoothness != SMOOTHEST:
        return prior

    def stretched(length: float, variance: float, rough: float) -> SeriesPrior:
        longer = replace(
            trend,
            length=trend.length * [1.0, 1.0, 1.0, length],
            variance=trend.variance * [rough, rough, rough, variance],
        )
        white = prior.kernel.white + float((trend.variance - longer.variance)[SHORT].sum())
        return replace(prior, kernel=replace(prior.kernel, white=white, trend=longer))

    def misfit(trial: SeriesPrior) -> float:
        rows = trial.observed(history[-_MOST_ROWS:], at[-_MOST_ROWS:])
        error, variance, _ = filtered(trial.space, rows)
        return float(np.sum(np.log(variance) + error * error / variance))

    trials = [(*stretch, rough) for stretch in _STRETCHES for rough in (1.0, 0.02)]
    best = min(trials, key=lambda own: misfit(stretched(*own)) + _ROUGH_PENALTY * (own[2] == 1.0))
    return stretched(*best)
