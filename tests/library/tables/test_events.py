"""Order lines, gathered by `step`; and long tables whose series need no option."""

import numpy as np
import pandas as pd
import pytest

from hetgp import InputError
from tests.library.tables.planning import encoding, fit_plan, noted, rows_of, update_plan

RANDOM = np.random.default_rng(0)
DAYS = pd.date_range("2024-03-04", periods=42)


def orders():
    """From nine to five on each day, with none of item b on Sundays."""
    seconds = RANDOM.integers(9 * 3600, 17 * 3600, 2500)
    at = DAYS[RANDOM.integers(0, len(DAYS), 2500)] + pd.to_timedelta(seconds, "s")
    item = np.where(at.day_of_week == 6, "a", RANDOM.choice(["a", "b"], 2500))
    lines = pd.DataFrame({"at": at, "item": item, "y": RANDOM.integers(1, 9, 2500)})
    return lines.sort_values("at", ignore_index=True)


ORDERS = orders()


def by_pandas(lines, rule="D", how="sum"):
    totals = lines.set_index("at")["y"].resample(rule, label="left", closed="left").agg(how)
    return {f"{time:%F %H:%M}".removesuffix(" 00:00"): y for time, y in totals.dropna().items()}


@pytest.mark.parametrize("how", ["sum", "mean", "count", "last"])
@pytest.mark.parametrize(("step", "rule"), [("1d", "D"), ("1w", "W-MON"), ("6h", "6h")])
def test_periods_are_those_of_pandas(step, rule, how):
    plan = fit_plan(ORDERS.sample(frac=1, random_state=0), step=step, aggregate=how)
    assert rows_of(plan) == pytest.approx(by_pandas(ORDERS, rule, how))
    assert encoding(plan).describe()["aggregate"] == how


def test_each_series_has_a_zero_where_it_has_no_line():
    found = rows_of(fit_plan(ORDERS, step="1d", by="item"))
    assert (len(found), found["2024-03-10", "b"]) == (84, 0)
    assert sum(found.values()) == ORDERS["y"].sum()


@pytest.mark.parametrize("target", [None, "orders", "item"])
def test_a_count_needs_no_numbers(target):
    lines = ORDERS.drop(columns="y")
    plan = fit_plan(lines[:2000], step="1d", aggregate="count", target=target)
    assert rows_of(plan) | rows_of(update_plan(plan, lines[2000:])) == by_pandas(
        ORDERS, how="count"
    )


@pytest.mark.parametrize(("step", "rule"), [("1d", "D"), ("1h", "h"), ("1M", "MS")])
def test_periods_follow_the_users_clock(step, rule):
    at = pd.date_range("2024-02-01", "2024-05-01", freq="30min", tz="Europe/Berlin")[:-1]
    lines = pd.DataFrame({"at": at, "y": 1})
    in_utc = lines.assign(at=at.tz_convert("UTC")).to_csv(index=False)
    found = rows_of(fit_plan(in_utc, step=step, timezone="Europe/Berlin"))
    assert found == rows_of(fit_plan(lines, step=step)) == by_pandas(lines, rule)
    assert step != "1d" or found["2024-03-31"] == 46


@pytest.mark.parametrize(
    ("dates", "step", "kept"),
    [
        (pd.date_range("2024-01-03", "2024-03-02"), "1w", ("2024-01-08", "2024-02-19")),
        (pd.date_range("2024-01-01", "2024-03-03"), "1w", ("2024-01-01", "2024-02-26")),
        (pd.bdate_range("2024-01-01", "2024-03-01"), "1w", ("2024-01-01", "2024-02-26")),
        (pd.bdate_range("2024-01-01", "2024-02-29"), "1w", ("2024-01-01", "2024-02-19")),
        (pd.date_range("2023-01-02", "2023-08-30"), "1M", ("2023-02-01", "2023-07-01")),
        (pd.date_range("2023-01-01", "2024-02-29"), "1M", ("2023-01-01", "2024-02-01")),
        (pd.date_range("2022-01-31", "2024-03-31", freq="ME"), "3M", ("2022-01-01", "2024-01-01")),
        (pd.date_range("2022-02-01", "2024-02-01", freq="MS"), "3M", ("2022-04-01", "2023-10-01")),
    ],
)
def test_an_unfinished_period_is_left_out(dates, step, kept):
    found = list(rows_of(fit_plan({"day": dates, "y": np.ones(len(dates))}, step=step)))
    assert (found[0], found[-1]) == kept


def test_a_day_that_ends_at_noon_is_unfinished():
    lines = ORDERS[ORDERS["at"].between("2024-03-04 13:00", "2024-04-14 12:00")]
    plan = fit_plan(lines, step="1d")
    assert rows_of(plan) == dict(list(by_pandas(ORDERS).items())[1:-1])
    assert noted(plan, "2024-04-14, which looks unfinished")


@pytest.mark.parametrize("how", ["sum", "mean", "last"])
@pytest.mark.parametrize(
    "cuts", [("04-01", "04-08"), ("04-01 10:30", "04-01 12:00", "04-01 16:55")]
)
def test_updates_give_what_one_fit_would(cuts, how):
    options = {"step": "1d", "by": "item", "aggregate": how}
    part = np.searchsorted(pd.to_datetime([f"2024-{cut}" for cut in cuts]), ORDERS["at"])
    plan = fit_plan(ORDERS[part == 0], **options)
    held = rows_of(plan)
    for number in range(1, len(cuts) + 1):
        plan = update_plan(plan, ORDERS[part == number])
        assert held.keys().isdisjoint(rows_of(plan)) or plan.arguments["on_repeat"] == "replace"
        held |= rows_of(plan)
    assert held == pytest.approx(rows_of(fit_plan(ORDERS, **options)))


