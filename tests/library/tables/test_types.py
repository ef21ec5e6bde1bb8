import datetime as dt

import pytest

from hetgp.tables import Encoding, ReadOptions, Table, TableError, encode, training_data


def column(*cells, name="v"):
    """A TSV file of these cells, beside a target."""
    return f"{name}\ty\n" + "".join(f"{cell}\t{row}\n" for row, cell in enumerate(cells))


@pytest.mark.parametrize(
    ("cells", "expected"),
    [
        (["1e3", "+.5", "5.", "1.5D+02"], [1000, 0.5, 5, 150]),
        (["1,234.5", "12,345,678", "1,234"], [1234.5, 12345678, 1234]),
        (["1.234,5", "1.234", "0,125"], [1234.5, 1234, 0.125]),
        (["1 234,5", "1\xa0234", "1\u202f234"], [1234.5, 1234, 1234]),
        (["1'234.5", "12,34,567"], [1234.5, 1234567]),
        (["1.234", "2.345"], [1.234, 2.345]),
        (["1,5E-3", "2"], [0.0015, 2]),
        (["\u22121.5", "(2.5)", "3.5-", "\uff14"], [-1.5, -2.5, -3.5, 4]),
        (["12.3%", "7 %", "0"], [0.123, 0.07, 0]),
        (["$1,200.50", "-$3", "$-4", "($5)", "6"], [1200.5, -3, -4, -5, 6]),
        (["1.200,50 €", "3 €"], [1200.5, 3]),
        (["4.2 kg", "5 kg"], [4.2, 5]),
        (["21°C", "-3°C"], [21, -3]),
        (["1:30", "13:00:01.5", "12:15 AM"], [5400, 46801.5, 900]),
        (["1", "", "NA", "NaN", "null", "#N/A", "#DIV/0!", "-", "None"], [1, *[None] * 8]),
    ],
)
def test_numbers(values, cells, expected):
    assert values(column(*cells))["v"] == expected


@pytest.mark.parametrize(
    ("cells", "message"),
    [
        (["1", "oops", "3"], "'v', row 3: 'oops' is not a number"),
        (["oops", "2", "3"], "'v', row 2: 'oops' is not a number"),
        (["1", "2 approx", "3"], "row 3: '2 approx' is not a number"),
        (["1", "<0.5", "3"], "row 3: '<0.5' is not a number"),
        (["1", "10²", "3"], "row 3"),
        (["1", "1,23,4", "3"], "row 3"),
        (["1", "--2", "3"], "row 3"),
        (["1", "-inf", "3"], "row 3: '-inf' is infinite"),
        (["1", "1e999", "3"], "infinite"),
        (["1,234", "2,345"], "ambiguous.*`decimal`"),
        (["1.5", "2,5", "3.5"], "row 3: '2,5' does not fit"),
        (["5 kg", "6 g"], "row 3: '6 g' is not in 'kg'"),
        (["$5", "€6"], "one unit"),
        (["5%", "6"], "no % sign"),
        (["01/02/2024", "03/04/2024"], "row 2.*ambiguous.*`date_order` to dmy or mdy"),
        (["13/02/2024", "14/02/2024", "02/15/2024"], "row 4.*order"),
        (["24-01-13", "24-01-14"], "dmy or ymd"),
        (["2024-02-28", "2024-02-30"], "row 3: '2024-02-30' is not a date"),
        (["2024-02-28", "soon", "2024-03-01"], "row 3: 'soon' is not a date"),
        (["2024-02-28", "7", "2024-03-01"], "row 3: '7' is not a date"),
        (["2024-02-28 25:00", "2024-03-01 10:00"], "row 2"),
        (["2024-01-01T10:00+01:00", "2024-01-01T11:00"], "row 3.*no UTC offset"),
    ],
)
def test_a_faulty_column_warns_at_upload_and_fails_at_fit(read, cells, message):
    table = read(column(*cells))
    with pytest.raises(TableError, match=message) as caught:
        training_data(table, "y")
    assert caught.value.column == "v"
    assert str(caught.value) in table.warnings


