"""`hetgp.fit` and `hetgp.Model`, as a pandas or Polars user meets them."""

import datetime as dt
import decimal
import io
import json
import subprocess

import numpy as np
import pandas as pd
import polars as pl
import pytest

import hetgp
from tests.app.harness import HETGP, MOTORCYCLE, PLAIN

pytestmark = pytest.mark.filterwarnings("ignore::UserWarning")


def sales(rows=60):
    random = np.random.default_rng(0)
    price, store = random.uniform(1, 9, rows), np.arange(rows) % 3
    return pd.DataFrame(
        {
            "price": pd.array(price, "Float64"),
            "store": pd.Categorical(np.array([10, 30, 20])[store]),
            "units": 50 - 3 * price + 8 * (store == 1) + 0.2 * random.standard_normal(rows),
        },
        index=[f"order-{number}" for number in range(rows)],
    )


@pytest.fixture(scope="module")
def model():
    return hetgp.fit(sales(), target="units", **PLAIN)


def test_a_pandas_frame_comes_back_with_its_index(model):
    new = pd.DataFrame({"note": ["a", "b"], "store": [30, 10], "price": [2, 5]}, index=[7, 7])
    found = model.predict(new, keep="note", quantiles=[0.5])
    assert found.index.tolist() == [7, 7]
    assert found["note"].tolist() == ["a", "b"]
    assert found["mean"].tolist() == pytest.approx([52, 35], abs=0.3)
    assert (found["lower"] < found["quantile_0.5"]).all()
    assert model.sample(new, 3).shape == (2, 3)
    assert np.diag(model.covariance(new)) == pytest.approx(found["latent_variance"].to_numpy())
    assert model.score(new.assign(units=[52, 80]))["anomaly"].tolist() == [False, True]


def test_keep_takes_a_level_of_the_index_and_names_what_it_cannot_find(model):
    new = sales(3).rename_axis("order")
    assert model.predict(new, keep="order")["order"].tolist() == new.index.tolist()
    with pytest.raises(hetgp.InputError, match="`keep`, 'note'"):
        model.predict(new, keep="note")


def test_a_polars_frame_gives_a_polars_frame(model):
    found = model.predict(pl.DataFrame({"store": [30], "price": [2.0], "id": [5]}), keep=["id"])
    assert (found["id"].to_list(), found.schema["id"]) == ([5], pl.Int64)
    assert found["mean"][0] == pytest.approx(52, abs=0.3)


def test_the_frame_s_own_types_count():
    hours = pd.date_range("2024-03-30", periods=40, freq="h", tz="Europe/Berlin", name="at")
    frame = pd.DataFrame(
        {
            "code": pd.Categorical(["NA", "1", "2", "1"] * 10),
            "count": pd.array([None, *range(39)], "Int64"),
            "open": pd.array([True, False] * 20, "boolean"),
            "cost": [decimal.Decimal(n % 7) / 4 for n in range(40)],
            "day": [dt.date(2024, 1, 1 + n % 9) for n in range(40)],
            "month": pd.period_range("2020-01", periods=40, freq="M"),
            "wait": pd.to_timedelta(np.arange(40) % 5, "min"),
            "tags": [[n] for n in range(40)],
            "y": np.sin(np.arange(40)),
        },
        index=hours,
    )
    with pytest.warns(UserWarning, match="missing value in 'count' .row 2024-03-30 00:00:00"):
        model = hetgp.fit(frame, **PLAIN)
    inputs = {entry["name"]: entry for entry in model.describe()["inputs"]}
    assert {name: entry["type"] for name, entry in inputs.items()} == {
        **dict.fromkeys(("at", "day", "month"), "timestamp"),
        **dict.fromkeys(("count", "cost", "wait"), "number"),
        "code": "category",
        "open": "boolean",
    }
    assert inputs["code"]["categories"] == ["1", "2", "NA"]
    pd.testing.assert_frame_equal(
        model.predict(frame).tz_convert("Asia/Tokyo"), model.predict(frame.tz_convert("Asia/Tokyo"))
    )
    assert hours[1] <= model.suggest()["at"][0] <= hours[-1]


@pytest.mark.parametrize(("index", "label"), [(None, "'order-3'"), (range(100, 160), "103")])
def test_an_error_names_the_column_and_the_row_s_label(index, label):
    frame = sales().astype({"price": object})
    frame.iloc[3, 0] = "row 1"
    with pytest.raises(hetgp.InputError, match=f"Column 'price', row {label}: 'row 1'"):
        hetgp.fit(frame if index is None else frame.set_axis(index), "units")


@pytest.mark.parametrize(
    ("call", "cause"),
    [
        (lambda: hetgp.fit(sales(), "units", nosie="constant"), "Did you mean 'noise'"),
        (lambda: hetgp.fit(sales(), "profit"), "'profit' is not among the columns"),
        (lambda: hetgp.fit(sales(), "units", delimiter=";"), "this is a frame"),
        (lambda: hetgp.fit(np.ones((3, 2))), "not ndarray"),
        (lambda: hetgp.fit(sales()[:0], "units"), "no rows"),
        (lambda: hetgp.fit(sales()[["price", "price", "units"]], "units"), "named 'price'"),
        (lambda: hetgp.fit({"x": [1, 2], "y": [1]}), "do not form a table"),
    ],
)
def test_bad_input_names_its_cause(call, cause):
    with pytest.raises(hetgp.InputError, match=cause):
        call()


def test_updates_and_suggestions_go_by_name(model):
    updated = model.update(sales(70)[60:], keep_last=65)
    assert (model.describe()["rows"], updated.describe()["rows"]) == (60, 65)
    (best,) = model.suggest("maximize", bounds={"price": (2, 4)}).itertuples()
    assert (best.store, best.price) == ("30", pytest.approx(2, abs=0.1))


def test_a_model_prints_a_summary_and_draws_its_chart(model):
    for expected in ("60 rows", "units", "price", "RMSE"):
        assert expected in repr(model)
    mean = next(trace for trace in model.plot(at={"store": 30}).data if trace.name == "mean")
    ends = pd.DataFrame({"price": [mean.x[0], mean.x[-1]], "store": 30})
    assert [mean.y[0], mean.y[-1]] == pytest.approx(model.predict(ends)["mean"].tolist())
    assert list(model.plot("store").data[0].x) == ["10", "20", "30"]


def test_a_name_stays_text_in_the_chart():
    figure = hetgp.fit({"<b>x": [1, 2, 3, 5], "y": [2, 4, 5, 9]}).plot()
    assert figure.layout.xaxis.title.text == "&lt;b&gt;x"


def test_one_file_gives_one_answer_in_the_library_the_command_and_the_service(client, tmp_path):
    hetgp.fit(MOTORCYCLE, target="accel").save(file := tmp_path / "crash.hetgp")
    ours = hetgp.load(file).predict(MOTORCYCLE)
    command = [*HETGP, "predict", file, MOTORCYCLE, "--json"]
    printed = json.loads(subprocess.run(command, capture_output=True, check=True).stdout)
    model = client.post("/models/import", content=file.read_bytes()).json()["id"]
    query = {"model": model, "format": "records"}
    served = client.post("/predict", params=query, content=MOTORCYCLE.read_bytes()).json()
    for other in (printed, served):
        pd.testing.assert_frame_equal(ours, pd.DataFrame(other)[ours.columns], rtol=1e-9)
    exported = hetgp.load(io.BytesIO(client.get(f"/models/{model}/export").content))
    pd.testing.assert_frame_equal(ours, exported.predict(MOTORCYCLE))
