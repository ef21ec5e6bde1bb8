import json

import numpy as np
import pytest
from scipy import stats

import hetgp_core
from hetgp_core.analysis.crps import crps
from hetgp_core.numerics.quadrature import hermite_rule
from hetgp_core.predictive.mixture import Mixture
from hetgp_core.regression.analysis import diagnostics
from tests.core.fitted_models import NOISY, PLAIN, every_inference, held, model_in, rows


@pytest.mark.parametrize("mode", ["constant/constant", "varying/constant", "varying/varying"])
def test_leave_one_out_agrees_with_real_refits(mode):
    model = model_in(mode, 40)
    x, y = model.x, model.y
    refits = [
        hetgp_core.fit(np.delete(x, i, 0), np.delete(y, i), **held(model)).predict(x[i : i + 1])
        for i in range(len(y))
    ]
    density = np.concatenate([p.log_density(value) for p, value in zip(refits, y, strict=True)])
    pit = np.concatenate([p.cdf(value) for p, value in zip(refits, y, strict=True)])
    mean = np.concatenate([p.mean for p in refits])

    found = model.diagnostics()
    # A refit lets the other sites and the mean of y settle anew. The gap that this leaves must be
    # small beside the one to the rows' own fit, which a check that held nothing out would report.
    flattery = model.predict(x).log_density(y) - density
    assert abs(found["log_density"] - density.mean()) < 0.2 * flattery.mean()
    assert np.corrcoef(model.leave_one_out().log_density(y), density)[0, 1] > 0.995
    assert found["rmse"] == pytest.approx(np.sqrt(np.mean((y - mean) ** 2)), rel=0.03)
    for entry in found["coverage"]:
        inside = np.abs(pit - 0.5) <= entry["level"] / 2
        assert abs(entry["observed"] - inside.mean()) * len(y) < 2.5
    assert found["surprising"][0]["row"] == 1 + np.abs(pit - 0.5).argmax()


def test_leave_one_out_is_exact_for_a_plain_gp():
    model = model_in("constant/constant", 40)
    for row in model.diagnostics()["surprising"][:3]:
        drowned = 1e8 * (model.row_numbers == row["row"])  # unlike deleting it, keeps y's mean
        refit = hetgp_core.fit(model.x, model.y, known_noise_sd=drowned, **held(model))
        score = refit.score([row["x"]], [row["y"]])
        assert row["log_density"] == pytest.approx(score.log_density[0], abs=1e-6)
        assert row["p_value"] == pytest.approx(score.p_value[0], abs=1e-6)


@pytest.mark.parametrize(("log_sd", "lean"), [(0.1, 0), (1, 0), (2, 0), (0.5, 0.7)])
def test_crps_agrees_with_the_sum_over_pairs(log_sd, lean):
    z, weights = hermite_rule(25)
    mean, sd, y = 3 + lean * z, np.exp(0.5 * log_sd * z), np.array([3, 4.5, -40])

    def distance(m, s):
        return stats.foldnorm.mean(np.abs(m) / s, scale=s)

    pairs = weights @ distance(mean[:, None] - mean, np.hypot(sd[:, None], sd)) @ weights
    exact = distance(y[:, None] - mean, sd) @ weights - pairs / 2
    mixture = Mixture(weights, np.tile(mean, (3, 1)), np.tile(sd, (3, 1)))
    np.testing.assert_allclose(crps(mixture, y), exact, rtol=1e-4)


@every_inference
def test_every_mode_is_checked(mode):
    model = model_in(mode)
    found, held_out = (
        json.loads(json.dumps(model.diagnostics(), allow_nan=False)),
        model.leave_one_out(),
    )
    levels = (np.arange(100) + 0.5) / 100
    misses = model.y - np.array([held_out.quantile(level) for level in levels])
    pinball = misses * (levels[:, None] - (misses < 0))
    assert found["crps"] == pytest.approx(2 * pinball.mean(), rel=2e-3)
    assert sum(found["pit"]["counts"]) == found["checked_rows"] == 80
    assert (found["gain_over_constant"] > 0.1) == mode.startswith("varying")
    for entry in found["coverage"]:
        lower, upper = held_out.interval(entry["level"])
        assert entry["observed"] == np.mean((lower <= model.y) & (model.y <= upper))
        chance = np.array(stats.binom.interval(0.95, 80, entry["level"])) / 80
        assert [entry["low"], entry["high"]] == pytest.approx(chance)


