"""Exposure, weights, groups and yes or no, through every answer of a model."""

import io
import json

import numpy as np
import pandas as pd
import pytest
from scipy.stats import norm, poisson
from typer.testing import CliRunner

import hetgp
from hetgp.answers.effects import effects
from hetgp.answers.held_out import held_out
from hetgp.cli import cli
from hetgp.refits import plan_refit
from hetgp.tables import Limits
from tests.app.harness import fit, refusal

pytestmark = [pytest.mark.slow, pytest.mark.filterwarnings("ignore::UserWarning")]

RANDOM, ROWS = np.random.default_rng(0), 400
TABLE = pd.DataFrame(
    {
        "age": RANDOM.uniform(0, 1, ROWS).round(2),
        "area": RANDOM.choice(["town", "country"], ROWS),
        "years": RANDOM.uniform(0.1, 1, ROWS).round(2),
        "n": RANDOM.choice([1, 16], ROWS),
        "firm": RANDOM.integers(0, 40, ROWS),
    }
)
TABLE["claims"] = RANDOM.poisson(TABLE["years"] * (2 + 4 * TABLE["age"]))
TABLE["left"] = np.where(RANDOM.random(ROWS) < 0.1 + 0.5 * TABLE["age"], "left", "stayed")
TABLE["mark"] = 3 * TABLE["age"] + RANDOM.normal(0, 1, ROWS) / np.sqrt(TABLE["n"])
TABLE["pay"] = (
    3 * TABLE["age"] + RANDOM.normal(0, 1, 40)[TABLE["firm"]] + RANDOM.normal(0, 0.1, ROWS)
)
OPTIONS = {
    "claims": {"exposure": "years"},
    "left": {},
    "mark": {"weights": "n"},
    "pay": {"groups": "firm"},
}
FEATURES = ["age", "area"]
ROW = {"age": 0.5, "area": "town"}


@pytest.fixture(scope="module")
def models():
    return {
        target: hetgp.fit(TABLE, target, features=FEATURES, **options)
        for target, options in OPTIONS.items()
    }


def test_half_the_exposure_is_half_the_mean(models):
    found = models["claims"].predict([ROW | {"years": 1}, ROW | {"years": 0.5}], above=3)
    assert found["mean"][1] == pytest.approx(found["mean"][0] / 2)
    assert found["mean"][0] == pytest.approx(4, rel=0.12)
    assert list(found["chance_above"]) == pytest.approx(poisson.sf(3, found["mean"]), abs=0.03)
    with pytest.raises(hetgp.InputError, match="lacks the model's exposure"):
        models["claims"].predict([ROW])


def test_a_word_gets_its_chance(models):
    found = models["left"].predict([ROW], above=0).iloc[0]
    assert 0.15 < found["lower"] < 0.35 < found["upper"] < 0.55
    assert found["chance_above"] == pytest.approx(found["mean"], abs=0.005)
    assert models["left"].describe()["positive"] == "left"


def test_an_average_of_sixteen_has_a_quarter_of_the_noise(models):
    found = models["mark"].predict([ROW | {"n": 1}, ROW | {"n": 16}, ROW], above=2)
    assert list(found["noise_sd"]) == pytest.approx([1, 0.25, 1], rel=0.2)
    chance = norm.sf(2, found["mean"], np.sqrt(found["variance"]))
    assert list(found["chance_above"]) == pytest.approx(chance, abs=0.02)


def test_a_new_group_is_less_sure_than_a_known_one(models):
    new = models["pay"].predict([ROW])["variance"][0]
    unseen, known = models["pay"].predict([ROW | {"firm": 99}, ROW | {"firm": 3}])["variance"]
    assert new == pytest.approx(unseen) == pytest.approx(1, rel=0.5)
    assert known < 0.05


