"""A sampled model behaves like any other."""

import json

import numpy as np
import pytest
from scipy.integrate import trapezoid

import hetgp_core
from hetgp_core import InputError, Options
from hetgp_core.regression.predictive import draws
from hetgp_core.regression.predictive import sampled as predictive
from tests.core.sampling.brief import VARYING, briefly, fan, fit_briefly

X, Y = fan()
GRID = np.linspace(-0.2, 1.2, 60)


@pytest.fixture(scope="module", params=["ep_mc", "mcmc"])
def model(request):
    return fit_briefly(X, Y, inference=request.param, **VARYING)


def answers(model, x):
    found, y = model.predict(x), 10 + np.asarray(x)
    parts = found.mean, found.variance, found.cdf(y), found.log_density(y), found.noise_sd
    return np.array([*parts, found.signal_sd, *found.interval(0.9), *found.latent_interval(0.9)])


def test_a_short_run_is_reported_as_poor(model):
    described = json.loads(json.dumps(model.describe(), allow_nan=False))
    assert described["sampling"]["chains"] == 4
    assert described["sampling"]["effective_sample_size"] < 100
    assert not model.converged
    assert any("R-hat" in warning for warning in model.warnings)


def test_only_mcmc_moves_the_hyperparameters(model):
    described = model.describe()
    assert model.hyperparameters == hetgp_core.fit(X, Y, **VARYING).hyperparameters
    found = described["sampling"]["hyperparameters"]
    if described["inference"] == "mcmc":
        values = [found[name]["log_noise"]["mean"] for name in ("lower", "median", "upper")]
        assert values[0] < values[1] < values[2]
    else:
        assert found is None
        assert np.ptp(model._fitted.draws.vectors, axis=0).max() == 0


def test_the_seed_decides_the_model(model):
    options = VARYING | {"inference": model.describe()["inference"]}
    same, other = (fit_briefly(X, Y, seed=seed, **options) for seed in (0, -1))
    np.testing.assert_array_equal(answers(same, GRID), answers(model, GRID))
    assert not np.array_equal(other.predict(GRID).mean, model.predict(GRID).mean)


def test_a_row_does_not_depend_on_the_others(model, monkeypatch):
    together = answers(model, GRID)
    np.testing.assert_array_equal(answers(model, GRID[17:18]), together[:, 17:18])
    monkeypatch.setattr(predictive, "_BLOCK_ROWS", 49)
    np.testing.assert_array_equal(answers(model, GRID[::-1]), together[:, ::-1])
    assert answers(model, []).shape == (10, 0)


def test_draws_beyond_the_cache_predict_the_same(monkeypatch):
    cached, uncached = (fit_briefly(X, Y, inference="ep_mc", **VARYING) for _ in range(2))
    expected = answers(cached, GRID)
    monkeypatch.setattr(draws, "CACHE_BYTES", 1)
    np.testing.assert_array_equal(answers(uncached, GRID), expected)


def test_moments_density_and_quantiles_describe_one_distribution(model):
    one, y = model.predict([0.6], known_noise_sd=0.5), np.linspace(-2, 20, 600)
    density = np.exp(model.predict(np.full(600, 0.6), known_noise_sd=0.5).log_density(y))
    assert trapezoid(density, y) == pytest.approx(1, abs=1e-6)
    assert trapezoid(density * y, y) == pytest.approx(one.mean[0], rel=1e-3)
    assert trapezoid(density * (y - one.mean) ** 2, y) == pytest.approx(one.variance[0], rel=1e-2)
    assert one.cdf(one.quantile(0.9)) == pytest.approx(0.9)
    assert one.noise_variance == pytest.approx(model.predict([0.6]).noise_variance + 0.25)


def test_far_from_the_data_the_noise_returns_to_its_prior():
    model = fit_briefly(X, Y, inference="ep_mc", **VARYING)
    prior, far = model.hyperparameters["log_noise"], model.predict([1e6])
    assert far.noise_variance == pytest.approx(np.exp(prior["mean"] + prior["variance"] / 2))
    lower, upper = far.noise_sd_interval(0.683)
    assert np.log(upper / lower) == pytest.approx(np.sqrt(prior["variance"]), rel=0.1)
    assert np.isfinite(answers(model, [-1e300, 1e300])).all()


