"""POST /fit, /datasets and /jobs: every way to send data, and every way to get it wrong."""

import gzip
import io
import json
from concurrent.futures import ThreadPoolExecutor

import pandas as pd
import pytest

import hetgp_core
from app.store import jobs
from tests.app.harness import MOTORCYCLE, PLAIN, ended, fit, refusal, submit, wave

FRAME = pd.read_csv(MOTORCYCLE)
CSV = MOTORCYCLE.read_bytes()
OPTIONS = {"target": "accel"} | PLAIN
CURL = {"Content-Type": "application/x-www-form-urlencoded"}


def saved(write):
    buffer = io.BytesIO()
    write(buffer)
    return buffer.getvalue()


GERMAN = FRAME.to_csv(sep=";", decimal=",", index=False).encode("utf-16")
WORKBOOK = saved(lambda file: FRAME.to_excel(file, index=False))
COLUMNS = FRAME.to_dict("list")
RENAMED = {"x": COLUMNS["times"], "accel": COLUMNS["accel"]}
REQUEST = json.dumps({"data": COLUMNS} | OPTIONS).encode()
GZIPPED = {"Content-Encoding": "gzip"}

WAYS = {
    "arrays": {"json": {"x": COLUMNS["times"], "y": COLUMNS["accel"]} | PLAIN},
    "rows": {"json": {"x": [[t] for t in COLUMNS["times"]], "y": COLUMNS["accel"]} | PLAIN},
    "records": {"json": {"data": FRAME.to_dict("records")} | OPTIONS},
    "columns, options in the query": {"json": {"data": COLUMNS}, "params": OPTIONS},
    "curl -d": {"content": REQUEST, "headers": CURL},
    "gzipped request": {"content": gzip.compress(REQUEST), "headers": GZIPPED},
    "form": {"files": {"file": CSV}, "data": OPTIONS | {"features": "times", "seed": ""}},
    "form, options in the query": {"files": {"upload": CSV}, "params": OPTIONS},
    "form, gzipped file": {"files": {"file": gzip.compress(CSV)}, "data": OPTIONS},
    "form, workbook": {"files": {"file": WORKBOOK}, "data": OPTIONS | {"sheet": "Sheet1"}},
    "curl --data-binary": {"content": CSV, "params": OPTIONS, "headers": CURL},
    "no content type": {"content": GERMAN, "params": OPTIONS},
    "gzipped body": {"content": gzip.compress(CSV), "params": OPTIONS, "headers": GZIPPED},
    "JSON file of records": {"json": FRAME.to_dict("records"), "params": OPTIONS},
    "JSON file of columns": {"json": COLUMNS, "params": OPTIONS},
    "JSON file with a column x": {"json": RENAMED, "params": OPTIONS},
    "pandas split": {"content": FRAME.to_json(orient="split"), "params": OPTIONS},
    "JSON Lines": {"content": FRAME.to_json(orient="records", lines=True), "params": OPTIONS},
}


@pytest.fixture(scope="module")
def evidence():
    return hetgp_core.fit(FRAME["times"], FRAME["accel"], **PLAIN).log_marginal_likelihood


@pytest.mark.parametrize("way", WAYS)
def test_every_way_to_send_the_table_gives_the_model_that_python_does(client, evidence, way):
    model = fit(client, **WAYS[way])
    assert model["rows"] == 133
    assert model["log_marginal_likelihood"] == pytest.approx(evidence, rel=1e-9)


def test_a_data_set_shows_how_it_was_read_and_can_be_fitted_and_deleted(client, evidence):
    reply = client.post("/datasets", files={"file": ("Messung März.csv", GERMAN)})
    assert reply.status_code == 201
    dataset = reply.json()
    assert (dataset["rows"], dataset["filename"]) == (133, "Messung März.csv")
    assert [(c["name"], c["type"]) for c in dataset["columns"]] == [
        ("times", "number"),
        ("accel", "number"),
    ]
    assert (dataset["guessed"]["delimiter"], dataset["guessed"]["decimal"]) == (";", ",")
    assert dataset["preview"][1] == {"times": 2.6, "accel": -1.3}
    assert client.get(reply.headers["location"]).json() == dataset
    assert dataset in client.get("/datasets").json()["items"]

    form = {"dataset_id": dataset["id"]} | OPTIONS
    assert fit(client, data=form)["log_marginal_likelihood"] == pytest.approx(evidence, rel=1e-9)
    assert "POST /datasets" in refusal(client.post("/fit", data=form | {"delimiter": ";"}), 422)
    assert client.delete(reply.headers["location"]).status_code == 204
    assert dataset["id"] in refusal(client.post("/fit", data=form), 404)
    refusal(client.delete(reply.headers["location"]), 404)


