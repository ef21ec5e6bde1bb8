"""A series' mean taken apart, in the user's units."""

from collections import defaultdict
from functools import partial
from typing import Any

import numpy as np

from hetgp_core.forecast.components.trend import MATERN_STATES, SHORT_STATES
from hetgp_core.forecast.panel.description import seasons_of
from hetgp_core.forecast.panel.panel import Panel
from hetgp_core.numerics.linalg import Array


def components(panel: Panel, x: Array) -> dict[str, Any]:
    """Under a transform the parts multiply, so each is what it would add to the trend alone."""
    trend = np.empty(len(x))
    seasons: dict[float, Array] = defaultdict(lambda: np.zeros(len(x)))
    regressors: dict[str, Array] = defaultdict(lambda: np.zeros(len(x)))
    names = [*(panel.rows.input_names[c] for c in panel.roles.regressors), "holidays"]
    for key, rows, posterior, covariates in panel.asked(x):
        prior = posterior.prior
        mean = partial(
            posterior.function, panel.settings.calendar, covariates, partial(panel.history, key)
        )
        slow = np.arange(len(prior.space.weight)) < MATERN_STATES.stop
        slow[SHORT_STATES] = False
        amplitude = prior.amplitude(covariates)
        base = mean(slow.astype(np.float64))[0] / amplitude
        closing = (1.0 - amplitude) * (prior.closed - base)  # goes with the first season
        trend[rows] = prior.scaling.restore_target(base)
        parts = []
        for period, own in zip(seasons_of(posterior), prior.kernel.periods, strict=True):
            pairs = zip(prior.kernel.seasons, prior.season_states(), strict=True)
            spans = [span for season, span in pairs if season.period == own]
            parts.append((seasons[period], spans, closing))
            closing = 0.0 * closing
        columns: dict[str, list[slice]] = defaultdict(list)
        held: dict[str, Array] = defaultdict(partial(np.zeros, len(rows)))
        each = prior.sources(), prior.regressors, prior.regressor_states(), covariates.x.T
        for source, regressor, span, values in zip(*each, strict=False):
            columns[names[source]].append(span)
            if len(regressor.held):
                held[names[source]] += regressor.effect(values, covariates.position, regressor.held)
        parts += [(regressors[name], own, amplitude * held[name]) for name, own in columns.items()]
        for into, spans, fixed in parts:
            only = np.zeros(len(slow))
            only[np.r_[*spans].astype(np.intp)] = 1.0
            whole = prior.scaling.unbounded().restore_target(base + fixed + mean(only)[0])
            into[rows] = whole - trend[rows]
    return {
        "trend": trend,
        "seasons": dict(sorted(seasons.items())),
        "regressors": dict(regressors),
    }
