"""The judgement of `live=if_no_worse`."""

import numpy as np
import pandas as pd
import pytest

import hetgp
from hetgp.tables import Limits
from hetgp.validating.promotion import judge
from tests.library.validating.made_up import PLAIN, days, fit_days, fit_orders, orders

pytestmark = pytest.mark.filterwarnings("ignore::UserWarning")


def decided(live, new):
    decision = judge(live.core, new.core, Limits())
    return decision.goes_live, decision.reason


def check(live, new, why):
    """`why` is part of the reason to hold back, or None for a version that goes live."""
    goes_live, reason = decided(live, new)
    assert goes_live == (why is None), reason
    assert (why or "The new version is") in reason


def shuffled(rows, column):
    return rows.assign(**{column: rows[column].sample(frac=1, random_state=0).to_numpy()})


def from_row(first, rows, column, change):
    return rows.assign(**{column: rows[column].where(rows.index < first, change(rows[column]))})


TABLES = {
    "the same": (orders(), None),
    "more rows, in another order": (orders(100)[::-1], None),
    "a fresh sample": (orders(seed=1), None),
    "single precision": (orders(90).astype({"size": "float32", "cost": "float32"}), None),
    "a few corrections": (from_row(72, orders(), "cost", lambda cost: cost + 1), None),
    "a real change": (orders(seed=1).eval("cost = 110 - cost"), None),
    "other units": (orders(90).eval("cost = 12 * cost"), "'cost' changed in 80 of the 80 rows"),
    "a tax": (orders(90).eval("cost = 1.05 * cost"), "their mean went from"),
    "an input in other units": (orders(90).eval("size = size * 2.54"), "'size' changed in 80"),
    "other labels": (orders(90).assign(site=lambda r: "x" + r["site"]), "to other labels"),
    "misaligned": (shuffled(orders(90), "cost"), "now in other rows"),
    "another quantity": (orders().eval("cost = 53.5 + 10 * cos(3 * size)"), "far more than noise"),
    "fresh and misaligned": (shuffled(orders(seed=1), "cost"), "better than a guess"),
    "fresh, in other units": (orders(seed=1).eval("cost = cost / 12"), "outside its 99% band"),
    "a misaligned batch": (pd.concat([orders(), shuffled(orders(25, 1), "cost")]), "both hold"),
    "sent twice": (pd.concat([orders(), orders(90)]), "80 rows more than once"),
    "cut short": (orders(20), "is clearly worse"),
    "an input fewer": (orders().drop(columns="site"), "it lacks 'site'"),
    "an input more": (orders().assign(noise=np.arange(80) % 7), "it also needs 'noise'"),
}


@pytest.fixture(scope="module")
def table():
    return fit_orders(orders(), on_unseen="use")


@pytest.mark.parametrize("case", TABLES)
def test_a_table(table, case):
    rows, why = TABLES[case]
    check(table, fit_orders(rows, on_unseen="use"), why)


def test_a_rare_flag_may_come_and_go_but_a_busy_one_may_not():
    rows = orders(90).assign(rush=["no"] * 87 + ["yes"] * 3)
    without, rare = fit_orders(rows[:80]), fit_orders(rows[5:])
    assert "rush" not in without.describe()["features"]
    check(without, rare, None)
    check(rare, without, None)
    check(fit_orders(rows.assign(rush=["no", "yes"] * 45)), without, "it lacks 'rush'")


def test_another_target_is_held_back(table):
    new = hetgp.fit(orders(30).rename(columns={"cost": "price"}), "price", **PLAIN)
    check(table, new, "predicts 'price', not 'cost'")


def test_a_version_does_not_win_by_having_seen_the_rows():
    def fit(length, noise):
        stated = {"function": {"variance": 50, "lengthscale": [length]}}
        stated["log_noise"] = {"mean": np.log(noise)}
        return fit_orders(orders()[["size", "cost"]], hyperparameters=stated, optimize=False)

    smooth, memorising = fit(1.5, 7), fit(0.001, 1e-3)
    assert hetgp.compare([smooth, memorising], orders())["loss_change_upper"][1] < 0
    check(smooth, memorising, "clearly worse")
    assert decided(memorising, smooth)[1].startswith("The new version is better")


def test_the_same_design_measured_again_goes_live():
    size = np.linspace(0, 10, 40)
    noises = np.random.default_rng(0).standard_normal((2, 40))
    check(*(fit_orders({"size": size, "cost": np.sin(size) + 0.3 * e}) for e in noises), None)


def test_counts_that_repeat_by_chance_are_not_taken_for_copies():
    random = np.random.default_rng(0)
    rows = pd.DataFrame({"size": random.integers(0, 4, 160)})
    rows["cost"] = random.poisson(1 + rows["size"])
    check(fit_orders(rows[:80]), fit_orders(rows), None)


SERIES = {
    "a week more": (days(91), {}, None),
    "other units": (days(91).eval("units = 12 * units"), {}, "their mean went from 241 to 2,887"),
    "a week in other units": (from_row(84, days(91), "units", lambda u: 12 * u), {}, "99% band"),
    "only the last week": (days(91)[84:], {}, "too short to test a forecast"),
    "no series": (days(91), {"time": "none", **PLAIN}, "is a regression"),
}
SLOW_SERIES = {
    "a moving window": (days(91)[7:], {}, None),
    "a shorter window": (days(91)[28:], {}, None),
    "a real step": (from_row(84, days(98), "units", lambda u: u + 90), {}, None),
    "a corrected week": (from_row(77, days(91), "units", lambda u: u + 9), {}, None),
    "a later period": (days(168)[84:], {}, None),
    "no seasons": (days(91), {"seasons": "none"}, "clearly worse"),
    "a day late": (days(91).assign(day=lambda r: r["day"] + pd.Timedelta("1D")), {}, "changed in"),
}


@pytest.fixture(scope="module")
def series():
    return fit_days(days(84))


@pytest.mark.parametrize(
    "case", [*SERIES, *(pytest.param(case, marks=pytest.mark.slow) for case in SLOW_SERIES)]
)
def test_a_series(series, case):
    rows, options, why = (SERIES | SLOW_SERIES)[case]
    check(series, fit_days(rows, **options), why)


@pytest.mark.slow
def test_a_version_that_lost_a_series_is_held_back(monkeypatch):
    def shops(count, names):
        parts = (
            days(count, n).eval(f"units = units * {n + 1}").assign(shop=s)
            for n, s in enumerate(names)
        )
        return fit_days(pd.concat(parts), by="shop")

    live = shops(84, "abc")
    check(live, shops(91, "abcd"), None)
    check(live, shops(91, "ab"), "clearly worse")
    monkeypatch.setattr("hetgp.validating.held_out._MOST_SERIES", 2)
    assert "on 168 rows" in decided(live, live)[1]
    check(live, shops(91, "abcd"), None)