def test_a_faulty_column_that_is_not_used_does_no_harm(read):
    table = read("t,v,y\n1,5,1\n2,oops,2\n3,7,3\n")
    assert training_data(table, "y", ["t"]).x.tolist() == [[1], [2], [3]]


def test_other_columns_settle_a_decimal_mark(values):
    assert values("a;b\n1.234;0,5\n2.000;1,5\n")["a"] == [1234, 2000]
    assert values("a;b\n1.234;0.5\n2.000;1.5\n")["a"] == [1.234, 2]
    assert values('a,b\n"1,234",0.5\n"2,000",1.5\n')["a"] == [1234, 2000]
    with pytest.raises(TableError, match="ambiguous"):
        values("a;b\n1.234;1\n2.000;2\n")


def test_options_settle_what_is_ambiguous(values):
    assert values(column("1,234"), decimal=",")["v"] == [1.234]
    assert values(column("1,234"), decimal=".")["v"] == [1234]
    for order, day in [("dmy", "2003-02-01"), ("mdy", "2003-01-02"), ("ymd", "2001-02-03")]:
        assert values(column("01/02/03"), date_order=order)["v"] == [f"{day}T00:00:00Z"]
    assert values(column("01", "1", "3+"), types={" V": "category"})["v"] == ["01", "1", "3+"]
    with pytest.raises(TableError, match="'w' is not among the columns"):
        values(column("1"), types={"w": "number"})


def test_options_can_follow_the_upload(read):
    stored = Table.from_bytes(read(column("01/02/2024", "01/03/2024")).to_bytes())
    data = training_data(stored.with_options(ReadOptions(date_order="mdy")), "y")
    assert data.x[1, 0] - data.x[0, 0] == 86400


@pytest.mark.parametrize(
    "cell",
    [
        "2024-03-13T14:30:00Z",
        "2024-03-13 14:30",
        "2024-03-13T20:00:00+05:30",
        "2024-03-13 09:30:00 -0500",
        "2024-03-13 15:30:00+01",
        "2024-03-13 15:30:00 CET",
        "2024-03-13T15:30:00+01:00[Europe/Paris]",
        "20240313T143000Z",
        "2024/3/13 14:30:00",
        "2024年3月13日 14:30",
        "13.03.2024 14:30",
        "13.3.2024 14.30.00",
        "13/03/24 14:30",
        "3/13/2024 2:30 PM",
        "3/13/2024, 2:30:00\u202fPM",
        "13-Mar-24 14:30",
        "13. März 2024 14:30",
        "March 13th, 2024 at 2:30 pm",
        "Wed, 13 Mar 2024 14:30:00 GMT",
        "13/Mar/2024:14:30:00 +0000",
        "1710340200",
        "1710340200000",
        "1710340200000000",
        "1710340200000000000",
        "45364.6041666667",
    ],
)
def test_one_instant_in_many_spellings(values, cell):
    assert values(column(cell, name="timestamp"))["timestamp"] == ["2024-03-13T14:30:00Z"]


def test_dates_without_a_time(values):
    cells = ["2024-03-01", "2024-03", "Mar 2024", "03/2024", "1 mars 2024"]
    assert set(values(column(*cells))["v"]) == {"2024-03-01T00:00:00Z"}
    assert values(column("20240301", name="date"))["date"] == ["2024-03-01T00:00:00Z"]


def test_spacing_is_kept_across_a_clock_change_and_below_a_second(read):
    cells = ["02:59:59.75+02:00", "02:00:00+01:00", "02:00:00,001+01:00"]
    x = training_data(read(column(*(f"2024-10-27T{cell}" for cell in cells))), "y").x[:, 0]
    assert x - x[0] == pytest.approx([0, 0.25, 0.251], abs=1e-6)


def test_one_late_row_settles_the_date_order(values):
    text = "d,y\n" + "01/02/2024,1\n" * 2000 + "01/13/2024,1\n"
    assert values(text)["d"][0] == "2024-01-02T00:00:00Z"


