import datetime as dt
import decimal
import gzip
import io
import json

import pandas as pd
import polars as pl
import pytest

from hetgp.tables import (
    Table,
    TableError,
    parse_json,
    parse_request,
    table_from_arrays,
    table_from_json,
    training_data,
)
from hetgp.tables.files import json_text

TABLE = {"t": [1.5, 2.5, 3.5], "g": ["a", "b", "a"], "y": [10, None, 30]}
FRAME = pd.DataFrame(TABLE)
ROWS = [list(TABLE), *map(list, zip(*TABLE.values(), strict=True))]


def parquet(frame):
    body = io.BytesIO()
    frame.write_parquet(body)
    return body.getvalue()


@pytest.mark.parametrize(
    "content",
    [
        *(FRAME.to_json(orient=form) for form in ("records", "columns", "split", "index")),
        FRAME.to_json(orient="table", index=False),
        FRAME.to_json(orient="records", lines=True),
        FRAME.to_json(orient="records", indent=2).encode("utf-16"),
        json.dumps(FRAME.to_dict("list")),  # with a bare NaN
        json.dumps({"count": 3, "results": FRAME.to_dict("records")}),
        json.dumps(ROWS),
        '[{"t":"1.5","g":"a","y":10},{"T ":2.5,"g":" b"},{"y":"30","g":"a","t":3.5}]',
        parquet(pl.DataFrame(TABLE)),
        gzip.compress(parquet(pl.DataFrame(TABLE))),
    ],
    ids=range(13),
)
def test_json_and_parquet_forms(values, content):
    assert values(content) == TABLE


def test_bare_arrays_are_named_x_and_y():
    assert table_from_arrays([1, 2], [3, 4]).names == ["x", "y"]
    data = training_data(table_from_arrays([[1, "a"], [2, "b"]], [[3], [4]]))
    assert (data.input_names, data.y.tolist()) == (["x0", "x1=b"], [3, 4])


@pytest.mark.parametrize(
    ("call", "message"),
    [
        (lambda: table_from_arrays([1, 2], [3]), "`y` has 1 value for 2 rows"),
        (lambda: table_from_arrays([[1, 2], [3]], [1, 2]), "1 value in row 2"),
        (lambda: table_from_arrays([], []), "`x` is empty"),
        (lambda: table_from_json({"a": [1, 2], "b": [1]}), "'b' has 1 value"),
        (lambda: table_from_json([{"a": 1}, {"a": [2]}]), "'a', row 2 holds a list"),
        (lambda: table_from_json([{"a": 1}, 2]), "Row 2 is not an object"),
        (lambda: table_from_json("a,b"), "list of records"),
        (lambda: parse_json(b'{"a":\n [1,,2]}'), "line 2, column 5"),
        (lambda: parse_json(b"[1, -Infinity]"), "infinite"),
        (lambda: parse_json(b"[1e999]"), "infinite"),
    ],
)
def test_bad_json_names_the_cause(call, message):
    with pytest.raises(TableError, match=message):
        call()


def test_nan_inside_a_string_stays():
    assert parse_json(rb'["a \" NaN", NaN]') == ['a " NaN', None]


def test_a_request_is_told_from_a_file():
    assert parse_request(b'\xef\xbb\xbf {"x": [1], "y": [2]}') == {"x": [1], "y": [2]}
    assert parse_request(gzip.compress(b'{"model": "}{"}')) == {"model": "}{"}
    files = [
        "x,y\n1,2",
        '{"x":1}\n{"x":2}',
        '{"t":[1]}',
        '[{"x":1}]',
        FRAME.to_json(orient="split"),
    ]
    assert [parse_request(file.encode()) for file in files] == [None] * len(files)


