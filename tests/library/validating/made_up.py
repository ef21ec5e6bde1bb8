"""Small data with a known shape, and quick fits of it."""

import numpy as np
import pandas as pd

import hetgp

PLAIN = {"noise": "constant", "signal": "constant", "kernel": "squared_exponential"}


def days(count=140, seed=0):
    """A weekly cycle around 240. A longer one starts with the same rows."""
    noise = np.random.default_rng(seed).normal(0, 6, count)
    cycle = np.resize([30, 10, 0, -10, 5, -60, 25], count)
    dates = pd.date_range("2024-01-01", periods=count)
    return pd.DataFrame({"day": dates, "units": 240 + cycle + noise})


def orders(count=80, seed=0):
    """A curve in `size`, and an offset for each of eight sites."""
    draws = np.random.default_rng(seed).random((count, 3))
    size, site = 10 * draws[:, 0], (8 * draws[:, 1]).astype(int)
    cost = 50 + 10 * np.sin(size) + site + 4 * (draws[:, 2] - 0.5)
    return pd.DataFrame({"size": size, "site": [f"s{n}" for n in site], "cost": cost})


def fit_days(rows, **options):
    return hetgp.fit(rows, "units", progress=False, **{"time": "day"} | options)


def fit_orders(rows, **options):
    """The paper's plainest model, which takes milliseconds."""
    return hetgp.fit(rows, "cost", progress=False, **PLAIN | options)
