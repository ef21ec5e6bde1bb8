"""The checks on models of a yes or no, of counts with an exposure, and of grouped rows."""

import numpy as np
import pandas as pd
import pytest
from scipy import stats

import hetgp
from hetgp.tables import Limits
from hetgp.validating.coverage import of_added
from hetgp.validating.promotion import judge

pytestmark = [pytest.mark.slow, pytest.mark.filterwarnings("ignore::UserWarning")]


def policies(count, seed=0):
    age, years, chance = np.random.default_rng(seed).random((count, 3)).T
    return pd.DataFrame(
        {
            "age": age,
            "years": 0.5 + 3 * years,
            "claims": stats.poisson.ppf(chance, (0.5 + 3 * years) * np.exp(2 * age)),
            "left": np.where(chance < stats.norm.cdf(5 * age - 3), "gone", "stays"),
        }
    )


def visits(patients, each, seed=0):
    random = np.random.default_rng(seed)
    dose, own = random.random(patients * each), np.tile(random.normal(0, 2, patients), each)
    names = [f"p{seed}-{number}" for number in range(patients)] * each
    level = 3 * dose + own + random.normal(0, 0.3, len(dose))
    return pd.DataFrame({"patient": names, "dose": dose, "level": level})


def test_a_yes_or_no():
    def fit(rows, positive="gone"):
        return hetgp.fit(rows, "left", features="age", positive=positive)

    live, new, later = fit(policies(90)), fit(policies(100)), policies(60, seed=1)
    brier = ((live.predict(later)["mean"] - (later["left"] == "gone")) ** 2).mean()
    table = hetgp.compare([live, new], later)
    assert table["loss"][0] == pytest.approx(brier)
    assert table["coverage"][0] > 0.9
    assert set(live.backtest(folds=2)["left"]) == {"gone", "stays"}
    assert judge(live.core, new.core, Limits()).goes_live
    assert of_added(live.core, new.core, Limits()).summary()["coverage"] >= 0.9
    reason = judge(live.core, fit(policies(100), "stays").core, Limits()).reason
    assert reason == "The new version's `positive` is 'stays', not 'gone'."


def test_counts_with_an_exposure():
    def fit(rows):
        return hetgp.fit(rows, "claims", features="age", exposure="years")

    rows, live = policies(60), fit(policies(60))
    held = live.backtest(folds=2).query("fold == 1")
    by_hand = fit(rows.drop(held["row"])).predict(held[["age", "years"]])
    np.testing.assert_allclose(held["mean"], by_hand["mean"], rtol=1e-6)
    assert judge(live.core, fit(policies(70)).core, Limits()).goes_live
    in_months = fit(policies(70).eval("years = 12 * years"))
    assert "'years' changed in 60" in judge(live.core, in_months.core, Limits()).reason


def test_grouped_rows():
    rows = visits(12, 8)
    live, new = (hetgp.fit(these, "level", groups="patient") for these in (rows[:48], rows))
    assert live.backtest(folds=2).groupby("patient")["fold"].nunique().max() == 1
    assert judge(live.core, new.core, Limits()).goes_live

    later, shifted = visits(8, 20, seed=1), live.update(visits(4, 4, 2).eval("level = level + 9"))
    named, unnamed = (
        hetgp.compare([live, shifted], these).eval("loss_change_upper - loss_change")[1]
        for these in (later, later.drop(columns="patient"))
    )
    assert named > 2 * unnamed
