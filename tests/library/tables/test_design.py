import copy
import json

import numpy as np
import pytest

from hetgp.tables import (
    Encoding,
    ReadOptions,
    TableError,
    encode,
    encode_json,
    read_table,
    table_from_arrays,
    table_from_json,
    training_data,
    update_data,
)

PLANT = b"""id,Day,line,ok,load,site,sd,y
r1,13/01/2024,01,yes,1.5,north,0.1,10
r2,14/01/2024,02,no,2.5,north,0.2,20
r3,15/01/2024,03,yes,NA,north,0.3,30
r4,16/01/2024,03,no,4.5,north,0.4,40
"""
JAN_13, FEB_1 = 1705104000.0, 1706745600.0
ROW = {"Day": "2024-02-01T00:00:00Z", "line": "02", "ok": True, "load": 3}
ENCODED = [FEB_1, 0, 1, 0, 1, 3]


@pytest.fixture(scope="module")
def data():
    return training_data(
        read_table(PLANT, ReadOptions(types={"line": "category"})), " Y", None, "SD"
    )


@pytest.fixture(scope="module")
def encoding(data):
    return Encoding.from_json(json.loads(json.dumps(data.encoding.to_json())), width=6)


def encode_file(encoding, text, **options):
    return encode(
        encoding, read_table(text.encode(), ReadOptions(**options), expected=encoding.names)
    )


@pytest.fixture(scope="module")
def one_input():
    return training_data(read_table(b"t,y\n1,2\n3,4\n")).encoding


def test_training_data(data):
    assert data.input_names == ["Day", "line=01", "line=02", "line=03", "ok", "load"]
    assert data.x[0].tolist() == [JAN_13, 1, 0, 0, 1, 1.5]
    assert data.y.tolist() == [10, 20, 40]
    assert data.known_noise_sd.tolist() == [0.1, 0.2, 0.4]
    assert data.row_numbers.tolist() == [2, 3, 5]
    assert "'id' looks like an id" in data.warnings[0]
    assert "'site' is constant" in data.warnings[1]
    assert data.warnings[2] == "Dropped 1 row with a missing value in 'load' (row 4)."


def test_known_noise_as_values_follows_dropped_rows():
    table = table_from_arrays([1, None, 3], [1, 2, 3])
    assert training_data(table, known_noise_sd=[4, 5, 6]).known_noise_sd.tolist() == [4, 6]
    assert training_data(table, known_noise_sd=0.5).known_noise_sd.tolist() == [0.5, 0.5]


def test_gaps_in_a_constant_column_cost_no_rows(read):
    assert len(training_data(read("t,c,y\n1,5,1\n2,,2\n3,5,3\n")).y) == 3


@pytest.mark.parametrize(
    ("arguments", "message"),
    [
        (["z"], "'z' is not among the columns, which are 'id', 'Day'"),
        (["site"], "target must hold numbers, or two values.*'north'"),
        (["y", ["y"]], "Take it out of `features`"),
        (["y", ["load", "LOAD"]], "listed twice"),
        (["y", ["id"]], "'id' looks like an id.*`types`"),
        (["y", ["site"]], "No input is left.*'site' is constant"),
        (["y", None, "y"], "both the target and its known noise"),
        (["y", None, [1, 2]], "2 values for 4 rows"),
        (["y", None, [1, -2, 3, 4]], "row 3: '-2' is negative"),
    ],
)
def test_bad_choices_of_columns(arguments, message):
    with pytest.raises(TableError, match=message):
        training_data(read_table(PLANT), *arguments)


def test_a_named_table_needs_a_target(read):
    with pytest.raises(TableError, match="Set `target`"):
        training_data(read("a,b\n1,2\n3,4\n"))


def test_stored_types_read_a_one_row_file(encoding):
    inputs = encode_file(encoding, " LOAD ;ok;extra;Line;day\n3;TRUE;oops;2;01/02/2024\n")
    assert inputs.x.tolist() == [ENCODED]
    assert (inputs.y, inputs.known_noise_sd, inputs.warnings) == (None, None, ())


def test_the_stored_date_order_holds_until_it_is_overridden(encoding):
    text = "day,line,ok,load\n01/13/2024,01,no,1\n"
    with pytest.raises(TableError, match=r"order, dmy.*`date_order`"):
        encode_file(encoding, text)
    assert encode_file(encoding, text, date_order="mdy").x[0, 0] == JAN_13


