"""Default fits of data that breaks Gaussian processes."""

import numpy as np
import pytest
from scipy.stats import norm

import hetgp_core
from tests.core.problems import PLAIN, base_case, true_sd

GRID = np.linspace(0.03, 0.97, 48)
TRUTH = np.sin(6 * GRID)
seeds = pytest.mark.parametrize("seed", [0, 1, 2])


def fit(x, y, **options):
    model = hetgp_core.fit(x, y, **options)
    assert model.converged
    assert not model.fell_back
    return model


def band(model, x=GRID):
    lower, upper = model.predict(x).interval(0.95)
    return upper - lower


def assert_within(values, expected, factor):
    assert np.abs(np.log(values / expected)).max() < np.log(factor)


def assert_noise_recovered(model, x, noise):
    """Against the noise that these very rows drew, which a few rows can show no better."""
    assert_within(np.sqrt(np.mean((noise / model.predict(x).noise_sd) ** 2)), 1.0, 1.3)


@pytest.mark.parametrize(
    ("x_offset", "x_unit", "y_offset", "y_unit"),
    [(0, 1, 0, 1e9), (0, 1, 0, 1e-9), (0, 1, 1e9, 1), (1.7e12, 1e6, 0, 1), (0, 1e-120, 0, 1e120)],
)
def test_units_do_not_matter(x_offset, x_unit, y_offset, y_unit):
    x, y, _ = base_case()
    expected, model = fit(x, y), fit(x_offset + x_unit * x, y_offset + y_unit * y)
    found, grid = model.predict(x_offset + x_unit * GRID), x_offset + x_unit * GRID
    np.testing.assert_allclose(
        (found.mean - y_offset) / y_unit, expected.predict(GRID).mean, atol=1e-5
    )
    np.testing.assert_allclose(
        found.variance / y_unit**2, expected.predict(GRID).variance, rtol=1e-4
    )
    np.testing.assert_allclose(band(model, grid) / y_unit, band(expected), rtol=1e-4)


@pytest.mark.parametrize("value", [0.0, 3.0, -1e9])
def test_constant_y(value):
    model = fit(base_case()[0], np.full(200, value))
    np.testing.assert_array_equal(model.predict(GRID).mean, value)
    assert 0 < band(model).min() <= band(model).max() < 1e-3


@seeds
def test_no_noise(seed):
    x = base_case(seed)[0]
    model = fit(x, np.sin(6 * x))
    np.testing.assert_allclose(model.predict(GRID).mean, TRUTH, atol=1e-4)
    assert band(model).max() < 1e-3
    assert band(model, [3.0]) > 0.5


@seeds
def test_no_noise_on_half_the_range(seed):
    x, _, errors = base_case(seed)
    model = fit(x, np.sin(6 * x) + (x > 0.5) * 0.3 * errors)
    assert band(model, GRID[GRID < 0.43]).max() < 0.01
    assert band(model, GRID[GRID > 0.55]).min() > 0.5


@pytest.mark.parametrize("seed", range(8))
def test_no_noise_on_half_of_a_plane(seed):
    """A plane needs so large a kernel variance that the finest noise is lost in its rounding."""
    rng = np.random.default_rng(seed)
    x = rng.uniform(size=(50, 3))
    model = fit(x, x.sum(axis=1) + (x[:, 0] > 0.5) * 0.3 * rng.normal(size=50))
    quiet, noisy = band(model, [[0.2, 0.5, 0.5], [0.8, 0.5, 0.5]])
    assert quiet < 0.02
    assert noisy > 0.3


@pytest.mark.parametrize("shift", [300, -300, 10, 1e100])
@pytest.mark.parametrize("place", [0, 60, 199], ids=["first", "inside", "last"])
def test_one_outlier_is_named_and_does_no_harm(shift, place):
    x, y, _ = base_case()
    clean, row = fit(x, y), np.argsort(x)[place]
    y[row] += shift
    model = fit(x, y)
    assert f"row {row + 1} " in model.warnings[0]
    np.testing.assert_allclose(model.predict(GRID).mean, clean.predict(GRID).mean, atol=0.15)
    assert_within(band(model), band(clean), 1.5)


def test_several_outliers_are_named_by_the_callers_numbers():
    rng = np.random.default_rng(0)
    x = rng.normal(size=(150, 4))
    y = x[:, 0] + 0.1 * rng.normal(size=150)
    y[[3, 70, 71]] = [500, -9999, 80]
    model = fit(x, y, row_numbers=np.arange(150) + 1000)
    assert "rows 1003, 1070, 1071 " in model.warnings[0]
    assert np.median(model.predict(x).noise_sd) == pytest.approx(0.1, rel=0.3)


