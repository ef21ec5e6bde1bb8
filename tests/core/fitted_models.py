"""Small models in every mode, fitted once for all the tests that act on a model."""

from functools import cache
from itertools import product

import numpy as np
import pytest

import hetgp_core

KINDS = ("constant", "integrated", "varying")
MODES = [f"{noise}/{signal}" for noise, signal in product(KINDS, KINDS)]
PLAIN = {"noise": "constant", "signal": "constant", "kernel": "squared_exponential"}
NOISY = PLAIN | {"noise": "varying"}

every_mode = pytest.mark.parametrize("mode", MODES)
every_inference = pytest.mark.parametrize(
    "mode", [*MODES, "varying/varying/ep_factorized", "varying/varying/ep_mc"]
)


def truth(x):
    return 100 + (2 + 0.6 * x) * np.sin(x)


def noise_sd(x):
    return 0.1 + 0.02 * x**2


def rows(count, seed=0, low=0, high=10):
    random = np.random.default_rng(seed)
    x = random.uniform(low, high, count)
    return x, truth(x) + noise_sd(x) * random.standard_normal(count)


def options(mode):
    return PLAIN | dict(zip(("noise", "signal", "inference"), mode.split("/"), strict=False))


@cache
def model_in(mode, count=80):
    return hetgp_core.fit(*rows(count), **options(mode))


def held(model):
    """The options that fit other rows with this model's hyperparameters."""
    names = ("noise", "signal", "kernel", "hyperparameters")
    return {name: getattr(model, name) for name in names} | {"optimize": False}


def textbook(model, at, x=None, known=0.0):
    """The mean and covariance of a plain GP with this model's hyperparameters, for one input.

    With other training inputs `x`, only the covariance has a meaning.
    """
    function, x = model.hyperparameters["function"], model.x[:, 0] if x is None else x
    noise = np.exp(model.hyperparameters["log_noise"]["mean"]) + np.square(known) * np.ones(len(x))

    def kernel(a, b):
        distance = np.subtract.outer(a, b) / function["lengthscale"][0]
        return function["variance"] * np.exp(-0.5 * distance**2)

    weights = np.linalg.solve(kernel(x, x) + np.diag(noise), kernel(x, at)).T
    mean = model.y.mean() + weights[:, : len(model.y)] @ (model.y - model.y.mean())
    return mean, kernel(at, at) - weights @ kernel(x, at)
