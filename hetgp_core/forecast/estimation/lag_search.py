"""Which regressors act late, and by how much."""

import numpy as np

from hetgp_core.forecast.components.lags import Delay
from hetgp_core.forecast.components.regressors import Regressor
from hetgp_core.forecast.estimation.effects import blurred
from hetgp_core.forecast.history import History
from hetgp_core.forecast.prior import Points, Structure
from hetgp_core.numerics.linalg import Array
from hetgp_core.statespace.kalman import whitened

_LENGTHS = 2.0 ** np.arange(1, 10)  # steps
_LENGTHS_SEEN = 20  # times its length: the history that a delay needs
_ROWS, _MOST_DELAYED, _MOST_DELAYS = 4096, 12, 4
_MARGIN = 10.0  # nats
_BLUR = 0.1  # the quickest changes alone would always choose the shortest delay
_VARIANCES = (0.1, 0.01, 0.001)


def find_delays(structure: Structure, history: History, points: Points) -> tuple[Delay, ...]:
    """Those that raise the evidence most, one after another. One filter serves every candidate."""
    numbers = [c for c in range(history.x.shape[1]) if not len(structure.regressors[c].levels)]
    past, at = history[-_ROWS:], points[-_ROWS:]
    lengths = _LENGTHS[np.ptp(at.t) >= _LENGTHS_SEEN * _LENGTHS].tolist()
    trials = [Delay(source, length) for source in numbers[:_MOST_DELAYED] for length in lengths]
    if not trials:
        return ()
    averages = (trial.at(at.t, at.x[:, trial.source]) for trial in trials)
    features = [Regressor.of(v, False, at.position, 0.0).features(v, at.position) for v in averages]
    rows = blurred(structure, _BLUR).observed(past, at)
    y, columns = whitened(structure.terms, rows, np.hstack(features))
    gram, pull = columns.T @ columns, y @ columns
    places = np.split(np.arange(len(pull)), np.cumsum([own.shape[1] for own in features])[:-1])
    found = []
    for _ in range(_MOST_DELAYS):
        gain, index, variance = max(
            (_evidence(gram[np.ix_(own, own)], pull[own], variance), index, variance)
            for index, own in enumerate(places)
            for variance in _VARIANCES
        )
        if gain < _MARGIN:
            break
        own, trial = places.pop(index), trials.pop(index)
        found.append(trial.through(points.t, points.x[:, trial.source]))
        taken = np.linalg.solve(gram[np.ix_(own, own)] + np.eye(len(own)) / variance, gram[own])
        gram, pull = gram - gram[:, own] @ taken, pull - pull[own] @ taken
        if not trials:
            break
    return tuple(found)


def _evidence(gram: Array, pull: Array, variance: float) -> float:
    """What whitened features gain in log likelihood, if their coefficients have this variance."""
    matrix = np.eye(len(pull)) + variance * gram
    gain = variance * pull @ np.linalg.solve(matrix, pull) - np.linalg.slogdet(matrix)[1]
    return 0.5 * float(gain)
