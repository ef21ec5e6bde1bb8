"""Data and engine states that several test files share."""

from pathlib import Path

import numpy as np

from hetgp_core.likelihoods.gaussian import GaussianLikelihood
from hetgp_core.regression.ep.algorithm import converge, gaussian_sites
from hetgp_core.regression.ep.checkpoint import Checkpoint
from hetgp_core.regression.ep.hyperparameters import Hyperparameters
from hetgp_core.regression.ep.prior import Design, Layout, Ranks
from hetgp_core.sites import THETA

PLAIN = {"noise": "constant", "signal": "constant"}
EP_N = {"noise": "varying", "signal": "constant", "kernel": "squared_exponential"}
EP_MN = {"noise": "varying", "signal": "varying", "kernel": "squared_exponential"}

EXACT = Ranks(caps=(500, 100, 100), tolerance=1e-8, full_rank_rows=0)
FULL_RANK = Ranks(caps=(500, 100, 100), tolerance=1e-8, full_rank_rows=500)
CAPPED = Ranks(caps=(9, 5, 5), tolerance=1e-8, full_rank_rows=0)


def standard_motorcycle():
    table = np.loadtxt(
        Path(__file__).parents[2] / "examples/motorcycle.csv", delimiter=",", skiprows=1
    )
    return ((table - table.mean(axis=0)) / table.std(axis=0)).T


def true_sd(x):
    return 0.05 + 0.5 * x


def base_case(seed=0, rows=200):
    """x, y, and the standard normal errors behind y."""
    rng = np.random.default_rng(seed)
    x, errors = rng.uniform(0, 1, rows), rng.normal(size=rows)
    return x, np.sin(6 * x) + true_sd(x) * errors, errors


def small_point(structure, ranks):
    """Two inputs with some repeats and some known noise, at arbitrary hyperparameters."""
    rng = np.random.default_rng(3)
    x = np.repeat(rng.normal(size=(36, 2)), rng.integers(1, 3, 36), axis=0)
    y = np.sin(x[:, 0]) + 0.3 * x[:, 1] + np.exp(0.3 * x[:, 0] - 1) * rng.normal(size=len(x))
    likelihood = GaussianLikelihood(y, 0.02 * rng.random(len(y)), np.full(len(y), 0.01))
    vector = np.array([0.1, 0.3, 0.6, -1.6, 0.5, 0.5, -1.2, 0.4, 0.7, -1.7])
    sites = gaussian_sites(likelihood, vector[-1])
    if structure.noise != "constant":
        sites.precision[THETA], sites.shift[THETA] = 0.3, 0.3 * vector[-1]
    return Checkpoint(
        Hyperparameters(structure, vector), Layout(Design.of(x), ranks), likelihood, sites
    )


def fixed_point(point):
    outcome = converge(point.approximate(), 1e-9, 500)
    assert outcome.gap < 1e-9
    assert outcome.state.guard == 0 or point.hyperparameters.structure.is_plain
    return outcome
