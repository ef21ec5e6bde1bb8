"""Which tables are series, with no options."""

import numpy as np
import pandas as pd
import pytest

from hetgp import InputError, calendars, spans
from hetgp.frames import Rows
from hetgp.options import FitOptions
from hetgp.plans import plan_fit
from hetgp.tables import Limits

ROWS = 400
RANDOM = np.random.default_rng(0)
STEP, NOISE = np.arange(ROWS), RANDOM.standard_normal(ROWS)
DAYS = pd.Timestamp("2024-01-01") + pd.to_timedelta(STEP, "D")
ANY_TIME = DAYS[0] + pd.to_timedelta(np.sort(RANDOM.integers(0, 10**7, ROWS)), "s")
ANY_DAY = DAYS[RANDOM.integers(0, 120, ROWS)]
WEEKLY, WALK = np.sin(2 * np.pi * STEP / 7) + 0.3 * NOISE, NOISE.cumsum()
QUANTITY, PRODUCT = RANDOM.integers(1, 9, ROWS), RANDOM.choice(list("abc"), ROWS)
ORDER = {"quantity": QUANTITY, "product": PRODUCT, "y": 5 * QUANTITY + NOISE}

SERIES = {
    "daily": {"day": DAYS, "y": WEEKLY},
    "white noise": {"day": DAYS, "y": NOISE},
    "out of order": {"day": DAYS[::-1], "y": WEEKLY},
    "uneven": {"at": ANY_TIME, "y": WALK},
    "measured twice": {"day": DAYS[: ROWS // 2].repeat(2), "y": NOISE},
    "business days": {"day": pd.bdate_range("2024-01-01", periods=ROWS), "price": NOISE, "y": WALK},
    "a regressor that drowns the season": {"day": DAYS, "q": QUANTITY, "y": 50 * QUANTITY + WEEKLY},
    "uneven, with a regressor": {"at": ANY_TIME, "q": QUANTITY, "y": WALK},
    "several series": {"day": DAYS[:200].repeat(2), "shop": ["a", "b"] * 200, "y": WALK},
    "years": {"year": 1600 + STEP, "y": WALK},
}
REGRESSIONS = {
    "orders by the day": ({"day": ANY_DAY} | ORDER, "Many rows share a time"),
    "orders by the second": ({"at": ANY_TIME} | ORDER, "uneven times"),
    "one order a day": ({"day": DAYS} | ORDER, "do not follow on"),
    "amounts alone": ({"day": ANY_DAY, "y": NOISE}, "Many rows share a time"),
    "customers on some days": ({"day": ANY_DAY, "customer": STEP % 40, "y": WALK}, "`by`"),
    "a plain number": ({"x": STEP, "y": WEEKLY}, "no column of dates"),
}


def plan(columns, **options):
    asked = FitOptions(**options)
    return plan_fit(Rows(pd.DataFrame(columns)).table(asked, Limits(), []), asked, None, Limits())


@pytest.mark.parametrize("columns", SERIES.values(), ids=SERIES)
def test_a_series_is_recognised(columns):
    assert plan(columns).metadata["encoding"]["time"] == next(iter(columns))


@pytest.mark.parametrize(("columns", "reason"), REGRESSIONS.values(), ids=REGRESSIONS)
def test_a_table_that_merely_has_a_date_is_not(columns, reason):
    found = plan(columns).metadata
    assert found["encoding"]["time"] is None
    assert reason in found["reason"]


def test_options_overrule_the_guess():
    assert plan(SERIES["daily"], time="none").arguments["method"] == "table"
    assert "method" not in plan(SERIES["daily"], noise="varying").arguments
    assert plan(SERIES["daily"], noise="auto").arguments["method"] == "series"
    named = plan({"x": STEP, "id": STEP % 2, "y": WEEKLY}, time="x", by="id", seasons="7").arguments
    assert (named["seasons"], named["level_names"]) == ([7], [["0", "1"]])


@pytest.mark.parametrize(
    ("columns", "options", "cause"),
    [
        ({"day": DAYS[:1], "y": [1]}, {"time": "day"}, "at least 2"),
        ({"day": DAYS[:1].repeat(3), "y": [1, 2, 3]}, {"time": "day"}, "spread in time"),
        (SERIES["daily"], {"time": "date"}, "'date' is not among the columns"),
        (SERIES["daily"], {"holidays": "Atlantis"}, "no calendar for the country 'Atlantis'"),
        (SERIES["daily"], {"holidays": "DE-XX"}, "no region 'XX'"),
        (SERIES["daily"], {"seasons": "7"}, "not a span of time"),
        (SERIES["daily"], {"time": "none", "seasons": "7d"}, "`seasons` is for a series"),
        (SERIES["daily"], {"by": "y"}, "another role"),
        (SERIES["years"], {"holidays": "US"}, "needs dates"),
        ({"x": STEP, "y": WALK}, {"seasons": "7"}, "Name the column"),
        ({"x": STEP, "y": STEP}, {"target_bounds": "0,100"}, "row 101: 101 lies outside"),
    ],
)
def test_a_series_that_cannot_be_is_refused_with_the_cause(columns, options, cause):
    with pytest.raises(InputError, match=cause):
        plan(columns, **options)


def test_a_region_has_holidays_of_its_own():
    def dates(code):
        return set(calendars.holiday_days(code, 1.7e9, 1.7e9).astype("datetime64[D]").astype(str))

    assert {"2024-01-06", "2024-10-03", "2040-12-25"} <= dates("de-by")
    assert "2024-01-06" not in dates("DE")


@pytest.mark.parametrize(
    ("text", "seconds", "spelled"),
    [
        ("90m", 5400, "90m"),
        ("48 hours", 172_800, "2d"),
        ("1w", 604_800, "7d"),
        ("12M", 31_556_952, "1y"),
        ("12.42h", 44_712, "12.42h"),
    ],
)
def test_spans(text, seconds, spelled):
    assert spans.seconds_of(text, "horizon") == pytest.approx(seconds)
    assert spans.spelled(seconds) == spelled