def test_rows_that_are_sent_again_are_not_counted_twice():
    plan, whole = fit_plan(ORDERS[ORDERS["at"] < "2024-04-01 12:00"], step="1d"), by_pandas(ORDERS)
    again = rows_of(update_plan(plan, ORDERS[ORDERS["at"] > "2024-04-01"]))
    assert rows_of(plan) | again == whole
    with pytest.raises(InputError, match="set `on_repeat` to replace"):
        update_plan(plan, ORDERS)
    assert rows_of(update_plan(plan, ORDERS, on_repeat="replace")) == whole


def test_a_correction_of_one_series_leaves_the_others():
    plan = fit_plan(ORDERS, step="1d", by="item")
    day = ORDERS[(ORDERS["at"].dt.day == 20) & (ORDERS["item"] == "b")]
    corrected = update_plan(plan, day, on_repeat="replace")
    assert rows_of(corrected) == {("2024-03-20", "b"): day["y"].sum()}
    assert encoding(corrected).gathering == encoding(plan).gathering


def test_a_model_of_totals_takes_lines_with_step():
    plan = fit_plan({"at": DAYS - pd.Timedelta(days=42), "y": np.arange(42.0)})
    assert rows_of(update_plan(plan, ORDERS, step="1d")) == by_pandas(ORDERS)


def test_a_regressor_is_averaged():
    lines = ORDERS.assign(price=RANDOM.random(len(ORDERS)))
    plan = fit_plan(lines, step="1d", features="price")
    assert plan.x[:, 0] == pytest.approx(lines.resample("D", on="at")["price"].mean())


@pytest.mark.parametrize(
    ("options", "cause"),
    [
        ({"aggregate": "mean"}, "needs `step`"),
        ({"step": "often"}, "not a span of time"),
        ({"step": "1ms"}, "over the limit"),
        ({"step": "1y"}, "fewer than 2 whole periods"),
        ({"step": "1d", "time": "none"}, "is for a series"),
        ({"step": "1d", "time": "y", "target": "item"}, "holds plain numbers"),
    ],
)
def test_refusals_name_the_cause(options, cause):
    with pytest.raises(InputError, match=cause):
        fit_plan(ORDERS, **options)


def test_an_update_cannot_change_the_step():
    with pytest.raises(InputError, match="cannot change `step`"):
        update_plan(fit_plan(ORDERS, step="1d"), ORDERS, step="1w")


LONG = pd.MultiIndex.from_product([DAYS, [1, 2, 3], ["a", "b"]], names=["day", "store", "item"])
LONG = LONG.to_frame(index=False).assign(
    offer=RANDOM.choice(["none", "small"], len(LONG)), y=RANDOM.random(len(LONG))
)


@pytest.mark.parametrize(
    ("rows", "by"),
    [
        (LONG, ["store", "item"]),
        (LONG.sample(frac=0.9, random_state=0), ["store", "item"]),
        (LONG[LONG["store"] == 1], ["item"]),
        (LONG[(LONG["item"] == "a") | (LONG["day"] > DAYS[20])], ["store", "item"]),
        (LONG.assign(region=np.where(LONG["store"] > 1, "n", "s")), ["store", "item", "region"]),
        (
            LONG.assign(day=2000 + LONG.index // 6).rename(columns={"day": "year"}),
            ["store", "item"],
        ),
    ],
)
def test_columns_that_tell_series_apart_are_by(rows, by):
    plan = fit_plan(rows)
    assert (list(encoding(plan).by), len(plan.y)) == (by, len(rows))
    assert "apart" in plan.metadata["reason"]
    assert encoding(fit_plan(rows, time=rows.columns[0])).by == tuple(by)


@pytest.mark.parametrize(
    "rows",
    [
        ORDERS.assign(at=ORDERS["at"].dt.floor("D")),
        ORDERS.assign(at=ORDERS["at"].dt.floor("D"), customer=RANDOM.integers(0, 300, len(ORDERS))),
        LONG.sample(frac=0.4, random_state=0),
        LONG[LONG["day"] < DAYS[3]],
    ],
)
def test_orders_that_merely_have_a_date_stay_a_regression(rows):
    assert encoding(fit_plan(rows)).time is None


@pytest.mark.parametrize("slip", ["1900-01-01", "2204-03-10"])
def test_a_slip_of_the_date_brings_no_empty_periods(slip):
    plan = fit_plan(ORDERS.to_csv(index=False) + f"{slip} 12:00:00,a,5\n", step="1d")
    assert rows_of(plan) == by_pandas(ORDERS)
    assert noted(plan, "row 2502")


def test_sensors_that_are_polled_in_turn_are_series():
    at = pd.date_range("2024-01-01", periods=50, freq="5min").repeat(3)
    at += pd.to_timedelta(np.random.default_rng(0).integers(20_000, size=150), "ms")
    rows = pd.DataFrame({"at": at, "sensor": list("abc") * 50, "y": np.arange(150.0)})
    assert encoding(fit_plan(rows)).by == ("sensor",)
    shifts = rows.assign(at=pd.date_range("2024-01-01", periods=150, freq="8h"))
    assert not encoding(fit_plan(shifts)).by
