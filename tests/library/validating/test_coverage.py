"""The record of how recent rows fell against their predictions."""

import numpy as np
import pandas as pd
import pytest

from hetgp import tables
from hetgp.answers import scores
from hetgp.tables import Limits
from hetgp.validating.coverage import MOST_ROWS, CoverageRecord, of_added, of_scored
from tests.library.validating.made_up import days, fit_days, fit_orders, orders

pytestmark = pytest.mark.filterwarnings("ignore::UserWarning")


@pytest.fixture(scope="module")
def model():
    return fit_orders(orders())


def scored(model, rows, level=0.95):
    table = tables.read_table(rows.to_csv(index=False).encode())
    inputs = tables.encode(model.encoding, table)
    return of_scored(model.core, scores.score(model.core, model.encoding, inputs, level))


def by_hand(model, rows, target="cost"):
    found = model.predict(rows)
    inside = rows[target].between(found["lower"], found["upper"])
    bias = (found["mean"] - rows[target]).mean()
    return pytest.approx({"rows": len(rows), "coverage": inside.mean(), "bias": bias}, rel=1e-5)


def test_only_unseen_rows_count_and_at_95_percent(model):
    new = orders(40, seed=1).eval("cost = cost + 2")
    sent = pd.concat([orders()[:9], new, orders(2, seed=2).assign(cost=np.nan)])
    assert scored(model, sent, level=0.5).summary() == by_hand(model, new)
    assert 0.2 < scored(model, new).summary()["coverage"] < 0.9


def test_a_row_that_is_scored_and_then_added_counts_once(model):
    new = orders(20, seed=1)
    added = of_added(model.core, model.update(new).core, Limits())
    assert added.summary() == by_hand(model, new)
    assert scored(model, new[:12]).followed_by(added).summary() == by_hand(model, new)


def test_a_series_counts_the_times_that_it_had_not_seen():
    old, rows = fit_days(days(42), seasons="7d"), days(49).eval("units = units + 15")
    added = of_added(old.core, fit_days(rows, seasons="7d").core, Limits())
    assert added.summary() == by_hand(old, rows[42:], "units")


def test_rows_that_repeat_by_chance_all_count():
    random = np.random.default_rng(0)
    rows = pd.DataFrame({"size": random.integers(0, 3, 90), "cost": random.poisson(2, 90)})
    old = fit_orders(rows[:60])
    assert len(scored(old, rows[60:]).followed_by(scored(old, rows[60:]))) == 60
    assert len(of_added(old.core, old.update(rows[60:]).core, Limits())) == 30


def test_the_record_is_bounded_and_forgets(model):
    record = scored(model, orders(1500, seed=1))
    assert len(record) == MOST_ROWS
    assert record.summary()["coverage"] > 0.9
    record = CoverageRecord.from_bytes(record.to_bytes())
    record = record.followed_by(scored(model, orders(750, seed=2).eval("cost = cost + 50")))
    assert len(record.to_bytes()) < 14_000
    assert record.summary()["coverage"] == pytest.approx(0.25, abs=0.02)
    assert CoverageRecord().summary() == {"rows": 0, "coverage": None, "bias": None}
