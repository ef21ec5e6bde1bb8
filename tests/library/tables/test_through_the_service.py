"""Messy forms give the clean table's model and predictions, and limits hold, over HTTP."""

import datetime as dt
import gzip
import io
import math

import orjson
import polars as pl
import pytest

from tests.app.harness import PLAIN, fit, refusal

pytestmark = pytest.mark.slow

NAMES = ["time", "site", "load", "y"]
ROWS = [
    [
        dt.datetime(2024, 3, 20, 6) + dt.timedelta(hours=19 * i),
        ["Zürich", "north", "south"][i % 3],
        900 + 37.25 * (i * 7 % 24),
        round(math.sin(i / 3) + i % 3 + 0.1 * math.cos(i * i), 4),
    ]
    for i in range(24)
]
RECORDS = [dict(zip(NAMES, row, strict=True)) for row in ROWS]
CLEAN = pl.DataFrame(RECORDS).write_csv().encode()
CURL = {"content-type": "application/x-www-form-urlencoded"}
QUESTION = [{"time": "2024-04-02T06:00:00Z", "site": "Zürich", "load": 1234.5}]


def german_export():
    def number(value):
        return f"{value:_}".replace(".", ",").replace("_", ".").replace("-", "\u2013")

    lines = ["Messwerte März", "", ";TIME ;Site;Load;Y;"]
    lines += [
        f"{i};{time:%d.%m.%Y %H:%M};{site};{number(load)} €;{number(y)};"
        for i, (time, site, load, y) in enumerate(ROWS)
    ]
    return "\r\n".join([*lines, "24;01.05.2024 00:00;north;#N/A;1;"]).encode("cp1252")


def with_offsets():
    """Local times across a clock change, as UTF-16 with tabs."""
    local = pl.col("time").dt.replace_time_zone("UTC").dt.convert_time_zone("Europe/Berlin")
    return pl.DataFrame(RECORDS).with_columns(local).write_csv(separator="\t").encode("utf-16")


def parquet():
    body = io.BytesIO()
    pl.DataFrame(RECORDS).with_columns(pl.col("time").dt.epoch("ms")).write_parquet(body)
    return body.getvalue()


def predict(client, model, **request):
    reply = client.post("/predict", params={"model": model["id"]}, **request)
    assert reply.status_code == 200, reply.text
    return reply.json()


@pytest.fixture(scope="module")
def clean(client):
    return fit(client, files={"file": CLEAN}, data={"target": "y", **PLAIN})


@pytest.fixture(scope="module")
def forms(workbook):
    return {
        "german": german_export(),
        "offsets": with_offsets(),
        "json lines": gzip.compress(b"\n".join(map(orjson.dumps, RECORDS))),
        "parquet": parquet(),
        "xlsx": workbook({"Notes": [["Read me"]], "Data": [["Report"], [], NAMES, *ROWS]}),
    }


@pytest.mark.parametrize("form", ["german", "offsets", "json lines", "parquet", "xlsx"])
def test_a_messy_form_gives_the_same_model(client, clean, forms, form):
    uploaded = client.post("/datasets", content=forms[form], headers=CURL)
    assert uploaded.status_code == 201, uploaded.text
    model = fit(client, json={"dataset_id": uploaded.json()["id"], "target": "y", **PLAIN})
    assert model["hyperparameters"] == clean["hyperparameters"]
    assert model["log_marginal_likelihood"] == clean["log_marginal_likelihood"]
    asked = [predict(client, one, json={"data": QUESTION})["mean"] for one in (model, clean)]
    assert asked[0] == asked[1]


@pytest.mark.parametrize("form", ["german", "offsets", "json lines", "parquet", "xlsx"])
def test_a_messy_form_gives_the_same_predictions(client, clean, forms, form):
    expected = predict(client, clean, files={"file": CLEAN})
    found = predict(client, clean, content=forms[form], headers=CURL)
    for field in ("mean", "variance", "log_density"):
        assert found[field][:24] == pytest.approx(expected[field], rel=1e-12)
    assert found["mean"][24:] == ([None] if form == "german" else [])


def test_a_fit_reports_what_it_skipped_and_remembers_the_date_order(client):
    model = fit(client, params={"target": "y", **PLAIN}, content=german_export(), headers=CURL)
    assert "Dropped 1 row with a missing value in 'Load' (row 28)." in model["warnings"]
    one_row = "load;site;time\n1234,5;Zürich;02.04.2024 06:00\n"
    from_file = predict(client, model, files={"file": one_row.encode()})
    assert from_file["mean"] == predict(client, model, json={"data": QUESTION})["mean"]


def test_an_ambiguous_date_is_asked_about_and_settled_at_fit(client):
    body = "day,y\n" + "".join(f"{day:02}/03/2024,{day % 4}\n" for day in range(1, 13))
    uploaded = client.post("/datasets", content=body).json()
    assert "date_order" in uploaded["warnings"][0]
    request = {"dataset_id": uploaded["id"], "target": "y", **PLAIN}
    assert "date_order" in refusal(client.post("/fit", json=request), 422)
    assert fit(client, json={**request, "date_order": "dmy"})["rows"] == 12


def test_an_unseen_category_is_refused(client, clean):
    request = {"model": clean["id"], "data": [{**QUESTION[0], "site": "east"}]}
    assert "'east' is not a category" in refusal(client.post("/predict", json=request), 422)


def test_each_limit_is_a_setting(site, client, clean):
    api = site.api(
        max_body_mb=1, max_rows=30, max_features=5, max_prediction_rows=3, max_json_depth=5
    )
    api.post("/models/import?name=m", content=client.get(f"/models/{clean['id']}/export").content)
    wide = {"x": [[i] * 6 for i in range(4)], "y": [1, 2, 3, 4]}
    for reply, status, cause in [
        (api.post("/datasets", content=gzip.compress(b"1,2\n" * 2**19)), 413, "gzip"),
        (api.post("/datasets", content=b"t,y\n" + b"1,2\n" * 31), 413, "30 rows"),
        (api.post("/fit", json=wide), 422, "limit is 5"),
        (api.post("/fit", content=b'{"x":[[[[[1]]]]]}'), 422, "limit of 5 levels"),
        (api.post("/predict", json={"model": "m", "data": QUESTION * 4}), 413, "3 rows"),
        (api.post("/predict?model=m", content=CLEAN), 413, "3 rows"),
    ]:
        assert cause in refusal(reply, status)
    assert api.get("/datasets").json()["total"] == api.get("/jobs").json()["total"] == 0
