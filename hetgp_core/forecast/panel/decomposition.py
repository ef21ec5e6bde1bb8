"""A series' mean taken apart, in the user's units."""

from collections import defaultdict
from collections.abc import Sequence
from functools import partial
from typing import Any

import numpy as np

from hetgp_core.forecast.components.trend import SHORT_STATES
from hetgp_core.forecast.covariates import Covariates
from hetgp_core.forecast.panel.description import seasons_of
from hetgp_core.forecast.panel.panel import Key, Panel
from hetgp_core.forecast.posterior import SeriesPosterior
from hetgp_core.numerics.linalg import Array

HOLIDAYS, SPECIAL_DAYS = "holidays", "special days"


def components(panel: Panel, x: Array) -> dict[str, Any]:
    """Under a transform the parts multiply, so each is what it would add to the trend alone."""
    trend = np.empty(len(x))
    seasons: dict[float, Array] = defaultdict(lambda: np.zeros(len(x)))
    regressors: dict[str, Array] = defaultdict(lambda: np.zeros(len(x)))
    for key, rows, posterior, covariates in panel.asked(x):
        base, parts = _latent_parts(panel, key, posterior, covariates)
        scaling = posterior.prior.scaling
        trend[rows] = scaling.restore_target(base)
        for name, part in parts.items():
            into = regressors[name] if isinstance(name, str) else seasons[name]
            into[rows] = scaling.unbounded().restore_target(base + part) - trend[rows]
    return {
        "trend": trend,
        "seasons": dict(sorted(seasons.items())),
        "regressors": dict(regressors),
    }


def _latent_parts(
    panel: Panel, key: Key, posterior: SeriesPosterior, at: Covariates
) -> tuple[Array, dict[float | str, Array]]:
    """On the standardised scale: the trend, and each season's (by period) and regressor's part."""
    prior, amplitude = posterior.prior, posterior.prior.amplitude(at)

    def mean(spans: Sequence[slice], covariates: Covariates = at) -> Array:
        only = np.zeros(len(prior.space.weight))
        only[np.r_[0:0, *spans]] = 1.0
        return posterior.function(
            panel.settings.calendar, covariates, partial(panel.history, key), only
        )[0]

    slow = (
        slice(SHORT_STATES.start),
        slice(SHORT_STATES.stop, prior.state_slices[0].stop),
        prior.state_slices[-1],
    )
    base, ordinary = mean(slow) / amplitude, at.without_holidays()
    closing = (1.0 - amplitude) * (prior.closed - base)  # goes with the first season
    parts: dict[float | str, Array] = defaultdict(lambda: np.zeros(len(at.t)))
    for period, own in zip(seasons_of(posterior), prior.kernel.periods, strict=True):
        pairs = zip(prior.kernel.seasons, prior.season_states(), strict=True)
        parts[period] = closing + mean([span for one, span in pairs if one.period == own], ordinary)
        closing = 0.0 * closing
    names = [*(panel.rows.input_names[c] for c in panel.roles.regressors), HOLIDAYS]
    each = prior.sources(), prior.regressors, prior.regressor_states(), at.x.T
    for source, regressor, span, values in zip(*each, strict=False):
        held = (
            amplitude * regressor.effect(values, at.position, regressor.held)
            if len(regressor.held)
            else None
        )
        parts[names[source]] += mean([span]) if held is None else held
    special = mean([prior.state_slices[-2]]) if len(prior.days.rules) else np.zeros(len(at.t))
    if len(prior.days.rules):
        parts[SPECIAL_DAYS] += special * ~at.holiday
    if at.holiday.any():  # with how far it follows Sunday, and what recurs on its date
        seasons = prior.season_states()
        parts[HOLIDAYS] += mean(seasons) - mean(seasons, ordinary) + special * at.holiday
    return base, parts