def test_the_stored_decimal_mark_and_unit(read):
    encoding = training_data(read("m;y\n1,5 kg;1\n2,5 kg;2\n")).encoding
    assert encode_json(encoding, x=["1,234", "2 kg", 1.234]).x[:, 0].tolist() == [1.234, 2, 1.234]
    for cell, message in [("1.234", "ambiguous"), ("2 g", "not a number")]:
        with pytest.raises(TableError, match=message):
            encode_json(encoding, x=[cell])


@pytest.mark.parametrize(
    "request_",
    [
        {"data": [ROW]},
        {"data": ROW},
        {"data": {name.upper(): [value] for name, value in ROW.items()}},
        {"data": [{**ROW, "Day": FEB_1 * 1000, "line": 2, "ok": 1, "load": "3"}]},
        {"x": [list(ROW.values())]},
        {"x": [["r9", "1/2/2024", "02", "yes", 3, "north"]]},
    ],
)
def test_json_requests(encoding, request_):
    assert encode_json(encoding, **request_).x.tolist() == [ENCODED]


@pytest.mark.parametrize(
    "day", ["2024-02-01", "2024-02-01 10:00:00.1", "1931-10-27T02:30:00.123456789-03:30"]
)
def test_the_fast_path_agrees_with_the_full_reader(encoding, day, monkeypatch):
    rows = [{**ROW, "Day": day}]
    full = encode(encoding, table_from_json(rows), y=[7])
    monkeypatch.delattr("hetgp.tables.design.inputs.encode")
    fast = encode_json(encoding, data=rows, y=[7])
    assert (fast.x.tolist(), fast.y.tolist()) == (full.x.tolist(), full.y.tolist())


def test_rows_with_gaps_keep_their_place(encoding):
    rows = [{**ROW, "y": 1, "sd": 2}, {**ROW, "line": None, "sd": 2}, {**ROW, "sd": 3}]
    inputs = encode_json(encoding, data=rows)
    np.testing.assert_array_equal(inputs.expand([5, 6]), [5, np.nan, 6])
    np.testing.assert_array_equal(inputs.y, [1, np.nan])
    assert inputs.known_noise_sd.tolist() == [2, 3]
    assert inputs.warnings == ("No prediction for 1 row with a missing value in 'line' (row 2).",)


@pytest.mark.parametrize(
    ("text", "expected"),
    [
        ("t\n1\n\n3\n\n", [1, np.nan, 3]),
        ('t\n""\n1\n""\n', [np.nan, 1, np.nan]),
        ("t\nNA\n", [np.nan]),
        ("t,z\n1,a\n,\n\n3,b\n,\n", [1, np.nan, 3]),
        ('t,z\n1,"a,b"\n,\n\n3,b\n', [1, np.nan, 3]),
        ("1\n2\n", [1, 2]),
        ("NA\n2\n", [np.nan, 2]),
        ("1.5,9\n2,9\n", [1.5, 2]),
        ("T\n1,5\n2,5\n", [1.5, 2.5]),
        ("t\n1,5\n", [1.5]),
    ],
)
def test_files_for_one_input(one_input, text, expected):
    inputs = encode_file(one_input, text)
    np.testing.assert_array_equal(inputs.expand(inputs.x[:, 0]), expected)


def test_a_headerless_decimal_comma_is_asked_about(one_input):
    with pytest.raises(TableError, match="one number or two"):
        encode_file(one_input, "1,5\n2,5\n")
    assert encode_file(one_input, "1,5\n2,5\n", decimal=",").x.tolist() == [[1.5], [2.5]]


def test_a_file_of_categories_with_or_without_a_header(read):
    encoding = training_data(read("g,y\nPlant 1,1\nPlant 2,2\nPlant 1,3\n")).encoding
    for text in ("G\nPlant 2\nplant 1\n", "Plant 2\nPlant 1\n"):
        assert encode_file(encoding, text).x.tolist() == [[1], [0]]


def test_names_match_in_any_unicode_form_but_t_and_capital_t_stay_apart(read):
    encoding = training_data(read("Température,t,T,y\n1,2,3,4\n5,6,7,8\n")).encoding
    assert encode_file(encoding, "T,t,TEMPE\u0301RATURE\n3,2,1\n").x.tolist() == [[1, 2, 3]]
    with pytest.raises(TableError, match="lacks the model's input 'T'"):
        encode_file(encoding, "t,température\n2,1\n")


