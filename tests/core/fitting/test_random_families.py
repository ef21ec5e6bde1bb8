"""Small random tables of every likelihood, at any scale, must give finite answers."""

import io
import json

import numpy as np
import pytest

import hetgp_core
from hetgp_core.regression.fit import fit_regression


def table(seed):
    random = np.random.default_rng(seed)
    rows = int(random.choice([2, 5, 13, 30, 90]))
    x = np.column_stack([random.normal(size=(rows, 2)), np.arange(rows) % random.choice([2, 9])])
    x[2:][random.random((rows - 2, 3)) < random.choice([0, 0.1])] = np.nan
    mean = np.exp(random.choice([0, 1, 4]) * np.nan_to_num(x[:, 0]))
    size = 10.0 ** (random.choice([-6, 0, 6]) + random.choice([0, 2]) * random.normal(size=rows))
    options = [{}, {"exposure": size}, {"weights": size}][random.integers(3)]
    likelihood = ("count", "binary", "tweedie", "gaussian")[seed % 4]
    if likelihood == "count":
        y, options = random.poisson(mean * random.choice([0, 0.1, 1e6])), {"exposure": size}
    elif likelihood == "binary":
        y, options = mean > random.choice([0, 1, 3]), {}
    else:
        y = random.gamma(random.choice([0.5, 500]), mean) * random.choice([1e-9, 1e9])
        y *= random.random(rows) < random.choice([0.3, 1])
    asked = {"likelihood": str(random.choice([likelihood, "auto"]))}
    return x, 1.0 * y, options, asked | ({"groups": 2} if random.random() < 0.3 else {})


@pytest.mark.slow
@pytest.mark.filterwarnings("error")
@pytest.mark.parametrize("seed", [*range(20), 30, 48])
def test_every_answer_is_finite(seed):
    x, y, sizes, asked = table(seed)
    kinds = ["number", "number", "category"]
    fit_regression(x, y, kinds=kinds, **sizes, **asked).save(file := io.BytesIO())
    model = hetgp_core.load(file)
    json.dumps([model.describe(), model.diagnostics()], allow_nan=False)
    new = np.array([[0, 0, 0], [1e9, -1e9, -1], [np.nan] * 3])
    scores = model.score(new, [0, 1e100, -0.5])
    prediction, (base, parts) = scores.prediction, model.explain(new)
    for values in (
        *(prediction.mean, prediction.variance, prediction.noise_sd, prediction.signal_sd),
        *(prediction.interval(), prediction.latent_interval(), scores.p_value, scores.log_density),
        *(model.sample(new, 3, of="observation"), model.covariance(new), base, *parts.values()),
        model.suggest(candidates=new[:2]).gain,
        model.update(x[:2], y[:2], **{k: v[:2] for k, v in sizes.items()}).predict(new).mean,
    ):
        assert np.isfinite(values).all()
    assert not len(model.predict(new[:0]).median) + len(model.explain(new[:0])[0])
