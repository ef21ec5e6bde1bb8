"""Add to a large table's fit the pair of inputs whose combinations it misses most alike.

One length-scale an input cannot follow both a smooth effect and, say, the weather of each date.
The pair comes last, since a search on a sample would let it stand in for the smooth effects too.
"""

from contextlib import suppress
from dataclasses import replace
from itertools import combinations

import numpy as np

from hetgp_core.errors import ImproperError
from hetgp_core.numerics.linalg import Array, Indices
from hetgp_core.progress import Progress
from hetgp_core.regression.ep.algorithm import Outcome
from hetgp_core.regression.fitting.budget import CHEAP_RANK, CONVERGED_GAP, WIDE_SEARCH_ROWS, sample
from hetgp_core.regression.fitting.problem import Problem
from hetgp_core.regression.fitting.stages import retune, settle
from hetgp_core.regression.gp.columns import MOST_SPELLED_OUT, Columns

_FEWEST_ROWS, _MOST_INPUTS = 2000, 16
_MOST_CELLS, _ROWS_A_CELL = 2000, 5
_RATIOS = 2.0 ** np.arange(-7.0, 3.0)  # of the offsets' variance to the rest of the misses'
_LEAST_GAIN, _LEAST_GAIN_A_ROW = 20.0, 2e-3  # nats, as for a step of a fast search
_FARTHEST = 3.0  # standard deviations, beyond which a miss counts no further


def with_best_pair(problem: Problem, outcome: Outcome, seed: int, progress: Progress) -> Outcome:
    """The same outcome, unless a pair raises the evidence."""
    state, columns = outcome.state, problem.columns
    if columns is None or len(problem) <= _FEWEST_ROWS or not problem.strategy.tries_pair:
        return outcome
    rows = sample(len(problem), WIDE_SEARCH_ROWS, seed)
    misses, variance = problem.likelihood[rows].misses(state.cavity[rows])
    if (pair := find_pair(problem.x[rows], columns, misses)) is None:
        return outcome
    progress.begin("adding a pair of inputs", 0.5)
    (inputs, ratio), old = pair, state.prior.hyperparameters
    problem = replace(problem, columns=columns.with_pair(inputs, problem.x))
    vector = np.insert(old.vector, -1, np.log(ratio * np.median(variance)))
    start = replace(old, vector=vector, columns=problem.columns)
    with suppress(ImproperError):
        paired = settle(retune(problem, start, state.cavity, seed, progress), progress)
        if paired.gap <= CONVERGED_GAP and paired.state.log_z > state.log_z + _LEAST_GAIN:
            return paired
    return outcome


def find_pair(x: Array, columns: Columns, misses: Array) -> tuple[Indices, float] | None:
    """Its inputs, and the variance of its offsets, in that of the standardised `misses`."""
    most = min(_MOST_CELLS, len(x) // _ROWS_A_CELL)
    codes = _discrete(x, columns, most // 2)
    if columns.levels.max() > CHEAP_RANK:  # only the larger of the two stays out of the rank
        most = min(most, CHEAP_RANK)
    misses, scored = np.clip(misses, -_FARTHEST, _FARTHEST), []
    for first, second in combinations(sorted(codes), 2):
        cell = _coded(codes[first] * len(x) + codes[second])
        if MOST_SPELLED_OUT <= cell.max() < most:
            scored.append((*_evidence(misses - misses.mean(), cell), first, second))
    if not scored or max(scored)[0] < max(_LEAST_GAIN, _LEAST_GAIN_A_ROW * len(x)):
        return None
    _, ratio, *inputs = max(scored)
    return np.array(inputs), ratio


def _discrete(x: Array, columns: Columns, most: int) -> dict[int, Indices]:
    """The codes of the inputs that have no gaps and up to `most` values."""
    whole = np.flatnonzero(~columns.unknown(x).any(axis=0)).tolist()
    coded = [(column, own) for column in whole if 0 < (own := _coded(x[:, column])).max() < most]
    return dict(sorted(coded, key=lambda entry: -entry[1].max())[:_MOST_INPUTS])


def _coded(values: Array | Indices) -> Indices:
    return np.unique(values, return_inverse=True)[1]


def _evidence(misses: Array, cell: Indices) -> tuple[float, float]:
    """What an offset for each cell gains, and at which of the ratios."""
    ratio, counts = _RATIOS[:, None], np.bincount(cell)
    taken = (ratio * np.square(np.bincount(cell, misses)) / (1.0 + ratio * counts)).sum(axis=1)
    left = np.log1p(-taken / (misses @ misses + 1e-300))
    gains = -0.5 * (len(misses) * left + np.log1p(ratio * counts).sum(axis=1))
    return float(gains.max()), float(_RATIOS[gains.argmax()])
