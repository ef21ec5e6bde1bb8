"""Tables that each use another likelihood of the model file. Add to them, but change none."""

import numpy as np

import hetgp


def _policies(y_of, **options):
    random = np.random.default_rng(0)
    age, years = random.uniform(18, 80, 150).round(), random.uniform(0.2, 1, 150).round(2)
    rows = {"age": age.tolist(), "broker": [f"b{row % 15}" for row in range(150)]}
    rows |= {"years": years.tolist(), "y": y_of(random, 60 * years / age).tolist()}
    return hetgp.fit(rows, **options)


def claims():
    return _policies(lambda random, mean: random.poisson(mean), exposure="years")


def costs():
    return _policies(lambda random, mean: random.gamma(random.poisson(mean), 500), exposure="years")


def lapses():
    return _policies(lambda random, mean: random.poisson(mean) > 0, groups="broker")


TABLES = claims, costs, lapses


def table_answers(model):
    rows = {"age": [20, 50, None], "broker": ["b1", "new", "b2"], "years": [1, 0.5, 1]}
    predicted = model.predict(rows)
    return {name: predicted[name].to_list() for name in ("mean", "median", "lower", "upper")}
