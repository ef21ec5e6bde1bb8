"""A prior on the hyperparameters that the series of a panel share, overall and by group."""

from contextlib import suppress
from dataclasses import replace

import numpy as np

from hetgp_core.errors import ImproperError
from hetgp_core.forecast.estimation.hyperparameters import IS_TREND, MORE_TREND, SHARED
from hetgp_core.forecast.fit import first_draft
from hetgp_core.forecast.history import Hyperprior
from hetgp_core.forecast.panel.panel import Panel
from hetgp_core.forecast.panel.shared import Key
from hetgp_core.forecast.tuning import Draft
from hetgp_core.numerics.linalg import Array, Indices

_LEAST_SERIES, _MOST_SERIES = 8, 48
_LEAST_ROWS, _MOST_ROWS = 12, 500  # a longer series speaks for itself
_LEAST_IN_GROUP, _GROUP_VARIANCES, _GROUP_MARGIN = 3, (0.03, 0.1, 0.3, 1.0), 2.0  # the last in nats
_ROUNDS, _LONGEST_STEP = 3, 2.0
_PRIOR_SERIES = 4.0  # that the default spread counts for
_NARROWEST = 0.5  # of the default spread, so that an odd series can still go its own way
# The directions in which the mean may move. Series share how much trend they have, but not its
# kind: a line that fits every history still bends after it.
_FREE = np.column_stack([np.eye(SHARED)[:, ~IS_TREND], MORE_TREND])


def fit_hyperprior(panel: Panel) -> Hyperprior | None:
    """Newton's method for the mean and MacKay's update for the spread, under Laplace's method."""
    if len(drafts := _drafts(panel)) < _LEAST_SERIES:
        return None
    prior = Hyperprior(np.zeros(SHARED), np.ones(SHARED))
    tuned = [draft.tuned for draft in drafts.values()]
    for done in range(_ROUNDS):
        slopes, curvatures = (
            np.zeros((len(drafts), SHARED)),
            np.zeros((len(drafts), SHARED, SHARED)),
        )
        for place, draft in enumerate(drafts.values()):
            tuner = draft.tuner.under(prior)
            tuned[place] = tuner.tune(tuned[place].vector) if done else tuned[place]
            deviation, covariance = tuner.deviation(tuned[place])
            own = slice(min(len(deviation), SHARED))
            slopes[place, own] = deviation[own]
            curvatures[place, own, own] = np.eye(own.stop) - covariance[own, own]
        curvature, unit = curvatures.sum(axis=0), prior.scale
        free = _FREE / unit[:, None]
        matrix = free.T @ (curvature + np.diag(unit**2)) @ free
        step = free @ np.linalg.solve(matrix, (slopes.sum(axis=0) - unit * prior.shift) @ free)
        step /= max(np.abs(step).max() / _LONGEST_STEP, 1.0)
        spread = np.square(unit * (slopes - slopes.mean(axis=0))).sum(axis=0)
        variance = (spread + _PRIOR_SERIES * _NARROWEST) / (curvature.diagonal() + _PRIOR_SERIES)
        scale = np.where(IS_TREND, 1.0, np.clip(np.sqrt(variance), _NARROWEST, 1.5))
        prior = Hyperprior(prior.shift + unit * step, scale)
    if not np.isfinite([prior.shift, prior.scale]).all():
        return None
    slopes, curvatures = (slopes - curvatures @ step) @ free, free.T @ curvatures @ free
    groups = []
    for codes in np.array(list(drafts)).T:
        groups.append((shifts := _by_group(codes, slopes, curvatures)) @ _FREE.T)
        slopes -= np.einsum("nij,nj->ni", curvatures, shifts[codes]) if len(shifts) else 0.0
    return replace(prior, groups=tuple(groups))


def _by_group(codes: Indices, slopes: Array, curvatures: Array) -> Array:
    """(codes, directions): random effects, whose variance the evidence chooses. Or empty."""
    member = np.equal.outer(np.arange(codes.max() + 1), codes)
    member &= member.sum(axis=1, keepdims=True) >= _LEAST_IN_GROUP
    slope, curvature = member @ slopes, np.tensordot(member, curvatures, 1)
    best, shifts = _GROUP_MARGIN, np.empty((0, slope.shape[1]))
    for variance in _GROUP_VARIANCES:
        matrix = np.eye(slope.shape[1]) + variance * curvature
        trial = variance * np.linalg.solve(matrix, slope[..., None])[..., 0]
        if (gain := 0.5 * (np.vdot(slope, trial) - np.linalg.slogdet(matrix)[1].sum())) > best:
            best, shifts = gain, np.clip(trial, -2.0, 2.0)
    return shifts


def _drafts(panel: Panel) -> dict[Key, Draft]:
    """Of an even sample of the series."""
    siblings = panel.shared and panel.shared.siblings
    least = max(_LEAST_ROWS, siblings.young_rows if siblings else 0)
    keys = sorted(key for key, rows in panel.members.items() if least <= len(rows) <= _MOST_ROWS)
    drafts = {}
    for place in np.random.default_rng(0).permutation(len(keys))[:_MOST_SERIES].tolist():
        history = panel.history(keys[place])
        if np.ptp(history.time) and np.ptp(history.observed.y) and min(keys[place]) >= 0:
            with np.errstate(all="ignore"), suppress(ImproperError, np.linalg.LinAlgError):
                drafts[keys[place]] = first_draft(history, panel.settings)
    return drafts
