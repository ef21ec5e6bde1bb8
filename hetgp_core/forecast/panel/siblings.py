"""What a young series takes from its siblings: level, variances and regressors' effects."""

from dataclasses import replace

import numpy as np
from scipy import sparse

from hetgp_core.forecast.components.regressors import Regressor
from hetgp_core.forecast.panel.panel import Panel
from hetgp_core.forecast.panel.shared import Key, Siblings
from hetgp_core.numerics.linalg import Array, Indices

_BLOCK_ROWS = 28  # within which a series' level is taken as constant
_POOLED_ROWS = 300_000
_EFFECT_VARIANCE, _STEPS = 0.25, 6
_BACKFITS = 20
_LEAST_LEVEL_VARIANCE = 0.05


def pooled_regressors(panel: Panel, young_rows: int) -> tuple[Regressor, ...]:
    """By Poisson quasi-likelihood, with a level for each block of each series."""
    columns = panel.roles.regressors
    older = [rows for rows in panel.members.values() if len(rows) >= young_rows]
    older = older[:: sum(map(len, older)) // _POOLED_ROWS + 1]
    if not columns or not older:
        return ()
    rows = np.concatenate(older)
    block = np.cumsum(np.concatenate([np.arange(len(own)) % _BLOCK_ROWS == 0 for own in older])) - 1
    x, phase = panel.rows.x[rows][:, columns], np.zeros(len(rows))
    y = np.concatenate([panel.rows.y[own] / (panel.rows.y[own].mean() or 1.0) for own in older])
    pairs = zip(x.T, panel.settings.categories, strict=True)
    regressors = [
        replace(Regressor.of(own, is_category, phase, 0.0), knots=np.empty(0))
        for own, is_category in pairs
    ]
    regressors = [
        replace(one, recent_means=one.recent_means[:, : max(len(one.levels), 1)])
        for one in regressors
    ]
    parts = [one.features(own, phase) for one, own in zip(regressors, x.T, strict=True)]
    features = np.hstack(parts)
    weights, blocks = (
        np.zeros(features.shape[1]),
        sparse.csr_array((np.ones(len(y)), (block, np.arange(len(y))))),
    )
    for _ in range(_STEPS):
        ratio = np.exp(np.clip(features @ weights, -5.0, 5.0))
        mean = ratio * ((blocks @ y) / (blocks @ ratio))[block]
        centred = (
            features - ((blocks @ (ratio[:, None] * features)) / (blocks @ ratio)[:, None])[block]
        )
        dispersion = np.mean(np.square(y - mean) / (mean + 1e-3)) + 1e-6
        ridge = dispersion / _EFFECT_VARIANCE
        information = (centred.T * mean) @ centred + ridge * np.eye(len(weights))
        weights += np.clip(
            np.linalg.solve(information, (y - mean) @ centred - ridge * weights), -1.0, 1.0
        )
    each = zip(
        regressors,
        parts,
        np.split(weights, np.cumsum([own.shape[1] for own in parts])[:-1]),
        strict=True,
    )
    return tuple(
        replace(
            one,
            held=own,
            missing_variance=float((part @ own).var()),
            recent_means=part.mean(axis=0, keepdims=True),
        )
        for one, part, own in each
    )


def fit_siblings(
    older: list[tuple[Key, Array]], young_rows: int, window: int, is_count: bool
) -> Siblings:
    """From each series' key, and its values over its exposure."""
    recent = [y[-8 * window :] for _, y in older]
    levels = np.array(
        [y.mean() + 1e-3 * whole.mean() for y, (_, whole) in zip(recent, older, strict=True)]
    )
    short, long = (
        np.array(
            [np.mean(np.square(y[lag:] - y[:-lag])) if len(y) > lag else np.nan for y in recent]
        )
        / levels**2
        for lag in (1, window)
    )
    noise = np.maximum(0.5 * np.nan_to_num(short) - is_count / levels, 2e-3 * is_count + 1e-6)
    gained = ((long - short) / (window - 1))[~np.isnan(long - short)]
    drift = max(float(np.median(gained)) if len(gained) else 0.0, 1e-3 * float(np.median(noise)))
    log_levels = np.log(levels)
    design = np.column_stack([np.ones(len(levels)), log_levels - log_levels.mean()])
    intercept, slope = np.linalg.solve(
        design.T @ design + np.diag([0.0, 1.0]), np.log(noise) @ design
    )
    law = np.array([intercept - slope * log_levels.mean(), slope])
    codes = np.array([key for key, _ in older]).T.clip(0)
    has_zeros = any((y == 0).any() for y in recent)
    return Siblings(
        young_rows, *_random_effects(log_levels, codes), law, drift, bool(is_count), has_zeros
    )


def _random_effects(
    values: Array, codes: Indices
) -> tuple[float, tuple[Array, ...], tuple[Array, ...], float]:
    """An effect for each code of each column, by backfitting and MacKay's update of variances."""
    mean, total = float(values.mean()), max(float(values.var()), 1.0 / len(values))
    counts = [np.append(np.bincount(own), 0) for own in codes]
    effects, priors, residual = [np.zeros(len(own)) for own in counts], [total] * len(codes), total
    for _ in range(_BACKFITS):
        used = 0.0
        for column, own in enumerate(codes):
            rest = (
                values - mean - sum(effects[c][codes[c]] for c in range(len(codes)) if c != column)
            )
            shrunk = counts[column] + residual / priors[column]
            effects[column] = np.bincount(own, rest, len(shrunk)) / shrunk
            used += (freedom := float(np.sum(counts[column] / shrunk)))
            # With few codes, a new one may differ by more than they do.
            priors[column] = float(
                effects[column] @ effects[column] + _LEAST_LEVEL_VARIANCE * 4
            ) / (freedom + 1.0)
        misfit = (
            values - mean - sum(effect[own] for effect, own in zip(effects, codes, strict=True))
        )
        residual = float(misfit @ misfit + _LEAST_LEVEL_VARIANCE) / (
            max(len(values) - used, 0.0) + 1.0
        )
    variances = (
        residual / (own + residual / prior) for own, prior in zip(counts, priors, strict=True)
    )
    return mean, tuple(effects), tuple(variances), residual
