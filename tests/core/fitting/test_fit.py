"""Options, selection, fallbacks, large tables and refusals, through the public interface."""

import doctest
import json

import numpy as np
import pytest
from scipy.stats import norm

import hetgp_core
from hetgp_core.errors import ImproperError
from hetgp_core.regression.ep.prior import Ranks
from hetgp_core.regression.fitting import budget, first_fit
from tests.core.problems import EP_MN, EP_N, PLAIN, base_case, true_sd

X, Y, ERRORS = base_case()
GRID = np.linspace(0.05, 0.95, 19)


def test_the_example_in_the_package_docstring_runs():
    result = doctest.testmod(hetgp_core)
    assert (result.attempted > 0, result.failed) == (True, 0)


def test_auto_lists_its_candidates_and_picks_varying_noise():
    described = json.loads(json.dumps(hetgp_core.fit(X, Y).describe(), allow_nan=False))
    plain, *others = described["candidates"]
    (chosen,) = [candidate for candidate in others if candidate["chosen"]]
    assert (plain["noise"], described["noise"], described["signal"]) == (
        "constant",
        "varying",
        "constant",
    )
    assert chosen["kernel"] == described["kernel"]
    assert chosen["score"] > plain["score"] + 20
    assert chosen["leave_one_out"] > plain["leave_one_out"] + 0.1


def test_auto_picks_a_varying_signal_for_a_dying_oscillation():
    assert hetgp_core.fit(X, np.exp(-6 * X) * np.sin(50 * X) + 0.005 * ERRORS).signal == "varying"


def test_auto_picks_a_rough_kernel_for_a_random_walk():
    model = hetgp_core.fit(np.arange(200), np.cumsum(ERRORS))
    assert model.kernel == "matern32"


def test_the_noise_gets_a_length_scale_an_input_where_one_input_drives_it():
    rng = np.random.default_rng(0)
    x = rng.uniform(size=(400, 4))
    model = hetgp_core.fit(
        x, x[:, 1] + 0.1 * np.exp(1.5 * np.sin(9 * x[:, 0])) * rng.normal(size=400)
    )
    first, *others = model.hyperparameters["log_noise"]["lengthscale"]
    assert min(others) > 3 * first


def test_ard_finds_the_relevant_input_and_isotropy_ties_the_standardised_inputs():
    x = np.column_stack([X, 1000 * base_case(1)[0]])
    relative = [
        hetgp_core.fit(x, Y, **EP_N, ard=ard).hyperparameters["function"]["lengthscale"]
        / x.std(axis=0)
        for ard in (True, False)
    ]
    assert relative[0][1] > 5 * relative[0][0]
    assert relative[1][1] == pytest.approx(relative[1][0])


@pytest.mark.parametrize("options", [PLAIN, EP_N, EP_MN], ids=["plain", "n", "m+n"])
def test_reported_hyperparameters_give_the_same_model_back(options):
    x, y = 1000 + 60 * X, 40 * Y - 7
    model = hetgp_core.fit(x, y, **options)
    again = hetgp_core.fit(
        x, y, kernel=model.kernel, hyperparameters=model.hyperparameters, optimize=False
    )
    assert (again.noise, again.signal) == (model.noise, model.signal)
    assert again.log_marginal_likelihood == pytest.approx(model.log_marginal_likelihood, abs=1e-3)
    np.testing.assert_allclose(again.predict(x).variance, model.predict(x).variance, rtol=5e-3)


@pytest.mark.parametrize("lengthscale", [1e-30, 0.05, 3.0])
def test_starting_values_are_only_a_start(lengthscale):
    given = {"function": {"lengthscale": lengthscale}, "log_noise": {"variance": 0.3}}
    model = hetgp_core.fit(X, Y, **EP_N, hyperparameters=given)
    np.testing.assert_allclose(model.predict(GRID).mean, np.sin(6 * GRID), atol=0.25)


def test_the_same_request_gives_the_same_model_whatever_the_row_order():
    order = np.random.default_rng(0).permutation(200)
    first, second, shuffled = (
        hetgp_core.fit(X, Y),
        hetgp_core.fit(X, Y),
        hetgp_core.fit(X[order], Y[order]),
    )
    np.testing.assert_array_equal(first.predict(GRID).variance, second.predict(GRID).variance)
    np.testing.assert_allclose(
        first.predict(GRID).variance, shuffled.predict(GRID).variance, rtol=1e-6
    )


