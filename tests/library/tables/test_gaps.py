"""Codes for missing values, bad cells, and limits such as <0.05."""

import numpy as np
import pytest

from hetgp.tables import (
    Encoding,
    ReadOptions,
    Table,
    TableError,
    encode,
    encode_json,
    training_data,
    update_data,
)

RNG = np.random.default_rng(0)
X = np.arange(400.0)
WAVE = (50 + 20 * np.sin(X / 6) + RNG.normal(0, 2, 400)).round(2)


def csv(y, x=None, name="y"):
    pairs = zip(range(len(y)) if x is None else x, y, strict=True)
    return f"x,{name}\n" + "".join(f"{a},{b}\n" for a, b in pairs)


def planted(values, code, rows):
    spoiled = np.array(values, dtype=float)
    spoiled[np.linspace(3, len(values) - 3, rows).astype(int)] = code
    return spoiled


def fitted(table):
    """The encoding as a model file gives it back."""
    return Encoding.from_json(training_data(table).encoding.to_json())


@pytest.mark.parametrize("rows", [1, 32, 300])
@pytest.mark.parametrize("code", [-999, -9999, -99, -99.9, 999, 999.9, 9999, -6999, -32768, 9.9e37])
def test_a_usual_code_is_missing(read, code, rows):
    y = planted(WAVE, code, rows)
    data = training_data(read(csv(y)))
    assert data.y.tolist() == WAVE[y != code].tolist()
    assert any(f"{code} for a code" in w and f"in {rows} row" in w for w in data.warnings)
    assert data.encoding.describe()["missing_values"] == [code]
    assert training_data(read(csv(WAVE, y))).x[:, 0].tolist() == data.y.tolist()


@pytest.mark.parametrize(
    ("values", "code", "rows"),
    [
        (RNG.integers(0, 361, 400), 999, 1),
        (RNG.weibull(2, 400).round(2) * 7, 99, 4),
        (RNG.normal(1010, 8, 400).round(1), 9999, 2),
        (RNG.lognormal(6, 1.5, 400).round(), -999, 2),
        (RNG.normal(100, 150, 400).round(1), -9999, 40),
        (RNG.integers(0, 3, 400), 99, 10),
        (RNG.exponential(3, 400).round(1) * (RNG.random(400) < 0.2), 999.9, 5),
        (WAVE, 99, 32),
        (np.geomspace(0.01, 300, 400) ** 2 / 300, 999.9, 12),
    ],
)
def test_codes_among_other_kinds_of_values(read, values, code, rows):
    assert len(training_data(read(csv(planted(values, code, rows)))).y) == 400 - rows


def test_two_codes_in_one_column(read):
    y = planted(WAVE, -9999, 9)
    y[:2] = -999, 9999
    assert training_data(read(csv(y))).encoding.describe()["missing_values"] == [-9999, -999, 9999]


@pytest.mark.parametrize(
    ("name", "values"),
    [
        ("y", planted(RNG.normal(1000, 30, 400).round(), 999, 30)),
        ("y", np.minimum(RNG.normal(960, 30, 400).round(), 999)),
        ("y", planted(RNG.normal(950, 8, 400).round(), 999, 5)),
        ("y", RNG.integers(0, 100, 400)),
        ("y", planted(RNG.normal(-1000, 300, 400).round(), -999, 1)),
        ("y", planted(RNG.normal(-80, 6, 400).round(), -99, 3)),
        ("y", planted(RNG.geometric(0.06, 400) * (RNG.random(400) < 0.1), 99, 1)),
        ("y", planted(np.minimum(RNG.lognormal(3, 2, 400).round(), 2500), 9999, 1)),
        ("y", RNG.choice([19, 29, 49, 79, 129, 149, 199, 999], 400)),
        ("y", RNG.choice([4.99, 9.99, 14.99, 19.99, 24.99, 29.99, 99.99], 400)),
        ("y", RNG.choice([0, 999], 400)),
        ("y", RNG.choice([1, 10, 100, 999], 400)),
        ("unit_price", planted(WAVE, 999, 20)),
    ],
)
def test_a_real_value_stays(read, name, values):
    assert training_data(read(csv(values, name=name)), name).y.tolist() == values.tolist()


def test_a_doubtful_code_stays_with_a_warning(read):
    data = training_data(read(csv(planted(RNG.normal(0, 2000, 400).round(), -999, 32))))
    assert len(data.y) == 400
    assert "kept -999 as a value, in 32 rows" in data.warnings[0]


@pytest.mark.parametrize("empty", [[], "[]", ""])
def test_an_empty_list_keeps_every_number(read, empty):
    data = training_data(read(csv(planted(WAVE, -999, 32)), missing_values=empty))
    assert (len(data.y), data.warnings) == (400, ())
    assert encode_json(data.encoding, x=[-999]).complete.all()


