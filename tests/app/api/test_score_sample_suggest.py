"""Diagnostics, score, sample and suggest, and the covariance and gradient of /predict."""

import csv
import io
import json
from datetime import UTC, datetime, timedelta

import numpy as np
import pytest

import hetgp_core
from tests.app.harness import MOTORCYCLE, PLAIN, fit, refusal

START = datetime(2025, 3, 1, tzinfo=UTC)
CRASH, PLANT = "/models/shared-crash", "/models/acting-plant"
ROW = {"at": "2025-03-20T00:00:00Z", "line": "b", "hot": True, "mean": 0.5}
pytestmark = pytest.mark.usefixtures("crash")


@pytest.fixture(scope="module")
def core(crash_file):
    return hetgp_core.load(io.BytesIO(crash_file))


@pytest.fixture(scope="module")
def plant(client):
    """A time, a category, a boolean, and a number whose name clashes with an output's."""
    random, data = np.random.default_rng(0), []
    for day, level in zip(random.permutation(90).tolist(), random.random(90), strict=True):
        line, hot = random.choice(list("abc")), random.random() < 0.5
        y = 0.0864 * day + {"a": 0, "b": 20, "c": 5}[line] + 2 * hot - 3 * level
        at = (START + timedelta(days=day)).isoformat()
        data.append({"at": at, "line": line, "hot": hot, "mean": level, "y": random.normal(y, 0.1)})
    return fit(client, json={"name": "acting-plant", "data": data, "target": "y", **PLAIN})


def post(client, path, **body):
    reply = client.post(path, json=body)
    assert reply.status_code == 200, reply.text
    return reply.json()


def test_diagnostics_name_the_files_own_lines(client, crash, core):
    found = client.get(f"{CRASH}/diagnostics").json()
    assert (found["model_id"], found["status"]) == (crash["id"], "good")
    assert found["log_density"] == pytest.approx(core.leave_one_out().log_density(core.y).mean())
    worst = found["surprising"][0]
    line = MOTORCYCLE.read_text().splitlines()[worst["row"] - 1]
    assert list(map(float, line.split(","))) == [worst["inputs"]["times"], worst["y"]]
    assert "level" in refusal(client.get(f"{CRASH}/diagnostics?level=0.9"), 422)
    assert "nobody" in refusal(client.get("/models/nobody/diagnostics"), 404)


def test_relevance_is_by_the_users_column(client, plant):
    found = client.get(f"{PLANT}/diagnostics").json()
    assert [entry["name"] for entry in found["relevance"]][:2] == ["line", "at"]
    assert len(found["relevance"]) == 4
    assert found["surprising"][0]["inputs"]["line"] in "abc"


def test_score_keeps_incomplete_rows_in_their_place(client, core):
    rows = {"x": [5, None, 20, 35], "y": [30, 0, None, 50], "known_noise_sd": [1, 1, 1, 2]}
    found = post(client, f"{CRASH}/score", **rows, level=0.99)
    expected = core.score([5, 35], [30, 50], known_noise_sd=[1, 2])
    assert found["anomaly"] == [True, None, None, False]
    assert found["p_value"][::3] == pytest.approx(expected.p_value)
    assert found["log_density"][::3] == pytest.approx(expected.log_density)
    assert found["p_value"][1:3] == found["mean"][1:3] == [None, None]
    assert (found["coverage"], found["drift"], len(found["warnings"])) == (0.5, False, 2)
    records = post(client, f"{CRASH}/score", **rows, format="records")
    assert [(row["times"], row["anomaly"]) for row in records][1:3] == [(None, None), (20, None)]
    assert "'accel'" in refusal(client.post(f"{CRASH}/score", json={"x": [5]}), 422)


def test_score_takes_a_file_and_warns_of_drift(client, core):
    reply = client.post(f"{CRASH}/score?format=csv", files={"file": MOTORCYCLE.read_bytes()})
    rows = list(csv.DictReader(io.StringIO(reply.text)))
    assert [row["anomaly"] == "true" for row in rows] == list(core.score(core.x, core.y).anomaly)
    assert [float(row["accel"]) for row in rows] == core.y.tolist()
    shifted = post(client, f"{CRASH}/score", x=core.x.tolist(), y=(core.y + 30).tolist())
    assert shifted["drift"]
    assert shifted["warnings"][0].startswith("Drift")


def test_samples_are_one_list_a_draw(client, core):
    found = post(client, f"{CRASH}/sample", x=[10, None, 10], draws=4, of="observation", seed=3)
    assert [draw[1] for draw in found["samples"]] == [None] * 4
    expected = core.sample([10, 10], 4, of="observation", seed=3)
    np.testing.assert_allclose([draw[::2] for draw in found["samples"]], expected)


