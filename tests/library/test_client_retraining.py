"""A team that retrains every week, through `hetgp.Client` and a real service."""

import io

import pandas as pd
import polars as pl
import pytest

import hetgp
from tests.app.harness import PLAIN, metrics, refusal
from tests.library.validating.made_up import days, orders

pytestmark = pytest.mark.filterwarnings("ignore::UserWarning")


@pytest.fixture(scope="module")
def client(server):
    with hetgp.Client(server.url) as made:
        yield made


@pytest.fixture(scope="module")
def costs(client):
    """Two versions, of which the second lacks the input that matters."""
    for features in (["size", "site"], ["site"]):
        client.fit(orders(), "cost", name="costs, net", features=features, live=False, **PLAIN)
    return ["costs, net@1", "costs, net@2"]


def test_compare_is_the_librarys(client, costs):
    rows = orders(30, seed=1).set_index("site")
    local = hetgp.compare(
        {"old": client.download(costs[0]), "new": client.download(costs[1])}, rows
    )
    pd.testing.assert_frame_equal(client.compare({"old": costs[0], "new": costs[1]}, rows), local)
    listed = client.compare(costs, pl.DataFrame(orders(5).to_dict("list")))
    assert listed["model"].to_list() == costs


def test_explain_is_the_librarys(client, costs):
    rows = orders(4, seed=1).assign(order=list("abcd"))
    local = client.download(costs[0]).explain(rows, keep="order")
    pd.testing.assert_frame_equal(client.explain(costs[0], rows, keep="order"), local)


def test_compare_over_http(server, costs):
    rows, post = orders(30, seed=1), server.client.post
    reply = post("/compare", params={"models": costs, "format": "csv"}, content=rows.to_csv())
    as_json = post("/compare", json={"models": costs, "data": rows.to_dict("records")})
    pd.testing.assert_frame_equal(
        pd.read_csv(io.StringIO(reply.text)), pd.DataFrame(as_json.json())
    )
    data = {"size": [1], "site": ["s1"]}
    assert "nobody" in refusal(post("/compare", json={"models": ["nobody"], "data": data}), 404)
    assert "'cost'" in refusal(post("/compare", json={"models": costs, "data": data}), 422)
    assert "'models'" in refusal(post("/compare", json={"data": data}), 422)


def test_a_backtest_is_the_librarys(client, costs):
    found = client.backtest(costs[0], folds=2, levels=[0.5, 0.9])
    pd.testing.assert_frame_equal(
        found, client.download(costs[0]).backtest(folds=2, levels=[0.5, 0.9])
    )


def test_a_backtest_is_refused_before_it_is_queued(server, client, costs):
    described = client.describe(costs[0])
    path, post = f"/models/{described['id']}/backtest", server.client.post
    assert "no column 'shop'" in refusal(post(path, params={"groups": "shop"}), 422)
    assert "no one time" in refusal(post(path, json={"cutoffs": 2}), 422)
    assert "only options" in refusal(post(path, files={"file": b"a,b\n1,2"}), 422)
    assert "Only a backtest" in refusal(
        server.client.get(f"/jobs/{described['job_id']}/result"), 404
    )


@pytest.mark.slow
def test_a_month_of_weekly_retraining(server, client):
    rows = days(112).assign(day=lambda r: r["day"].dt.tz_localize("Europe/Berlin")).set_index("day")

    def retrain(these):
        return client.fit(these, "units", name="shop", live="if_no_worse")

    def served():
        return client.describe("shop")["version"], client.forecast("shop", 7)["mean"].mean()

    assert retrain(rows[:84])["live"]
    assert retrain(rows[:91])["live_reason"].startswith("The new version is not clearly worse")
    good = served()
    assert good == (2, pytest.approx(240, abs=5))

    with pytest.warns(UserWarning, match="'units' changed in 91 of the 91 rows"):
        assert not retrain(12 * rows[:98])["live"]
    with pytest.warns(UserWarning, match="outside its 99% band"):
        assert not client.update("shop", 12 * rows[91:98], live="if_no_worse")["live"]
    assert served() == good
    table = client.compare(["shop", "shop@3"], rows[98:])
    assert table["loss_change_lower"][1] > 0

    updated = client.update("shop", rows[91:98], live="if_no_worse")
    assert (updated["version"], updated["rows"], updated["live"]) == (5, 98, True)
    corrected = client.update("shop", rows[91:98] + 1, on_repeat="replace", live="if_no_worse")
    assert (corrected["rows"], corrected["live"]) == (98, True)

    assert client.set_live("shop", 3)["live"]
    assert served()[1] > 2500
    client.delete("shop")
    assert served()[0] == 6
    client.set_live("shop", 2)
    assert served() == good

    tested = client.backtest("shop", cutoffs=[rows.index[76], rows.index[83]], horizon="1w")
    local = client.download("shop").backtest(cutoffs=2, horizon=7)
    pd.testing.assert_frame_equal(tested, local)
    assert tested["day"].tolist() == rows.index[77:91].tolist()

    client.delete("shop", all_versions=True)
    assert client.models("shop") == []
    assert ("hetgp_model_coverage", "shop") not in metrics(server.client)


@pytest.mark.slow
def test_the_record_shows_when_the_bands_stop_holding(server, client):
    client.fit(orders(), "cost", name="drifting", **PLAIN)
    client.score("drifting", orders())
    assert not client.describe("drifting")["recent"]
    client.score("drifting", orders(40, seed=1))
    client.update("drifting", orders(40, seed=1))
    recent = client.describe("drifting")["recent"]
    assert (recent["rows"], recent["coverage"]) == (40, pytest.approx(0.95, abs=0.06))

    scored = client.score("drifting", orders(40, seed=2).eval("cost = cost + 20"))
    assert scored.attrs == {"level": 0.95, "coverage": 0, "drift": True}
    later = client.describe("drifting")["recent"]
    assert later == pytest.approx(
        {"rows": 80, "coverage": recent["coverage"] / 2, "bias": -10}, 0.05
    )
    assert metrics(server.client)["hetgp_model_coverage", "drifting"] == later["coverage"]


@pytest.mark.slow
def test_a_name_that_serves_nothing_can_be_deleted(client):
    assert not client.fit(orders(20), "cost", name="draft", live=False, **PLAIN)["live"]
    with pytest.raises(hetgp.ServiceError, match="live"):
        client.delete("draft")
    client.delete("draft", all_versions=True)
    assert client.models("draft") == []