def test_options_override_the_readers_guesses(client):
    table = b"day,site,y\n01/02/2024,1,0.5\n03/02/2024,2,0.7\n"
    options = {"date_order": "dmy", "types": "site:category"}
    for request in ({"params": options}, {"data": options}):
        dataset = client.post("/datasets", files={"file": table}, **request).json()
        assert [column["type"] for column in dataset["columns"]][:2] == ["timestamp", "category"]
        assert dataset["preview"][0]["day"].startswith("2024-02-01")


def test_dropped_rows_are_reported_on_the_job_and_the_model(client):
    body = wave()
    body["y"][4] = None
    job = ended(client, submit(client, body))
    model = client.get(f"/models/{job['model_id']}").json()
    assert model["rows"] == 29
    assert any("5" in warning for warning in job["warnings"])
    assert model["warnings"] == job["warnings"]


def test_given_hyperparameters_are_kept(client):
    given = fit(client, json=wave())["hyperparameters"]
    given["function"]["lengthscale"] = [0.123]
    model = fit(client, json=wave(optimize=False), params={"hyperparameters": json.dumps(given)})
    assert model["hyperparameters"]["function"]["lengthscale"] == pytest.approx([0.123])


BAD = [
    ({"json": wave(nosie="auto")}, "Did you mean 'noise'"),
    ({"json": wave(weights=[1] * 30)}, "'weights'"),
    ({"json": wave(), "params": {"colour": "red"}}, "'colour'"),
    ({"json": wave(), "params": {"noise": "varying"}}, "disagree on 'noise'"),
    ({"json": wave(noise="loud")}, "loud"),
    ({"json": wave(ard="perhaps")}, "'ard'"),
    ({"json": wave(name="../../etc/passwd")}, "'name'"),
    ({"json": wave(name="a\r\nSet-Cookie: b")}, "'name'"),
    ({"json": wave(name="crash@2")}, "'name'"),
    ({"json": wave(), "params": {"wait": "nan"}}, "'wait'"),
    ({"json": wave(hyperparameters={"function": {"lengthscale": [1, 2]}})}, "lengthscale"),
    ({"json": wave(known_noise_sd=-1)}, "known_noise_sd"),
    ({"json": wave(data=COLUMNS)}, "more than one way"),
    ({"json": {"x": [1, 2, 3], "y": [1, 2]}}, "3"),
    ({"json": {"x": [1], "y": [1]}}, "row"),
    ({"json": {"target": "accel"}}, "no rows"),
    ({"json": {}}, "no rows"),
    ({}, "no rows"),
    ({"content": b'{"x": [1, 2, Infinity], "y": [1, 2, 3]}'}, "nfinit"),
    ({"content": b'{"x": [1, 2'}, "JSON"),
    ({"content": b'{"x": ' + b"[" * 40 + b"]" * 40 + b"}"}, "32"),
    ({"content": CSV, "params": {"target": "speed"}}, "speed"),
    ({"content": CSV.replace(b"2.6,-1.3", b"2.6,oops"), "params": OPTIONS}, "oops"),
    ({"files": [("a", CSV), ("b", CSV)]}, "2 files"),
]


def test_bad_input_is_refused_by_name_and_nothing_is_stored(site):
    client = site.api()
    for request, cause in BAD:
        assert cause in refusal(client.post("/fit", **request), 422), request
    cut_off = {"Content-Type": "multipart/form-data; boundary=b"}
    part = b'--b\r\nContent-Disposition: form-data; name="file"\r\n\r\n' + CSV
    assert "cut off" in refusal(client.post("/fit", content=part, headers=cut_off), 400)
    refusal(client.post("/fit", content=CSV, headers={"Content-Encoding": "br"}), 415)
    assert site.sql("SELECT id FROM jobs UNION SELECT owner_id FROM blobs") == []


