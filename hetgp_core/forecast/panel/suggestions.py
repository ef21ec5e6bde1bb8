"""When to measure a series next, or when it is at its best: the best of a survey of rows."""

from numbers import Real

import numpy as np

from hetgp_core.analysis.arguments import whole_number
from hetgp_core.analysis.region import Region
from hetgp_core.data.arrays import LARGEST, as_inputs
from hetgp_core.errors import InputError
from hetgp_core.forecast.panel.panel import Collection
from hetgp_core.model import Model, Where
from hetgp_core.numerics.linalg import Array, Indices, row_dots

_SIGNS = {"maximize": 1.0, "minimize": -1.0}
_SURVEY, _POOL, _DRAWS = 2048, 512, 1024


def suggest(
    model: Model,
    found: Collection,
    goal: str,
    count: int,
    risk: object,
    known_sd: float,
    random: np.random.Generator,
    where: Where,
) -> tuple[Array, Array]:
    whole_number("count", count, least=1)
    if goal not in ("learn", *_SIGNS):
        raise InputError(f"goal must be learn, maximize or minimize, not {goal!r:.60}.")
    if not (isinstance(risk, Real) and 0 <= float(risk) <= 1e6 * (goal != "learn")):
        raise InputError(
            f"risk_aversion is a number from 0 to 1e6 for maximize and minimize, not {risk!r:.60}."
        )
    x = random.permutation(_sites(found, where, random))
    if goal == "learn":
        x = x[:_POOL]
        picks, gains = _learn(model.covariance(x), model.predict(x, known_sd).noise_variance, count)
        return x[picks], gains
    predicted = model.predict(x)
    penalty = float(risk) * predicted.noise_sd
    expected = _SIGNS[goal] * predicted.mean - penalty
    pool = np.argsort(-expected - 2.0 * np.sqrt(predicted.latent_variance))[:_POOL]
    draws = model.sample(x[pool], _DRAWS, seed=int(random.integers(2**31)))
    picks, gains = _improve(_SIGNS[goal] * draws - penalty[pool] - expected.max(), count)
    return x[pool[picks]], gains


def _sites(found: Collection, where: Where, random: np.random.Generator) -> Array:
    bounds, choices, candidates = where
    if candidates is not None:
        if bounds is not None or choices is not None:
            raise InputError("candidates takes the place of bounds. Give one or the other.")
        if not len(sites := as_inputs(candidates, len(found.layout.kinds), LARGEST, gaps=True)):
            raise InputError("candidates has no rows. Give at least one, or leave it out.")
        return sites
    x = found.rows.x
    ends = np.nan_to_num([np.fmin.reduce(x), np.fmax.reduce(x)])
    region = Region.of(ends, found.rows.input_names, bounds, choices)
    sites, chosen = (
        region.spread(_SURVEY, random, margin=0.01),
        {c for k in choices or {} for c in k},
    )
    rows = x[random.integers(len(x), size=len(sites))]
    for column, kind in enumerate(found.layout.kinds):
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
