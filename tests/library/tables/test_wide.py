"""A column for each period."""

import datetime as dt

import pandas as pd
import pytest

from hetgp import InputError
from tests.library.tables.planning import encoding, fit_plan, noted, rows_of, update_plan

MONTHS = ["2023-01-01", "2023-02-01", "2023-03-01"]
YEARS = ["2021-01-01", "2022-01-01", "2023-01-01"]
QUARTERS = ["2023-01-01", "2023-04-01", "2023-07-01"]
SHEET = "item,Jan-23,Feb-23,Mar-23\na,1,2,3\nb,40,50,60\n"


def expected(times, **series):
    series = series or {"a": (1, 2, 3), "b": (40, 50, 60)}
    return {(t, name): y for name, ys in series.items() for t, y in zip(times, ys, strict=True)}


@pytest.mark.parametrize(
    ("names", "times"),
    [
        ("2021,2022,2023", YEARS),
        ("2023,2022,2021", YEARS[::-1]),
        ("X2021,X2022,X2023", YEARS),
        ("FY2021,FY2022,FY2023", YEARS),
        ("FY21,FY22,FY23", YEARS),
        ("2021,2022 (p),2023*", YEARS),
        ("2021A,2022A,2023E", YEARS),
        ("2021/22,2022/23,2023/24", YEARS),
        ("2010-11,2011-12,2012-13", ["2010-01-01", "2011-01-01", "2012-01-01"]),
        ("2010-10,2010-11,2010-12", ["2010-10-01", "2010-11-01", "2010-12-01"]),
        ("sales_2021,sales_2022,sales_2023", YEARS),
        ("JAN23,FEB23,MAR23", MONTHS),
        ("1Q23,2Q23,3Q23", QUARTERS),
        ("Q1 FY23,Q2 FY23,Q3 FY23", QUARTERS),
        ("2021 [YR2021],2022 [YR2022],2023 [YR2023]", YEARS),
        ("2023-01,2023-02,2023-03", MONTHS),
        ("2023 01,2023 02,2023 03", MONTHS),
        ("202301,202302,202303", MONTHS),
        ("2023M01,2023M02,2023M03", MONTHS),
        ("Jan-23,Feb-23,Mar-23", MONTHS),
        ("Jan '23,Feb '23,Mar '23", MONTHS),
        ("January 2023,February 2023,March 2023", MONTHS),
        ("2023 Q1,2023 Q2,2023 Q3", QUARTERS),
        ("Q1-23,Q2-23,Q3-23", QUARTERS),
        ("2023-W05,2023-W06,2023-W07", ["2023-01-30", "2023-02-06", "2023-02-13"]),
        ("1/30/23,1/31/23,2/1/23", ["2023-01-30", "2023-01-31", "2023-02-01"]),
    ],
)
def test_names_of_periods(names, times):
    plan = fit_plan(f"item,{names}\na,1,2,3\nb,40,50,60\n", layout="wide")
    assert rows_of(plan) == expected(times)
    described = encoding(plan).describe()
    assert [described[key] for key in ("layout", "target", "time", "by")] == [
        *("wide", "value", "time", ["item"])
    ]


@pytest.mark.parametrize(
    ("text", "note"),
    [
        ("item,Jan-23,Feb-23,Mar-23,Total\na,1,2,3,6\nb,40,50,60,150\n", "'Total'"),
        ("item,Total,Jan-23,Feb-23,Mar-23\na,6,1,2,3\nb,150,40,50,60\n", "'Total'"),
        ("item,Jan-23,Feb-23,Mar-23,Q1 2023,2023\na,1,2,3,6,6\nb,40,50,60,150,150\n", "'Q1 2023'"),
        ("item,Jan-23,Feb-23,Mar-23,change\na,1,2,3,50%\nb,40,50,60,20%\n", "'change'"),
        ("item,Jan-23,Feb-23,Mar-23,remark\na,1,2,3,late\nb,40,50,60,\n", "'remark'"),
        (SHEET + "Grand Total,41,52,63\n", "totals (row 4)"),
        (SHEET.replace("\na,", "\nTOTAL,41,52,63\na,"), "totals (row 2)"),
        (SHEET.replace("\na,", "\nAll items,41,52,63\na,"), "totals (row 2)"),
        (SHEET + ",41,52,63\n", "totals (row 4)"),
        ("Sales by month\n,Actual,Actual,Actual\n" + SHEET + "\nSource: the ledger\n", "2 lines"),
    ],
)
def test_totals_are_left_out_with_a_note(text, note):
    plan = fit_plan(text, layout="wide")
    assert rows_of(plan) == expected(MONTHS)
    assert noted(plan, note)


@pytest.mark.parametrize("years", [",2022,,,2023,", "Sales,2022,2022,2022,2023,2023"])
def test_years_over_their_quarters(years):
    plan = fit_plan(f"{years}\nitem,Q3,Q4,Total,Q1,Q2\na,1,2,3,3,4\nb,5,6,11,7,8\n", layout="wide")
    times = ["2022-07-01", "2022-10-01", *QUARTERS[:2]]
    assert rows_of(plan) == expected(times, a=(1, 2, 3, 4), b=(5, 6, 7, 8))
    assert noted(plan, "'Total 2022'")


