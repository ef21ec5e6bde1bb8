"""Targets with two values, and the columns of exposure, weights and groups, as they are read."""

import numpy as np
import pandas as pd
import pytest

from hetgp import InputError
from hetgp.tables import encode_json
from tests.library.tables.planning import encoding, fit_plan, noted, update_plan

X = [1.0, 2.5, 3.0, 4.5, 6.0]
POLICIES = pd.DataFrame(
    {"age": X, "years": [1, 0.5, 0.25, 1, 1], "firm": [7, 7, 8, 8, 9], "y": [0, 1, 0, 2, 0]}
)
DAILY = {"day": pd.date_range("2024-01-01", periods=5)}


def outcomes(no, yes):
    return {"x": X, "y": [no, yes, no, yes, yes]}


@pytest.mark.parametrize(
    ("no", "yes"),
    [
        ("no", "yes"),
        (False, True),
        ("N", "Y"),
        ("negative", "positive"),
        ("not churned", "churned"),
        ("unpaid", "paid"),
        ("none", "some"),
    ],
)
def test_words_that_settle_which_is_positive(no, yes):
    plan = fit_plan(outcomes(no, yes))
    assert (plan.y.tolist(), plan.arguments["likelihood"]) == ([0, 1, 0, 1, 1], "binary")
    assert not plan.warnings


@pytest.mark.parametrize(("common", "rare"), [("lived", "died"), ("<=50K", ">50K"), ("M", "F")])
def test_otherwise_it_is_the_rarer_value(common, rare):
    plan = fit_plan(outcomes(rare, common))
    assert plan.y.tolist() == [1, 0, 1, 0, 0]
    assert noted(plan, f"the chance that 'y' is {rare!r}")


@pytest.mark.parametrize(
    ("no", "yes", "positive"),
    [("yes", "no", "NO"), (True, False, False), (1, 0, 0), (2, 1, 1.0), ("a", "b", "b")],
)
def test_positive_overrules(no, yes, positive):
    assert fit_plan(outcomes(no, yes), positive=positive).y.tolist() == [0, 1, 0, 1, 1]


def test_two_numbers_are_outcomes_only_if_asked():
    assert fit_plan(outcomes(1, 2)).y.tolist() == [1, 2, 1, 2, 2]
    assert fit_plan(outcomes(1, 2), likelihood="binary").y.tolist() == [0, 1, 0, 1, 1]


def test_new_rows_may_spell_the_outcomes_another_way():
    plan = fit_plan("x,y\n1,Yes\n2,no\n3,YES\n4,?\n5,No\n")
    assert plan.y.tolist() == [1, 0, 1, 0]
    assert update_plan(plan, "x,y\n6,TRUE\n7,0\n").y.tolist() == [1, 0]
    assert encode_json(encoding(plan), x=[1, 2, 3], y=["yes", False, 1]).y.tolist() == [1, 0, 1]
    with pytest.raises(InputError, match="row 3: 'maybe' is neither 'no' nor 'Yes'"):
        update_plan(plan, "x,y\n6,yes\n7,maybe\n")


def test_sizes_and_groups_reach_the_core():
    plan = fit_plan(
        POLICIES.assign(n=[1, 2, 3, 4, 5]), exposure="Years", weights="n", groups="firm"
    )
    assert encoding(plan).feature_names == ["age", "firm"]
    assert plan.arguments["exposure"].tolist() == [1, 0.5, 0.25, 1, 1]
    assert plan.arguments["weights"].tolist() == [1, 2, 3, 4, 5]
    assert plan.x[:, plan.arguments["groups"]].tolist() == [0, 0, 1, 1, 2]


def test_a_row_with_no_exposure_is_dropped_with_a_note():
    plan = fit_plan(POLICIES.assign(years=[1, 0, None, 1, 1]), exposure="years")
    assert plan.arguments["row_numbers"].tolist() == [0, 3, 4]
    assert noted(plan, "'years' is 0 in 1 row (row 1)")


@pytest.mark.parametrize("options", [{}, {"on_missing": "drop", "on_unseen": "error"}])
@pytest.mark.parametrize(
    ("rows", "group"),
    [
        ({"data": [{"age": 2, "years": 0.5}]}, np.nan),
        ({"data": [{"age": 2, "years": 0.5, "firm": 8}]}, 1),
        ({"data": [{"age": 2, "years": 0.5, "firm": 99}]}, -1),
        ({"x": [[2, 0.5]]}, np.nan),
        ({"x": [[2, 8, 0.5]]}, 1),
    ],
)
def test_new_rows_need_no_group(rows, group, options):
    known = encoding(fit_plan(POLICIES, exposure="years", groups="firm", **options))
    inputs = encode_json(known, **rows)
    np.testing.assert_array_equal(inputs.x, [[2, group]])
    assert (inputs.sizes_for(known)["exposure"].tolist(), inputs.warnings) == ([0.5], ())


def test_an_update_needs_the_exposure():
    with pytest.raises(InputError, match="lacks the model's exposure, 'years'"):
        update_plan(fit_plan(POLICIES, exposure="years"), POLICIES.drop(columns="years"))


@pytest.mark.parametrize(
    ("rows", "options"),
    [
        (outcomes("no", "yes"), {}),
        (POLICIES, {"exposure": "years"}),
        (POLICIES, {"groups": "firm"}),
    ],
)
def test_dated_rows_are_a_regression_with_what_no_series_takes(rows, options):
    dated = dict(rows) | DAILY
    assert "Only a regression takes" in fit_plan(dated, **options).metadata["reason"]
    with pytest.raises(InputError, match="A series cannot take"):
        fit_plan(dated, time="day", **options)


@pytest.mark.parametrize(
    ("rows", "options", "cause"),
    [
        (
            {"x": X, "y": list("abcab")},
            {},
            "numbers, or two values such as yes and no.*'a', 'b', 'c'",
        ),
        ({"x": X, "y": ["yes"] * 5}, {}, "has only 'yes'"),
        (outcomes("a", "b"), {"positive": "c"}, "the values of 'y' are 'a', 'b'"),
        (POLICIES, {"likelihood": "binary"}, "has two values, and 'y' has '0', '1', '2'"),
        (POLICIES.assign(y=X), {"likelihood": "count"}, "2.5 in row 1"),
        (POLICIES, {"exposure": "months"}, "In `exposure`, 'months' is not among"),
        (POLICIES, {"exposure": "y"}, "another role"),
        (POLICIES, {"exposure": "years", "groups": "years"}, "another role"),
        (POLICIES, {"exposure": "years", "features": ["years"]}, "Take it out of `features`"),
        (POLICIES.assign(years=-1), {"weights": "years"}, "row 0: '-1' is negative"),
        (POLICIES.assign(firm=1), {"groups": "firm"}, "2 groups or more"),
        (POLICIES.assign(y=list("ababa")), {"exposure": "years"}, "cannot take an exposure"),
    ],
)
def test_refusals_name_the_cause(rows, options, cause):
    with pytest.raises(InputError, match=cause):
        fit_plan(rows, **options)
