"""The faults of public exports and of frames, each with its right value."""

import datetime as dt
import io
import re
from zoneinfo import ZoneInfo

import numpy as np
import pandas as pd
import polars as pl
import pytest
from dateutil import tz

from hetgp import InputError
from hetgp.frames import Rows
from hetgp.tables import ReadOptions, Table, encode_json, storage
from hetgp.tables.values.spelling import Spelling
from tests.library.tables.planning import encoding, fit_plan, noted, rows_of, update_plan


def column(name, cells):
    return "".join(f'"{cell}",{row}\n' for row, cell in enumerate([name, *cells])).replace(
        ",0\n", ",y\n", 1
    )


@pytest.mark.parametrize(
    "above", ["", '"Data Source","Indicators",\n\n"Updated","2024-06-28",\n\n']
)
def test_four_names_and_then_years(read, above):
    names = ["Country Name", "Country Code", "Indicator Name", "Indicator Code"]
    names += map(str, range(1990, 2024))
    lines = [names, *([f"Land {i}", f"L{i}", "GDP", "NY.GDP", *[f"{i}.5"] * 34] for i in range(9))]
    table = read(above + "".join(",".join(f'"{c}"' for c in line) + ",\n" for line in lines))
    assert (table.names, table.rows) == (names, 9)


@pytest.mark.parametrize("text", ["2000,2001,2002\n2001,2002,2003\n", "a,1990,1995\nb,1991,1999\n"])
def test_rows_of_years_are_no_header(read, text):
    assert read(text).rows == 2


@pytest.mark.parametrize("form", ["%b-%y", "%b %y", "%B-%y", "%b'%y", "%b/%y", "%b%y"])
@pytest.mark.parametrize("types", [None, "month:timestamp"])
def test_months_as_excel_writes_them(values, form, types):
    months = pd.date_range("1998-11", "2003-02", freq="MS")
    found = values(column("month", months.strftime(form)), types=types)["month"]
    assert found == list(months.strftime("%FT%TZ"))


@pytest.mark.parametrize(("days", "step"), [(31, "D"), (366, "D"), (20, "7D")])
def test_days_with_no_year_are_not_months(read, days, step):
    text = column("day", pd.date_range("2024-01-01", periods=days, freq=step).strftime("%b-%d"))
    assert read(text).columns[0].kind == "text"
    assert "a day with no year" in str(read(text, types="day:timestamp").columns[0].problem)


def test_a_long_column_of_dates_reads_as_a_short_one(values):
    times = pd.date_range("2024-03-13", periods=1200, freq="37min", tz="Europe/Berlin")
    for form in ("%d.%m.%Y %H:%M %z", "%FT%T.000%z", "%d %b %Y %I:%M %p %z"):
        cells = ["" if row == 5 else cell for row, cell in enumerate(times.strftime(form))]
        found = values(column("at", cells))["at"]
        assert (
            found
            == values(column("at", cells[:600]))["at"] + values(column("at", cells[600:]))["at"]
        )
        assert found[-1] == f"{times[-1].tz_convert('UTC'):%FT%TZ}"


@pytest.mark.parametrize(
    ("name", "cells", "numbers"),
    [
        ("Vol.", ["73.40K", "1.06M", "-", "2.5B"], [73_400, 1_060_000, None, 2.5e9]),
        ("Vol.", ["73.40K", "80.10K"], [73_400, 80_100]),
        ("a", ["950", "1.2k", "73k"], [950, 1200, 73_000]),
        ("a", ["12K", "3M", "450K"], [12_000, 3e6, 450_000]),
        ("a", ["$1.2m", "($3.5m)"], [1.2e6, -3.5e6]),
        ("a", ["73,40K", "1,06M"], [73_400, 1_060_000]),
        ("temperature", ["293.15K", "301.20K"], [293.15, 301.2]),
        ("a", ["4.2 K", "77 K"], [4.2, 77]),
        ("volume", ["1.5m", "2.25m"], [1.5, 2.25]),
        ("salt", ["0.5M", "1.5M"], [0.5, 1.5]),
        ("seat", ["12B", "14K", "12B"], ["12B", "14K", "12B"]),
    ],
)
def test_multipliers_and_units(values, name, cells, numbers):
    assert values(column(name, cells))[name] == numbers


@pytest.mark.parametrize("cells", [["293.1K", "295", "301.5K"], ["1.5m", "2.5K", "3.5m"]])
def test_a_letter_that_could_be_a_unit_is_refused(read, cells):
    assert read(column("a", cells)).columns[0].problem