def test_update_samples_again(model):
    x, y = fan(5, seed=1)
    with briefly():
        updated = model.update(np.column_stack([x, np.ones(5)]), y)
    assert updated.describe()["inference"] == model.describe()["inference"]
    assert updated.describe()["sampling"] != model.describe()["sampling"]
    assert updated._fitted.draws.observations.x.shape == (45, 2)


def test_only_ep_mc_can_keep_its_hyperparameters(model):
    if model.describe()["inference"] == "mcmc":
        with pytest.raises(InputError, match="samples its hyperparameters"):
            model.update([0.5], [10.0], optimize=False)
        with pytest.raises(InputError, match="ep_mc samples with fixed"):
            Options(inference="mcmc", hyperparameters=model.hyperparameters, optimize=False)
    else:
        with briefly():
            kept = model.update([0.5], [10.0], optimize=False).hyperparameters["function"]
        assert kept["variance"] == pytest.approx(model.hyperparameters["function"]["variance"])


def test_ep_mc_of_a_plain_gp_says_that_it_is_exact():
    plain = {"noise": "constant", "signal": "constant"}
    model = hetgp_core.fit(X, Y, inference="ep_mc", **plain)
    assert "nothing to sample" in model.warnings[0]
    assert model.describe()["sampling"] is None
    np.testing.assert_array_equal(
        answers(model, GRID), answers(hetgp_core.fit(X, Y, **plain), GRID)
    )


def test_progress_covers_the_sampling_and_can_stop_it():
    seen = []
    fit_briefly(X, Y, inference="mcmc", progress=lambda *report: seen.append(report))
    fractions, stages = zip(*seen, strict=True)
    assert list(fractions) == sorted(fractions)
    assert fractions[stages.index("warming up the chains")] < 0.2
    assert seen[-1] == (1.0, "done")

    def stop(_, stage):
        if stage == "sampling":
            raise KeyboardInterrupt

    with pytest.raises(KeyboardInterrupt):
        fit_briefly(X, Y, inference="mcmc", progress=stop)


@pytest.mark.parametrize(
    ("inference", "rows", "inputs", "cause"),
    [
        ("ep_mc", 1501, 1, "1,501 rows with distinct inputs"),
        ("mcmc", 1101, 1, "1,101 rows with distinct inputs"),
        ("mcmc", 100, 51, "51 inputs"),
        ("ep_mc", 20_001, 1, "20,001 rows"),
    ],
)
def test_a_size_that_would_not_finish_is_refused(inference, rows, inputs, cause):
    x, y = fan(rows, inputs)
    with pytest.raises(InputError, match=f"would not finish on {cause}.*Use inference ep"):
        Options(inference=inference).check(x, y)
    with pytest.raises(InputError, match="would not finish"):
        hetgp_core.fit(x, y, inference=inference)


def test_repeats_do_not_count_towards_the_size_but_an_update_does(model):
    x, y = fan(2000)
    Options(inference="mcmc").check(x.round(2), y)
    with pytest.raises(InputError, match="would not finish"):
        model.update(x, y)


AWKWARD = {
    "two rows": ([0.0, 1.0], [1.0, 2.0]),
    "one input value": (np.zeros(12), Y[:12]),
    "constant target": (X[:12], np.full(12, 5.0)),
    "no noise": (X, np.sin(3 * X[:, 0])),
    "outlier and copies": (np.tile(X, (2, 1)), np.tile(np.append(Y[:-1], 1e4), 2)),
}


@pytest.mark.parametrize("name", AWKWARD)
def test_awkward_data_is_sampled(name):
    x, y = AWKWARD[name]
    model = fit_briefly(x, y, inference="mcmc", **VARYING)
    found = model.predict(x[:2])
    assert np.isfinite(answers(model, GRID)).all()
    assert np.all(np.abs(found.mean - y[:2]) < 4 * np.sqrt(found.variance))
