"""A prior on the hyperparameters that the series of a panel share, by empirical Bayes."""

from contextlib import suppress

import numpy as np

from hetgp_core.errors import ImproperError
from hetgp_core.forecast.estimation.hyperparameters import SHARED
from hetgp_core.forecast.fit import first_draft
from hetgp_core.forecast.history import Hyperprior
from hetgp_core.forecast.panel.panel import Panel
from hetgp_core.forecast.tuning import Draft

_LEAST_SERIES, _MOST_SERIES = 8, 48
_LEAST_ROWS, _MOST_ROWS = 12, 500  # a longer series speaks for itself
_OWN = [1, 4, 5, 8, 9]
_ROUNDS = 3
_PRIOR_SERIES = 4.0  # that the default spread counts for
_NARROWEST = 0.5  # of the default spread, so that an odd series can still go its own way


def fit_hyperprior(panel: Panel) -> Hyperprior | None:
    """Newton's method for the mean and MacKay's update for the spread, under Laplace's method."""
    if len(drafts := _drafts(panel)) < _LEAST_SERIES:
        return None
    prior = Hyperprior(np.zeros(SHARED), np.ones(SHARED))
    tuned = [draft.tuned for draft in drafts]
    for done in range(_ROUNDS):
        deviations, information = np.zeros((len(drafts), SHARED)), np.zeros((SHARED, SHARED))
        for place, draft in enumerate(drafts):
            tuner = draft.tuner.under(prior)
            tuned[place] = tuner.tune(tuned[place].vector) if done else tuned[place]
            deviation, covariance = tuner.deviation(tuned[place])
            own = slice(min(len(deviation), SHARED))
            deviations[place, own] = deviation[own]
            information[own, own] += np.eye(own.stop) - covariance[own, own]
        slope = deviations.sum(axis=0) - prior.scale * prior.shift
        step = np.clip(np.linalg.solve(information + np.diag(prior.scale**2), slope), -1.0, 1.0)
        spread = np.square(prior.scale * (deviations - deviations.mean(axis=0))).sum(axis=0)
        variance = (spread + _PRIOR_SERIES * _NARROWEST) / (information.diagonal() + _PRIOR_SERIES)
        prior = Hyperprior(
            prior.shift + prior.scale * step, np.clip(np.sqrt(variance), _NARROWEST, 1.5)
        )
    prior.shift[_OWN], prior.scale[_OWN] = 0.0, 1.0
    return prior if np.isfinite([prior.shift, prior.scale]).all() else None


def _drafts(panel: Panel) -> list[Draft]:
    """Of an even sample of the series."""
    siblings = panel.shared and panel.shared.siblings
    least = max(_LEAST_ROWS, siblings.young_rows if siblings else 0)
    keys = sorted(key for key, rows in panel.members.items() if least <= len(rows) <= _MOST_ROWS)
    drafts = []
    for place in np.random.default_rng(0).permutation(len(keys))[:_MOST_SERIES].tolist():
        history = panel.history(keys[place])
        if np.ptp(history.time) and np.ptp(history.observed.y):
            with np.errstate(all="ignore"), suppress(ImproperError, np.linalg.LinAlgError):
                drafts.append(first_draft(history, panel.settings))
    return drafts
