"""Files for a person's spreadsheet, and finding a name."""

import numpy as np
import pytest

from hetgp import tables
from hetgp.answers import results, search, spreadsheet
from hetgp.answers.spreadsheet import Dialect
from hetgp.tables import Encoding, Feature
from hetgp.tables.values.spelling import Spelling


@pytest.mark.parametrize(
    ("text", "expected"),
    [
        ("a;b\n1,5;2\n", Dialect(";", ",")),
        ("a;b\n1.5;2\n", Dialect(";", ".")),
        ("a;b\n1;2\n", Dialect(";", ",")),
        ("a,b\n1,2\n", Dialect(",", ".")),
        ("a\tb\n1,5\t2\n", Dialect("\t", ",")),
        ("a b\n1.5 2\n", Dialect("\t", ".")),
    ],
)
@pytest.mark.parametrize("usual", [".", ","])
def test_a_file_shows_its_dialect(text, expected, usual):
    assert Dialect.usual(usual).of_table(tables.read_table(text.encode())) == expected


def test_data_that_shows_none_gets_the_usual_one():
    assert Dialect.usual(",").of_table(tables.table_from_json({"a": [1.5], "b": [2]})) == Dialect(
        ";", ","
    )


def test_amounts_stay_numbers_and_formulas_become_text():
    columns = {"=größe": ["-3,5", "-2,=3", "a;b", None], "n": np.array([-1.25, 2e6, np.nan, 3.0])}
    content = spreadsheet.to_csv(columns, Dialect(";", ",")).decode()
    assert content == "\ufeff'=größe;n\n-3,5;-1,25\n'-2,'=3;2000000\n\"a;b\";\n;3\n"


@pytest.mark.parametrize(
    ("known", "later", "expected"),
    [
        ({"timezone": "Europe/Berlin"}, "2025-06-30T22:00:00Z", "2025-07-01"),
        ({"timezone": "Europe/Berlin"}, "2025-06-30T12:00:00Z", "2025-06-30 14:00:00"),
        ({"offset": 7200}, "2025-06-30T12:00:00Z", "2025-06-30 14:00:00"),
        ({"offsets": True}, "2025-06-30T12:00:00Z", "2025-06-30 12:00:00+00:00"),
    ],
)
def test_times_are_on_the_data_s_clock(known, later, expected):
    feature = Feature(name="t", spelling=Spelling(type="timestamp", **known), columns=(0,))
    written = spreadsheet.on_own_clock(feature, ["2025-12-24T23:00:00Z", later, None])
    assert written[1:] == [expected, None]


def test_results_keep_the_digits_that_matter_and_take_no_column_s_name():
    mean = np.array([1e6 + 0.123456789])
    bands = {"mean": mean, "lower": mean - 0.01, "upper": mean + 0.01}
    named = results.named(Encoding.default(["x"], "load"), bands, 0.8)
    columns = results.after({"load_predicted": ["mine"]}, named)
    assert list(columns) == [
        "load_predicted",
        "load_predicted_new",
        "load_lower_80",
        "load_upper_80",
    ]
    assert columns["load_predicted_new"].tolist() == [1000000.12346]


def test_the_exact_match_is_first_and_the_rest_in_natural_order():
    stores = [(f"Store {label}",) for label in ("12", "2 East", "20", "2", "1", "102")]
    found = [name.removeprefix("Store ") for (name,) in search.ranked(stores, "store  2")]
    assert found == ["2", "2 East", "12", "20", "102"]
