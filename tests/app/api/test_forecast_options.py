"""Plans, quantiles and totals are alike over HTTP, in the client, in Python and in the command."""

import io
import json

import pandas as pd
import pytest
from typer.testing import CliRunner

import hetgp
from hetgp.cli import cli
from tests.app import panels
from tests.app.harness import refusal
from tests.library.forecasting.shops import OPTIONS, plan, sales

pytestmark = [pytest.mark.slow, pytest.mark.filterwarnings("ignore::UserWarning")]

PATH = "/models/shops/forecast"
PLAN = plan([1, 0, 1], region="east")


def publish(client, model, name):
    model.save(file := io.BytesIO())
    return client.post(f"/models/import?name={name}", content=file.getvalue()).raise_for_status()


@pytest.fixture(scope="module")
def shops(client):
    publish(client, model := hetgp.fit(sales(days=50), **OPTIONS), "shops")
    return model


def assert_alike(rows, wanted):
    rows = pd.DataFrame(rows)
    rows["day"] = pd.to_datetime(rows["day"], utc=True).dt.tz_localize(None)
    pd.testing.assert_frame_equal(rows, wanted, check_dtype=False, rtol=1e-6)


@pytest.mark.parametrize("sums", [{}, {"every": "1w", "sum_by": "region"}, {"sum_by": "all"}])
def test_every_way_in_gives_the_same_rows(server, client, shops, tmp_path, sums):
    options = {"quantiles": [0.1, 0.9], "at": {"promotion": 0}, **sums}
    query = {"horizon": 9, "quantiles": "0.1,0.9", "at.promotion": 0, **sums}
    plain, planned = shops.forecast(9, **options), shops.forecast(9, future=PLAN, **options)
    assert not plain.equals(planned)
    assert_alike(client.get(PATH, params=query).json(), plain)
    assert_alike(client.post(PATH, params=query).json(), plain)
    assert_alike(client.post(PATH, params=query, content=PLAN.to_csv(index=False)).json(), planned)
    body = {"data": PLAN.astype({"day": str}).to_dict("records"), "horizon": 9, **sums}
    reply = client.post(f"{PATH}?at.promotion=0&quantiles=0.1&quantiles=0.9", json=body)
    assert_alike(reply.json(), planned)
    with hetgp.Client(server.url) as service:
        assert_alike(service.forecast("shops", 9, **options), plain)
        assert_alike(service.forecast("shops", 9, future=PLAN, **options), planned)
        assert_alike(service.forecast("shops", 9, future=PLAN.set_index("day"), **options), planned)
    shops.save(file := tmp_path / "shops.hetgp")
    PLAN.to_csv(table := tmp_path / "plan.csv", index=False)
    flags = [f"--{name.replace('_', '-')}={value}" for name, value in sums.items()]
    flags += ["--horizon=9", "--quantiles=0.1,0.9", "--at=promotion=0", f"--future={table}"]
    printed = CliRunner().invoke(cli, ["forecast", str(file), "--json", *flags])
    assert_alike(json.loads(printed.stdout), planned)


def test_each_option_has_its_own_etag_and_bad_ones_are_named(client, shops):
    queries = ["", "quantiles=0.9", "at.shop=a", "format=csv", "horizon=3"]
    assert len({client.get(f"{PATH}?{query}").headers["etag"] for query in queries}) == 5
    assert "Bad 'sum_by'" in refusal(client.get(f"{PATH}?sum_by=town"), 422)
    assert "Bad 'quantiles'" in refusal(client.get(f"{PATH}?quantiles=90"), 422)
    assert "'promotion', row 2" in refusal(
        client.post(PATH, content="day,promotion\n2024-03-11,lots\n"), 422
    )


def test_the_checks_and_explanations_are_the_librarys(client, shops):
    assert client.get("/models/shops/diagnostics").json()["series"] == shops.diagnostics()["series"]
    rows = PLAN.assign(shop="b")
    reply = client.post("/models/shops/explain?format=records", content=rows.to_csv(index=False))
    pd.testing.assert_frame_equal(pd.DataFrame(reply.json()), shops.explain(rows))


def test_the_feed_names_its_series(client, shops):
    (row,) = client.get("/models/shops/predict?points=1&at.shop=b").json()
    assert list(row.items())[-2:] == [("region", "east"), ("shop", "b")]


def test_a_catalogue_is_streamed_and_summed_by_shard(site):
    table = panels.sales()
    early = panels.sales([panels.ITEMS], [-40, -39, -38])
    local = hetgp.fit(table.vstack(early), **panels.OPTIONS)
    client = site.serve(max_prediction_rows=500, max_rows=5000).client
    publish(client, local, "items")
    path, wanted = "/models/items/forecast", local.forecast(3).to_dict(as_series=False)
    wanted = pd.DataFrame(wanted)
    reply = client.get(path, params={"horizon": 3})
    assert "content-length" not in reply.headers
    assert "'item 330' stopped reporting" in reply.headers["x-warnings"]
    assert_alike(reply.json(), wanted)
    text = client.get(path, params={"horizon": 3, "format": "csv"}).text
    assert_alike(pd.read_csv(io.StringIO(text)), wanted)
    for sums in ({"sum_by": "all"}, {"every": "1w"}):
        totals = pd.DataFrame(local.forecast(9, **sums).to_dict(as_series=False))
        assert_alike(client.get(path, params={"horizon": 9, **sums}).json(), totals)
    assert "6,620 rows of 331 series" in refusal(client.get(path, params={"horizon": 20}), 422)
    one = client.get(path, params={"horizon": 400, "at.item": "item 300"}).json()
    assert len(one) == 400
    listed = client.get("/models/items/diagnostics").json()["series"]
    assert [one["key"] for one in listed] == [one["key"] for one in local.diagnostics()["series"]]
    rows = panels.sales([7, 300], [4]).drop("units")
    reply = client.post("/models/items/explain?format=records", content=rows.write_csv())
    assert reply.json() == [pytest.approx(row) for row in local.explain(rows).to_dicts()]