def test_a_model_remembers_multipliers():
    known = encoding(fit_plan(column("a", ["73.40K", "1.06M", "2.00M"])))
    assert encode_json(known, x=["5K", 12, "1.5B"]).x.ravel().tolist() == [5000, 12, 1.5e9]


USERS = [50 + 30 * (day % 7 < 5) + day % 3 for day in range(56)]
DAILY = "Nth day,Users\n" + "".join(f"{day:04},{users}\n" for day, users in enumerate(USERS))
TABLES = [
    "Channel,Sessions,Share\nDirect,120,0.4\nSearch,180,0.6\n",
    DAILY,
    "Country,Users\nChile,12\nGhana,30\n",
    "Nth day,Revenue\n0000,1.5\n0001,2.5\n0002,4\n",
]
BANNER = "# ----------\n# Reports, snapshot\n# Start date: 20240101\n"


@pytest.mark.parametrize("between", [f"\n{BANNER}", BANNER, "\n", "\nAnother report\n", ",,\n"])
def test_stacked_tables_are_never_merged(read, between):
    text = between + between.join(TABLES)
    for options in ({}, {"on_bad_cell": "missing"}):
        assert fit_plan(text, target="revenue", **options).y.tolist() == [1.5, 2.5, 4]
        assert fit_plan(text, target="Users", table=2, **options).y.tolist() == USERS
        assert fit_plan(text, target="Users", time="Nth day", **options).y.tolist() == USERS
        with pytest.raises(InputError, match=r"Set `table`.* 2 has 'Nth day'.* 3 has 'Country'"):
            fit_plan(text, target="Users", **options)
    assert [read(text, table=number).rows for number in (1, 2, 3, 4)] == [2, 56, 2, 3]
    with pytest.raises(InputError, match="the file has 4 tables"):
        read(text, table=5)


def test_tables_with_nothing_between_them(read, workbook):
    assert read(DAILY + TABLES[3], table=2).rows == 3
    sheet = [["x", "y"], [1, 2], [3, 4], [], ["x", "z", "w"], [5, 6, 7], [8, 9, 10]]
    assert fit_plan(workbook({"one": sheet}), target="z").y.tolist() == [6, 9]


def test_the_same_names_again_are_another_table_only_if_the_rows_start_again(read):
    first, later = "t,y\n1,5\n2,6\n3,7\n", "t,y\n4,8\n5,9\n"
    assert read(f"{first}# restarted\n{later}").rows == 5
    sites = f"# Site A\n{first}# Site B\n{first.replace(',7', ',70')}"
    with pytest.raises(InputError, match="Set `table`"):
        fit_plan(sites)
    assert update_plan(fit_plan(sites, table=2), sites).y.tolist() == [5, 6, 70]


def test_a_count_of_days_is_a_series():
    assert encoding(fit_plan(DAILY, target="Users")).time == "Nth day"
    assert "`time`" in fit_plan(DAILY.replace("Nth day", "n"), target="Users").metadata["reason"]


FACTS = (
    '"Title","Prices, all items"\n"CDID","D7G7"\n"Source dataset ID","MM23"\n"PreUnit",""\n'
    '"Unit","%"\n"Release date","17-01-2024"\n"Next release","14 February 2024"\n'
    '"Important notes",""\n'
)
MONTHS = pd.date_range("2001-01", "2023-12", freq="MS")
LONGER = [f"{year}{quarter}" for quarter in ("", " Q1", " Q2") for year in range(2001, 2024)]
MONTHLY = "".join(f'"{month:%Y %b}","{month.month}.5"\n'.upper() for month in MONTHS)
MIXED = "".join(f'"{period}","99"\n' for period in LONGER) + MONTHLY


@pytest.mark.parametrize(
    ("text", "options"),
    [
        (FACTS + MIXED, {}),
        (FACTS + MIXED, {"on_bad_cell": "missing"}),
        (FACTS + MIXED, {"target": "D7G7"}),
        (FACTS + '"Contact","The office"\n' + MIXED, {}),
        (FACTS + "period,y\n" + MIXED, {}),
        (FACTS + MONTHLY, {}),
    ],
)
def test_facts_and_then_periods_of_several_lengths(text, options):
    plan = fit_plan(text, **options)
    assert rows_of(plan) == {f"{month:%F}": month.month + 0.5 for month in MONTHS}
    assert noted(plan, "Kept the months") == (MIXED in text)


def test_such_a_file_is_read_alike_at_update():
    plan = fit_plan(FACTS + MIXED, target="prices")
    assert rows_of(update_plan(plan, FACTS + MIXED)) == rows_of(plan)


