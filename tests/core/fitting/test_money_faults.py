"""Faults that a pricing analyst met, each on made-up rows of the same kind."""

import io

import numpy as np
import pytest

import hetgp_core
from hetgp_core.regression.fitting.mean_correction import _stratified
from tests.core.tables import fit


def counties(count, seed):
    """Twelve years of each. Its inputs drift slowly, and most of its income is its own."""
    random = np.random.default_rng(seed)
    county, year = np.repeat(np.arange(count), 12), np.tile(np.linspace(-1, 1, 12), count)
    x = random.normal(size=(count, 4))[county] + 0.05 * year[:, None] * random.normal(size=4)
    y = x[:, 0] + 1.5 * random.normal(size=count)[county] + 0.2 * random.normal(size=len(x))
    return x, county, y


@pytest.mark.slow
def test_the_means_of_skewed_costs_add_up_and_stay_coherent():
    def spending(rows, random):
        x = random.normal(size=(rows, 2))
        mean = 150 * np.exp(0.5 * x[:, 0])
        return x, mean * random.gamma(0.6, 1 / 0.6, rows), mean

    x, y, _ = spending(4000, random := np.random.default_rng(0))
    model, (x, _, truth) = fit(x, y, transform="log"), spending(2000, random)
    means = model.predict(x).mean
    for part in np.array_split(np.argsort(truth), 3):
        assert means[part].sum() == pytest.approx(truth[part].sum(), rel=0.12)

    model.save(file := io.BytesIO())
    assert (hetgp_core.load(file).predict(x).mean == means).all()
    assert model.sample(x[:1], 100_000, of="observation").mean() == pytest.approx(
        means[0], rel=0.02
    )
    y = np.geomspace(10, 3000, 1000)
    prediction = model.predict(x[[0] * 1000])
    density, cdf = np.exp(prediction.log_density(y)), prediction.cdf(y)
    assert np.diff(cdf) == pytest.approx(np.diff(y) * (density[1:] + density[:-1]) / 2, rel=0.02)
    assert prediction.cdf(prediction.quantile(0.97)) == pytest.approx(0.97)


def test_the_sample_that_ties_a_large_tables_means_has_its_sum():
    y = np.random.default_rng(0).lognormal(0, 3, 40_000)
    places, counts = _stratified(y)
    assert (len(set(places)), counts.sum()) == pytest.approx((10_000, 40_000))
    assert counts @ y[places] == pytest.approx(y.sum(), rel=0.01)


def test_blank_inputs_give_what_a_fit_without_them_would():
    random = np.random.default_rng(0)
    carat = np.exp(0.5 * random.normal(size=300))
    size, grade = (
        np.cbrt(carat) * np.exp(0.02 * random.normal(size=300)),
        random.integers(5, size=300),
    )
    price = 3000 * carat * size**2 * np.exp(0.15 * grade + 0.05 * random.normal(size=300))
    model = fit(np.column_stack([carat, size, grade]), price, ["number", "number", "category"])
    x = np.array([[0.6, np.nan, np.nan], [1.0, np.nan, np.nan], [1.8, np.nan, np.nan]])
    blank, alone = model.predict(x), fit(carat, price).predict(x[:, :1])
    assert blank.mean == pytest.approx(alone.mean, rel=0.07)
    assert np.ravel(blank.interval()) == pytest.approx(np.ravel(alone.interval()), rel=0.12)
    assert model.predict(x[1:2]).mean == blank.mean[1]
    assert model.sample(x, 4000).mean(axis=0) == pytest.approx(blank.mean, rel=0.02)


