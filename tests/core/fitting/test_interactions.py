"""Tables in which an input matters only on one side of another's threshold."""

import io

import numpy as np
import pytest
from scipy.special import ndtr

import hetgp_core
from hetgp_core.data.rows import TrainingRows
from hetgp_core.regression.fitting.preparation import prepare
from hetgp_core.regression.options import Options
from hetgp_core.regression.table_options import TableOptions
from tests.core.tables import fit

KINDS = ["number"] * 4 + ["category"]


def table(rows, random, strength):
    """The inputs, the chance of a yes, and the outcome."""
    x = np.column_stack([random.normal(size=(rows, 4)), random.integers(3, size=rows)])
    both = (x[:, 0] > 0) * np.sign(x[:, 1]) + (x[:, 4] == 1) * np.sign(x[:, 2])
    chance = ndtr(0.5 * x[:, 0] + 0.5 * np.sin(2 * x[:, 3]) + strength * both - 1.5)
    return x, chance, 1.0 * (random.random(rows) < chance)


@pytest.mark.parametrize("seed", range(3))
@pytest.mark.parametrize(("strength", "expected"), [(1.5, {(0, 1), (2, 4)}), (0.0, set())])
def test_they_are_found_only_where_there_are_some(seed, strength, expected):
    x, _, y = table(1500, np.random.default_rng(seed), strength)
    rows = TrainingRows.of(x, y, None, None, None, gaps=True)
    (problem,) = prepare(rows, Options(), TableOptions(tuple(KINDS), "none", "auto", "binary"))
    assert set(problem.columns.interactions[:2]) == expected


@pytest.mark.slow
def test_they_are_learned_stored_and_given_new_levels():
    x, _, y = table(1100, random := np.random.default_rng(0), 1.5)
    (fitted := fit(x, y, KINDS)).save(file := io.BytesIO())
    model, (new, chance, y) = hetgp_core.load(file), table(900, random, 1.5)
    named = {term["input"] for term in model.describe()["terms"] if term["kind"] == "interaction"}
    assert named >= {"x0 and x1", "x2 and x4"}
    assert (model.predict(new).mean == fitted.predict(new).mean).all()
    assert np.mean(np.abs(model.predict(new).mean - chance)) < 0.07
    is_new = new[:, 4] == 1
    new[is_new, 4] = 3
    updated = model.update(new, y, optimize=False)
    before, after = (np.abs(m.predict(new).mean - chance)[is_new].mean() for m in (model, updated))
    assert after < 0.7 * before
