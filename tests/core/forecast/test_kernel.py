"""The kernel that is tuned is the kernel that is filtered."""

import numpy as np
import pytest

from hetgp_core.forecast.covariates import Covariates
from hetgp_core.forecast.estimation import hyperparameters
from hetgp_core.forecast.estimation.hyperparameters import Tuned, Tuner
from hetgp_core.statespace.kalman import StateSpace
from hetgp_core.statespace.whittle import Grid

T = np.arange(120.0)


@pytest.fixture
def tuner():
    values = np.sin(T) + np.random.default_rng(0).normal(size=len(T))
    return Tuner(Grid.of(T, values, np.empty(0, int)), 0.0, [7.0, 30.0])


def test_the_tuned_autocovariance_is_that_of_the_states(tuner, monkeypatch):
    monkeypatch.setattr(hyperparameters, "_LEAST_FREEDOM", 0.0)  # keep every harmonic
    vector = tuner.start()
    kernel = tuner.kernel(Tuned(vector, 0.0), 0.0)
    parts, at = (kernel.trend, *kernel.seasons), Covariates(T, T, np.empty((120, 0)), T + 9, 1.0)
    h = np.hstack([part.loadings(at) for part in parts])
    matrix = StateSpace.joined([part.states() for part in parts]).covariance(T, h, T, h)
    matrix += kernel.white * np.eye(len(T))
    # The level and the line are not stationary, but the variance of a difference is.
    variogram = matrix[0, 0] + matrix.diagonal() - 2 * matrix[0]
    tuned = tuner.autocovariance(vector)[0]
    assert 2 * (tuned[0] - tuned) == pytest.approx(variogram, abs=1e-9)


def test_its_derivatives_match_finite_differences(tuner):
    vector = tuner.start()
    for nudge, slope in zip(
        1e-6 * np.eye(len(vector)), tuner.autocovariance(vector)[1:], strict=True
    ):
        above, below = (tuner.autocovariance(vector + sign * nudge)[0] for sign in (1, -1))
        assert (above - below) / 2e-6 == pytest.approx(slope, abs=1e-7)
