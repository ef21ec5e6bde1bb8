"""POST /predict, against the same model in Python."""

import csv
import io
import json

import numpy as np
import pytest

import hetgp_core
from tests.app.harness import PLAIN, fit, refusal, wave

TIMES = [30.0, 5.0, 20.0]


@pytest.fixture(scope="module")
def expected(crash_file):
    return hetgp_core.load(io.BytesIO(crash_file)).predict(np.array(TIMES)[:, None])


@pytest.fixture
def predict(client, crash):
    return lambda **body: client.post("/predict", json={"model": crash["id"]} | body)


@pytest.fixture(scope="module")
def plant(client):
    """A time and a category as inputs, under names and values that look like formulas."""
    rng = np.random.default_rng(0)
    lines = ["=1+1", "@b", "c"]
    rows = [
        {"mean": f"2024-03-{day:02}T12:00:00Z", "+line": line, "y": 10 * index + rng.normal()}
        for day in range(1, 21)
        for index, line in enumerate(lines)
    ]
    return fit(client, json={"data": rows} | PLAIN)


def test_the_reply_holds_what_the_model_gives_in_python(predict, crash, expected):
    y = [20.0, -2.0, -100.0]
    reply = predict(x=TIMES, y=y, levels=[0.5, 0.95], quantiles=[0.1]).json()
    assert (reply["model_id"], reply["warnings"]) == (crash["id"], [])
    for name in ("mean", "variance", "latent_variance", "noise_variance"):
        assert reply[name] == pytest.approx(getattr(expected, name), rel=1e-12)
    for band, level in zip(reply["intervals"], (0.5, 0.95), strict=True):
        assert band["level"] == level
        ends = [band[name] for name in ("lower", "upper", "latent_lower", "latent_upper")]
        np.testing.assert_allclose(ends, expected.interval(level) + expected.latent_interval(level))
    assert reply["quantiles"] == [{"level": 0.1, "values": pytest.approx(expected.quantile(0.1))}]
    assert reply["log_density"] == pytest.approx(expected.log_density(np.array(y)))


def test_every_way_to_send_the_inputs_gives_the_same(client, crash, expected):
    table = b"note, TIMES \na,30\nb,5\nc,20\n"
    dataset_id = client.post("/datasets", content=table).json()["id"]
    for request in (
        {"json": {"x": [[time] for time in TIMES]}},
        {"json": {"data": [{"times": time} for time in TIMES]}},
        {"json": {"data": {"Times": TIMES}}},
        {"json": {"times": TIMES}},
        {"json": {"dataset_id": dataset_id}},
        {"data": {"x": "30,5,20"}},
        {"data": {"x": TIMES, "levels": "[0.95]"}},
        {"files": {"file": table}},
        {"content": table},
    ):
        reply = client.post("/predict", params={"model": "shared-crash@1"}, **request)
        assert reply.json().get("mean") == pytest.approx(expected.mean), (request, reply.text)
        assert [band["level"] for band in reply.json()["intervals"]] == [0.95]


def test_a_large_request_agrees_with_a_small_one(predict, expected):
    reply = predict(x=TIMES * 5000).json()
    assert reply["intervals"][0]["upper"][-3:] == pytest.approx(expected.interval(0.95)[1])


def test_a_row_with_a_missing_value_keeps_its_place(predict, expected):
    reply = predict(x=[30, None, 20], y=[1, 1, None]).json()
    assert reply["mean"] == [pytest.approx(expected.mean[0]), None, pytest.approx(expected.mean[2])]
    assert reply["intervals"][0]["lower"][1] is None
    assert [value is None for value in reply["log_density"]] == [False, True, True]
    assert reply["warnings"]
    assert predict(x=[None]).json()["variance"] == [None]
    assert set(predict(x=[None], format="records").json()[0].values()) == {None}


def test_records_and_csv_are_flat_rows(predict, crash, expected):
    reply = predict(x=[30, None, 20], format="records")
    records = reply.json()
    assert list(records[0])[:4] == ["times", "mean", "lower", "upper"]
    assert [row["times"] for row in records] == [30, None, 20]
    assert records[2]["upper"] == pytest.approx(expected.interval(0.95)[1][2])
    assert reply.headers["x-model-id"] == crash["id"]
    assert len(json.loads(reply.headers["x-warnings"])) == 1

    reply = predict(x=[30, None, 20], format="csv")
    assert reply.headers["content-type"] == "text/csv; charset=utf-8"
    rows = list(csv.DictReader(io.StringIO(reply.text)))
    assert [{k: float(v) if v else None for k, v in row.items()} for row in rows] == records

    (row,) = predict(x=[30], levels=[0.5, 0.9], quantiles=[0.25], format="records").json()
    assert row["lower_0.9"] < row["lower_0.5"] == pytest.approx(row["quantile_0.25"])


