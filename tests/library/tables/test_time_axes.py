"""The order of a date's parts, digits that spell a time, and times in several columns."""

import datetime as dt
import random

import pytest

from hetgp.tables import (
    Encoding,
    InputRules,
    ReadOptions,
    TableError,
    encode,
    encode_json,
    read_table,
    training_data,
)


def run(start, count, **step):
    return [start + i * dt.timedelta(**step) for i in range(count)]


def csv(times, form, names="time"):
    return f"{names},y\n" + "".join(f"{t.strftime(form)},{i}\n" for i, t in enumerate(times))


def seconds(times):
    return [time.replace(tzinfo=dt.UTC).timestamp() for time in times]


MAY = dt.datetime(2023, 5, 8)
HOURS = run(MAY, 72, hours=1)
MONTHS = [dt.datetime(2021 + i // 12, i % 12 + 1, 1) for i in range(30)]
SCATTERED = random.Random(0).sample([t for t in run(MAY, 700, days=1) if t.day > 1], 40)


@pytest.mark.parametrize(
    ("times", "form"),
    [
        *((HOURS, f"{date} %T") for date in ("%y.%m.%d", "%d.%m.%y", "%m/%d/%y", "%y/%m/%d")),
        *((HOURS, f"{date} %T") for date in ("%y-%m-%d", "%d/%m/%Y", "%m/%d/%Y")),
        *((MONTHS, form) for form in ("%d/%m/%Y", "%m/%d/%Y", "%y.%m.%d")),
        (run(dt.datetime(2019, 3, 20), 6, days=1), "%d.%m.%y"),
        (run(dt.datetime(2024, 3, 13), 24, hours=1), "%d.%m.%y %T"),
        (SCATTERED, "%d.%m.%y"),
        *((HOURS, form) for form in ("%Y%m%d%H", "%Y%m%d%H%M", "%Y%m%d%H%M%S", "%Y%m%d%H%M%S000")),
        *((HOURS, form) for form in ("%y%m%d%H%M", "%y%m%d%H%M%S")),
        (run(dt.datetime(1965, 1, 1), 50, hours=1), "%Y%m%d%H"),
    ],
)
def test_the_reading_under_which_rows_run_evenly(read, times, form):
    data = training_data(read(csv(times, form)))
    assert data.x[:, 0].tolist() == seconds(times)
    assert encode_json(data.encoding, x=[times[1].strftime(form)]).x[0, 0] == data.x[1, 0]


@pytest.mark.parametrize(
    ("times", "form"),
    [
        (HOURS[:24], "%y.%m.%d %T"),
        (run(MAY, 5, days=1), "%y.%m.%d"),
        (MONTHS[:12], "%d/%m/%Y"),
        (HOURS[:24], "%Y%m%d%H"),
    ],
)
def test_where_no_reading_stands_out_the_user_is_asked(read, times, form):
    with pytest.raises(TableError, match=r"ambiguous.*`date_order`"):
        training_data(read(csv(times, form)))
    order = "dmy" if form.startswith("%d") else "ymd"
    assert training_data(read(csv(times, form), date_order=order)).x[:, 0].tolist() == seconds(
        times
    )


def test_a_chosen_order_is_never_silent(read):
    assert "order ymd" in read(csv(HOURS, "%y.%m.%d %T")).warnings[0]
    assert not read(csv(SCATTERED, "%d.%m.%y")).warnings


def test_one_slip_does_not_turn_the_other_dates_around(read):
    with pytest.raises(TableError, match=r"'31.02.24' is not a date"):
        training_data(read(csv(SCATTERED, "%d.%m.%y") + "31.02.24,1\n"))


def test_a_name_may_spell_the_order(values):
    assert (
        values("Date (MM/DD/YYYY),y\n01/02/2024,1\n")["Date (MM/DD/YYYY)"][0][:10] == "2024-01-02"
    )


@pytest.mark.parametrize("step", [1, 60, 900, 3600, 86400])
@pytest.mark.parametrize("start", [1705081200, 2023050800])
def test_an_epoch_that_starts_like_a_date_stays_one(read, start, step):
    counts = list(range(start, start + 200 * step, step))
    text = "time,y\n" + "".join(f"{count},{count % 7}\n" for count in counts)
    assert training_data(read(text)).x[:, 0].tolist() == counts


def test_a_type_says_that_digits_are_an_epoch(read):
    data = training_data(read(csv(HOURS[:3], "%Y%m%d%H"), types="time:epoch"))
    assert data.x[:, 0].tolist() == [2023050800, 2023050801, 2023050802]


def test_new_rows_may_spell_their_times_another_way(read):
    encoding = training_data(read(csv(HOURS, "%F %T"))).encoding
    for cell in (202305080100, 2023050801, 1683507600, 1683507600000):
        assert encode_json(encoding, x=[cell]).x[0, 0] == 1683507600
    encoding = training_data(read(csv(HOURS, "%Y%m%d%H%M"))).encoding
    for cell in (202305080100, 1683507600000, "2023-05-08T01:00:00Z"):
        assert encode_json(encoding, x=[cell]).x[0, 0] == 1683507600
        assert encoding.features[0].encode_value(cell) == 1683507600
    with pytest.raises(TableError, match="not a date"):
        encode_json(encoding, x=[202305080100, 202313080100])


TWO = csv(HOURS, "%d.%m.%Y,%H:%M", "date,time")
FOUR = csv(HOURS, "%Y,%m,%d,%H", "year,month,day,hour")


@pytest.mark.parametrize(
    ("features", "time"),
    [(None, None), (["date", "time"], None), (["date_time"], None), (None, "date"), (None, "time")],
)
def test_a_joined_time_goes_by_any_of_its_names(read, features, time):
    data = training_data(read(TWO), "y", features, rules=InputRules(time=time))
    assert (data.input_names, data.x[:, 0].tolist()) == (["date"], seconds(HOURS))
    assert data.encoding.time == (time and "date")


@pytest.mark.parametrize(
    ("text", "rows"),
    [
        (TWO, {"data": {"date": "08.05.2023", "time": "1:00 PM"}}),
        (TWO, {"data": {"date": "2023-05-08", "time": "15:00+02:00"}}),
        (TWO, {"data": {"date": "2023-05-08T13:00:00Z"}}),
        (TWO, {"data": {"date": "2023-05-08T13:00:00Z", "time": "13:00"}}),
        (TWO, {"data": {"time": "2023-05-08 13:00"}}),
        (TWO, {"data": {"datetime": "2023-05-08 13:00"}}),
        (TWO, {"x": [["2023-05-08", "13:00"]]}),
        (TWO, {"x": ["2023-05-08 13:00"]}),
        (FOUR, {"data": {"year": 2023, "month": 5, "day": 8, "hour": 13}}),
        (FOUR, {"data": {"time": "2023-05-08 13:00"}}),
        (FOUR, {"x": [[2023, 5, 8, 13]]}),
    ],
)
def test_new_rows_may_send_the_parts_or_the_whole(read, text, rows):
    encoding = Encoding.from_json(training_data(read(text)).encoding.to_json())
    inputs = encode_json(encoding, **rows)
    assert (inputs.x.tolist(), inputs.warnings) == ([seconds([HOURS[13]])], ())


def test_a_part_that_is_lacking_or_wrong(read):
    two, four = (training_data(read(text)).encoding for text in (TWO, FOUR))
    assert "midnight" in encode_json(two, data={"date": "2023-05-08"}).warnings[0]
    assert not encode_json(two, data={"date": "2023-05-08", "time": None}).complete.any()
    with pytest.raises(TableError, match="'time', row 1: '25:61' is not a time"):
        encode_json(two, data={"date": "2023-05-08", "time": "25:61"})
    with pytest.raises(TableError, match="lacks the model's input 'hour'"):
        encode_json(four, data={"year": 2023, "month": 5, "day": 8})
    with pytest.raises(TableError, match="'day', row 1: '30' makes no date"):
        encode_json(four, data={"year": 2023, "month": 2, "day": 30, "hour": 1})


def test_keep_gives_the_parts_as_sent_and_the_whole_as_read(read):
    encoding = training_data(read(FOUR)).encoding
    kept = encode(
        encoding, read_table(FOUR.encode(), expected=encoding.names), keep=["day", "time"]
    ).kept
    assert (kept["day"][1], kept["time"][1]) == ("08", "2023-05-08T01:00:00Z")


@pytest.mark.parametrize("text", [TWO, FOUR])
def test_a_joined_time_is_on_the_given_clock(read, text):
    data = training_data(read(text), rules=InputRules(timezone="Europe/Berlin"))
    assert data.x[0, 0] == seconds(HOURS)[0] - 7200
    assert encode(data.encoding, read(text)).x.tolist() == data.x.tolist()


def test_parts_can_be_kept_apart(read):
    assert training_data(read(FOUR), "y", ["day", "hour"]).input_names == ["day", "hour"]
    table = read(TWO, date_order="dmy")
    assert training_data(table, "time").input_names == ["date", "y"]
    apart = table.with_options(ReadOptions(types="time:number"))
    assert training_data(apart).input_names == ["date", "time"]


@pytest.mark.parametrize(
    ("names", "form", "times"),
    [
        ("date,lap time", "%F,%H:%M", HOURS),
        ("date,time", "%F,%H:%M", run(MAY, 9, days=2, minutes=7)),  # how long each day's run took
        ("year,month,day", "%Y,%m,%d", SCATTERED),
    ],
)
def test_what_is_no_time_axis(read, names, form, times):
    assert training_data(read(csv(times, form, names))).input_names == names.split(",")


def test_a_workbook_s_date_and_time_cells(read, workbook):
    rows = [["Date", "Time", "y"], *([t.date(), t.time(), i] for i, t in enumerate(HOURS))]
    assert training_data(read(workbook({"log": rows}))).x[:, 0].tolist() == seconds(HOURS)