@pytest.mark.parametrize("piece", [1, 7, 40])
def test_json_read_in_pieces_equals_json_read_whole(monkeypatch, piece):
    monkeypatch.setattr(json_text, "_PIECE", piece)
    value = {'k\\",': [[1, 2.5, {}], [], "a,]\\", {"é": [None, True] * 9}], "z": {"a": "x" * 50}}
    for indent in (None, 3):
        assert parse_json(json.dumps(value, indent=indent).encode() + b" \n") == value
    for broken in (b"[1,2,3,4,5,]", b"[1,2,3,,4,5]", b"[1,2,3,4,5", b"[1,2,3],[4,5]", b'{"a":1,2}'):
        with pytest.raises(TableError, match="not valid"):
            parse_json(broken)


def test_parquet_types(values):
    moment = dt.datetime(2024, 3, 31, 1, 30, 0, 250_000, dt.UTC)
    frame = pl.DataFrame(
        {
            "at": pl.Series([moment]).dt.convert_time_zone("Europe/Berlin"),
            "day": [moment.date()],
            "span": [dt.timedelta(minutes=1.5)],
            "single": pl.Series([2.4], dtype=pl.Float32),
            "money": [decimal.Decimal("1.234")],
            "ok": [True],
            "kind": pl.Series(["a"], dtype=pl.Categorical),
            "nested": [[1, 2]],
        }
    )
    assert {name: column[0] for name, column in values(parquet(frame)).items()} == {
        "at": "2024-03-31T01:30:00.250Z",
        "day": "2024-03-31T00:00:00Z",
        "span": 90,
        "single": 2.4,
        "money": 1.234,
        "ok": True,
        "kind": "a",
    }


def test_a_sheet_with_a_title_and_margins(read, values, workbook):
    body = workbook({"Data": [["Report"], [], *([None, *row] for row in ROWS)]})
    assert values(body) == TABLE
    assert read(body).row_numbers.tolist() == [4, 5, 6]


@pytest.mark.parametrize("mac_dates", [False, True])
def test_sheet_cells_keep_their_precision(values, workbook, mac_dates):
    moment = dt.datetime(2024, 1, 2, 3, 4, 5, 678_000)
    rows = [["at", "v", "ok"], [moment, 1.234567890123e-12, True], [moment.date(), "2,5", False]]
    assert values(workbook({"S": [*rows, [moment, "#N/A", True]]}, mac_dates)) == {
        "at": ["2024-01-02T03:04:05.678Z", "2024-01-02T00:00:00Z", "2024-01-02T03:04:05.678Z"],
        "v": [1.234567890123e-12, 2.5, None],
        "ok": [True, False, True],
    }


def test_choosing_a_sheet(values, workbook):
    assert values(workbook({"Notes": [["Read me"], ["Made", 2024]], "Data": ROWS})) == TABLE
    body = workbook({"May": [["a", "b"], [1, 2], [3, 4]], "June": ROWS})
    with pytest.raises(TableError, match=r"'May', 'June'\. Set `sheet`"):
        values(body)
    for sheet in ("june", 2, "2"):
        assert values(body, sheet=sheet) == TABLE
    with pytest.raises(TableError, match="no sheet 'July'"):
        values(body, sheet="July")


def test_files_cut_short(read, workbook):
    for body in (workbook({"S": ROWS}), parquet(pl.DataFrame(TABLE))):
        with pytest.raises(TableError, match="damaged"):
            read(body[:-30])


def test_a_stored_table_is_the_same_table(read, workbook):
    text = "Log\n;at;v;w;g\n0;13.01.2024;1,5;1.234;01\n1;01.02.2024;oops;2.000;x\n2;;2;3;x\n"
    for table in (read(text), read(workbook({"S": [*ROWS, ["4,5", 7, 1]]}))):
        stored = Table.from_bytes(table.to_bytes())
        assert stored.describe() == table.describe()
        assert stored.row_numbers.tolist() == table.row_numbers.tolist()
    with pytest.raises(TableError, match="newer release"):
        Table.from_bytes(table.to_bytes().replace(b'"version":1', b'"version":2'))
