"""Give a yes or no model floors under its chances, if some outcomes defy the inputs.

A probit's tails are thin, so a few such rows blunt the whole function. The floors and the
hyperparameters are found in turn: the floors from each row's prediction by the others.
"""

from contextlib import suppress
from dataclasses import replace

import numpy as np
from scipy.optimize import minimize

from hetgp_core.errors import ImproperError
from hetgp_core.likelihoods.binary import BinaryLikelihood, Probit
from hetgp_core.progress import Progress
from hetgp_core.regression.ep.algorithm import Outcome
from hetgp_core.regression.fitting.budget import CONVERGED_GAP, WIDE_SEARCH_ROWS, sample
from hetgp_core.regression.fitting.problem import Problem
from hetgp_core.regression.fitting.stages import retune, settle
from hetgp_core.regression.tuning.optimize import THOROUGH
from hetgp_core.sites import F, Moments

_ROUNDS = 3
_PROMISE, _MARGIN = 1.0, 2.0  # nats: for another round to be tried, and for floors to be kept
_HIGHEST = 0.6  # of an outcome's own share of the rows
_SHARPER = (1.0, 2.0)  # the factors by which one round may scale the function


def with_floors(
    problem: Problem, outcome: Outcome, seed: int, progress: Progress
) -> tuple[Problem, Outcome]:
    """The same problem and outcome, unless floors raise the evidence."""
    best, bar = (problem, outcome), outcome.state.log_z + _MARGIN
    with suppress(ImproperError):
        for _ in range(_ROUNDS):
            state, likelihood = outcome.state, problem.likelihood
            if not isinstance(likelihood, BinaryLikelihood):
                break
            rows = sample(len(problem), WIDE_SEARCH_ROWS, seed)
            family, factor, gain = _best_floors(likelihood[rows], state.cavity[rows])
            if gain < _PROMISE:
                break
            progress.begin("allowing for outcomes that defy the inputs", 0.4)
            old, cavities = state.prior.hyperparameters, state.cavity[np.arange(len(problem))]
            floored = replace(likelihood, family=family)
            problem = replace(problem, family=family, likelihood=floored, columns=old.columns)
            vector = old.vector.copy()
            vector[0] += 2.0 * np.log(factor)
            vector[old.terms] += 2.0 * np.log(factor)
            cavities.mean[F] *= factor
            cavities.variance[F] *= factor**2
            # The function sharpens along a ridge of small gains, where a fast search stops short.
            tuned = retune(problem, replace(old, vector=vector), cavities, seed, progress, THOROUGH)
            outcome = settle(tuned, progress)
            if outcome.gap <= CONVERGED_GAP and outcome.state.log_z > bar:
                best, bar = (problem, outcome), outcome.state.log_z
    return best


def _best_floors(likelihood: BinaryLikelihood, cavities: Moments) -> tuple[Probit, float, float]:
    """The family, the factor on the function that goes with it, and what its floors gain."""
    y, mean, variance = likelihood.y, cavities.mean[F], cavities.variance[F]
    shares, now = np.array([1.0 - y.mean(), y.mean()]), np.array(likelihood.family.floors)

    def family(point: np.ndarray) -> Probit:
        no, yes = (point[2:] * shares).tolist()
        return Probit((no, yes))

    def loss(point: np.ndarray) -> float:
        factor, shift = point[:2]
        z = (likelihood.offset + shift + factor * mean) / np.sqrt(1.0 + factor**2 * variance)
        return -float(family(point).log_chance(y, (2.0 * y - 1.0) * z).sum())

    if not shares.all():
        return likelihood.family, 1.0, 0.0
    start, free = np.array([1.0, 0.0, *now / shares]), [_SHARPER, (-3.0, 3.0)]
    held = minimize(lambda own: loss(np.append(own, start[2:])), start[:2], bounds=free)
    start[2:] = np.maximum(start[2:], 0.02)
    best = minimize(loss, start, bounds=[*free, (0.0, _HIGHEST), (0.0, _HIGHEST)])
    return family(best.x), float(best.x[0]), float(held.fun - best.fun)
