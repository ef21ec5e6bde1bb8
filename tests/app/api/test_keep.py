"""`keep` carries a request's columns into the reply."""

import pytest

from tests.app.harness import refusal

FILE = b"order_id,times,mean,accel\n007,10,a,0\nNA,,=b,0\n12345678901234567890,30,c,\n"


@pytest.mark.parametrize("route", ["/predict?model={}&", "/models/{}/score?"])
def test_a_file_s_columns_come_back_as_written(client, crash, route):
    path = route.format(crash["id"]) + "keep=order_id,mean&format="
    rows = client.post(path + "records", content=FILE).raise_for_status().json()
    assert [row["order_id"] for row in rows] == ["007", "NA", "12345678901234567890"]
    assert [row["input_mean"] for row in rows] == ["a", "=b", "c"]
    assert ",'=b," in client.post(path + "csv", content=FILE).text
    assert client.post(path + "json", content=FILE).json()["keep"]["mean"] == ["a", "=b", "c"]


def test_json_values_keep_their_types(client, crash):
    data = [{"id": 2**60 + 1, "rush": True, "times": 10}, {"id": 7, "rush": None, "times": 20}]
    request = {"model": crash["id"], "data": data, "keep": ["id", "rush"], "format": "records"}
    rows = client.post("/predict", json=request).json()
    assert [(row["id"], row["rush"]) for row in rows] == [(2**60 + 1, True), (7, None)]


def test_a_column_that_is_not_there_is_named(client, crash):
    request = {"model": crash["id"], "x": [10], "keep": ["order"]}
    assert "`keep`, 'order'" in refusal(client.post("/predict", json=request), 422)
