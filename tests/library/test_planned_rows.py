"""Rows after a series' last observation, with a blank target, are a plan."""

import numpy as np
import pandas as pd

from hetgp.frames import Rows
from hetgp.options import FitOptions, UpdateOptions
from hetgp.plans import plan_fit, plan_update
from hetgp.tables import Encoding, Limits

DAYS = pd.date_range("2024-01-01", periods=12)
SHOPS = pd.DataFrame(
    {
        "day": [*DAYS, *DAYS],
        "shop": ["a"] * 12 + ["b"] * 12,
        "offer": ["none", "small"] * 11 + ["none", "large"],
        "y": [*range(10), None, None, *range(11), None],
    }
)


def fitted(frame):
    asked = FitOptions(by="shop")
    return plan_fit(Rows(frame).table(asked, Limits(), []), asked, None, Limits())


def test_each_series_has_its_own_plan():
    plan = fitted(SHOPS)
    planned = Encoding.from_json(plan.metadata["encoding"]).decode(plan.arguments["planned"])
    assert [day[:10] for day in planned["day"]] == ["2024-01-11", "2024-01-12", "2024-01-12"]
    assert (planned["shop"], planned["offer"]) == (list("aab"), ["none", "small", "large"])
    assert (len(plan.y), plan.warnings) == (21, [])


def test_a_gap_before_the_end_is_no_plan():
    plan = fitted(SHOPS.assign(y=SHOPS["y"].mask(SHOPS.index == 3)))
    assert len(plan.arguments["planned"]) == 3
    assert plan.warnings == ["Dropped 1 row with a missing value in 'y' (row 3)."]


def test_an_update_may_be_all_plan():
    encoding, asked = Encoding.from_json(fitted(SHOPS[:22]).metadata["encoding"]), UpdateOptions()
    table = Rows(SHOPS[23:].assign(y=np.nan)).table(asked, Limits(), [])
    plan = plan_update(encoding, 20, table, asked, None, Limits())
    assert (len(plan.y), plan.arguments["planned"][:, 1:].tolist()) == (0, [[1, 2]])
