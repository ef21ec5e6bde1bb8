"""Times with no offset, on a clock that changes."""

import numpy as np
import pandas as pd
import pytest

from hetgp.tables import InputRules, encode_json, table_from_json, training_data

BERLIN = InputRules(timezone="Europe/Berlin")


@pytest.mark.parametrize("order", [1, -1], ids=["oldest first", "newest first"])
@pytest.mark.parametrize("repeats", [1, 3])
@pytest.mark.parametrize("step", ["h", "15min"])
@pytest.mark.parametrize("start", ["2024-03-30", "2024-10-26"])
def test_local_times_are_the_instants_that_pandas_gives(start, step, repeats, order):
    instants = pd.date_range(start, periods=200, freq=step, tz="Europe/Berlin").repeat(repeats)[
        ::order
    ]
    for spelling in ("%Y-%m-%d %H:%M:%S", "%d %b %Y %H:%M"):
        table = table_from_json({"at": list(instants.strftime(spelling)), "y": [0] * len(instants)})
        found = training_data(table, rules=BERLIN).x[:, 0]
        np.testing.assert_array_equal(found, [instant.timestamp() for instant in instants])


def test_a_request_is_read_on_the_model_s_clock_unless_it_has_an_offset():
    table = table_from_json({"at": ["2024-07-01 10:00", "2024-07-01 11:00"], "y": [0, 1]})
    encoding = training_data(table, rules=BERLIN).encoding
    for written in ("2024-07-01T12:00:00", "2024-07-01T10:00:00Z", "2024-07-01T06:00:00-04:00"):
        assert encoding.decode(encode_json(encoding, x=[written]).x) == {
            "at": ["2024-07-01T10:00:00Z"]
        }
