"""Data and short runs, for tests that need a sampled model but not an accurate one."""

from unittest.mock import patch

import numpy as np

import hetgp_core
from hetgp_core.regression.fitting.problem import Problem
from hetgp_core.regression.sampling import run
from hetgp_core.regression.sampling.guidance import build_target

VARYING = {"noise": "varying", "signal": "varying", "kernel": "squared_exponential"}


def briefly():
    schedule = run.Schedule((3,), least_iterations=4, most_evaluations=0)
    return patch.dict(run.SCHEDULES, ep_mc=schedule, mcmc=schedule)


def fit_briefly(x, y, **options):
    with briefly():
        return hetgp_core.fit(x, y, **options)


def fan(rows=40, inputs=1, seed=0):
    """A wave along the first input, whose noise grows along it."""
    random = np.random.default_rng(seed)
    x = random.uniform(0, 1, (rows, inputs))
    return x, 10 + 3 * np.sin(6 * x[:, 0]) + (0.1 + x[:, 0]) * random.standard_normal(rows)


def target_of(model, *, hyperparameters_move):
    fitted = model._fitted
    problem = Problem.of(fitted.rows, screen=fitted.screened)
    cavities = fitted.cavities[problem.source]
    return problem, build_target(
        problem, fitted.hyperparameters, cavities, hyperparameters_move=hyperparameters_move
    )