def test_times_and_categories_come_back_as_text_and_never_as_formulas(client, plant):
    data = [{"mean": "2024-03-05T14:00:00+02:00", "+line": line} for line in ("=1+1", "@b")]
    body = {"model": plant["id"], "data": data}
    records = client.post("/predict?format=records", json=body).json()
    assert (records[0]["input_mean"], records[0]["+line"]) == ("2024-03-05T12:00:00Z", "=1+1")
    assert [row["mean"] for row in records] == pytest.approx([0, 10], abs=1.5)
    rows = list(csv.reader(io.StringIO(client.post("/predict?format=csv", json=body).text)))
    assert [row[1] for row in rows] == ["'+line", "'=1+1", "'@b"]

    data[0]["+line"] = "unseen"
    assert "unseen" in refusal(client.post("/predict", json=body), 422)


def test_known_noise_discounts_flagged_rows_and_widens_predictions(client):
    body = wave(rows=60)
    flagged = np.arange(60) % 2 == 1
    truth = np.sin(6 * np.array(body["x"]))
    y = np.where(flagged, truth + 8, body["y"])
    sd = np.where(flagged, 10, 0.1)
    data = {"x": body["x"], "y": y.tolist(), "sd": sd.tolist()}
    by_column = fit(client, json={"data": data, "known_noise_sd": "sd"} | PLAIN)
    by_list = fit(client, json=body | {"y": data["y"], "known_noise_sd": data["sd"]})
    assert (by_column["features"], by_column["known_noise_sd"]) == (["x"], "sd")
    assert by_list["hyperparameters"] == by_column["hyperparameters"]

    def predict(params=None, **rows):
        return client.post("/predict", json={"model": by_column["id"]} | rows, params=params).json()

    plain = predict(x=body["x"])
    assert plain["mean"] == pytest.approx(truth, abs=0.2)
    for reply in (
        predict(x=[0], known_noise_sd=[2]),
        predict({"known_noise_sd": 2}, x=[0]),
        predict(data=[{"x": 0, "sd": 2}]),
    ):
        assert reply["variance"][0] == pytest.approx(plain["variance"][0] + 4)


@pytest.mark.parametrize(
    ("body", "status", "cause"),
    [
        ({"x": [1], "model": "nobody"}, 404, "'nobody'"),
        ({"x": [1], "model": "shared-crash@9"}, 404, "@9"),
        ({"x": [1], "model": "a\0b"}, 404, "no model"),
        ({"x": [1], "levels": [95]}, 422, "'levels'"),
        ({"x": [1], "level": 0.9}, 422, "Did you mean 'levels'"),
        ({"x": [[1, 2]]}, 422, "2"),
        ({"x": ["soon"]}, 422, "soon"),
        ({"data": [{"speed": 1}]}, 422, "times"),
        ({}, 422, "no rows"),
    ],
)
def test_bad_requests_are_refused_by_name(predict, body, status, cause):
    assert cause in refusal(predict(**body), status)


def test_far_outside_the_data_there_is_a_warning_and_no_nan(predict):
    reply = predict(x=[1e6])
    assert reply.json()["warnings"]
    assert np.isfinite(reply.json()["intervals"][0]["upper"][0])


def test_the_row_limit_holds_for_every_source(site, crash_file):
    client = site.api(max_prediction_rows=2)
    client.post("/models/import?name=m", content=crash_file)
    table = b"times\n1\n2\n3\n"
    dataset_id = client.post("/datasets", content=table).json()["id"]
    for request in (
        {"json": {"x": TIMES}},
        {"content": table},
        {"json": {"dataset_id": dataset_id}},
    ):
        refusal(client.post("/predict?model=m", **request), 413)
    many = "/predict?model=m&quantiles=" + ",".join(["0.5"] * 10)
    assert "in parts" in refusal(client.post(many, content=b"times\n1\n2\n"), 413)
    assert "'model' is required" in refusal(client.post("/predict", json={"x": [1]}), 422)
