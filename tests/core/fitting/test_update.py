import numpy as np
import pytest

import hetgp_core
from hetgp_core import InputError
from tests.core.fitted_models import (
    MODES,
    NOISY,
    every_mode,
    held,
    model_in,
    options,
    rows,
    truth,
)

GRID = np.linspace(0.2, 9.8, 40)


def assert_alike(model, other, tolerance, at=GRID):
    """Means in the function's standard deviations, and variances in log."""
    one, two = model.predict(at), other.predict(at)
    assert np.abs((one.mean - two.mean) / np.sqrt(two.latent_variance)).max() < tolerance
    assert np.abs(np.log(one.variance / two.variance)).max() < tolerance


def flat(hyperparameters):
    return np.hstack([value for part in hyperparameters.values() for value in part.values()])


@pytest.mark.parametrize(
    "mode",
    [
        *MODES,
        "varying/varying/ep_factorized",
        pytest.param("varying/varying/ep_mc", marks=pytest.mark.slow),
    ],
)
def test_an_update_agrees_with_a_fresh_fit(mode):
    old = model_in(mode)
    before = old.predict(GRID).mean
    updated = old.update(*rows(12, seed=1))
    assert updated.converged
    assert updated.row_numbers.tolist() == list(range(1, 93))
    assert updated.describe()["inference"] == old.describe()["inference"]
    tolerance = 0.3 if mode.endswith("mc") else 0.1  # two chains differ by their own error too
    assert_alike(updated, hetgp_core.fit(updated.x, updated.y, **options(mode)), tolerance)
    np.testing.assert_array_equal(old.predict(GRID).mean, before)


@every_mode
def test_without_optimizing_it_is_the_fit_at_the_old_hyperparameters(mode):
    old = model_in(mode)
    updated = old.update(*rows(60, seed=1), optimize=False)
    np.testing.assert_allclose(flat(updated.hyperparameters), flat(old.hyperparameters), atol=1e-9)
    assert_alike(updated, hetgp_core.fit(updated.x, updated.y, **held(old)), 0.01)


def test_many_small_updates_do_not_wander_from_a_fresh_default_fit():
    model = hetgp_core.fit(*rows(200))
    for seed in range(1, 9):
        model = model.update(*rows(10, seed))
    assert_alike(model, hetgp_core.fit(model.x, model.y), 0.2)


def test_mostly_new_rows_reopen_the_choice_of_model():
    few = hetgp_core.fit(*rows(10))
    assert few.noise != "varying"
    assert few.update(*rows(200, seed=1)).noise == "varying"


def test_rows_that_surprise_the_model_reopen_it_too():
    random, x, later = np.random.default_rng(0), np.linspace(0, 10, 100), np.linspace(10, 14, 40)
    quiet = hetgp_core.fit(x, np.sin(x) + random.normal(0, 0.1, 100))
    updated = quiet.update(later, np.sin(later) + random.normal(0, 2, 40))
    assert (quiet.noise, updated.noise) == ("constant", "varying")


@pytest.mark.parametrize("optimize", [True, False])
def test_keep_last_forgets_the_oldest_rows(optimize):
    old, (x, y) = model_in("varying/constant"), rows(20, seed=1)
    updated = old.update(x, y, keep_last=70, optimize=optimize)
    assert updated.y.tolist() == [*old.y[30:], *y]
    assert updated.row_numbers.tolist() == list(range(31, 101))
    fresh = hetgp_core.fit(updated.x, updated.y, **(NOISY if optimize else held(old)))
    assert_alike(updated, fresh, 0.1)

    x, y = rows(100, seed=2)
    moved = old.update(x, y + 5, keep_last=90, optimize=optimize)
    assert np.mean(moved.predict(GRID).mean - truth(GRID)) == pytest.approx(5, abs=0.3)


@every_mode
def test_rows_outside_the_old_range_are_learned(mode):
    old, at = model_in(mode), np.linspace(-3.5, -0.5, 10)
    updated = old.update(*rows(25, seed=1, low=-4, high=0))
    assert old.predict(at).warnings
    assert not updated.predict(at).warnings
    assert_alike(updated, hetgp_core.fit(updated.x, updated.y, **options(mode)), 0.2, at)
    assert np.abs(updated.predict(at).mean - truth(at)).max() < 0.6


@pytest.mark.parametrize("optimize", [True, False])
@pytest.mark.parametrize("mode", ["constant/constant", "integrated/integrated", "varying/varying"])
def test_a_new_category_is_an_extra_column(mode, optimize):
    x, y = rows(40, seed=1)
    new = np.column_stack([x, np.ones(40)])
    updated = model_in(mode).update(new, y + 4, input_names=["x", "night"], optimize=optimize)
    assert updated.input_names == ("x", "night")
    assert updated.x[:, 1].tolist() == [0] * 80 + [1] * 40
    for night in (0, 1):
        mean = updated.predict(np.column_stack([GRID, np.full(40, night)])).mean
        assert np.sqrt(np.mean((mean - truth(GRID) - 4 * night) ** 2)) < 0.7


def test_metadata_stays_and_a_new_outlier_is_named():
    updated = model_in("varying/constant").with_metadata({"unit": "m"}).update([5], [1e6])
    assert updated.metadata == {"unit": "m"}
    assert "row 81" in updated.warnings[0]
    assert_alike(updated, model_in("varying/constant"), 0.1)


@pytest.mark.parametrize(
    ("bad", "message"),
    [
        ({"x": [], "y": []}, "no rows"),
        ({"y": [1, 2]}, "y has 2 values"),
        ({"y": [np.nan]}, "finite"),
        ({"keep_last": 1}, "keep_last"),
    ],
)
def test_bad_rows_are_named(bad, message):
    with pytest.raises(InputError, match=message):
        model_in("constant/constant").update(**{"x": [1], "y": [100]} | bad)