@pytest.mark.parametrize(
    ("request_", "message"),
    [
        ({"data": [ROW, {**ROW, "line": "04"}]}, "row 2: '04' is not a category.*'01', '02', '03'"),
        ({"data": [{**ROW, "load": True}]}, "'true' is not a number"),
        ({"data": [{**ROW, "load": float("inf")}]}, "infinite"),
        ({"data": [{"load": 1}]}, "lacks the model's inputs 'Day', 'line', 'ok'"),
        ({"x": [1, 2, 3, 4]}, "4 inputs.*each row has 1 value"),
        ({"data": [ROW], "y": [1, 2]}, "2 values for 1 row"),
        ({}, "exactly one of"),
    ],
)
def test_bad_requests(encoding, request_, message):
    with pytest.raises(TableError, match=message):
        encode_json(encoding, **request_)


def test_a_time_without_its_offset_is_flagged(read):
    encoding = training_data(read("t,y\n2024-01-01T10:00+01:00,1\n2024-01-02T10:00Z,2\n")).encoding
    assert "taken as UTC" in encode_json(encoding, x=["2024-01-01T10:00:00"]).warnings[0]
    assert not encode_json(encoding, x=["2024-01-01 10:00 +0100"]).warnings


def test_single_values_there_and_back(encoding):
    row = np.zeros(encoding.width)
    for name, value in ROW.items():
        feature = encoding.feature(name.upper())
        row[list(feature.columns)] = feature.encode_value(value)
    assert row.tolist() == ENCODED
    assert encoding.decode(row[None]) == {name: [value] for name, value in ROW.items()}
    for spelled in ("1706745600000", FEB_1, "2024-02-01T01:00:00+01:00"):
        assert encoding.feature("day").encode_value(spelled).tolist() == [FEB_1]
    with pytest.raises(TableError, match="'load': 'much' is not a number"):
        encoding.feature("load").encode_value("much")


def test_new_categories_get_columns_at_the_end(read):
    first = training_data(read("g,t,y\na,1,1\nb,2,2\na,3,3\n"))
    update = update_data(first.encoding, read("t,g,y\n4,c,4\n5,B,5\n6,a,6\n7,d,NA\n"))
    assert update.input_names == ["g=b", "t", "g=c"]
    assert update.x.tolist() == [[0, 4, 1], [1, 5, 0], [0, 6, 0]]
    extended = Encoding.from_json(update.encoding.to_json(), width=3)
    assert extended.decode(np.pad(first.x, [(0, 0), (0, 1)]))["g"] == ["a", "b", "a"]
    assert encode_json(extended, x=[["c", 1]]).x.tolist() == [[0, 1, 1]]
    with pytest.raises(TableError, match="lack the target 'y'"):
        update_data(extended, read("t,g\n1,a\n"))


def test_an_update_from_bare_arrays(one_input):
    update = update_data(one_input, table_from_arrays([5], [6]))
    assert (update.x.tolist(), update.y.tolist()) == ([[5]], [6])


def test_the_default_encoding():
    encoding = Encoding.default(["x", "y"])
    assert encode_json(encoding, data={"y": [2], "x": [1]}).x.tolist() == [[1, 2]]
    assert Encoding.default(["a", "a"]).feature_names == ["x0", "x1"]


@pytest.mark.parametrize(
    "damage",
    [
        lambda stored: stored.update(version=2),
        lambda stored: stored.update(target="load"),
        lambda stored: stored.update(features=[]),
        lambda stored: stored.update(offered=["id"]),
        lambda stored: stored["features"].pop(),
        lambda stored: stored["features"][0].update(columns=[10**9]),
        lambda stored: stored["features"][0].update(columns=["0"]),
        lambda stored: stored["features"][1].update(categories=["a", "a", "b"]),
        lambda stored: stored["features"][1].update(categories=["a"]),
        lambda stored: stored["features"][2]["spelling"].update(type="text"),
    ],
)
def test_a_damaged_encoding_is_refused(encoding, damage):
    stored = copy.deepcopy(encoding.to_json())
    damage(stored)
    with pytest.raises(TableError, match="encoding is damaged"):
        Encoding.from_json(stored, width=6)