def test_progress_only_grows_and_can_stop_the_fit():
    seen = []
    hetgp_core.fit(X, Y, progress=lambda fraction, stage: seen.append((fraction, stage)))
    fractions = [fraction for fraction, _ in seen]
    assert fractions == sorted(fractions)
    assert (fractions[0], seen[-1]) == (0, (1.0, "done"))
    assert len({stage for _, stage in seen}) > 4

    def stop(fraction, stage):
        if fraction > 0.2:
            raise KeyboardInterrupt

    with pytest.raises(KeyboardInterrupt):
        hetgp_core.fit(X, Y, progress=stop)


def test_where_ep_fails_the_best_simpler_model_stands_in(monkeypatch):
    settle = first_fit.settle

    def fail_with_varying_signal(point, progress):
        if point.hyperparameters.structure.signal == "varying":
            raise ImproperError
        return settle(point, progress)

    monkeypatch.setattr(first_fit, "settle", fail_with_varying_signal)
    model = hetgp_core.fit(X, Y, **EP_MN)
    assert (model.noise, model.signal, model.fell_back, model.converged) == (
        "varying",
        "constant",
        True,
        True,
    )
    assert "fell back to varying noise, constant signal" in model.warnings[0]


def test_a_rank_cap_that_costs_accuracy_is_reported(monkeypatch):
    monkeypatch.setattr(budget, "final_ranks", lambda rows: Ranks((4, 64, 100), 0.1, 0))
    model = hetgp_core.fit(X, Y, **EP_N)
    assert "rank cap (4)" in model.warnings[0]
    lower, upper = model.predict(X).interval()
    assert np.mean((lower < Y) & (upper > Y)) > 0.9


@pytest.mark.parametrize("distinct", [None, 50], ids=["distinct", "repeats"])
def test_a_large_table_is_fitted_on_all_its_rows(distinct):
    x, _, errors = base_case(rows=30_000)
    x = x if distinct is None else np.round(x * distinct) / distinct
    model = hetgp_core.fit(x, np.sin(6 * x) + true_sd(x) * errors)
    prediction = model.predict(GRID)
    assert model.converged
    assert model.describe()["rank"] <= 60
    generator = norm.logpdf(true_sd(x) * errors, scale=true_sd(x)).sum()
    assert 0 < generator - model.log_marginal_likelihood < 100  # about 5 for each feature
    assert (
        np.abs(prediction.mean - np.sin(6 * GRID)) < 4 * np.sqrt(prediction.latent_variance)
    ).all()
    np.testing.assert_allclose(prediction.noise_sd, true_sd(GRID), rtol=0.05)


def test_a_costly_table_is_tuned_on_a_sample_and_then_fitted_whole(monkeypatch):
    for name, value in {
        "ALL_AT_ONCE_ROWS": 100,
        "SEARCH_ROWS": 100,
        "CHEAP_RANK": 5,
        "TUNING_ROWS": 300,
    }.items():
        monkeypatch.setattr(budget, name, value)
    x, y, _ = base_case(rows=1000)
    staged = hetgp_core.fit(x, y, **EP_N)
    monkeypatch.undo()
    whole = hetgp_core.fit(x, y, **EP_N)
    assert staged.describe()["candidates"][0]["rows"] == 100
    assert staged.log_marginal_likelihood == pytest.approx(whole.log_marginal_likelihood, abs=2)


@pytest.mark.parametrize(
    ("x", "y", "options", "message"),
    [
        ([1.0], [2.0], {}, "at least 2 rows"),
        ([], [], {}, "no rows"),
        ([1, 2, 3], [1, 2], {}, "y has 2 values, and x has 3 rows"),
        ([1, np.nan, 3], [1, 2, 3], {}, "x is nan in row 2"),
        ([1, 2, 3], [1, 2, np.inf], {}, "y is inf in row 3"),
        ([1, 2, 3], [1, 2, 1e200], {}, "rescale"),
        ([[1, 2], [3]], [1, 2], {}, "regular array"),
        (["a", "b"], [1, 2], {}, "real numbers"),
        (X, Y, {"noise": "loud"}, "noise must be one of"),
        (X, Y, {"known_noise_sd": -1}, "cannot be negative"),
        (X, Y, {"optimize": False}, "must also give function.variance"),
        (X, Y, {"hyperparameters": {"function": {"scale": 1}}}, "has no 'scale'"),
        (X, Y, {"hyperparameters": {"function": {"variance": 0}}}, "above 0"),
        (X, Y, {"hyperparameters": {"function": {"lengthscale": [1, 2]}}}, "2 values for 1 input"),
    ],
)
def test_bad_input_is_refused_with_its_cause(x, y, options, message):
    with pytest.raises(hetgp_core.InputError, match=message):
        hetgp_core.fit(x, y, **options)