@pytest.mark.parametrize("target", OPTIONS)
def test_every_answer_agrees_with_predict(models, target):
    model, rows = models[target], TABLE[:6]
    predicted = model.predict(rows)
    explained = model.explain(rows)
    assert list(explained) == ["base", *model.describe()["features"]]
    assert list(explained.sum(axis=1)) == pytest.approx(list(predicted["mean"]), rel=1e-6)
    assert list(model.score(rows)["log_density"]) == pytest.approx(list(predicted["log_density"]))
    draws = model.sample(rows, 4000, of="observation")
    assert list(draws.var(axis=1)) == pytest.approx(list(predicted["variance"]), rel=0.15)
    assert model.covariance(rows).diagonal() == pytest.approx(
        predicted["latent_variance"], rel=0.05
    )
    model.save(file := io.BytesIO())
    pd.testing.assert_frame_equal(hetgp.load(io.BytesIO(file.getvalue())).predict(rows), predicted)


@pytest.mark.parametrize("target", OPTIONS)
def test_charts_checks_suggestions_updates_and_refits(models, target):
    model, stated = models[target], OPTIONS[target].items()
    assert model.describe().items() >= stated
    assert target in repr(model)
    assert json.loads(model.plot().to_json())["data"]
    assert effects(model.core, model.encoding)[0]["name"] in ("age", "firm")
    checked = held_out(model.core)
    assert (
        sum(b["rows"] for b in checked["bins"]) if target == "left" else checked["total"]
    ) == ROWS
    best = model.suggest("maximize").iloc[0]
    assert best["age"] > 0.7
    assert pd.isna(best.get("firm"))
    updated = model.update(TABLE[:20], optimize=False).describe()
    assert updated.items() >= {("rows", ROWS + 20), *stated}
    plan = plan_refit(model.core, model.encoding, {}, Limits())
    assert plan.y.tolist() == model.core.y.tolist()
    assert hetgp.Model(plan.run(None, None)).predict(TABLE[:3])["mean"].to_numpy() == pytest.approx(
        model.predict(TABLE[:3])["mean"]
    )


def test_over_http(client):
    options = {"name": "m", "target": "claims", "features": "age,area", "exposure": "years"}
    model = fit(client, params=options | {"likelihood": "count"}, content=TABLE.to_csv())
    assert (model["likelihood"], model["exposure"]) == ("count", "years")
    rows = {"data": [ROW | {"years": 1}, ROW | {"years": 0.5}]}
    year, half = client.post("/predict", json={"model": "m", **rows}).json()["mean"]
    assert half == pytest.approx(year / 2)
    flat = client.post("/predict?model=m&above=3&format=records", json=rows).json()
    assert flat[0]["chance_above"] == pytest.approx(poisson.sf(3, year), abs=0.03)
    assert "exposure" in refusal(client.post("/predict", json={"model": "m", "data": [ROW]}), 422)
    assert fit(client, "/models/m/update", content=TABLE[:5].to_csv())["rows"] == ROWS + 5


def test_explanations_over_http(client):
    fit(
        client,
        params={"name": "m", "target": "left", "features": "age,area"},
        content=TABLE.to_csv(),
    )
    rows = {"data": [ROW | {"id": "a"}], "keep": ["id"]}
    (mean,) = client.post("/predict", json={"model": "m", **rows}).json()["mean"]
    reply = client.post("/models/m/explain", json=rows).json()
    assert reply["base"][0] + sum(c[0] for c in reply["contributions"].values()) == pytest.approx(
        mean
    )
    (flat,) = client.post("/models/m/explain?format=records", json=rows).json()
    assert list(flat) == ["id", "base", "age", "area"]
    scored = client.post("/models/m/score?format=records", json={"data": [ROW | {"left": "Left"}]})
    assert scored.json()[0]["left"] == "left"


def test_on_the_command_line(tmp_path):
    table, out = str(tmp_path / "table.csv"), str(tmp_path / "model")
    TABLE[:150].to_csv(table, index=False)

    def run(*arguments):
        result = CliRunner().invoke(cli, arguments)
        assert result.exit_code == 0, result.output
        return result.stdout

    flags = ["--target=left", "--features=age", "--positive=stayed", "--groups=firm"]
    assert "as the chance of stayed, for new groups of firm" in run(
        "fit", table, "--out", out, *flags
    )
    predicted = pd.read_csv(io.StringIO(run("predict", out, table, "--above=0")))
    assert predicted["chance_above"].mean() == pytest.approx(0.65, abs=0.1)
    explained = pd.read_csv(io.StringIO(run("predict", out, table, "--explain")))
    assert list(explained.sum(axis=1)) == pytest.approx(list(predicted["mean"]))