@pytest.mark.parametrize(
    ("name", "step", "label"),
    [
        ("Month", "MS", lambda t: f"{t:%Y,%B}"),
        ("Month", "MS", lambda t: f"{t:%Y,M%m}"),
        ("Quarter", "QS", lambda t: f"{t.year},Q{t.quarter}"),
        ("Qtr", "QS", lambda t: f"{t.year},{t.quarter}"),
        ("Week", "W-MON", lambda t: f"{t:%G,%V}"),
    ],
)
def test_a_year_and_its_part_are_one_time(name, step, label):
    times = pd.date_range("2001-01-01", periods=120, freq=step)
    lines = [f"Year,{name},y\n", *(f"{label(time)},{y}\n" for y, time in enumerate(times))]
    plan = fit_plan("".join(lines[:-1]))
    found = rows_of(plan) | rows_of(update_plan(plan, lines[0] + lines[-1]))
    assert found == {f"{time:%F}": y for y, time in enumerate(times)}


@pytest.mark.parametrize("names", [["item", "day"], None])
def test_an_index_of_items_and_dates(names):
    index = pd.MultiIndex.from_product([["a", "b"], MONTHS[:12]], names=names)
    frame = pd.DataFrame({"y": np.arange(24.0)}, index=index)
    assert rows_of(fit_plan(frame))["2001-02-01", "b"] == 13


def test_mixed_periods_in_a_frame():
    rows = {"period": ["2023", "2023 Q1", "2023 Q2", "2023 Q3"], "y": [9, 1, 2, 3]}
    assert fit_plan(rows).y.tolist() == [1, 2, 3]


@pytest.mark.parametrize(
    "name", ["date", "Order Date", "orderdate", "SALE_DT", "ds", "Week", "week_start", "Period"]
)
def test_serial_numbers_named_for_a_date(values, name):
    found = values(column(name, range(45292, 45300)))[name]
    assert found[:2] == ["2024-01-01T00:00:00Z", "2024-01-02T00:00:00Z"]


@pytest.mark.parametrize(
    ("name", "cells", "warns"),
    [
        ("when due", range(45292, 45400, 7), True),
        ("shipdate", [45292, 45301, 45377], True),
        ("data_id", range(45292, 45400), False),
        ("weekly sales", [45292, 45301, 45377], False),
    ],
)
def test_serial_numbers_that_stay_numbers(read, name, cells, warns):
    table = read(column(name, cells))
    assert table.columns[0].kind == "number"
    assert any("Excel dates" in warning for warning in table.warnings) == warns


def test_years_that_are_typed_as_times(values):
    found = values(column("year", [1999, 2000]), types="year:timestamp")
    assert found["year"] == ["1999-01-01T00:00:00Z", "2000-01-01T00:00:00Z"]


def test_a_stored_table_keeps_the_types_that_it_had(read):
    table = read("month,size,y\nJan-20,12K,1\nFeb-20,3M,2\nJan-20,12K,3\n")
    manifest, cells, rows = storage.unpack(table.to_bytes())
    earlier = [(Spelling(type=kind), False) for kind in ("category", "category", "number")]
    stored = Table.from_bytes(storage.pack(manifest.replace(spellings=tuple(earlier)), cells, rows))
    for options in ({}, {"types": "y:number"}, {"decimal": ".", "missing_values": "ERR"}):
        kinds = [c.kind for c in stored.with_options(ReadOptions(**options)).columns]
        assert kinds == ["category", "category", "number"]
    assert stored.with_options(ReadOptions(types="month:timestamp")).columns[0].kind == "timestamp"


HOURS = pd.date_range("2024-03-30", periods=48, freq="h", tz="UTC")


def arrow(values):
    pytest.importorskip("pyarrow")
    return pd.Series(values).convert_dtypes(dtype_backend="pyarrow")