def test_predict_adds_a_covariance(client, core):
    found = post(client, "/predict", model="shared-crash", x=[10, None, 12], covariance=True)
    assert [row[i] for i, row in enumerate(found["covariance"])] == found["latent_variance"]
    assert found["covariance"][0][2] == pytest.approx(core.covariance([10, 12])[0, 1])
    plain = post(client, "/predict", model="shared-crash", x=[10])
    assert not {"covariance", "gradient"} & plain.keys()


def test_predict_adds_slopes_along_numbers_and_times(client, plant):
    request = {"model": plant["id"], "data": [ROW], "gradient": True}
    slopes = post(client, "/predict", **request)["gradient"]
    assert slopes == {"at": [pytest.approx(1e-6, rel=0.1)], "mean": [pytest.approx(-3, rel=0.1)]}
    assert (
        post(client, "/predict", **request, format="records")[0]["gradient_at"] == slopes["at"][0]
    )


def test_suggestions_are_rows_in_the_users_values(client, plant):
    best = post(client, f"{PLANT}/suggest", goal="maximize")["suggestions"][0]
    assert (best["line"], best["hot"], best["at"][:7]) == ("b", True, "2025-05")
    bounds = {"at": [None, "2025-04-01"], "line": ["a", "c"], "hot": False, "mean": 0.25}
    for goal in ("learn", "minimize"):
        rows = post(client, f"{PLANT}/suggest", goal=goal, count=4, bounds=bounds)["suggestions"]
        assert len(rows) == 4
        for row in rows:
            assert (row["line"] in "ac", row["hot"], row["input_mean"]) == (True, False, 0.25)
            assert START <= datetime.fromisoformat(row["at"]) <= START + timedelta(days=31)
        data = [row | {"mean": 0.25} for row in rows]
        again = post(client, "/predict", model=plant["id"], data=data)
        assert again["mean"] == pytest.approx([row["mean"] for row in rows])
    chosen = post(
        client, f"{PLANT}/suggest", goal="minimize", candidates=[ROW, ROW | {"line": "a"}]
    )
    assert chosen["suggestions"][0]["line"] == "a"


def test_suggest_takes_its_region_in_every_shape(client, core):
    grid = np.linspace(3, 55, 600).tolist()  # too long a body to be parsed on the event loop
    expected = core.suggest("minimize", candidates=grid).x[0, 0]
    file = "\n".join(["times", *map(repr, grid)])
    for request in (
        {"json": {"candidates": grid}},
        {"content": json.dumps({"candidates": {"times": grid}})},
        {"files": {"file": file}},
        {"content": file},
    ):
        reply = client.post(f"{CRASH}/suggest?goal=minimize", **request)
        assert reply.json()["suggestions"][0]["times"] == expected
    for bounds in ([40, 45], [[40, 45]], {"Times": [40, 45]}):
        assert (
            40 <= post(client, f"{CRASH}/suggest", bounds=bounds)["suggestions"][0]["times"] <= 45
        )
    assert client.post(f"{CRASH}/suggest").json()["suggestions"][0]["variance_reduction"] > 0


@pytest.mark.parametrize(
    ("path", "body", "message"),
    [
        (f"{CRASH}/sample", {"x": [1] * 5001}, "at most 5,000 rows"),
        (f"{CRASH}/sample", {"x": [1] * 51, "draws": 100_000}, "5,000,000 values"),
        (f"{CRASH}/sample", {"x": [1], "of": "noise"}, "'of'"),
        (f"{CRASH}/score", {"x": [1], "y": [1], "level": 95}, "'level'"),
        (f"{CRASH}/suggest", {"count": 101}, "100"),
        (f"{CRASH}/suggest", {"gaol": "learn"}, "Did you mean 'goal'"),
        (f"{CRASH}/suggest", {"bounds": {"speed": [1, 2]}}, "Its inputs are 'times'"),
        (f"{CRASH}/suggest", {"bounds": [9, 1]}, "'times' run backwards"),
        (f"{CRASH}/suggest", {"bounds": [1, 2, 3]}, "[lowest, highest]"),
        (f"{CRASH}/suggest", {"bounds": [1, 2], "candidates": [1]}, "one or the other"),
        (f"{CRASH}/suggest", {"candidates": []}, "at least one row"),
        (f"{PLANT}/suggest", {"bounds": {"line": ["d"]}}, "not a category"),
        (f"{PLANT}/suggest", {"bounds": [1, 2]}, "by name"),
        ("/predict?model=shared-crash&covariance=true", {"x": [1] * 2001}, "at most 2,000 rows"),
        ("/predict?model=shared-crash&covariance=true", {"x": [1], "format": "csv"}, "json"),
    ],
)
def test_what_cannot_be_done_is_refused_with_the_reason(client, plant, path, body, message):
    assert message in refusal(client.post(path, json=body), 422)
