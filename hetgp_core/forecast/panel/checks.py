"""Can these forecasts be trusted? Backtests from many origins, beside the seasonal naive one."""

from collections.abc import Callable
from dataclasses import replace
from functools import partial
from typing import Any

import numpy as np

from hetgp_core.analysis import verdict
from hetgp_core.analysis.checks import (
    LEVELS,
    Features,
    checked_features,
    pit_histogram,
    randomised_pit,
)
from hetgp_core.data.observations import Observations
from hetgp_core.forecast.backtest import Backtest, backtest
from hetgp_core.forecast.calibration import HorizonCalibration
from hetgp_core.forecast.covariates import Covariates
from hetgp_core.forecast.history import History
from hetgp_core.forecast.panel.panel import Panel
from hetgp_core.forecast.panel.prediction import widened
from hetgp_core.forecast.panel.shared import ALL, Key
from hetgp_core.forecast.posterior import SeriesPosterior
from hetgp_core.forecast.predictive import SeriesPredictive
from hetgp_core.numerics.linalg import Array, Indices

_MOST_SERIES, _MOST_ROWS = 50, 200_000
_QUANTILES = np.arange(0.05, 1.0, 0.1)
_ONE_STEP_FORECASTS, _FOLD_BLOCKS = 1000, 6
_LISTED, _SUSPECTS, _SWAPPED_ROWS = 10, 30, 256
_FIELDS = ("steps", "y", "mean", "median", "naive", "pit", "log_density", "crps", "known", "worth")


def diagnose(
    panel: Panel, features: Features | None, mean: Callable[[Array], Array]
) -> dict[str, Any]:
    features = checked_features(panel.rows.input_names, features)
    random, keys = np.random.default_rng(0), _sample(panel)
    tested = [part for key in keys for part in _tested(panel, key, random)]
    if not tested:  # too short for any forecast
        tested = [_left_out(panel, key) for key in keys]
    every = dict(zip(_FIELDS, np.hstack(tested), strict=True))
    # Forecasts overlap. The figures rest on as many of them as are about independent.
    drawn = random.random(len(every["y"])) < every["worth"]
    drawn = drawn if drawn.any() else every["steps"] == every["steps"].min()
    own = {name: values[drawn] for name, values in every.items()}
    unit = float(np.abs(own["y"]).max()) or 1.0
    squared = float(np.square((own["y"] - own["mean"]) / unit).mean())
    spread, horizons = float((own["y"] / unit).var()), _by_horizon(every)
    status, text = verdict.judge_bands(own["pit"], {"the horizon": own["steps"][:, None]})
    surprising = [entry for key in keys for entry in _surprising(panel, key)]
    return {
        "status": status,
        "verdict": _sentences(text, horizons, len(keys), len(panel.series)),
        "rows": len(panel.rows),
        "left_out_rows": 0,
        "checked_rows": len(own["y"]),
        "log_density": float(own["log_density"].mean()),
        "rmse": unit * squared**0.5,
        "crps": float(own["crps"].mean()),
        "r2": 1.0 - squared / spread if spread > 0 else None,
        "coverage": [verdict.coverage(own["pit"], level) for level in LEVELS],
        "pit": pit_histogram(own["pit"]),
        "surprising": sorted(surprising, key=lambda row: (row["p_value"], row["log_density"]))[
            :_LISTED
        ],
        "gain_over_constant": 0.0,
        "relevance": _relevance(panel, keys, features, mean),
        "backtest": horizons,
        "series": _by_series(panel),
    }


def _sample(panel: Panel) -> list[Key]:
    keys = sorted(panel.series)
    keys = [keys[place] for place in np.random.default_rng(0).permutation(len(keys))[:_MOST_SERIES]]
    rows = np.cumsum([panel.series[key].report.rows for key in keys])
    return keys[: int(np.searchsorted(rows, _MOST_ROWS)) + 1]


def _by_series(panel: Panel) -> list[dict[str, Any]]:
    """The worst first. These backtests take the shared parts and the regressors as known."""
    listed: list[dict[str, Any]] = []
    for key in panel.keys if panel.roles.by else ():
        posterior = panel.series[key]
        if not (errors := posterior.report.errors):
            history = panel.history(key)
            at = posterior.covariates(panel.settings.calendar, history.time, history.x)
            errors = backtest(posterior.prior, history, at).summary(posterior.prior, history, at)
        if errors:
            error, bias, size = errors
            relative = error / size if size else None
            listed.append(
                {"key": list(key), "error": error, "relative_error": relative, "bias": bias}
            )
    return sorted(listed, key=lambda one: -(one["relative_error"] or 0.0))


