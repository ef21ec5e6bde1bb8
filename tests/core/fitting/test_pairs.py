"""A large table in which each combination of a month and a day has an effect of its own."""

import numpy as np
import pytest

import hetgp_core
from hetgp_core.data.inputs import TableInputs
from hetgp_core.regression.fitting.pairing import find_pair
from hetgp_core.regression.gp.columns import Columns
from tests.core.tables import fit

WEATHER = np.random.default_rng(0).normal(size=(9, 20))


def table(rows, seed, months=range(8), weather=0.4):
    random = np.random.default_rng(seed)
    month, day = random.choice(months, rows), random.integers(20, size=rows)
    load, gate = random.normal(size=rows), random.integers(9, size=rows)
    truth = 2 * load + 3 * np.sin(load + 0.3 * month + 0.1 * day) + weather * WEATHER[month, day]
    return np.column_stack([load, month, gate, day]), truth, truth + 0.5 * random.normal(size=rows)


def miss(model, x, truth):
    return np.sqrt(np.mean(np.square(model.predict(x).mean - truth)))


@pytest.mark.parametrize(("weather", "expected"), [(0.3, [1, 3]), (0.0, None)])
def test_a_pair_is_found_only_where_there_is_one(weather, expected):
    for seed in range(3):
        x, _, y = table(2500, seed, weather=weather)
        misses = (y - table(2500, seed, weather=0.0)[1]) / 0.5
        x = (inputs := TableInputs.of(x, ["number"] * 4)).matrix(x)
        found = find_pair(x, Columns.of(x, inputs.levels, ()), misses)
        assert (found and found[0].tolist()) == expected


def test_a_pair_is_learned_stored_and_extended_by_an_update(tmp_path):
    x, _, y = table(2500, 0)
    model = fit(x, y)
    (term,) = (term for term in model.describe()["terms"] if term["kind"] == "pair")
    assert term == {"kind": "pair", "input": "x1 and x3", "sd": pytest.approx(0.4, rel=0.25)}
    seen, truth, _ = table(500, 1)
    assert miss(model, seen, truth) < 0.2
    slopes = 3 * np.cos(seen[:, 0] + 0.3 * seen[:, 1] + 0.1 * seen[:, 3])
    assert np.abs(model.gradient(seen)[:, 3] - 0.1 * slopes).mean() < 0.05

    new, truth, y = table(600, 2, months=[8])
    assert np.mean(model.predict(new).p_value(y) > 0.05) > 0.88
    model = model.update(new[:300], y[:300], optimize=False)
    assert miss(model, new[300:], truth[300:]) < 0.25

    model.save(tmp_path / "model")
    assert (hetgp_core.load(tmp_path / "model").predict(new).mean == model.predict(new).mean).all()
