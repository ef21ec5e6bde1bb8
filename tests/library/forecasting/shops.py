"""Daily sales of four shops in two regions, with a promotion that adds 60."""

import warnings

import numpy as np
import pandas as pd

LEVELS = {("east", "a"): 100, ("east", "b"): 200, ("west", "a"): 300, ("west", "c"): 400}
OPTIONS = {"target": "units", "time": "day", "by": ["region", "shop"], "progress": False}


def sales(end="2024-03-10", days=90):
    random, times = np.random.default_rng(0), pd.date_range(end=end, periods=days)
    parts = []
    for (region, shop), level in LEVELS.items():
        promotion = (random.random(days) < 0.25).astype(int)
        units = np.round(level + 60 * promotion + random.normal(0, 4, days))
        own = {"region": region, "shop": shop, "promotion": promotion, "units": units}
        parts.append(pd.DataFrame({"day": times, **own}))
    return pd.concat(parts, ignore_index=True)


def plan(flags, start="2024-03-11", **keys):
    days = pd.date_range(start, periods=len(flags))
    return pd.DataFrame({"day": days, **keys, "promotion": flags})


def said(call, *arguments, **options):
    with warnings.catch_warnings(record=True) as caught:
        warnings.simplefilter("always")
        return call(*arguments, **options), [str(warning.message) for warning in caught]