def test_limits_are_settings(site):
    client = site.api(max_body_mb=0.01, max_rows=100, max_features=2)
    big = b"x,y\n" + b"1,2\n" * 5000
    assert "HETGP_MAX_BODY_MB" in refusal(client.post("/datasets", content=big), 413)
    assert "HETGP_MAX_BODY_MB" in refusal(client.post("/datasets", content=iter([big])), 413)
    refusal(client.post("/datasets", content=gzip.compress(big)), 413)
    assert "100" in refusal(client.post("/fit", json=wave(rows=101)), 413)
    wide = {"x": [[1, 2, 3], [2, 4, 1], [5, 1, 2]], "y": [1, 2, 3]}
    assert "features" in refusal(client.post("/fit", json=wide), 422)


def test_a_job_that_has_not_ended_is_202_and_its_name_is_409(site):
    client = site.api()
    reply = client.post("/fit", json=wave(name="soon"), params={"wait": 0.05})
    assert (reply.status_code, reply.headers["retry-after"]) == (202, "1")
    location = reply.headers["location"]
    assert client.get(location).json()["status"] == "queued"
    assert client.get(location).status_code == 200
    assert client.get(location, params={"wait": 0.05}).status_code == 202

    early = client.post("/predict", json={"model": "soon", "x": [1]})
    assert location in refusal(early, 409)
    assert early.headers["retry-after"] == "1"
    client.delete(location)
    assert client.get(location, params={"wait": 1e9}).json()["status"] == "cancelled"
    refusal(client.post("/predict", json={"model": "soon", "x": [1]}), 404)


def test_a_job_that_succeeded_cannot_be_cancelled(client, crash):
    assert "succeeded" in refusal(client.delete(f"/jobs/{crash['job_id']}"), 409)


def test_lists_are_paged_newest_first(site):
    client = site.api()
    job_ids = [submit(client, wave()) for _ in range(5)]
    client.delete(f"/jobs/{job_ids[0]}")
    page = client.get("/jobs", params={"limit": 2, "offset": 1}).json()
    assert ([job["id"] for job in page["items"]], page["total"]) == (job_ids[3:1:-1], 5)
    assert client.get("/jobs", params={"status": "cancelled"}).json()["total"] == 1
    assert "'page'" in refusal(client.get("/jobs", params={"page": 2}), 422)


def test_a_retried_request_with_the_same_key_gives_the_same_job(site):
    client = site.api(max_queued_jobs=1)

    def post(target="accel"):
        headers = {"Idempotency-Key": "nightly"}
        return client.post("/fit", files={"file": CSV}, data={"target": target}, headers=headers)

    with ThreadPoolExecutor(6) as pool:
        replies = list(pool.map(lambda _: post(), range(6)))
    assert len({reply.json()["id"] for reply in replies}) == 1
    assert "different request" in refusal(post(target="times"), 422)
    assert len(site.sql("SELECT id FROM jobs")) == len(site.sql("SELECT part FROM blobs")) == 1


def test_a_retry_whose_twin_just_filled_the_queue_gets_that_job(site, monkeypatch):
    client, look_up, twins = site.api(max_queued_jobs=1), jobs.with_key, []

    def post():
        return client.post("/fit", json=wave(), headers={"Idempotency-Key": "nightly"})

    def overtaken(connection, key):
        monkeypatch.setattr(jobs, "with_key", look_up)
        found = look_up(connection, key)
        twins.append(post())
        return found

    monkeypatch.setattr(jobs, "with_key", overtaken)
    reply = post()
    assert reply.status_code == 202, reply.text
    assert reply.json()["id"] == twins[0].json()["id"]


def test_a_full_queue_is_429_until_there_is_room(site):
    client = site.api(max_queued_jobs=2)
    with ThreadPoolExecutor(6) as pool:
        replies = list(pool.map(lambda _: client.post("/fit", json=wave()), range(6)))
    replies.sort(key=lambda reply: reply.status_code)
    assert [reply.status_code for reply in replies] == [202] * 2 + [429] * 4
    assert int(replies[-1].headers["retry-after"]) > 0
    client.delete(replies[0].headers["location"])
    submit(client, wave())
