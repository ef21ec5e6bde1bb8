"""Prices, counts, categories and gaps, over HTTP and with no options."""

import numpy as np
import pytest

from tests.app.harness import fit, refusal

LEVELS = 150
NEW = [
    {"size": 2, "shop": "s1"},
    {"size": None, "shop": "s1"},
    {"size": 2, "shop": "=new"},
]


def prices(rows=450):
    random = np.random.default_rng(0)
    size, shop = random.uniform(0, 4, rows), np.arange(rows) % LEVELS
    price = np.exp(
        size + 0.5 * random.standard_normal(LEVELS)[shop] + 0.2 * random.standard_normal(rows)
    )
    sizes = [None if row % 25 == 7 else value for row, value in enumerate(size)]
    return {"size": sizes, "shop": [f"s{code}" for code in shop], "y": price.tolist()}


@pytest.fixture(scope="module")
def model(client):
    return fit(client, json={"data": prices(), "name": "prices"})


def predict(client, model, **options):
    return client.post("/predict", json={"model": model["id"], "data": NEW} | options)


def test_the_description_says_what_was_chosen(model):
    assert (model["kind"], model["rows"], model["encoded_features"]) == (
        "regression",
        450,
        ["size", "shop"],
    )
    assert (model["transform"], model["target_bounds"]) == ("log", [0, None])
    assert (model["on_missing"], model["on_unseen"], model["time"]) == ("use", "use", None)


def test_a_gap_and_a_new_category_get_wider_bands_and_a_warning(client, model):
    reply = predict(client, model, format="records", quantiles=[0.5]).raise_for_status()
    known, gap, new = rows = reply.json()
    assert [{name: row[name] for name in ("size", "shop")} for row in rows] == NEW
    assert all(0 < row["lower"] < row["median"] < row["mean"] < row["upper"] for row in rows)
    assert [row["median"] for row in rows] == pytest.approx([row["quantile_0.5"] for row in rows])
    for wider in (gap, new):
        assert wider["upper"] / wider["lower"] > 1.5 * known["upper"] / known["lower"]
    assert "missing value in 'size'" in reply.headers["x-warnings"]
    assert "never saw: '=new'" in reply.headers["x-warnings"]


def test_every_other_route_takes_such_rows(client, model):
    path = f"/models/{model['id']}"
    scores = (
        client.post(f"{path}/score", json={"data": NEW, "y": [1e4, 7, -1]})
        .raise_for_status()
        .json()
    )
    assert scores["anomaly"] == [True, False, True]
    assert None not in scores["log_density"]
    draws = client.post(f"{path}/sample", json={"data": NEW, "draws": 50, "of": "observation"})
    assert np.min(draws.raise_for_status().json()["samples"]) >= 0
    (best,) = (
        client.post(f"{path}/suggest", json={"goal": "maximize"})
        .raise_for_status()
        .json()["suggestions"]
    )
    assert best["size"] > 3
    assert len(client.get(f"{path}/predict?along=shop").raise_for_status().json()) == LEVELS
    assert client.get(f"{path}/diagnostics").raise_for_status().json()["rows"] == 450
    updated = fit(client, f"{path}/update", json={"data": [row | {"y": 7} for row in NEW]})
    assert (updated["rows"], updated["encoded_features"]) == (453, ["size", "shop"])
    assert updated["inputs"][1]["categories"][-1] == "=new"


def test_each_choice_can_be_overruled_in_a_query(client):
    query = {
        "transform": "none",
        "target_bounds": "none",
        "on_missing": "drop",
        "on_unseen": "error",
    }
    data = {name: values[:60] for name, values in prices().items()} | {
        "shop": ["s1", "s2", "s3"] * 20
    }
    model = fit(client, params=query, json={"data": data})
    assert (model["transform"], model["target_bounds"], model["rows"]) == ("none", None, 57)
    assert "not a category the model knows" in refusal(predict(client, model), 422)
    assert predict(client, model, data=NEW[:2]).json()["mean"][1] is None


def test_the_new_options_can_stand_beside_the_paper_s(client):
    data = {
        "x": list(range(30)),
        "kind": ["a", "b", "c"] * 10,
        "y": np.exp(np.arange(30) / 5 + np.sin(np.arange(30))).tolist(),
    }
    paper = fit(client, json={"data": data, "noise": "constant"})
    assert (paper["transform"], paper["on_missing"], len(paper["encoded_features"])) == (
        "none",
        "drop",
        4,
    )
    query = {"noise": "constant", "transform": "log", "target_bounds": "0,null"}
    logged = fit(client, params=query, json={"data": data})
    assert (logged["transform"], logged["target_bounds"]) == ("log", [0, None])
    assert logged["encoded_features"] == paper["encoded_features"]


@pytest.mark.parametrize(
    ("option", "cause"),
    [
        ({"transform": "sqrt"}, "Bad 'transform'"),
        ({"transform": "log"}, "log"),
        ({"target_bounds": [5, 1]}, "below the upper"),
        ({"target_bounds": [0]}, "a pair"),
        ({"target_bounds": 0}, "a pair"),
        ({"target_bounds": [0, None]}, "row 1: -1 lies outside"),
    ],
)
def test_a_bad_option_is_refused_before_any_job(client, option, cause):
    assert cause in refusal(
        client.post("/fit", json={"x": [1, 2, 3], "y": [-1, 2, 3]} | option), 422
    )
