"""Which days recur: those whose anomalies agree from one occurrence to the next.

Each candidate's Bayes factor is against noise with heavy tails. One wild day is such noise, so it
takes two or more that agree, and the more codes a rule has, the more evidence each needs.
"""

from collections.abc import Callable

import numpy as np
from scipy import ndimage, sparse
from scipy.special import logsumexp, ndtri

from hetgp_core.forecast.calendar.days import RULES, RUNS, day_codes
from hetgp_core.forecast.components.recurring_days import UNEVEN, RecurringDays
from hetgp_core.forecast.covariates import Covariates
from hetgp_core.numerics.linalg import Array, Indices

_LEAST_DAYS, _MOST_DAYS, _MOST_FOUND = 80, 7305, 48
_BASELINE_DAYS = 21
_MARGIN = 4.0  # nats, beyond the log of the rule's count of codes
_NEIGHBOUR = 3.0  # nats, all told, for the day before or after one that recurs
_SIZES = 16
_WILD, _WILD_SCALE, _LEAST_WILD = 3.0, 4.0, 0.005  # in standard deviations; and their least share


def find_recurring_days(values: Array, at: Covariates) -> tuple[RecurringDays, Array]:
    """With no variances yet. Also gives their effect on each row's value."""
    recent = at.day > at.day.max() - _MOST_DAYS
    days, first, which = np.unique(at.day[recent], return_index=True, return_inverse=True)
    if len(days) < _LEAST_DAYS:
        return RecurringDays(), np.zeros(len(values))
    rows = np.bincount(which)
    whole = rows >= 0.75 * np.median(rows)
    daily = (np.bincount(which, values[recent]) / rows)[whole]
    codes = day_codes(days[whole], at.from_holiday[recent][first][whole])
    anomaly = _anomalies(daily, days[whole])
    spread = float(np.quantile(np.abs(anomaly), 0.75) / ndtri(0.875)) or 1e-3 * float(np.ptp(daily))
    chosen = _search(anomaly / spread, codes) if spread else []
    rules, own, sizes = np.array(chosen).reshape(-1, 3).T
    recurring = RecurringDays(rules, own, np.zeros(len(own)))
    return recurring, recurring.loadings(at) @ (spread * sizes)


def _anomalies(daily: Array, days: Array) -> Array:
    """What a running median and the weekdays' medians leave."""
    weekday, pattern = (days % 7).astype(np.intp), np.zeros(len(days))
    for _ in range(2):
        rest = daily - ndimage.median_filter(daily - pattern, _BASELINE_DAYS, mode="mirror")
        pattern = np.asarray(ndimage.median(rest, weekday, np.arange(7)))[weekday]
    return np.asarray(rest - pattern)


def _search(z: Array, codes: Indices) -> list[tuple[int, int, float]]:
    """The rule, the code and the size of each, the likeliest first."""
    counts = np.array(list(RULES.values()))
    offsets = np.cumsum(counts) - counts
    rule, day = np.nonzero(codes >= 0)
    shape = int(counts.sum()), len(z)
    member = sparse.csr_array((np.ones(len(day)), (offsets[rule] + codes[rule, day], day)), shape)
    penalty = np.repeat(np.log(counts) + _MARGIN, counts)
    penalty[member.sum(axis=1) < 2] = np.inf
    sizes = np.outer([-1.0, 1.0], np.geomspace(1.0, max(np.abs(z).max(), 4.0), _SIZES)).ravel()
    wild, z = _wild_density(z), z.copy()
    ratios, chosen = _log_ratios(z, sizes, wild(z)), []
    for _ in range(_MOST_FOUND):
        by_size = member @ ratios
        odds = logsumexp(by_size, axis=1) - np.log(len(sizes)) - penalty
        if odds[best := int(odds.argmax())] <= 0:
            break
        own = member.indices[member.indptr[best] : member.indptr[best + 1]]
        size = float(np.median(z[own]))
        z[own] -= size
        ratios[own], penalty[best] = _log_ratios(z[own], sizes, wild(z[own])), np.inf
        which = int(np.searchsorted(offsets, best, side="right")) - 1
        chosen.append((which, best - int(offsets[which]), size))
        if which in RUNS:
            near = slice(
                max(best - 1, offsets[which]), min(best + 2, offsets[which] + counts[which])
            )
            penalty[near] = np.where(np.isinf(penalty[near]), np.inf, _NEIGHBOUR)
    return chosen


def _wild_density(anomalies: Array) -> Callable[[Array], Array]:
    """Of the noise beyond its normal part: a Cauchy tail, or as many other days as lie there."""
    ordered = np.sort(anomalies)
    share = max(float(np.mean(np.abs(ordered) > _WILD)), _LEAST_WILD)

    def density(z: Array) -> Array:
        width = np.hypot(1.0, UNEVEN * z)
        others = np.searchsorted(ordered, z + width) - np.searchsorted(ordered, z - width) - 1
        seen = (np.abs(z) > _WILD) * others / (2.0 * width * len(ordered))
        return np.maximum(seen, share / (np.pi * _WILD_SCALE * (1.0 + np.square(z / _WILD_SCALE))))

    return density


def _log_ratios(z: Array, sizes: Array, wild: Array) -> Array:
    """(days, sizes): the log likelihood of an effect of that size, over that of none."""
    mean = np.append(0.0, sizes)
    sd = np.hypot(1.0, UNEVEN * mean)
    normal = np.exp(-0.5 * np.minimum(np.square((z[:, None] - mean) / sd), 1e3)) / (
        sd * np.sqrt(2 * np.pi)
    )
    log_density = np.log(normal + wild[:, None] + 1e-300)
    return np.asarray(log_density[:, 1:] - log_density[:, :1])