def _tested(panel: Panel, key: Key, random: np.random.Generator) -> list[Array]:
    """Each half of the forecasts gets the bands that the other half's errors call for."""
    posterior, history = panel.series[key], panel.history(key)
    prior, covariates = (
        posterior.prior,
        posterior.covariates(panel.settings.calendar, history.time, history.x),
    )
    test = backtest(prior, history, covariates)
    if not len(test.row):
        return []
    errors = test.errors(prior, covariates, bool(posterior.point_mass))
    single = test.row - test.origin == 1
    shown = ~single | (random.random(len(single)) * single.sum() < _ONE_STEP_FORECASTS)
    fold = (test.row - test.row.min()) * _FOLD_BLOCKS // (np.ptp(test.row) + 1) % 2
    naive, parts = _naive(panel, posterior, history, covariates, test), []
    exposure, spreads = _foreseen_factors(panel, key, history, test)
    for side in (0, 1):
        if not (these := shown & (fold == side)).any():
            continue
        blind, others = (
            posterior,
            replace(errors, effective_weight=errors.effective_weight * (fold != side)),
        )
        if not (prior.is_count or posterior.report.is_young):
            blind = replace(
                posterior,
                calibration=HorizonCalibration.of(others, len(history), bool(posterior.point_mass)),
            )
        row, origin, horizon = test.row[these], test.origin[these], errors.horizon[these]
        level = prior.noise.predicted(covariates.t[row], covariates.t[origin])
        calibrated = partial(
            blind.calibrated,
            covariates[row],
            latent=test.latent[these],
            horizon=horizon,
            level=level,
        )
        observed = replace(
            history.observed[row], exposure=None if exposure is None else exposure[these]
        )
        predictive = calibrated(test.mean[these])
        known = posterior.prediction(predictive, observed).median
        if posterior.regressors and history.x.shape[1]:  # forecast them too, as a forecast would
            forecast, amplitude = posterior.regressors, prior.amplitude(covariates[row])
            missing = np.tile(np.arange(len(forecast.sd)) < history.x.shape[1], (len(row), 1))
            error = forecast.errors(prior, test.final, covariates, origin, row)[missing[0]].sum(
                axis=0
            )
            variance = amplitude**2 * forecast.moments(missing, horizon)[1]
            predictive = calibrated(test.mean[these] - amplitude * error, added=variance)
        if spreads:
            own = {place: sd[these] for place, sd in spreads.items()}
            predictive = widened(predictive, prior.scaling, own, np.zeros(len(row))).predictive
        scores = _scores(posterior, predictive, observed, naive[these])
        parts.append(np.array([row - origin, *scores, known, test.effective_weight[these]]))
    return parts


def _foreseen_factors(
    panel: Panel, key: Key, history: History, test: Backtest
) -> tuple[Array | None, dict[int, Array]]:
    """Each forecast's exposure with the factors as its origin foresaw them, and their sds."""
    if panel.shared is None or history.observed.exposure is None:
        return None, {}
    exposure, spreads, time = history.observed.exposure[test.row], {}, history.time[test.row]
    for place, loading in panel.shared.factors_of(key):
        factor, calendar = panel.shared.factors[place], panel.settings.calendar
        median, sd = factor.backtested(calendar, history.time[test.origin], time)
        exposure *= np.exp(loading * (median - factor.at(calendar, time)[0]))
        spreads[place] = loading * sd
    return exposure, spreads


def _left_out(panel: Panel, key: Key) -> Array:
    posterior, history = panel.series[key], panel.history(key)
    scores = _scores(
        posterior,
        posterior.left_out(panel.settings.calendar, history),
        history.observed,
        history.observed.y,
    )
    return np.array([np.zeros(len(history)), *scores, scores[2], np.ones(len(history))])


def _scores(
    posterior: SeriesPosterior, predictive: SeriesPredictive, rows: Observations, naive: Array
) -> list[Array]:
    scaling, y = posterior.prior.scaling, rows.y
    observed = rows if posterior.prior.is_count else rows.censored_at(scaling.bounds)
    prediction = posterior.prediction(predictive, observed)
    misses = y - np.array([prediction.quantile(p) for p in _QUANTILES.tolist()])
    crps = 2.0 * (misses * (_QUANTILES[:, None] - (misses < 0))).mean(axis=0)
    pit, density = randomised_pit(prediction, observed), prediction.log_density(observed)
    return [y, prediction.mean, prediction.median, naive, pit, density, crps]


