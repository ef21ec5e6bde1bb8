"""Effects and the reach of the data, against functions whose answers are known."""

from types import SimpleNamespace

import numpy as np
import pytest

from hetgp.answers.effects import effects
from hetgp.answers.support import is_far
from hetgp.tables import Encoding, Feature
from hetgp.tables.values.spelling import Spelling

ROWS = 4000


def known(function, **columns):
    """A stand-in for a model whose mean is `function`. A column named `kind` is a category."""

    def feature(position, name):
        if name != "kind":
            return Feature(name=name, columns=(position,))
        spelling, levels = Spelling(type="category"), tuple("pqr")
        return Feature(
            name=name, columns=(position,), spelling=spelling, categories=levels, coded=True
        )

    features = tuple(feature(*pair) for pair in enumerate(columns))
    x = np.column_stack(list(columns.values())).astype(float)
    core = SimpleNamespace(x=x, predict=lambda rows: SimpleNamespace(mean=function(*rows.T)))
    return core, Encoding(version=1, features=features, target="y")


def by_name(model):
    return {entry["name"]: entry for entry in effects(*model)}


def correlated(correlation):
    a, other = np.random.default_rng(0).normal(size=(2, ROWS))
    return a, correlation * a + np.sqrt(1 - correlation**2) * other


def test_an_input_is_not_credited_with_what_its_correlate_does():
    a, b = correlated(0.9)
    found = by_name(known(lambda a, b: a**2, a=a, b=b))
    assert found["a"]["effect"] == pytest.approx(np.square(found["a"]["x"]) - 1, abs=0.1)
    assert found["a"]["strength"] == pytest.approx(np.sqrt(2), rel=0.1)
    assert found["b"]["strength"] == 0


def test_a_product_of_correlated_inputs_has_its_closed_form():
    """The slope along a is b, whose mean given a is 0.8 a. So the effect is 0.4 a²."""
    a, b = correlated(0.8)
    entry = by_name(known(lambda a, b: a * b, a=a, b=b))["a"]
    assert entry["effect"] == pytest.approx(0.4 * (np.square(entry["x"]) - 1), abs=0.25)


def test_an_input_that_acts_only_with_another_still_matters():
    a, b = correlated(0)
    entry = by_name(known(lambda a, b: a * b, a=a, b=b))["a"]
    assert np.abs(entry["effect"]).max() < 0.4
    assert entry["strength"] == pytest.approx(1, rel=0.1)


def test_inputs_that_move_as_one_have_one_effect():
    a, b = correlated(-0.999)
    (entry,) = effects(*known(lambda a, b: 51 * a + 50 * b, a=a, b=b))
    assert entry["with"] == ["b"]
    assert np.polyfit(entry["x"], entry["effect"], 1)[0] == pytest.approx(1, abs=0.3)


def test_a_category_is_compared_on_like_rows_and_gaps_are_passed_over():
    kind = np.arange(ROWS) % 3
    size = 5.0 * np.array([2, 0, 1])[kind] + correlated(0)[0]
    size[::7] = np.nan

    def price(kind, size):
        return np.array([3.0, -1.0, -2.0])[kind.astype(int)] + 10 * np.nan_to_num(size)

    found = by_name(known(price, kind=kind, size=size))
    assert dict(zip(found["kind"]["x"], found["kind"]["effect"], strict=True)) == pytest.approx(
        {"p": 3, "q": -1, "r": -2}, abs=0.01
    )
    assert found["kind"]["x"][1] == "r"
    assert np.diff(found["size"]["effect"]) == pytest.approx(10 * np.diff(found["size"]["x"]))


def test_a_row_is_far_when_its_values_never_occur_together():
    a, b = correlated(0.995)
    model = known(None, a=a, b=b)
    assert is_far(*model, np.array([[1.0, 1.0], [1.0, 0.0], [9.0, 9.0]])).tolist() == [0, 1, 1]
    assert not is_far(*model, np.array([[1.0, np.nan]])).any()
    assert is_far(*model, np.column_stack(correlated(0.995))[::-1][:500]).mean() < 0.03


def test_a_size_is_far_in_a_category_that_never_has_it():
    kind = np.arange(ROWS) % 3
    model = known(None, kind=kind, size=20 * kind + correlated(0)[0])
    assert is_far(*model, np.array([[0.0, 20.0], [1.0, 20.0]])).tolist() == [True, False]