@pytest.mark.parametrize(
    ("zone", "name"),
    [
        (ZoneInfo("Europe/Berlin"), "Europe/Berlin"),
        (tz.gettz("Europe/Berlin"), "Europe/Berlin"),
        (dt.timezone(dt.timedelta(hours=2)), "Etc/GMT-2"),
        (tz.tzoffset(None, -5 * 3600), "Etc/GMT+5"),
        (dt.timezone(dt.timedelta(hours=5.5)), "Asia/Kolkata"),
        (tz.tzutc(), "UTC"),
    ],
)
@pytest.mark.parametrize(
    "form",
    [
        lambda at: pd.DataFrame({"at": at, "y": range(48)}),
        lambda at: pd.DataFrame({"y": range(48)}, index=at),
        lambda at: pd.DataFrame({"at": pd.Series(list(at), dtype=object), "y": range(48)}),
        lambda at: pd.DataFrame({"at": arrow(at), "y": range(48)}),
        lambda at: {"at": pd.Series(at), "y": range(48)},
        lambda at: [{"at": time, "y": y} for y, time in enumerate(at.to_pydatetime())],
    ],
    ids=["column", "index", "objects", "arrow", "dictionary", "records"],
)
def test_the_zone_of_a_frame(form, zone, name):
    plan = fit_plan(form(HOURS.tz_convert(zone)))
    assert plan.arguments["timezone"] == name
    assert plan.x[:, 0].tolist() == [time.timestamp() for time in HOURS]


def test_offsets_that_name_no_zone_get_a_warning():
    texts = HOURS.tz_convert("Europe/Berlin").strftime("%FT%T%z")
    rows = Rows([{"at": dt.datetime.fromisoformat(text), "y": 1} for text in texts])
    assert rows.timezone() is None
    assert re.search("Set `timezone`", rows.clock_warnings()[0])


def test_an_arrow_duration():
    waits = arrow(pd.to_timedelta([1, 90, None, 3], "s"))
    plan = fit_plan(pd.DataFrame({"wait": waits, "y": [1, 2, 3, 4]}))
    np.testing.assert_array_equal(plan.x[:, 0], [1, 90, np.nan, 3])


def test_a_dictionary_of_text_series():
    plan = fit_plan({"shop": pd.Series(list("abab")), "y": pd.Series([1, 2, 3, 4], dtype="Int64")})
    assert encoding(plan).decode(plan.x) == {"shop": list("abab")}


def test_an_index_of_dates():
    totals = pd.DataFrame({"y": np.arange(48.0)}).groupby((HOURS + pd.Timedelta("1h")).date).size()
    found = rows_of(fit_plan(totals.to_frame("y")))
    assert found == {"2024-03-30": 23, "2024-03-31": 24, "2024-04-01": 1}


def test_columns_that_are_labelled_with_numbers():
    plan = fit_plan(pd.DataFrame(np.arange(12.0).reshape(4, 3)), target=1, features=[0])
    assert (plan.x.ravel().tolist(), plan.y.tolist()) == ([0, 3, 6, 9], [1, 4, 7, 10])


@pytest.mark.parametrize(
    ("name", "step", "label"),
    [
        ("Month", "MS", lambda t: f"{t:%y-%b}"),
        ("Period", "MS", lambda t: f"{t:%Y%m}"),
        ("Date", "MS", lambda t: f"{t:%Y.%m}"),
        ("Monat", "MS", lambda t: f"{t:%m.%Y}"),
        ("Quarter", "QS", lambda t: f"{t.year}{t.quarter}"),
        ("Period", "QS", lambda t: f"{t.year}.{t.quarter}"),
        ("year_week", "W-MON", lambda t: f"{t:%G%V}"),
        ("KW", "W-MON", lambda t: f"{t:%V.%G}"),
    ],
)
def test_a_period_in_one_code(name, step, label):
    times = pd.date_range("2018-01-01", periods=70, freq=step)
    lines = [f"{name};y\n", *(f"{label(time)};{y},5\n" for y, time in enumerate(times))]
    plan = fit_plan("".join(lines[:-1]))
    found = rows_of(plan) | rows_of(update_plan(plan, lines[0] + lines[-1]))
    assert found == {f"{time:%F}": y + 0.5 for y, time in enumerate(times)}


@pytest.mark.parametrize(
    "cells",
    [
        pd.date_range("2024-01-10", periods=60).strftime("%d-%b"),
        ["10-Dec", "5-Sep", "10-Dec", "1-Apr"] * 5,
        [1.2, 2.2, 3.5, 4.2, 5.2, 6.2],
    ],
)
def test_what_only_looks_like_a_period(read, cells):
    assert read(column("period", cells)).columns[0].spelling.type != "timestamp"


def test_a_parquet_file_keeps_its_zone():
    times = pl.Series(MONTHS).dt.replace_time_zone("Europe/Berlin")
    pl.DataFrame({"t": times, "y": range(len(times))}).write_parquet(file := io.BytesIO())
    assert fit_plan(file.getvalue()).arguments["timezone"] == "Europe/Berlin"
    assert fit_plan(file.getvalue(), timezone="UTC").arguments["timezone"] == "UTC"