def _naive(
    panel: Panel,
    posterior: SeriesPosterior,
    history: History,
    covariates: Covariates,
    test: Backtest,
) -> Array:
    """The last value known at the same phase, of whichever season does best; or the last of all."""
    position, forecasts = np.maximum.accumulate(covariates.position), []
    factors, y = panel.shared.factors if panel.shared else (), history.observed.y
    fits = posterior, *(one.posterior for one in factors if one.column == ALL)
    for period in sorted({own for one in fits for own in one.prior.kernel.periods}):
        cycles = np.maximum(
            np.ceil((position[test.row] - position[test.origin]) / period - 1e-6), 1
        )
        source = np.searchsorted(position, position[test.row] - cycles * period - 0.5)
        forecasts.append(y[np.minimum(source, test.origin)])
    best: Array = min(forecasts or [y[test.origin]], key=lambda f: np.abs(f - y[test.row]).mean())
    return best


def _by_horizon(every: dict[str, Array]) -> list[dict[str, Any]]:
    """Horizons of 1, 2, up to 4, up to 8 steps and so on, each named by its farthest."""
    made = every["steps"] > 0
    band = np.where(made, np.ceil(np.log2(np.maximum(every["steps"], 1))), -1)
    return [
        {
            "steps": int(every["steps"][these].max()),
            "forecasts": int(these.sum()),
            "error": float(np.abs(every["y"] - every["median"])[these].mean()),
            "known_error": float(np.abs(every["y"] - every["known"])[these].mean()),
            "naive_error": float(np.abs(every["y"] - every["naive"])[these].mean()),
            "coverage": float((np.abs(every["pit"][these] - 0.5) <= 0.475).mean()),
        }
        for these in (band == each for each in np.unique(band[made]))
    ]


def _sentences(text: str, horizons: list[dict[str, Any]], checked: int, series: int) -> str:
    text = text.replace(" within the range of the data", "").replace("held-out rows", "forecasts")
    text = text.partition(" If the noise")[0]
    if horizons and (far := horizons[-1])["naive_error"] > 0:
        text += (
            f" Up to {far['steps']:,} steps ahead, the error was "
            f"{far['error'] / far['naive_error']:.0%} of the seasonal naive forecast's."
        )
    return text + (f" The checks are of {checked} of the {series:,} series." * (checked < series))


def _surprising(panel: Panel, key: Key) -> list[dict[str, Any]]:
    posterior, history = panel.series[key], panel.history(key)
    predictive, scaling = (
        posterior.left_out(panel.settings.calendar, history),
        posterior.prior.scaling,
    )
    variance = predictive.latent + predictive.noise + scaling.known_variance(history.rates)
    values = scaling.target(history.y)
    if posterior.prior.is_count:
        values, variance = history.sites[0], variance + history.sites[1]
    worst: Indices = np.argsort(-np.abs(values - predictive.mean) / np.sqrt(variance))[:_SUSPECTS]
    prediction = posterior.prediction(predictive[worst], history.observed[worst])
    y, rows = history.observed.y[worst], panel.members[key][worst]
    columns = {
        "row": panel.rows.numbers[rows],
        "x": np.where(np.isnan(panel.rows.x[rows]), None, panel.rows.x[rows]),  # type: ignore[call-overload]
        "y": y,
        "mean": prediction.mean,
        **dict(zip(("lower", "upper"), prediction.interval(0.95), strict=True)),
        "p_value": prediction.p_value(y),
        "log_density": prediction.log_density(y),
        "left_out": (history.sites[1, worst] > 0)
        & (history.observed.sides[worst] == 0)
        & (not posterior.prior.is_count),
    }
    listed = zip(*(values.tolist() for values in columns.values()), strict=True)
    return [dict(zip(columns, entry, strict=True)) for entry in listed]


def _relevance(
    panel: Panel,
    keys: list[Key],
    features: Features,
    mean: Callable[[Array], Array],
) -> list[dict[str, Any]]:
    """As for a regression: how far the mean moves when an input comes from another row."""
    rows = np.concatenate([panel.members[key] for key in keys])
    x = panel.rows.x[np.random.default_rng(0).choice(rows, _SWAPPED_ROWS + 1)]
    trials = np.tile(x[:-1], (len(features) + 1, 1, 1))
    for trial, columns in zip(trials[1:], map(list, features.values()), strict=True):
        trial[:, columns] = x[1:, columns]
    means = mean(trials.reshape(-1, x.shape[1])).reshape(len(trials), -1)
    unit = float(np.abs(means).max()) or 1.0
    effects = 0.5 * np.square((means[1:] - means[0]) / unit).mean(axis=1)
    shares, names = effects / max(effects.sum(), 1e-300), list(features)
    return [
        {
            "name": names[i],
            "share": float(shares[i]),
            "effect": unit * float(effects[i]) ** 0.5,
            "noise_share": None,
        }
        for i in np.argsort(-effects, kind="stable")
    ]