def test_a_short_run_of_a_missing_value_code_is_left_out():
    x, y, _ = base_case()
    y[np.argsort(x)[50:53]] = -9999
    assert_within(band(fit(x, y)), band(fit(*base_case()[:2])), 1.5)


def test_the_end_of_a_long_tail_is_not_an_outlier():
    screened = 0
    for seed in range(20):
        rng = np.random.default_rng(seed)
        model = hetgp_core.fit(rng.uniform(size=60), rng.lognormal(0, 1.5, 60), **PLAIN)
        screened += any("Outlier" in warning for warning in model.warnings)
    assert screened <= 2


def test_a_far_row_on_the_trend_is_not_an_outlier():
    x, _, errors = base_case(rows=50)
    x[0] = 8
    model = fit(x, 3 * x + 0.1 * errors)
    assert not model.warnings
    assert model.predict([8.0]).mean == pytest.approx(24, abs=0.5)


def test_a_narrow_peak_is_not_an_outlier():
    x = np.linspace(0, 1, 200)
    y = 5 * np.exp(-(((x - 0.5) / 0.008) ** 2)) + 0.05 * base_case()[2]
    model = fit(x, y)
    assert not model.warnings
    assert model.predict([0.5]).interval()[1] > 4


@seeds
def test_one_site_of_identical_repeats(seed):
    sites, errors = np.linspace(0, 1, 10), base_case(seed)[2]
    x = np.repeat(sites, 20)
    y = np.sin(6 * x) + true_sd(x) * errors
    y[100:120] = y[100]
    assert_within(fit(x, y).predict(sites).noise_sd, true_sd(sites), 1.7)


@pytest.mark.parametrize("apart", [0.0, 1e-8])
@pytest.mark.parametrize("copies", [2, 5])
def test_copies_of_rows_add_no_confidence(apart, copies):
    x, y, _ = base_case()
    model = fit(np.concatenate([x + apart * copy for copy in range(copies)]), np.tile(y, copies))
    assert "duplicates" in model.warnings[0]
    assert_within(band(model), band(fit(x, y)), 1.2)


def test_measurements_entered_twice_with_rounded_inputs_count_once():
    rng = np.random.default_rng(0)
    x = rng.uniform(size=(150, 4))
    y = np.sin(3 * x[:, 0]) + x[:, 1] + 0.2 * rng.normal(size=150)
    again = x[:, 0] < 0.4
    model = fit(np.vstack([x, x[again].round(2)]), np.concatenate([y, y[again]]))
    assert "duplicates" in model.warnings[0]
    assert_within(model.predict(x).noise_sd, 0.2, 1.3)
    new = rng.uniform(size=(2000, 4))
    lower, upper = model.predict(new).interval(0.95)
    fresh = np.sin(3 * new[:, 0]) + new[:, 1] + 0.2 * rng.normal(size=2000)
    assert np.mean((lower < fresh) & (fresh < upper)) > 0.9


def test_close_rows_with_their_own_noise_all_count():
    x = np.repeat(base_case()[0][:100], 2) + np.tile([0, 1e-8], 100)
    model = fit(x, np.sin(6 * x) + true_sd(x) * base_case(1)[2])
    assert not model.warnings
    assert_within(model.predict(GRID).noise_sd, true_sd(GRID), 1.6)


def test_ties_among_coarse_repeats_are_not_taken_for_copies():
    x = np.repeat(np.linspace(0, 1, 100), 2)
    model = fit(x, np.round(3 * x + base_case()[2]))
    assert not model.warnings
    assert_within(model.predict(GRID).noise_sd, np.sqrt(1 + 1 / 12), 1.2)


@seeds
def test_y_rounded_to_integers(seed):
    x, y, _ = base_case(seed)
    assert_within(
        fit(x, np.round(y)).predict(GRID).noise_sd, np.hypot(true_sd(GRID), 12**-0.5), 1.5
    )


@seeds
def test_y_clipped_at_zero(seed):
    x, y, errors = base_case(seed)
    model, unclipped = fit(x, np.maximum(y, 0)), (x > 0.05) & (x < 0.4)
    assert model.predict(GRID).noise_sd.min() > 0.01
    assert_noise_recovered(model, x[unclipped], (true_sd(x) * errors)[unclipped])


@pytest.mark.parametrize(("quiet", "loud"), [(0.1, 30), (1e-4, 1)])
def test_a_wide_range_of_noise(quiet, loud):
    """One draw has few rows at an end, so the ends are judged over several."""
    found = []
    for seed in range(8):
        x, _, errors = base_case(seed)
        model = fit(x, np.sin(6 * x) + quiet * (loud / quiet) ** x * errors)
        found.append(model.predict([0.0, 1.0]).noise_sd)
        assert model.predict(GRID).latent_variance.min() > 0
    assert_within(np.exp(np.log(found).mean(axis=0)), np.array([quiet, loud]), 1.3)