def test_the_verdict_tells_good_bands_from_bad():
    assert model_in("varying/constant", 600).diagnostics()["status"] == "good"
    constant = model_in("constant/constant", 600).diagnostics()
    assert constant["status"] == "uneven"
    assert "along x" in constant["verdict"]
    assert model_in("constant/constant", 12).diagnostics()["status"] == "few_rows"

    random = np.random.default_rng(0)
    x = random.uniform(0, 1, 1000)
    for y, log_noise, status in [
        (random.normal(size=1000), -1, "too_narrow"),
        (random.normal(size=1000), 1, "too_wide"),
        (
            random.normal(size=1000) * random.choice([0.4, 2.5], 1000, p=[0.8, 0.2]),
            0,
            "wrong_shape",
        ),
    ]:
        given = {"function": {"variance": 0.01, "lengthscale": 1}, "log_noise": {"mean": log_noise}}
        found = hetgp_core.fit(x, y, hyperparameters=given, optimize=False).diagnostics()
        assert found["status"] == status
        assert "say little" in found["verdict"]


def test_an_outlier_is_listed_first_and_kept_out_of_the_figures():
    x, y = rows(200)
    y[17] = 1e6
    found = hetgp_core.fit(x, y, row_numbers=np.arange(200) + 2, **NOISY).diagnostics()
    first = found["surprising"][0]
    assert (first["row"], first["x"], first["y"], first["left_out"]) == (19, [x[17]], 1e6, True)
    assert (found["left_out_rows"], found["checked_rows"]) == (1, 199)
    assert found["rmse"] < 1.5


def test_duplicates_are_listed_once():
    x, y = rows(50)
    found = hetgp_core.fit(np.tile(x, 3), np.tile(y, 3), **NOISY).diagnostics()
    assert len({row["y"] for row in found["surprising"]}) == 10
    assert found["checked_rows"] == 50


def test_a_sample_of_a_large_table_finds_the_same_rows(monkeypatch):
    model = model_in("varying/constant", 600)
    whole = model.diagnostics()
    monkeypatch.setattr(diagnostics, "_MOST_CHECKED", 300)
    monkeypatch.setattr(diagnostics, "_SUSPECTS", 30)
    part = model.diagnostics()
    assert part["checked_rows"] == 300
    assert part["surprising"] == whole["surprising"]
    assert part["log_density"] == pytest.approx(whole["log_density"], abs=0.15)


def test_relevance_is_each_inputs_share_of_the_variance():
    random = np.random.default_rng(0)
    x = random.uniform(-1, 1, (400, 4))
    y = (
        3 * x[:, 0]
        + np.sin(np.pi * x[:, 1])
        + 0.1 * np.exp(1.5 * x[:, 2]) * random.normal(size=400)
    )
    model = hetgp_core.fit(x, y, input_names=["line", "wave", "noise", "idle"])
    found = {entry["name"]: entry for entry in model.diagnostics()["relevance"]}
    assert list(found)[:2] == ["line", "wave"]
    assert found["line"]["effect"] == pytest.approx(np.sqrt(3), rel=0.08)
    assert found["wave"]["share"] == pytest.approx(0.5 / 3.5, abs=0.03)
    assert found["idle"]["share"] < 0.01
    assert found["noise"]["noise_share"] > 0.9
    (together,) = model.diagnostics(features={"both": [0, 1]})["relevance"]
    assert together["effect"] == pytest.approx(np.sqrt(3.5), rel=0.08)
    with pytest.raises(hetgp_core.InputError, match="from 0 to 3"):
        model.diagnostics(features={"a": [4]})


@pytest.mark.parametrize(
    ("x", "y"), [([1, 2], [3, 4]), (range(40), [7] * 40), ([1] * 40, range(40))]
)
def test_degenerate_tables_give_finite_figures(x, y):
    found = hetgp_core.fit(list(x), list(y), **PLAIN).diagnostics()
    assert json.loads(json.dumps(found, allow_nan=False)) == found
