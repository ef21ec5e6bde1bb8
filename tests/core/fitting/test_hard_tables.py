"""Odd tables: each must fit, answer within its bounds, and survive all that a model offers."""

import io
import json

import numpy as np
import pytest

import hetgp_core
from hetgp_core import InputError
from hetgp_core.regression.fit import check_table, fit_regression
from tests.core.tables import fit

RANDOM = np.random.default_rng(5)
X, E = RANDOM.normal(size=(60, 2)), RANDOM.normal(size=60)
Y = X[:, 0] + 0.3 * E
NAN = np.full(60, np.nan)
MIXED = ["number", "category"]


def beside(column):
    return np.column_stack([X[:, 0], column])


TABLES = {
    "two rows": (X[:2], [1.0, 2.0], None),
    "two rows, one with nothing": ([[1, 0], [np.nan, np.nan]], [1.0, 2.0], MIXED),
    "a constant column": (beside(np.ones(60)), Y, None),
    "only constant columns": (np.ones((60, 2)), np.exp(Y), MIXED),
    "a blank column": (beside(NAN), Y, None),
    "a blank category": (beside(NAN), Y, MIXED),
    "only blanks": (NAN, Y, None),
    "one value in a column": (beside(np.append(3.0, NAN[1:])), Y, None),
    "a flag that is 1 or blank": (beside(np.where(Y > 0, 1, np.nan)), Y, None),
    "half of the only input missing": (np.where(E > 0, X[:, 0], np.nan), Y, None),
    "a level for each row": (beside(np.arange(60)), Y, MIXED),
    "only a category": (np.arange(60) % 3, Y + np.arange(60) % 3, ["category"]),
    "only unknown levels": (beside(-np.ones(60)), Y, MIXED),
    "times": (1.7e9 + 3600 * np.arange(60), Y, ["time"]),
    "all zero": (X, np.zeros(60), None),
    "one that is not zero": (X, np.append(7.0, np.zeros(59)), None),
    "yes or no": (X, 1.0 * (Y > 0), None),
    "a rating": (X, np.clip(np.round(3 + 2 * Y), 1, 5), None),
    "a share": (X, 1 / (1 + np.exp(-3 * Y)), None),
    "a saturated sensor": (X, np.minimum(Y, 0.5), None),
    "negative and skewed": (X, -np.exp(2 * Y), None),
    "long tails on both sides": (X, np.sinh(3 * Y), None),
    "sixty decades": (np.exp(20 * X), np.exp(30 * Y), None),
    "huge": (1e120 * np.exp(X), 1e120 * np.exp(Y), None),
    "tiny": (1e-120 * np.exp(X), 1e-120 * np.exp(Y), None),
    "far from zero": (X + 1e9, Y + 1e9, None),
    "no noise": (X, np.exp(X[:, 0]), None),
    "no noise, at a bound": (X[:, 0], np.maximum(X[:, 0], 0), None),
    "every row thrice": (np.tile(X[:20], (3, 1)), np.tile(np.exp(Y[:20]), 3), None),
    "more inputs than rows": (RANDOM.normal(size=(20, 30)), np.exp(Y[:20]), None),
}


@pytest.mark.slow
@pytest.mark.parametrize("name", TABLES)
def test_everything_answers(name):
    x, y, kinds = TABLES[name]
    model = fit(x, y, kinds)
    assert model.converged
    width = model.x.shape[1]
    asked = np.vstack([model.x, np.outer([np.nan, -1, 0, 1e30, -1e30], np.ones(width))])
    found = model.predict(asked)
    lower, upper = found.interval(0.99)
    assert np.isfinite([found.mean, found.variance, lower, upper, found.noise_sd]).all()
    assert ((lower <= found.median) & (found.median <= upper)).all()
    low, high = model.describe()["target_bounds"] or (None, None)
    assert low is None or min(lower.min(), found.mean.min()) >= low
    assert high is None or max(upper.max(), found.mean.max()) <= high
    assert np.isfinite([found.log_density(value) for value in (-1e9, 0, 1e9)]).all()
    assert np.isfinite(model.sample(asked[-7:], 2, of="observation", known_noise_sd=1)).all()
    assert np.isfinite(model.covariance(asked[-7:])).all()
    assert (np.isnan(model.gradient(asked[-7:, :])) == np.isnan(asked[-7:])).all()
    json.dumps([model.describe(), model.diagnostics()], allow_nan=False)
    model.save(file := io.BytesIO())
    updated = hetgp_core.load(io.BytesIO(file.getvalue())).update(model.x[:1], model.y[:1])
    assert np.isfinite(updated.predict(asked).mean).all()