def test_new_rows_follow_the_model(read):
    encoding = fitted(read(csv(X, planted(WAVE, 999, 9))))
    for code in (999, -9999):  # one that the fit saw, and one that it did not
        inputs = encode_json(encoding, x=[50, code])
        assert inputs.complete.tolist() == [True, False]
        assert f"took {code} for a code" in inputs.warnings[0]
    assert np.isnan(encode_json(encoding, x=[50], y=[-999]).y).all()
    assert update_data(encoding, read("x,y\n50,1\n999,2\n51,-999\n")).y.tolist() == [1]


def test_one_large_new_value_may_be_the_anomaly_or_a_far_question(read):
    inputs = encode_json(fitted(read(csv(WAVE))), x=[9999], y=[999])
    assert (inputs.x.tolist(), inputs.y.tolist()) == ([[9999]], [999])


BAD = "x,y\n1,1.5\n2,ERR\n3,2.5\n4,OVERLOAD\n5,-1.0\n6,4\n"


def test_a_bad_cell_is_refused_with_the_ways_on(read):
    with pytest.raises(TableError, match=r"row 3: 'ERR'.*`missing_values`.*`on_bad_cell`"):
        training_data(read(BAD))


@pytest.mark.parametrize(
    ("options", "y"),
    [
        ({"on_bad_cell": "missing"}, [1.5, 2.5, -1, 4]),
        ({"missing_values": "err, OVERLOAD,-1"}, [1.5, 2.5, 4]),
        ({"missing_values": ["ERR", "OVERLOAD", -1]}, [1.5, 2.5, 4]),
    ],
)
def test_the_ways_on_work_at_upload_at_fit_and_ever_after(read, options, y):
    stored = Table.from_bytes(read(BAD).to_bytes()).with_options(ReadOptions(**options))
    for table in (read(BAD, **options), Table.from_bytes(read(BAD, **options).to_bytes()), stored):
        assert training_data(table).y.tolist() == y
    encoding = fitted(stored)
    assert update_data(encoding, Table.from_bytes(read(BAD).to_bytes())).y.tolist() == y
    assert encode_json(encoding, x=[2, "ERR"]).complete.tolist() == [True, False]
    assert encode_json(encoding, x=[-1]).complete.all() == (-1 in y)


def test_a_request_may_add_to_the_rules(read):
    encoding, options = fitted(read(csv(WAVE))), ReadOptions(missing_values=[7])
    assert encode_json(encoding, x=[7, 8], options=options).complete.tolist() == [False, True]


def test_bad_cells_of_every_type_are_counted(read, values):
    text = "t,ok,v\n2024-01-13,yes,inf\nsoon,no,1\n2024-02-30,?!,2\n2024-01-16,no,3\n"
    options = {"on_bad_cell": "missing", "types": "ok:boolean"}
    found = values(text, **options)
    assert [cells.count(None) for cells in found.values()] == [2, 1, 1]
    assert (
        "took 2 bad cells as missing, such as 'soon' (rows 3, 4)"
        in read(text, **options).warnings[0]
    )


def test_an_ambiguity_is_no_bad_cell(read):
    with pytest.raises(TableError, match="`date_order`"):
        training_data(read("x,y\n01/02/2024,1\n03/04/2024,2\n", on_bad_cell="missing"))


@pytest.mark.parametrize("bad", [[None], [True], [["a"]], {"a": 1}, ["x" * 101], list(range(101))])
def test_bad_lists_are_refused(bad):
    with pytest.raises(ValueError, match="missing_values"):
        ReadOptions(missing_values=bad)


LIMITS = "x;y\n1;<0,05\n2;0,2\n;<0,05\n4;> 100\n5;\u22640,1\n6;7\n"


def test_limits_in_the_target_are_censored(read):
    for table in (read(LIMITS, on_bad_cell="missing"), Table.from_bytes(read(LIMITS).to_bytes())):
        data = training_data(table)
        for rows in (data, update_data(data.encoding, table), encode(data.encoding, table)):
            assert rows.y.tolist() == [0.05, 0.2, 100, 0.1, 7]
            assert rows.censored.tolist() == [-1, 0, 1, -1, 0]
    assert encode_json(data.encoding, x=[1, 2], y=["<1", 2]).censored.tolist() == [-1, 0]
    assert training_data(read(csv(WAVE))).censored is None


def test_a_target_of_mostly_limits(read):
    assert training_data(read(csv(["<0.05"] * 9 + [0.3]))).censored.tolist() == [-1] * 9 + [0]
    with pytest.raises(TableError, match="only limits"):
        training_data(read(csv(["<=50", ">50"] * 3)))


def test_a_limit_in_an_input_names_the_way_on(read):
    with pytest.raises(TableError, match=r"'<0,05'.*only the target.*`on_bad_cell`"):
        training_data(read(LIMITS), "x")
    assert training_data(read(LIMITS, on_bad_cell="missing"), "x").y.tolist() == [2, 6]