@pytest.mark.parametrize(("rows", "cycles"), [(600, 8), (3000, 25)])
def test_noise_that_follows_a_cycle(rows, cycles):
    x, _, errors = base_case(rows=rows)
    sd = 2 + 1.5 * np.sin(2 * np.pi * cycles * x)
    model = fit(x, 10 * x + sd * errors)
    # A fit that misses the cycle is about 0.25 nats a row behind the generator.
    fresh = 10 * x + sd * base_case(1, rows)[2]
    assert norm.logpdf(fresh, 10 * x, sd).mean() - model.predict(x).log_density(fresh).mean() < 0.1


@seeds
@pytest.mark.parametrize("slope", [0, 2], ids=["noise", "line"])
def test_no_structure_is_invented_around_a_line(seed, slope):
    x, _, errors = base_case(seed)
    y = slope * x + 0.1 * errors
    model = fit(x, y)
    assert (model.noise, model.signal) == ("constant", "constant")
    np.testing.assert_allclose(
        model.predict(GRID).mean, np.polyval(np.polyfit(x, y, 1), GRID), atol=0.03
    )
    assert_within(band(model), 0.392, 1.2)


@seeds
def test_no_structure_is_invented_beside_a_step(seed):
    x, _, errors = base_case(seed)
    model, away = fit(x, (x > 0.5) + 0.1 * errors), GRID[np.abs(GRID - 0.5) > 0.08]
    assert model.noise == "constant"
    np.testing.assert_allclose(model.predict(away).mean, away > 0.5, atol=0.12)
    assert_within(band(model, away), 0.392, 1.4)


@pytest.mark.parametrize("seed", [9, 14, 19])
def test_a_step_of_fifty_noise_sds_is_not_read_as_noise(seed):
    x, _, errors = base_case(seed)
    assert fit(x, (x > 0.5) + 0.02 * errors).noise == "constant"


@seeds
def test_a_short_burst_of_noise_is_read_as_noise(seed):
    x, _, errors = base_case(seed)
    model = fit(x, np.sin(6 * x) + np.where(np.abs(x - 0.5) < 0.04, 1.0, 0.1) * errors)
    assert model.noise == "varying"
    assert_within(model.predict([0.2, 0.5]).noise_sd, np.array([0.1, 1.0]), 2)


@pytest.mark.parametrize("rows", [2, 3, 4])
def test_a_handful_of_rows_gives_honest_bands(rows):
    covered = []
    for seed in range(40):
        x, y, _ = base_case(seed, rows + 200)
        lower, upper = fit(x[:rows], y[:rows]).predict(x[rows:]).interval(0.95)
        covered.append(np.mean((lower < y[rows:]) & (y[rows:] < upper)))
    assert np.mean(covered) > 0.9


def test_a_dozen_exact_values_give_narrow_bands():
    x = np.linspace(0, 1, 12)
    lower, upper = fit(x, np.sin(6 * x)).predict(GRID).interval(0.99)
    assert ((lower < TRUTH) & (upper > TRUTH)).all()
    assert (upper - lower).max() < 0.01


def test_more_inputs_than_rows():
    covered = []
    for seed in range(10):
        rng = np.random.default_rng(seed)
        x = rng.normal(size=(215, 40))
        y = x[:, 0] + 0.3 * rng.normal(size=215)
        lower, upper = fit(x[:15], y[:15]).predict(x[15:]).interval(0.95)
        covered.append(np.mean((lower < y[15:]) & (y[15:] < upper)))
    assert np.mean(covered) > 0.9


@pytest.mark.parametrize("options", [{}, {"noise": "varying", "signal": "varying"}], ids=str)
def test_far_predictions_are_finite_and_flagged(options):
    model = fit(*base_case()[:2], **options)
    assert not model.predict(GRID).warnings
    prediction = model.predict([-5.0, 1e6, 1e308, -1e308])
    assert "Extrapolation" in prediction.warnings[0]
    bands = (*prediction.interval(), *prediction.latent_interval())
    assert np.isfinite([prediction.variance, prediction.log_density(1e308), *bands]).all()
    assert (prediction.latent_variance > 10 * model.predict([0.5]).latent_variance).all()


def test_a_stray_input_value_does_not_flatten_the_rest():
    x, y, _ = base_case()
    clean = fit(x, y)
    x[5] = 1e7
    np.testing.assert_allclose(fit(x, y).predict(GRID).mean, clean.predict(GRID).mean, atol=0.1)