@pytest.mark.parametrize(
    ("name", "bounds"),
    [
        ("yes or no", [0, 1]),
        ("a share", [0, 1]),
        ("a saturated sensor", [None, 0.5]),
        ("negative and skewed", [None, 0]),
        ("long tails on both sides", None),
        ("every row thrice", [0, None]),
    ],
)
def test_the_bounds_that_are_guessed(name, bounds):
    assert fit(*TABLES[name]).describe()["target_bounds"] == bounds


def test_the_mean_of_yes_or_no_is_its_chance():
    x = np.linspace(-2, 2, 400)
    chance = 1 / (1 + np.exp(1 - 2 * x))
    found = fit(x, 1.0 * (RANDOM.random(400) < chance)).predict(x)
    assert np.abs(found.mean - chance).max() < 0.12


@pytest.mark.parametrize("stray", [-9999.0, 1e9])
def test_a_stray_value_decides_no_transform(stray):
    x = np.linspace(0, 1, 100)
    y = 10 + np.sin(6 * x) + 0.1 * np.random.default_rng(1).normal(size=100)
    model = fit(x, np.where(np.arange(100) == 40, stray, y))
    assert model.describe()["transform"] == "none"
    assert "row 41" in model.warnings[0]


def test_a_value_beyond_a_guessed_bound_is_an_anomaly_and_an_update_lifts_the_bound():
    model = fit(X, np.maximum(Y, 0))
    scores = model.score([[-1, 0], [-1, 0]], [0, -0.5])
    assert scores.anomaly.tolist() == [False, True]
    assert np.isfinite(scores.log_density).all()
    for optimize in (True, False):
        updated = model.update([[-1, 0]], [-0.5], optimize=optimize)
        assert updated.describe()["target_bounds"] is None


def test_a_given_bound_holds_at_an_update():
    model = fit(X, np.exp(Y), target_bounds=[0, 1000])
    with pytest.raises(InputError, match="outside target_bounds"):
        model.update([[0, 0]], [1001])


def test_a_named_mode_is_the_papers_model_of_the_log():
    y, mode = np.exp(Y), {"noise": "varying", "signal": "constant", "kernel": "matern52"}
    logged = fit_regression(X, y, kinds=None, transform="log", target_bounds="none", **mode)
    plain = hetgp_core.fit(X, np.log(y), **mode)
    np.testing.assert_allclose(np.log(logged.predict(X).median), plain.predict(X).mean, atol=1e-6)
    jacobian = np.log(y).sum()
    assert logged.log_marginal_likelihood == pytest.approx(plain.log_marginal_likelihood - jacobian)
    same = fit_regression(X, y, kinds=None, transform="none", target_bounds="none", **mode)
    assert same.describe() == hetgp_core.fit(X, y, **mode).describe()


def test_given_hyperparameters_are_in_the_inputs_own_units():
    given = {"function": {"variance": 1, "lengthscale": [2, 3]}, "log_noise": {"mean": -2}}
    options = {"hyperparameters": given, "optimize": False}
    found, plain = fit(X, Y, **options).predict(X), hetgp_core.fit(X, Y, **options).predict(X)
    np.testing.assert_allclose(found.interval(), plain.interval(), atol=1e-6)


def test_known_noise_adds_its_square_under_a_transform():
    model = fit(X, 100 * np.exp(Y), transform="log", known_noise_sd=2.0)
    without, noisy = model.predict(X), model.predict(X, known_noise_sd=10.0)
    np.testing.assert_allclose(noisy.mean, without.mean, rtol=1e-3)
    np.testing.assert_allclose(noisy.variance - without.variance, 100.0, rtol=1e-2)


def test_suggestions_search_an_input_on_its_own_scale():
    dose = np.repeat(np.logspace(-5, 2, 15), 2)
    y = np.exp(-0.5 * (np.log10(dose) + 3) ** 2) + 0.02 * E[:30]
    assert 3e-4 < fit(dose, y).suggest("maximize").x[0, 0] < 3e-3


@pytest.mark.parametrize(
    ("options", "message"),
    [
        ({"transform": "log"}, "needs a positive target"),
        ({"transform": "square"}, "transform must be one of"),
        ({"target_bounds": [0, None]}, "outside target_bounds"),
        ({"target_bounds": [5, -5]}, "lower bound first"),
        ({"target_bounds": [0]}, "must be auto, none, or a pair"),
        ({"censored": np.full(60, 2)}, "censored must be"),
        ({"censored": Y > 1, "inference": "mcmc"}, "cannot take censored"),
        ({"kinds": MIXED, "inference": "ep_mc"}, "cannot take a category"),
    ],
)
def test_what_cannot_work_is_refused_up_front(options, message):
    for call in (check_table, fit_regression):
        with pytest.raises(InputError, match=message):
            call(X, Y, **{"kinds": ["number"] * 2} | options)
