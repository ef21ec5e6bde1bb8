"""A frame's columns are matched by name, in every method that takes rows."""

import numpy as np
import pandas as pd
import polars as pl
import pytest

import hetgp_core

A, B = np.random.default_rng(0).uniform(size=(2, 40))
NEW = {"b": [0.1, 0.5], "a": [0.9, 0.3]}
CALLS = {
    "predict": lambda model, x: model.predict(x).mean,
    "score": lambda model, x: model.score(x, [9, 3]).prediction.mean,
    "covariance": lambda model, x: model.covariance(x),
    "gradient": lambda model, x: model.gradient(x),
    "sample": lambda model, x: model.sample(x),
    "suggest": lambda model, x: model.suggest("maximize", candidates=x).x,
    "update": lambda model, x: model.update(x, [9, 3], optimize=False).x,
}


@pytest.fixture(scope="module")
def model():
    return hetgp_core.fit(pd.DataFrame({"a": A, "b": B}), 10 * A)


@pytest.mark.parametrize("frame", [pd.DataFrame, pl.DataFrame])
@pytest.mark.parametrize("call", CALLS.values(), ids=CALLS)
def test_the_order_of_columns_does_not_matter(model, call, frame):
    np.testing.assert_array_equal(call(model, frame(NEW)), call(model, [[0.9, 0.1], [0.3, 0.5]]))
    with pytest.raises(hetgp_core.InputError, match=r"lacks .* 'b'. Its columns are 'a', 'c'"):
        call(model, frame({"a": [0.9, 0.3], "c": [0.1, 0.5]}))


def test_the_answer_is_the_right_one(model):
    assert model.predict(pd.DataFrame(NEW)).mean == pytest.approx([9, 3], abs=0.01)


def test_a_model_of_arrays_still_takes_a_frame_by_position():
    model = hetgp_core.fit(np.column_stack([A, B]), 10 * A)
    for names in (["p", "q"], ["x1", "x2"]):
        frame = pd.DataFrame([[0.9, 0.1]], columns=names)
        assert model.predict(frame).mean == pytest.approx([9], abs=0.01)
