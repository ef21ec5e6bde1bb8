"""EP for the shocks, against a sum over every path of the chain."""

from itertools import product

import numpy as np
import pytest

from hetgp_core.statespace import switching
from hetgp_core.statespace.kalman import Measurements, StateSpace
from hetgp_core.statespace.switching import SPIKE, STEP, infer_shocks

SPACE = StateSpace(np.array([100.0, 0.0]), np.array([0.0, 0.2]))  # a level, and the ramps' state


def inferred(y):
    t, ones = np.arange(float(len(y))), np.ones(len(y))
    rows = Measurements(t, lambda part: np.ones((len(t[part]), 2)), y, ones)
    return infer_shocks(SPACE, rows, ones, 1)


def test_the_chains_posterior_is_the_sum_over_its_paths():
    chain = switching._chain()
    size = len(chain.onset)
    log_likelihood = np.random.default_rng(0).normal(0, 3, (4, size))
    exact = np.zeros((4, size))
    for path in map(np.array, product(range(size), repeat=4)):
        prior = chain.onset[path[0]] * chain.transition[path[:-1], path[1:]].prod()
        exact[range(4), path] += prior * np.exp(log_likelihood[range(4), path].sum())
    exact /= exact.sum(axis=1, keepdims=True)
    assert switching._forward_backward(log_likelihood, chain.onset) == pytest.approx(exact)


@pytest.mark.parametrize("jump", [4.0, 5.0, 8.0])
def test_an_odd_rows_spike_has_the_exact_mixtures_mean(jump):
    chain, y = switching._chain(), np.insert(np.zeros(60), 30, jump)
    usual = 1 + 1 / (60 + 1 / 100)  # the row's variance given the others
    total, is_spike = usual + chain.variance, chain.kind == SPIKE
    # With no step or ramp, the rows are independent given the chain.
    log_likelihood = -0.5 * (np.log(total) + y[:, None] ** 2 / total) - 50.0 * ~is_spike
    chance = switching._forward_backward(log_likelihood, chain.onset)[30]
    exact = chance @ (jump * chain.variance / total)
    assert inferred(y).size[SPIKE, 30] == pytest.approx(exact, rel=0.05)


@pytest.mark.parametrize("size", [8.0, 1e3, 1e6])
def test_a_spike_and_a_step_are_told_apart_in_any_chunk(size):
    row = np.arange(300)
    y = np.random.default_rng(1).normal(size=300) + size * ((row == 88) + 1.0 * (row >= 170))
    shocks = inferred(y)
    assert np.argwhere(np.abs(shocks.size) > 0.3 * size).tolist() == [[SPIKE, 88], [STEP, 170]]
    assert shocks.last.mean.sum() == pytest.approx(size, abs=0.5)
