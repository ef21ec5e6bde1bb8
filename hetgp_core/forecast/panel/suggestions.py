"""When to measure a series next, or when it is at its best: the best of a sample of rows."""

import numpy as np

from hetgp_core.analysis.region import Region
from hetgp_core.analysis.suggestions import SIGNS, Request
from hetgp_core.forecast.panel.panel import Panel
from hetgp_core.model import Model
from hetgp_core.numerics.linalg import Array, Indices, row_dots

_CANDIDATES, _POOL, _DRAWS = 2048, 512, 1024


def suggest(model: Model, panel: Panel, request: Request) -> tuple[Array, Array]:
    goal, count, random = request.goal, request.count, request.random
    x = random.permutation(_sites(panel, request))
    if goal == "learn":
        x = x[:_POOL]
        picks, gains = _learn(
            model.covariance(x), model.predict(x, request.known_noise_sd).noise_variance, count
        )
        return x[picks], gains
    predicted = model.predict(x)
    penalty = float(request.risk_aversion) * predicted.noise_sd
    expected = SIGNS[goal] * predicted.mean - penalty
    pool = np.argsort(-expected - 2.0 * np.sqrt(predicted.latent_variance))[:_POOL]
    draws = model.sample(x[pool], _DRAWS, seed=int(random.integers(2**31)))
    picks, gains = _improve(SIGNS[goal] * draws - penalty[pool] - expected.max(), count)
    return x[pool[picks]], gains


def _sites(panel: Panel, request: Request) -> Array:
    if (candidates := request.candidate_rows(len(panel.roles.kinds), gaps=True)) is not None:
        return candidates
    bounds, choices, random = request.bounds, request.choices, request.random
    x = panel.rows.x
    ends = np.nan_to_num([np.fmin.reduce(x), np.fmax.reduce(x)])
    region = Region.of(ends, panel.rows.input_names, bounds, choices)
    sites, chosen = (
        region.spread(_CANDIDATES, random, margin=0.01),
        {c for k in choices or {} for c in k},
    )
    rows = x[random.integers(len(x), size=len(sites))]
    for column, kind in enumerate(panel.roles.kinds):
        if kind == "category" and column not in chosen:
            sites[:, column] = np.clip(
                np.nan_to_num(rows[:, column]), region.low[column], region.high[column]
            )
    return sites


def _learn(covariance: Array, noise: Array, count: int) -> tuple[Indices, Array]:
    """Each pick takes the most off the mean variance, given those before it (Cohn, 1996)."""
    picks, gains = np.empty(count, np.intp), np.empty(count)
    unit = float(covariance.diagonal().max()) or 1.0
    covariance, noise = covariance / unit, noise / unit + 1e-12
    for step in range(count):
        total = np.maximum(covariance.diagonal(), 0.0) + noise
        merit = row_dots(covariance, covariance) / total / len(noise)
        picks[step] = pick = merit.argmax()
        gains[step] = unit * merit[pick]
        covariance -= np.outer(covariance[pick], covariance[pick] / total[pick])
    return picks, gains


def _improve(excess: Array, count: int) -> tuple[Indices, Array]:
    """`excess` holds joint draws of how far each site beats the best mean."""
    alone, mean = np.maximum(excess, 0.0).mean(axis=0), excess.mean(axis=0)
    picks, free = np.empty(count, np.intp), np.ones(len(alone), dtype=bool)
    for step in range(count):
        free |= not free.any()
        picks[step] = pick = np.lexsort((mean, np.maximum(excess, 0.0).sum(axis=0), free))[-1]
        excess, free[pick] = excess - np.maximum(excess[:, [pick]], 0.0), False
    return picks, alone[picks]
