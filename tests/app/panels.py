"""A table of enough series to make several shards, most of them of one row and so quick to fit."""

import io

import numpy as np
import polars as pl

import hetgp

OPTIONS = {"target": "units", "time": "day", "by": ["item"]}
ITEMS, DAYS = 330, 3


def name_of(item):
    return f"item {item:03}"


def sales(items=range(ITEMS), days=None, seed=0):
    """Without `days`, the history."""
    item, day = (grid.ravel() for grid in np.meshgrid(list(items), days or range(DAYS)))
    if days is None:
        kept = (item % 40 == 7) | (day == DAYS - 1)
        item, day = item[kept], day[kept]
    noise = np.random.default_rng(seed).normal(size=len(item))
    return pl.DataFrame(
        {
            "day": (np.datetime64("2024-01-01") + day).astype(str),
            "item": [name_of(number) for number in item],
            "units": (20 + item + noise).round(2),
        }
    )


def body(table, **options):
    return {"data": table.to_dict(as_series=False), **options}


def exported(client, model):
    reply = client.get(f"/models/{model}/export").raise_for_status()
    return hetgp.load(io.BytesIO(reply.content))


def assert_same(one, other, items=range(7, ITEMS, 20)):
    """The same rows in the same order, and the same forecasts."""
    np.testing.assert_array_equal(one.core.x, other.core.x)
    np.testing.assert_array_equal(one.core.y, other.core.y)
    ahead = sales(items, [DAYS + 1]).drop("units")
    np.testing.assert_allclose(*(model.predict(ahead)["upper"] for model in (one, other)), 1e-9)
