"""For a yes or no, find the pairs of inputs whose effects do not add up, and give each a term.

The stationary part has one length-scale an input, so it cannot follow several sharp interactions
at once, such as a fee that matters only above a threshold. The pairs are screened on what a ridge
regression on the additive terms misses. The fit then finds each term's variance, as for any other.
Targets that say more in each row gained nothing from such terms on the work tables.
"""

from dataclasses import replace
from itertools import combinations

import numpy as np

from hetgp_core.likelihoods.base import Likelihood
from hetgp_core.likelihoods.binary import Probit
from hetgp_core.numerics.linalg import Array, weighted_gram
from hetgp_core.regression.fitting.budget import sample
from hetgp_core.regression.fitting.pilot import Ridge
from hetgp_core.regression.fitting.problem import Problem
from hetgp_core.regression.gp.columns import MOST_INTERACTIONS
from hetgp_core.regression.tuning.hyperprior import NO_NOISE
from hetgp_core.sites import THETA, F, Moments

_ROWS, _MOST_FEATURES = 3000, 600
_MOST_INPUTS, _MOST_PRODUCTS = 12, 100
_MARGIN = 2.0  # nats, beyond the log of the number of pairs that were screened
_FARTHEST = 6.0  # standard deviations, beyond which a miss counts no further
_VARIANCES = 10.0 ** np.arange(0.0, 6.1, 0.5)  # of the weights, in units that the features set
_MEAN_OF_LARGER = 1.48  # of 1 and a squared standard normal
_REWEIGHTINGS, _FUNCTION_VARIANCE = 4, 0.15


def with_interactions(problem: Problem) -> Problem:
    columns = problem.columns
    if not (columns and problem.strategy.tries_interactions and isinstance(problem.family, Probit)):
        return problem
    if not 0 < len(columns.feature_terms) <= _MOST_FEATURES:
        return problem
    rows = sample(len(problem), _ROWS, 0)
    features = columns.all_features(problem.x[rows], columns.spelled_out(problem.x[rows]))
    root, target, misses = _additive_fit(features, problem.likelihood[rows])
    factors = {c: features[:, own] for c in range(len(columns)) if len(own := columns.factor_of(c))}
    inputs = sorted(factors, key=lambda c: -_gain(factors[c] * root, target))[:_MOST_INPUTS]
    pairs = [
        (a, b)
        for a, b in combinations(sorted(inputs), 2)
        if factors[a].shape[1] * factors[b].shape[1] <= _MOST_PRODUCTS
    ]

    def products(pair: tuple[int, int]) -> Array:
        first, second = (factors[column] for column in pair)
        both = (first[:, :, None] * second[:, None]).reshape(len(first), -1) * root
        return np.asarray(both - root * (root.T @ both) / np.square(root).sum())

    least = _MARGIN + np.log(len(pairs) + 1.0)
    chosen: list[tuple[int, int]] = []
    gains = sorted(((_gain(products(pair), misses), pair) for pair in pairs), reverse=True)
    for gain, pair in gains:
        if gain < least or len(chosen) == MOST_INTERACTIONS:
            break
        if _gain(both := products(pair), misses) > least:  # on what the better pairs left
            chosen.append(pair)
            misses = misses - Ridge(both).left_out(misses)
    return replace(problem, columns=columns.with_interactions(chosen)) if chosen else problem


def _additive_fit(features: Array, likelihood: Likelihood) -> tuple[Array, Array, Array]:
    """As columns: the roots of the rows' weights; and their weighted targets and held-out misses.

    Each row stands as the Gaussian observation that would move the fit as it does.
    """
    latent = Moments.zeros(len(likelihood))
    latent.variance[F], latent.mean[THETA] = _FUNCTION_VARIANCE, NO_NOISE
    for _ in range(_REWEIGHTINGS):
        miss, variance = likelihood.misses(latent)
        z = latent.mean[F] + np.clip(miss, -_FARTHEST, _FARTHEST) * np.sqrt(variance)
        root, level = variance[:, None] ** -0.5, np.average(z, weights=1.0 / variance)
        target = (z - level)[:, None] * root
        centred = features - np.average(features, axis=0, weights=1.0 / variance)
        fitted = Ridge(centred * root).left_out(target)
        latent.mean[F] = level + (fitted / root)[:, 0]
    return root, target, target - fitted


def _gain(features: Array, misses: Array) -> float:
    """The log evidence for weights on the features, at their best variance, by a score test.

    A row's variance is taken as at least its own squared miss, so a few wild rows prove nothing.
    """
    squares = np.square(misses[:, 0])
    variances = np.maximum(squares, squares.mean()) / _MEAN_OF_LARGER
    values, vectors = np.linalg.eigh(weighted_gram(features, variances))
    prior = _VARIANCES[:, None] / (values[-1] + 1e-300)
    widening = 1.0 + prior * np.maximum(values, 0.0)
    explained = prior * np.square(misses[:, 0] @ features @ vectors) / widening
    return float(0.5 * (explained - np.log(widening)).sum(axis=1).max())