def test_flags_beside_values():
    text = "geo\\TIME_PERIOD\t2021 \t2022 \t2023 \n"
    text += "a\t1 \t2 b\t3 p\nb\t40 \t50 e\t60 \nc\t: \t: c\t: \n"
    assert rows_of(fit_plan(text, layout="wide")) == expected(YEARS)


def test_a_name_with_total_in_it_is_no_total():
    assert len(fit_plan(SHEET + "Total Care,7,8,9\n", layout="wide").y) == 9


def test_a_pivot_table_with_subtotals():
    text = (
        "region,item,2022,2023\nnorth,a,1,2\n,b,3,4\nnorth Total,,4,6\n"
        "south,a,5,6\n,b,7,8\nsouth Total,,12,14\n"
    )
    found = rows_of(fit_plan(text, layout="wide"))
    assert (len(found), found["2023-01-01", "south", "b"]) == (8, 8)


def test_a_blank_label_and_a_gap_lose_no_series():
    text = "province,country,2021,2022,2023\n,Chad,1,..,3\nYukon,Canada,4,5,\n,Peru,,,\n"
    assert rows_of(fit_plan(text, layout="wide")) == {
        ("2021-01-01", "(blank)", "Chad"): 1,
        ("2023-01-01", "(blank)", "Chad"): 3,
        ("2021-01-01", "Yukon", "Canada"): 4,
        ("2022-01-01", "Yukon", "Canada"): 5,
    }


def test_a_row_for_each_year_and_a_column_for_each_month():
    text = "Year,Jan,Feb,Mar,Apr,Annual\n2022,1,2,3,4,10\n2023,5,6,7,***,18\n"
    found = rows_of(fit_plan(text, layout="wide"))
    assert (len(found), found["2022-04-01"], found["2023-03-01"]) == (7, 4, 7)


def test_a_workbook_whose_names_are_dates(workbook):
    names = ["store", *(dt.datetime(2023, month, 1) for month in (1, 2, 3))]
    body = workbook({"plan": [names, [7, 1, 2, 3], [8, 40, 50, 60]]})
    found = rows_of(fit_plan(body, layout="wide", target="units"))
    assert found == expected(MONTHS, **{"7": (1, 2, 3), "8": (40, 50, 60)})


@pytest.mark.parametrize("values", ["y", ["y"]])
def test_a_pandas_pivot(values):
    long = pd.DataFrame(
        [(*key, y) for key, y in expected(MONTHS).items()], columns=["t", "item", "y"]
    )
    long["t"] = pd.to_datetime(long["t"]).dt.to_period("M")
    pivot = long.pivot(index="item", columns="t", values=values)
    assert rows_of(fit_plan(pivot, layout="wide")) == expected(MONTHS)


@pytest.mark.parametrize(
    "new", ["item,Apr-23\na,4\nb,70\n", "item,Apr-23,Total\nb,70,70\na,4,4\nTotal,74,74\n",
            "time,item,units\n2023-04,a,4\n2023-04,b,70\n"],
)  # fmt: skip
def test_the_layout_holds_at_update(new):
    plan = update_plan(fit_plan(SHEET, layout="wide", target="units"), new)
    assert rows_of(plan) == expected(["2023-04-01"], a=[4], b=[70])


def test_one_more_year_at_update():
    first = fit_plan("item,2021,2022,2023\na,1,2,3\nb,40,50,60\n", layout="wide")
    assert rows_of(update_plan(first, "item,2024\na,4\nb,70\n")) == expected(
        ["2024-01-01"], a=[4], b=[70]
    )


@pytest.mark.parametrize(
    ("text", "options", "cause"),
    [
        (SHEET, {}, "set `layout` to wide"),
        (SHEET, {"target": "units"}, "set `layout` to wide"),
        ("x,y\n1,2\n3,4\n", {"layout": "wide"}, "no column is named for a period"),
        ("item,in_2022,out_2023\na,1,2\nb,3,4\n", {"layout": "wide"}, "no column is named for a"),
        (SHEET + "a,7,8,9\n", {"layout": "wide"}, r"nothing tells some apart \(rows 2, 4\)"),
        (SHEET, {"layout": "wide", "target": "item"}, "has one already"),
        (SHEET.replace("50", "lots"), {"layout": "wide"}, "row 3: 'lots'"),
    ],
)
def test_refusals_name_the_cause(text, options, cause):
    with pytest.raises(InputError, match=cause):
        fit_plan(text, **options)


def test_a_fit_of_one_period_on_the_others_names_the_layout():
    assert noted(fit_plan(SHEET, target="Mar-23"), "set `layout` to wide")
    assert not noted(fit_plan(SHEET, target="Mar-23", layout="long"), "`layout`")
