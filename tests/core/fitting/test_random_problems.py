"""Properties of fits over seeded random problems."""

import numpy as np
import pytest

import hetgp_core
from tests.core.problems import base_case

INPUTS = [
    lambda rng, shape: rng.uniform(size=shape),
    lambda rng, shape: rng.lognormal(0, 2, shape),
    lambda rng, shape: rng.integers(0, 4, shape).astype(float),
    lambda rng, shape: rng.integers(0, 3, shape) + 1e-4 * rng.normal(size=shape),
]
FUNCTIONS = [np.sin, np.abs, np.sign, np.square, np.zeros_like, lambda t: np.exp(np.tanh(t) * 4)]
DISTORTIONS = [
    lambda y: y,
    lambda y: np.round(y, 1),
    lambda y: np.maximum(y, np.median(y)),
    lambda y: np.exp(y / (np.abs(y).max() + 1e-9) * 8),
]


def random_problem(seed):
    rng = np.random.default_rng(seed)
    rows, inputs = int(2 * 70 ** rng.random()), int(rng.choice([1, 1, 2, 3, 6]))
    x = rng.choice(INPUTS)(rng, (rows, inputs))
    t = (x - x.mean(axis=0)) / (x.std(axis=0) + 1e-9) @ rng.normal(size=inputs)
    sd = rng.choice([0, 1e-4, 0.03, 0.3, 5]) * np.exp(rng.uniform(0, 3) * np.tanh(t))
    y = rng.choice(FUNCTIONS)(t) + sd * rng.standard_t(rng.choice([2, 30]), rows)
    options = {}
    if rng.random() < 0.4:
        modes = ["varying", "constant", "integrated"]
        options = {"noise": str(rng.choice(modes)), "signal": str(rng.choice(modes))}
    scales = 10.0 ** rng.integers(-8, 9, inputs + 1)
    return x * scales[1:], rng.choice(DISTORTIONS)(y) * scales[0], options


def check_fit(x, y, options):
    model = hetgp_core.fit(x, y, **options)
    assert model.converged
    prediction = model.predict(np.vstack([x, x[:5] * 3, -x[:5]]))
    lower, upper = prediction.interval(0.95)
    inner_lower, inner_upper = prediction.interval(0.5)
    assert np.isfinite([prediction.mean, prediction.variance, lower, upper]).all()
    assert np.isfinite(model.leave_one_out().log_density(y)).all()
    assert (prediction.latent_variance >= 0).all()
    assert (prediction.noise_variance > 0).all()
    assert ((lower < inner_lower) & (inner_lower < inner_upper) & (inner_upper < upper)).all()
    assert np.mean((lower[: len(y)] <= y) & (y <= upper[: len(y)])) >= 0.8
    return model


@pytest.mark.parametrize("seed", range(60))
def test_any_problem_gives_a_sound_model(seed):
    check_fit(*random_problem(seed))


@pytest.mark.parametrize("seed", [120, 183, 345])
def test_a_diverging_candidate_does_not_win(seed):
    """On these, EP strays and its log Z reaches 1e5 or more."""
    for found in check_fit(*random_problem(seed)).describe()["candidates"]:
        assert found["score"] < found["rows"] * found["leave_one_out"] + 10


def test_intervals_cover_in_the_quiet_and_the_noisy_third_alike():
    coverage = []
    for seed in range(50):
        x, y, _ = base_case(seed, 2200)
        lower, upper = hetgp_core.fit(x[:200], y[:200]).predict(x[200:]).interval(0.95)
        inside, third = (lower < y[200:]) & (y[200:] < upper), (3 * x[200:]).astype(int)
        coverage.append([inside[third == part].mean() for part in range(3)])
    np.testing.assert_allclose(np.mean(coverage, axis=0), 0.95, atol=0.02)
