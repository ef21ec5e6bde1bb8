"""Tables with skewed, bounded or censored targets and mixed inputs, for the tests to share."""

from functools import cache

import numpy as np

from hetgp_core.regression.fit import fit_regression

KINDS = ["number", "number", "category", "category"]


def fit(x, y, kinds=None, **options):
    x = np.asarray(x, dtype=float).reshape(len(y), -1)
    return fit_regression(x, y, kinds=kinds or ["number"] * x.shape[1], **options)


def mixed_inputs(rows, random, gaps=0.1):
    """A number, one that spans decades, a category of 4 levels and one of 60; and their effect."""
    x = np.column_stack(
        [
            random.normal(size=rows),
            np.exp(2 * random.normal(size=rows)),
            random.integers(4, size=rows),
            random.integers(60, size=rows),
        ]
    )
    effect = np.sin(2 * x[:, 0]) + 0.4 * np.log(x[:, 1]) + 0.3 * x[:, 2] + 0.4 * np.cos(7 * x[:, 3])
    x[random.random(x.shape) < gaps] = np.nan
    return x, effect


TARGETS = {
    "price": lambda z: 100 * np.exp(0.6 * z),
    "spend": lambda z: np.maximum(z, 0) ** 2,
    "percentage": lambda z: np.clip(60 + 30 * z, 0, 100),
    "loss": lambda z: 3 - np.exp(0.6 * z),
}


def draw(target, rows, seed):
    random = np.random.default_rng(seed)
    x, effect = mixed_inputs(rows, random)
    return x, TARGETS[target](effect + 0.4 * random.normal(size=rows))


@cache
def fitted(target):
    return fit(*draw(target, 220, 0), KINDS)
