import pickle

import numpy as np
import pandas as pd
import pytest
from sklearn.model_selection import cross_val_score
from sklearn.pipeline import make_pipeline
from sklearn.preprocessing import StandardScaler
from sklearn.utils.estimator_checks import check_estimator

import hetgp_core
from hetgp_core.sklearn import HetGPRegressor
from tests.core.fitted_models import NOISY, PLAIN, rows


@pytest.mark.filterwarnings("ignore::sklearn.exceptions.SkipTestWarning")
@pytest.mark.parametrize("options", [PLAIN, pytest.param({}, marks=pytest.mark.slow)])
def test_it_passes_check_estimator(options):
    results = check_estimator(HetGPRegressor(**options))
    assert sum(result["status"] == "passed" for result in results) > 40


def test_it_gives_what_the_core_gives():
    (x, y), at = rows(60), pd.DataFrame({"load": [1.0, 9.0]})
    regressor = HetGPRegressor(**NOISY).fit(pd.DataFrame({"load": x}), y, known_noise_sd=0.05)
    regressor = pickle.loads(pickle.dumps(regressor))
    expected = hetgp_core.fit(x, y, known_noise_sd=0.05, **NOISY).predict(at)
    mean, sd = regressor.predict(at, return_std=True)
    np.testing.assert_array_equal([mean, sd], [expected.mean, np.sqrt(expected.variance)])
    np.testing.assert_array_equal(regressor.predict_interval(at, 0.8), expected.interval(0.8))
    assert regressor.model_.input_names == ("load",)


def test_it_works_in_a_pipeline_and_in_cross_validation():
    x, y = rows(90)
    pipeline = make_pipeline(StandardScaler(), HetGPRegressor())
    assert cross_val_score(pipeline, x[:, None], y, cv=3).min() > 0.8
    _, sd = pipeline.fit(x[:, None], y).predict([[1], [9]], return_std=True)
    assert sd[1] > 5 * sd[0]