@pytest.mark.parametrize(
    ("name", "cells", "kind"),
    [
        ("v", ["TRUE", "false", "True"], "boolean"),
        ("v", ["yes", "no", "yes"], "boolean"),
        ("v", ["F", "M", "F"], "category"),
        ("v", ["none", "low", "none"], "category"),
        ("v", ["1st", "2nd", "1st"], "category"),
        ("v", ["A-17", "A-18", "B-02"], "text"),
        ("v", ["", "", "redone", "", "late"], "text"),
        ("v", ["", "NA"], "empty"),
        ("revenue", ["1710340200", "1710340300"], "number"),
        ("createdAt", ["1710340200", "1710340300"], "timestamp"),
        ("time", ["45364", "45365"], "number"),
        ("x", ["0", "1", "2"], "number"),
        ("", ["2024-01-01", "2024-01-02"], "timestamp"),
    ],
)
def test_guessed_types(read, name, cells, kind):
    assert read(column(*cells, name=name)).describe()["columns"][0]["type"] == kind


@pytest.mark.parametrize(
    "cell",
    ["2024 Apr", "2024-April", "2024M04", "2024m4", "2024Q2", "2024 Q2", "Q2 2024", "2024-W14"],
)
def test_a_period_is_its_first_day(values, cell):
    assert values(column(cell))["v"] == ["2024-04-01T00:00:00Z"]


def test_iso_weeks_agree_with_the_standard_library(values):
    mondays = [dt.date(1998, 12, 28) + dt.timedelta(weeks=week) for week in range(1500)]
    found = values(column(*(monday.strftime("%G-W%V") for monday in mondays)))["v"]
    assert found == [f"{monday}T00:00:00Z" for monday in mondays]
    for week in ("2024-W53", "2024-W00"):
        with pytest.raises(TableError, match=f"row 3: '{week}' is not a date"):
            values(column("2020-W53", week))


@pytest.mark.parametrize(
    "years", [(1963, 1964), (1967, 1968, 1969), (1999, 2000, 2031), (1948, 1949, 1950, 1985)]
)
@pytest.mark.parametrize("form", ["25/11/{}", "25-Nov-{}"])
def test_two_digit_years_stay_together(values, form, years):
    found = values(column(*(form.format(str(year)[2:]) for year in years)))["v"]
    assert found == [f"{year}-11-25T00:00:00Z" for year in years]


def test_a_model_keeps_the_century_that_its_column_settled(read):
    data = training_data(read(column("25/11/48", "25/11/49", "25/11/50")), "y")
    assert "two-digit years, read as 1899 to 1998" in data.warnings[0]
    encoding = Encoding.from_json(data.encoding.to_json(), width=1)
    x = encode(encoding, read("v\n25/11/47\n")).x
    assert encoding.features[0].decode(x) == ["1947-11-25T00:00:00Z"]


def test_new_rows_do_not_settle_a_century_of_their_own(read):
    encoding = training_data(read(column("25/11/55", "25/11/90", "25/11/24")), "y").encoding
    x = encode(encoding, read("v\n25/11/55\n25/11/24\n")).x
    assert [time[:4] for time in encoding.features[0].decode(x)] == ["1955", "2024"]


def test_numbered_answers_are_categories(read):
    table = read(column("1. Yes", "2. No", "1. Yes", "2. No"))
    assert training_data(table, "y").encoding.features[0].categories == ("1. Yes", "2. No")


def test_excel_serial_numbers_are_dates_or_get_a_warning(read, values):
    serials = ("45364.25", "45365.5")
    assert values(column(*serials, name="when"))["when"][0] == "2024-03-13T06:00:00Z"
    data = training_data(read(column(*serials, name="time")), "y")
    assert data.x[:, 0].tolist() == [45364.25, 45365.5]
    assert "If they are Excel dates" in data.warnings[0]
    assert not training_data(read(column(*serials, name="price")), "y").warnings