@pytest.mark.slow
def test_groups_make_the_checks_those_of_new_groups_and_their_lack_is_warned_of():
    x, county, y = counties(60, 0)
    new_x, _, new_y = counties(200, 1)
    ungrouped = fit(x, y)
    assert "look clustered" in ungrouped.warnings[0]
    assert "look clustered" in ungrouped.diagnostics()["verdict"]

    kinds = ["number"] * 4 + ["category"]
    assert "look clustered" in fit(np.column_stack([x, county]), y, kinds).diagnostics()["verdict"]
    fit(np.column_stack([x, county]), y, kinds, groups=4).save(file := io.BytesIO())
    model = hetgp_core.load(file)
    scores = model.score(np.column_stack([new_x, np.full(len(new_x), np.nan)]), new_y)
    r2 = 1 - np.mean((scores.prediction.mean - new_y) ** 2) / new_y.var()
    assert model.diagnostics()["r2"] == pytest.approx(r2, abs=0.2)
    assert "clustered" not in model.diagnostics()["verdict"]
    assert scores.coverage > 0.9
    known, new = model.predict([[*x[0], 0], [*x[0], -1]]).variance
    assert known < 0.1 * new
    updated = model.update([[*new_x[0], 60], [*new_x[20], np.nan]], new_y[[0, 20]])
    assert updated.diagnostics()["r2"] == pytest.approx(model.diagnostics()["r2"], abs=0.1)


@pytest.mark.slow
@pytest.mark.parametrize("inputs", [2, 3, 6])
def test_a_wiggly_function_of_scattered_rows_is_not_called_clustered(inputs):
    random = np.random.default_rng(inputs)
    x = random.uniform(size=(500, inputs))
    model = fit(x, np.sin(14 * x[:, 0]) * np.sin(14 * x[:, 1]) + 0.05 * random.normal(size=500))
    assert "clustered" not in model.diagnostics()["verdict"]


def test_extrapolation_is_judged_on_the_models_scale():
    dose = np.repeat(0.05 * 2.0 ** np.arange(9), 6)
    model = fit(dose, np.log(dose) + 0.1 * np.random.default_rng(0).normal(size=54))
    assert model.describe()["input_scales"] == ["log"]
    assert "Extrapolation" in model.predict([0.0]).warnings[0]
    assert not model.predict([0.04, 15.0]).warnings


def test_suggestions_keep_a_sum_that_every_row_obeys():
    random = np.random.default_rng(0)
    x = 100 * random.dirichlet([2, 2, 2], 60)
    model = fit(x, x[:, 0] * x[:, 1] / 1000 - 1 + 0.1 * random.normal(size=60))
    for goal in ("learn", "maximize"):
        assert model.suggest(goal, 3).x.sum(axis=1) == pytest.approx(100)
    pinned = model.suggest("minimize", bounds=[[20, 20], [0, 100], [0, 100]]).x[0]
    assert (pinned[0], pinned.sum()) == pytest.approx((20, 100))
    assert "linear equation" in model.suggest(bounds=[[5, 20]] * 3).warnings[0]


@pytest.mark.slow
def test_a_category_of_thousands_of_levels_takes_no_rank():
    random = np.random.default_rng(0)
    x = np.column_stack([random.normal(size=6000), random.integers(3000, size=6000)])
    truth = np.sin(x[:, 0]) + random.normal(size=3000)[x[:, 1].astype(int)]
    x[np.bincount(codes := x[:, 1].astype(int))[codes] == 1, 1] = -1
    model = fit(x, truth + 0.3 * random.normal(size=6000), ["number", "category"])
    assert model.describe()["rank"] < 100
    assert model.nbytes < 4e6
    model.save(file := io.BytesIO())
    assert np.std((hetgp_core.load(file).predict(x).mean - truth)[x[:, 1] >= 0]) < 0.22


def test_explanations_are_the_shapley_values():
    random = np.random.default_rng(0)
    x = random.normal(size=(250, 4))
    model = fit(x, 2 * x[:, 0] + x[:, 1] * x[:, 2] + 0.05 * random.normal(size=250))
    base, parts = model.explain([[1.0, 1.0, 2.0, 1.5]])
    # A product's is half of a b - E[A B] + (a E[B] - b E[A]), and alike with the sign turned.
    product, lean = 2 - np.mean(x[:, 1] * x[:, 2]), x[:, 2].mean() - 2 * x[:, 1].mean()
    wanted = [2 * (1 - x[:, 0].mean()), (product + lean) / 2, (product - lean) / 2, 0]
    assert np.ravel(list(parts.values())) == pytest.approx(wanted, abs=0.12)
    assert base == pytest.approx(model.y.mean(), abs=0.05)
