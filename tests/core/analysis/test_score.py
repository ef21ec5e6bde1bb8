import numpy as np
import pytest
from scipy import stats

from hetgp_core import InputError
from tests.core.fitted_models import every_inference, model_in, rows, truth


def test_p_values_are_uniform_on_fresh_data():
    scores = model_in("varying/constant", 3000).score(*rows(1000, seed=1), level=0.9)
    assert stats.kstest(scores.p_value, "uniform").pvalue > 0.01
    assert scores.coverage == pytest.approx(0.9, abs=0.03)
    assert not scores.drift


def test_one_deviation_is_an_anomaly_only_where_it_is_quiet():
    x, model = np.array([1.0, 9.0]), model_in("varying/constant")
    assert model.score(x, truth(x) + 1, level=0.99).anomaly.tolist() == [True, False]
    assert not model.score(x, truth(x) + 1, known_noise_sd=2).anomaly.any()


@every_inference
def test_p_values_are_the_tails_of_sampled_observations(mode):
    model, x = model_in(mode), np.array([1.0, 5.0, 9.0, 12.0])
    draws = model.sample(x, 40_000, of="observation")
    y = np.array([np.quantile(draws[:, i], p) for i, p in enumerate([0.01, 0.5, 0.9, 0.995])])
    scores = model.score(x, y)
    np.testing.assert_allclose(scores.p_value, [0.02, 1, 0.2, 0.01], rtol=0.05, atol=0.006)
    assert scores.anomaly.tolist() == [True, False, False, True]
    assert scores.coverage == 0.5
    np.testing.assert_array_equal(scores.log_density, model.predict(x).log_density(y))


def test_both_far_tails_keep_their_digits():
    model = model_in("constant/constant")
    at = model.predict([5, 5])
    scores = model.score([5, 5], at.mean + np.array([-20, 20]) * np.sqrt(at.variance))
    np.testing.assert_allclose(scores.p_value, 2 * stats.norm.sf(20), rtol=1e-6)


@pytest.mark.parametrize("level", [0.5, 0.95, 0.999])
def test_a_shifted_batch_is_drift_and_one_stray_row_is_not(level):
    model, (x, y) = model_in("varying/constant", 600), rows(200, seed=2)
    assert model.score(x, y + 1, level=level).drift
    assert not model.score(x, y, level=level).drift
    assert not model.score([5], [1e300], level=level).drift


def test_no_rows_and_bad_arguments():
    model = model_in("constant/constant")
    assert model.score([], []).coverage is None
    with pytest.raises(InputError, match="level"):
        model.score([1], [1], level=95)
    with pytest.raises(InputError, match="y has 1 values"):
        model.score([1, 2], [1])
