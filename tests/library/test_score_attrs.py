"""What `score` says of its rows together."""

import numpy as np
import pandas as pd
import polars as pl
import pytest

import hetgp


@pytest.mark.parametrize("frame", [pd.DataFrame, pl.DataFrame])
def test_a_frame_of_scores_has_the_coverage_and_drift(frame):
    x = np.linspace(0, 1, 40)
    y = x + np.random.default_rng(0).normal(0, 0.1, 40)
    model = hetgp.fit(frame({"x": x, "y": y}), noise="constant", signal="constant")
    usual = model.score(frame({"x": x, "y": y}), level=0.9)
    inside = 1 - usual["anomaly"].mean()
    assert usual.attrs == {"level": 0.9, "coverage": pytest.approx(inside), "drift": False}
    with pytest.warns(UserWarning, match="Drift"):
        shifted = model.score(frame({"x": x, "y": y + 5}))
    assert shifted.attrs == {"level": 0.95, "coverage": 0.0, "drift": True}
