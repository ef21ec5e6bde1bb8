"""A plan that is given as stretches of time."""

import numpy as np
import pytest

import hetgp
from hetgp.answers.outlook import Outlook
from hetgp.forecasting.scenario import Entry, Scenario, plan_of

pytestmark = pytest.mark.slow


def test_entries_that_overlap_give_the_forecast_of_the_same_plan_as_rows():
    random, hours = np.random.default_rng(0), np.datetime64("2025-03-23T00") + np.arange(24 * 9)
    times = hours.astype("datetime64[s]").astype(str).tolist()
    heat, price = random.uniform(0, 10, (2, 24 * 6))
    y = 100 + 3 * heat - 2 * price + random.normal(0, 0.5, len(heat))
    rows = {"at": times[: len(y)], "heat": heat, "price": price, "y": y}
    model = hetgp.fit(rows, time="at", timezone="Europe/Berlin", progress=False)
    entries = [
        {"from": "2025-03-29", "to": "2025-03-30", "at": {"heat": "9"}},  # the clock changes
        {"from": "2025-03-29T06:00:00", "to": "2025-03-29T08:00:00", "at": {"price": "1"}},
    ]
    plan = plan_of(model.core, model.encoding, [*map(Entry.model_validate, entries)], None, {}, 999)
    scenario = Scenario(Outlook.of(model.core, model.encoding, {"price": "5"}), plan)

    days = [time for time in times[len(y) : -24] if time != "2025-03-30T02:00:00"]
    prices = [1 if 6 <= hour <= 8 else 5 for hour in range(len(days))]
    future = {"at": days, "heat": [9] * len(days), "price": prices}
    with pytest.warns(UserWarning, match="heat"):
        expected = np.asarray(model.forecast(50, future=future, at={"price": 5})["mean"])
    assert scenario.forecast("50", 0.95)["mean"] == pytest.approx(expected)
    one = model.core.predict(scenario.up_to("2025-03-29T07:00:00")).mean[-1]
    assert one == pytest.approx(expected[7])
