"""Which regressors act late, and by how much."""

import numpy as np

from hetgp_core.forecast.components.regressors import Regressor
from hetgp_core.forecast.covariates import Covariates
from hetgp_core.forecast.estimation.effects import with_more_noise
from hetgp_core.forecast.history import History
from hetgp_core.forecast.lags import DistributedLag
from hetgp_core.forecast.prior import SeriesPrior
from hetgp_core.numerics.linalg import Array
from hetgp_core.statespace.kalman import whitened

_LENGTHS = 2.0 ** np.arange(1, 10)  # steps
_LENGTHS_SEEN = 20  # times its length: the history that a lag needs
_ROWS, _MOST_LAGGED, _MOST_LAGS = 4096, 12, 4
_MARGIN = 10.0  # nats
_ADDED_NOISE = 0.1  # the quickest changes alone would always choose the shortest lag
_VARIANCES = (0.1, 0.01, 0.001)


def find_lags(
    prior: SeriesPrior, history: History, covariates: Covariates
) -> tuple[DistributedLag, ...]:
    """Those that raise the evidence most, one after another. One filter serves every candidate."""
    numbers = [c for c in range(history.x.shape[1]) if not len(prior.regressors[c].levels)]
    past, at = history[-_ROWS:], covariates[-_ROWS:]
    lengths = _LENGTHS[np.ptp(at.t) >= _LENGTHS_SEEN * _LENGTHS].tolist()
    trials = [
        DistributedLag(source, length) for source in numbers[:_MOST_LAGGED] for length in lengths
    ]
    if not trials:
        return ()
    averages = (trial.at(at.t, at.x[:, trial.source]) for trial in trials)
    features = [Regressor.of(v, False, at.position, 0.0).features(v, at.position) for v in averages]
    rows = with_more_noise(prior, _ADDED_NOISE).observed(past, at)
    y, columns = whitened(prior.space, rows, np.hstack(features))
    gram, shift_sum = columns.T @ columns, y @ columns
    places = np.split(np.arange(len(shift_sum)), np.cumsum([own.shape[1] for own in features])[:-1])
    lags = []
    for _ in range(_MOST_LAGS):
        gain, index, variance = max(
            (_evidence(gram[np.ix_(own, own)], shift_sum[own], variance), index, variance)
            for index, own in enumerate(places)
            for variance in _VARIANCES
        )
        if gain < _MARGIN:
            break
        own, trial = places.pop(index), trials.pop(index)
        lags.append(trial.through(covariates.t, covariates.x[:, trial.source]))
        taken = np.linalg.solve(gram[np.ix_(own, own)] + np.eye(len(own)) / variance, gram[own])
        gram, shift_sum = gram - gram[:, own] @ taken, shift_sum - shift_sum[own] @ taken
        if not trials:
            break
    return tuple(lags)


def _evidence(gram: Array, shift_sum: Array, variance: float) -> float:
    """What whitened features gain in log likelihood, if their coefficients have this variance."""
    matrix = np.eye(len(shift_sum)) + variance * gram
    gain = variance * shift_sum @ np.linalg.solve(matrix, shift_sum) - np.linalg.slogdet(matrix)[1]
    return 0.5 * float(gain)
