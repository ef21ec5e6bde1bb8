import csv
import io
import json

import numpy as np
import pytest

from hetgp.answers import flat


@pytest.mark.parametrize(
    ("cell", "written"),
    [
        ("=A1", "'=A1"),
        ("+A1", "'+A1"),
        ("-2+3", "'-2+3"),
        ("@SUM(A1)", "'@SUM(A1)"),
        ("  =A1", "'  =A1"),
        ("a;=A1", "a;'=A1"),
        ('a\n"=A1', "a\n'\"=A1"),
        ("-2.5", "-2.5"),
        ('night, "late"-shift', 'night, "late"-shift'),
    ],
)
def test_text_in_a_csv_stays_text(cell, written):
    text = flat.to_csv({cell: [cell], "mean": np.array([-1.5])}).decode()
    assert list(csv.reader(io.StringIO(text))) == [[written, "mean"], [written, "-1.5"]]


def test_numbers_keep_every_digit_and_gaps_are_null():
    columns = {"^.*$": [True, None, False], "v": np.array([0.1 + 0.2, np.nan, np.inf])}
    assert json.loads(flat.to_json(columns)) == [
        {"^.*$": True, "v": 0.1 + 0.2},
        {"^.*$": None, "v": None},
        {"^.*$": False, "v": None},
    ]
    assert flat.to_csv(columns) == b"^.*$,v\ntrue,0.30000000000000004\n,\nfalse,\n"


def test_an_input_never_hides_an_output_or_another_input():
    columns = flat.beside({"mean": [1], "input_mean": [2]}, {"mean": [3]})
    assert columns == {"input_input_mean": [1], "input_mean": [2], "mean": [3]}
