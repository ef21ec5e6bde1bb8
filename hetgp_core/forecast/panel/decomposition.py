"""A series' mean taken apart, in the user's units."""

from collections import defaultdict
from collections.abc import Sequence
from functools import partial
from typing import Any

import numpy as np

from hetgp_core.analysis.checks import Features
from hetgp_core.forecast.calendar.clock import Calendar
from hetgp_core.forecast.components.trend import SHORT_STATES
from hetgp_core.forecast.covariates import Covariates
from hetgp_core.forecast.panel.description import seasons_of
from hetgp_core.forecast.panel.panel import Asked, Panel
from hetgp_core.forecast.panel.shared import LEAST_FACTOR
from hetgp_core.forecast.posterior import Past, SeriesPosterior
from hetgp_core.numerics.linalg import Array

HOLIDAYS, SPECIAL_DAYS = "holidays", "special days"
_OWN = ("trend", "seasons", "special_days")
Parts = dict[float | str, Array]  # a season's by its period, and the others by name


def components(panel: Panel, x: Array) -> dict[str, Any]:
    """Under a transform the parts multiply, so each is what it would add to the trend alone."""
    trend = np.empty(len(x))
    seasons: dict[float, Array] = defaultdict(lambda: np.zeros(len(x)))
    regressors: dict[str, Array] = defaultdict(lambda: np.zeros(len(x)))
    for asked in panel.asked(x):
        trend[asked.rows], parts, _ = _parts(panel, asked)
        for name, part in parts.items():
            (regressors[name] if isinstance(name, str) else seasons[name])[asked.rows] = part
    return {
        "trend": trend,
        "seasons": dict(sorted(seasons.items())),
        "regressors": dict(regressors),
    }


def contributions(
    panel: Panel, x: Array, mean: Array, features: Features
) -> tuple[Array, dict[str, Array]]:
    """Each series' average, and the parts that take it to `mean`.

    What the parts add only together goes to each by its size. The trend takes the short-term rest.
    """
    names = panel.rows.input_names
    columns = {
        name: [names[c] for c in own]
        for name, own in features.items()
        if own[0] in panel.roles.regressors
    }
    column_of = {
        name: f"input_{feature}" if feature in _OWN else feature
        for feature, own in columns.items()
        for name in own
    }
    base, result = (
        np.empty(len(x)),
        {name: np.zeros(len(x)) for name in (*_OWN, *column_of.values())},
    )
    for asked in panel.asked(x):
        trend, parts, whole = _parts(panel, asked)
        base[asked.rows] = (
            panel.rows.y[panel.members[asked.key]].mean() if asked.key in panel.series else trend
        )
        together = (whole - trend - sum(parts.values())) / (
            sum(map(np.abs, parts.values())) + 1e-300
        )
        for name, part in parts.items():
            column = column_of.get(name, "special_days") if isinstance(name, str) else "seasons"
            result[column][asked.rows] += part + together * np.abs(part)
    result["trend"] = mean - base - sum(result.values())
    return base, result


def _parts(panel: Panel, asked: Asked) -> tuple[Array, Parts, Array]:
    """The trend, what each part would add to it alone, and the trend with them all."""
    calendar, scaling = panel.settings.calendar, asked.posterior.prior.scaling
    names = [panel.rows.input_names[c] for c in panel.roles.regressors]
    base, own = _latent_parts(
        asked.posterior, calendar, asked.covariates, partial(panel.history, asked.key), names
    )
    level, logs = _shared_parts(panel, asked, names)
    trend, restore = (
        np.exp(level) * scaling.restore_target(base),
        scaling.unbounded().restore_target,
    )
    parts = {
        name: restore(base + own.get(name, 0.0)) * np.exp(level + logs.get(name, 0.0)) - trend
        for name in own | logs
    }
    return (
        trend,
        parts,
        scaling.restore_target(base + sum(own.values())) * np.exp(level + sum(logs.values())),
    )


def _shared_parts(panel: Panel, asked: Asked, names: list[str]) -> tuple[Array, Parts]:
    """Of the log exposure: the trend, and the other parts."""
    level, calendar = np.zeros(len(asked.time)), panel.settings.calendar
    if panel.shared is None:
        return level, {}
    logs: Parts = {names[p]: own for p, own in panel.shared.effects(asked.key, asked.x).items()}
    for place, loading in panel.shared.factors_of(asked.key):
        factor = panel.shared.factors[place]
        base, parts = _latent_parts(
            factor.posterior, calendar, factor.covariates(calendar, asked.time), factor.history, []
        )
        values = factor.posterior.prior.scaling.restore_target(
            base + np.array([0.0 * base, *parts.values()])
        )
        trend, *others = loading * np.log(np.maximum(values, LEAST_FACTOR))
        level += trend
        for name, other in zip(parts, others, strict=True):
            logs[name] = logs.get(name, 0.0) + other - trend
    return level, logs


def _latent_parts(
    posterior: SeriesPosterior, calendar: Calendar, at: Covariates, past: Past, names: list[str]
) -> tuple[Array, Parts]:
    """On the standardised scale: the trend, and each season's (by period) and regressor's part."""
    prior, amplitude = posterior.prior, posterior.prior.amplitude(at)

    def mean(spans: Sequence[slice], covariates: Covariates = at) -> Array:
        only = np.zeros(len(prior.space.weight))
        only[np.r_[0:0, *spans]] = 1.0
        return posterior.function(calendar, covariates, past, only)[0]

    slow = (
        slice(SHORT_STATES.start),
        slice(SHORT_STATES.stop, prior.state_slices[0].stop),
        prior.state_slices[-1],
    )
    base, ordinary = mean(slow) / amplitude, at.without_holidays()
    closing = (1.0 - amplitude) * (prior.closed - base)  # goes with the first season
    parts: Parts = defaultdict(lambda: np.zeros(len(at.t)))
    for period, own in zip(seasons_of(posterior), prior.kernel.periods, strict=True):
        pairs = zip(prior.kernel.seasons, prior.season_states(), strict=True)
        parts[period] = closing + mean([span for one, span in pairs if one.period == own], ordinary)
        closing = 0.0 * closing
    names = [*names, HOLIDAYS]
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
    return base, dict(parts)
